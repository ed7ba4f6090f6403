"""The one table reader and the one writer that all domains share."""

from imputation_pipeline.files.columns import Column, InputTable
from imputation_pipeline.files.read import conform, read_table
from imputation_pipeline.files.write import write_outputs, write_table

__all__ = ["Column", "InputTable", "conform", "read_table", "write_outputs", "write_table"]
