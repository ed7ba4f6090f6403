"""Choose the units on which to measure expensive covariates, with the help of an earlier wave."""

from imputation_pipeline.second_phase.backtesting import backtest
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.second_phase.simulation import simulate
from imputation_pipeline.second_phase.steps import Result, select

__all__ = ["Result", "Settings", "backtest", "report", "select", "simulate"]


def report(result: Result) -> str:
    """The result as one HTML page: what the sample gains, what it looks like, and what it risks."""
    from imputation_pipeline.second_phase.report_page import page

    return page(result)
