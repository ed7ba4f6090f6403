"""Choose the units on which to measure expensive covariates, with the help of an earlier wave."""

import sys

from imputation_pipeline.second_phase.backtesting import backtest
from imputation_pipeline.second_phase.result import Result
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.second_phase.simulation import simulate
from imputation_pipeline.second_phase.steps import select

__all__ = ["Result", "Settings", "backtest", "report", "select", "simulate"]

# A result that an earlier release pickled looks for its class in this module.
sys.modules[f"{__name__}.selection"] = sys.modules[Result.__module__]


def report(result: Result) -> str:
    """The result as one HTML page: what the sample gains, what it looks like, and what it risks."""
    from imputation_pipeline.second_phase.report_page import page

    return page(result)
