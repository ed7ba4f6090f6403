"""Multiple imputation of categorical sequences, from looking at the gaps to a pooled regression on their typology.

The charts are in `imputation_pipeline.sequences.plots`, which is imported apart because it loads matplotlib.
"""

import pandas as pd

from imputation_pipeline.sequences.backtesting import backtest
from imputation_pipeline.sequences.clustering import distance_matrix
from imputation_pipeline.sequences.describing import (
    complete_cases,
    find_transitions,
    gap_table,
    implication,
    incomplete_cases,
)
from imputation_pipeline.sequences.reading import read
from imputation_pipeline.sequences.result import Result
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.simulation import GapPattern, add_gaps, simulate
from imputation_pipeline.sequences.steps import add_typology, impute, shifted_imputations, to_mids
from imputation_pipeline.stats.pooling import pool

__all__ = [
    "GapPattern",
    "Result",
    "Settings",
    "add_gaps",
    "add_typology",
    "backtest",
    "complete_cases",
    "distance_matrix",
    "find_transitions",
    "gap_table",
    "implication",
    "impute",
    "incomplete_cases",
    "pool",
    "read",
    "report",
    "shifted_imputations",
    "simulate",
    "to_mids",
]


def report(result: Result, backtest: pd.DataFrame | None = None) -> str:
    """The result as one HTML page that needs no other file. The page shows a `backtest` table too, if given one."""
    from imputation_pipeline.sequences.report_page import page

    return page(result, backtest)
