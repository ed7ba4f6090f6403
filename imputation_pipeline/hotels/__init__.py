"""Hotel occupancy surveys: fill the establishment × day table, so that any period and area is a sum."""

from imputation_pipeline.hotels.report_page import report
from imputation_pipeline.hotels.result import Result
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.simulation import simulate
from imputation_pipeline.hotels.steps import impute

__all__ = ["Result", "Settings", "impute", "report", "simulate"]
