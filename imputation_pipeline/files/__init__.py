"""The one table reader and the one writer that all domains share."""

from imputation_pipeline.files.accounts import Account, record, recording
from imputation_pipeline.files.archives import Member, members
from imputation_pipeline.files.columns import Column, Identifiers, InputTable
from imputation_pipeline.files.read import conform, headers, read_table
from imputation_pipeline.files.returns import read_returns
from imputation_pipeline.files.words import header_key
from imputation_pipeline.files.write import bound_for, check_room, check_writable, write_outputs, write_table

__all__ = [
    "Account",
    "Column",
    "Identifiers",
    "InputTable",
    "Member",
    "bound_for",
    "check_room",
    "check_writable",
    "conform",
    "header_key",
    "headers",
    "members",
    "read_returns",
    "read_table",
    "record",
    "recording",
    "write_outputs",
    "write_table",
]
