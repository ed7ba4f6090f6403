"""What the crops job gives."""

from dataclasses import dataclass, field

import pandas as pd

from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.results import BaseResult, internal


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(BaseResult):
    """The tables of the crops job."""

    completed: pd.DataFrame = field(repr=False)
    """Area, yield and production for every commodity, country and year, with sources and intervals."""
    totals: pd.DataFrame = field(repr=False)
    """Sums by region and for the world."""
    faostat: pd.DataFrame = field(repr=False)
    """`completed` in FAOSTAT's long layout."""
    cells: pd.DataFrame = field(repr=False)
    """The input as understood: each figure's file, row, flag and status."""
    yields: pd.DataFrame = field(repr=False)
    """Reported yields, with suspicious jumps marked."""
    estimates: pd.DataFrame = field(repr=False)
    """The method's estimate for each gap, and its parts."""
    fits: pd.DataFrame = field(repr=False)
    """How the method ended for each commodity."""
    review: pd.DataFrame | None = field(default=None, repr=False)
    """Totals that differ from the sum of the input's own figures and estimates."""
    fitted: pd.DataFrame | None = field(default=None, repr=False)
    """Each reported yield beside the model's value for it."""
    residuals: pd.DataFrame | None = field(default=None, repr=False)
    """Each country's residuals of yield, and whether they look normal."""
    missingness: pd.DataFrame | None = field(default=None, repr=False)
    """How often figures are not reported, by the size of the producer."""
    flag_counts: pd.DataFrame | None = field(default=None, repr=False)
    """The input's figures by their original flag."""
    simulation: pd.DataFrame | None = field(default=None, repr=False)
    """The paper's simulation. It is slow, so `impute` leaves it to the report."""
    drivers: pd.DataFrame | None = internal()
    settings: Settings
