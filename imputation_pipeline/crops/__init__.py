"""Crop and livestock production: area, yield and production for every country and year."""

from imputation_pipeline.crops.backtesting import backtest
from imputation_pipeline.crops.imputation import Result, impute
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.crops.simulation import simulate

__all__ = ["Result", "Settings", "backtest", "impute", "report", "simulate"]


def report(result: Result) -> str:
    """The result as one HTML page: totals, each country's series, suspicious yields and the paper's simulation."""
    from imputation_pipeline.crops.report_page import page

    return page(
        cells=result.cells,
        yields=result.yields,
        drivers=result.drivers,
        fits=result.fits,
        completed=result.completed,
        totals=result.totals,
        comparison=None,
        rejected=result.rejected,
        notes=result.notes,
        settings=result.settings,
    )
