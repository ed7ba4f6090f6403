"""The page template and chart kit that give all reports one look."""

from imputation_pipeline.reporting.page import Page

__all__ = ["Page"]
