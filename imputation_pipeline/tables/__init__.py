"""Tables of numbers and categories: one best value for each gap, or several imputations to analyse and pool."""

from typing import TYPE_CHECKING, Any

from imputation_pipeline.stats.pooling import pool
from imputation_pipeline.tables.backtesting import backtest
from imputation_pipeline.tables.criteria import criterion_d, criterion_q, rv_coefficient
from imputation_pipeline.tables.result import Result
from imputation_pipeline.tables.settings import Settings
from imputation_pipeline.tables.simulation import simulate
from imputation_pipeline.tables.steps import impute

if TYPE_CHECKING:
    from imputation_pipeline.tables.transformer import TableImputer

__all__ = [
    "Result",
    "Settings",
    "TableImputer",
    "backtest",
    "criterion_d",
    "criterion_q",
    "impute",
    "pool",
    "report",
    "rv_coefficient",
    "simulate",
]


def report(result: Result) -> str:
    """The result as one HTML page."""
    from imputation_pipeline.tables.report_page import page

    return page({"": result})


def __getattr__(name: str) -> Any:
    """scikit-learn is slow to load, so the transformer is imported on first use."""
    if name == "TableImputer":
        from imputation_pipeline.tables.transformer import TableImputer

        return TableImputer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
