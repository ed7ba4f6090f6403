"""Hotel occupancy surveys: fill the establishment × day table, so that any period and area is a sum."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from imputation_pipeline.hotels.questions.explanation import explain
    from imputation_pipeline.hotels.questions.totals import query
    from imputation_pipeline.hotels.results.backtesting import backtest
    from imputation_pipeline.hotels.results.report_page import report
    from imputation_pipeline.hotels.results.result import Result
    from imputation_pipeline.hotels.settings import Settings
    from imputation_pipeline.hotels.simulation import simulate
    from imputation_pipeline.hotels.steps import impute, impute_folder

__all__ = ["Result", "Settings", "backtest", "explain", "impute", "impute_folder", "query", "report", "simulate"]

_MODULES = {
    "Result": "results.result",
    "Settings": "settings",
    "backtest": "results.backtesting",
    "explain": "questions.explanation",
    "impute": "steps",
    "impute_folder": "steps",
    "query": "questions.totals",
    "report": "results.report_page",
    "simulate": "simulation",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """A name is imported when first used, so that a query does not wait for the methods' libraries."""
        if name not in _MODULES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
