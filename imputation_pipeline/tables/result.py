"""What imputing a table gives."""

from dataclasses import dataclass, field

import pandas as pd

from imputation_pipeline.results import BaseResult
from imputation_pipeline.tables.settings import Settings


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(BaseResult):
    completed: pd.DataFrame = field(repr=False)
    """The input's rows and columns in their order, with one best value in each gap."""
    filled: pd.DataFrame = field(repr=False)
    """A row for each filled cell: its value, interval and source."""
    columns: pd.DataFrame = field(repr=False)
    """How each column was understood."""
    errors: pd.DataFrame | None = field(default=None, repr=False)
    """From `auto`: the error to expect in each filled column."""
    weights: pd.DataFrame | None = field(default=None, repr=False)
    """From `auto`: each filled column's blend."""
    imputations: pd.DataFrame | None = field(default=None, repr=False)
    """If asked for: `imputation`, then the input's columns."""
    convergence: pd.DataFrame | None = field(default=None, repr=False)
    """The course of the chained equations, if any ran."""
    pooled: pd.DataFrame | None = field(default=None, repr=False)
    """The regression of `formula`, pooled over the imputations."""
    rules: pd.DataFrame | None = field(default=None, repr=False)
    """The rules that were declared or found, with the records that passed and failed each, before and after."""
    review: pd.DataFrame | None = field(default=None, repr=False)
    """The records that a clerk should look at, the largest effect first."""
    changes: pd.DataFrame | None = field(default=None, repr=False)
    """With rules: each reported value that was changed, and why."""
    status: pd.DataFrame | None = field(default=None, repr=False)
    """With rules: each filled or changed cell, in the layout of Banff's status file."""
    totals: pd.DataFrame | None = field(default=None, repr=False)
    """With rules: each column's weighted total as reported and as completed."""
    settings: Settings
