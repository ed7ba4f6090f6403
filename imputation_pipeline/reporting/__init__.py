"""The page template, chart kit and workbook style that give all reports one look."""

from imputation_pipeline.reporting.page import Page

__all__ = ["Page"]
