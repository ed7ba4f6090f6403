"""Crop and livestock production: area, yield and production for every country and year."""

import sys

from imputation_pipeline.crops.backtesting import backtest
from imputation_pipeline.crops.result import Result
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.crops.simulation import simulate
from imputation_pipeline.crops.steps import impute

__all__ = ["Result", "Settings", "backtest", "impute", "report", "simulate"]

# A result that an earlier release pickled looks for its class in this module.
sys.modules[f"{__name__}.imputation"] = sys.modules[Result.__module__]


def report(result: Result) -> str:
    """The result as one HTML page: totals, what to review, diagnostics, the simulation and each country's series."""
    from imputation_pipeline.crops.backtesting import simulation
    from imputation_pipeline.crops.report_page import page

    draws = result.simulation
    return page(
        cells=result.cells,
        yields=result.yields,
        fits=result.fits,
        completed=result.completed,
        totals=result.totals,
        review=result.review,
        comparison=None,
        fitted=result.fitted,
        residuals=result.residuals,
        missingness=result.missingness,
        flag_counts=result.flag_counts,
        simulation=simulation(result.cells, result.settings, result.drivers) if draws is None else draws,
        rejected=result.rejected,
        notes=result.notes,
        settings=result.settings,
    )
