"""The report's sections on the paper's diagnostics and its simulation."""

import numpy as np
import pandas as pd

from imputation_pipeline.crops import report_charts
from imputation_pipeline.crops.schemas import VARIABLES
from imputation_pipeline.reporting import Page

MOST_ITEMS = 2
"""The commodities whose fit is drawn."""
SIGNIFICANT = 0.05
FITTED_MEANS = {
    "joint": "the yield that the model expects from all other years and countries, without that year's own figures",
    "mixed": "the yield on the country's fitted trend line, adjusted for how its region fared that year",
}


def what_is_missing(report: Page, missingness: pd.DataFrame, flag_counts: pd.DataFrame) -> None:
    report.section(
        "What was not reported",
        "Gaps matter less to a total if they fall mostly among small producers.",
    )
    if len(missingness):
        report.chart(
            report_charts.missingness_chart(missingness),
            "The share of years in which a figure is a gap or an estimate, by the size of the producer. Each"
            " commodity's countries are split into quarters by their mean production.",
        )
    counts = flag_counts.fillna({"flag": "(none)"}).groupby(["flag", "status"], as_index=False)[list(VARIABLES)].sum()
    for variable in VARIABLES:
        counts[f"share_of_{variable}"] = counts[variable] / (counts[variable].sum() or np.nan)
    report.table(
        counts.sort_values("production", ascending=False, kind="stable").rename(columns={"status": "taken as"}),
        "Numbers of area and of production figures in the input, by their original flag and how they were taken.",
        shares=[f"share_of_{variable}" for variable in VARIABLES],
    )


def fit_of_yields(report: Page, fitted: pd.DataFrame, residuals: pd.DataFrame, largest_first: list[str]) -> None:
    if fitted.empty:
        return
    tested = residuals.normality.dropna()
    text = (
        f"The fitted yield is {FITTED_MEANS[fitted.method.iloc[0]]}. A residual is the distance from the fitted to the"
        " reported yield, counted in the model's standard deviations."
    )
    if len(tested):
        text += (
            f" In {(tested < SIGNIFICANT).sum():,} of {len(tested):,} series with enough years, the Shapiro-Wilk test "
            "finds that the residuals are not normal. Chance alone would give that result in 1 series of 20."
        )
    report.section("How well the model fits reported yields", text)
    with_fit = set(fitted["item"].unique())
    for item in [item for item in largest_first if item in with_fit][:MOST_ITEMS]:
        rows = fitted[fitted["item"] == item]
        report.chart(
            report_charts.fit_chart(rows),
            f"{item}: reported against fitted yields, and the residuals against those of a normal distribution."
            " In a good fit, the points of both lie along the line.",
        )
        report.chart(
            report_charts.residuals_chart(rows, residuals[residuals["item"] == item]),
            f"{item}: each year's residual in the countries whose yields fit worst. "
            "In a good fit, about 9 in 10 lie in the grey band.",
        )
    names = {"item": "commodity", "area": "country", "mean": "mean residual", "normality": "p-value of normality"}
    report.table(
        residuals.sort_values("spread", ascending=False).drop(columns="area_code").round(3).rename(columns=names),
        "The series whose yields fit worst. The spread of the residuals is about 1 where the model fits, and a p-value"
        f" under {SIGNIFICANT} speaks against normal residuals. The table `residuals` has every country.",
        most=10,
    )


def simulation(report: Page, draws: pd.DataFrame) -> None:
    if draws.empty:
        report.section("Error against the share hidden", "Too few production figures are reported to hide any.")
        return
    first = draws.iloc[0]
    report.section("Error against the share hidden")
    report.chart(
        report_charts.hidden_share_chart(draws),
        f"A random share of the reported areas and productions of {first['item']}, {first.first_year} to "
        f"{first.last_year}, was hidden and imputed again, without help from other commodities. That was done "
        f"{draws.hidden.nunique()} times, with different shares. The error is measured only on the "
        "productions that a method filled, so a method that leaves the hardest ones empty looks better in "
        "the left panel.",
    )
