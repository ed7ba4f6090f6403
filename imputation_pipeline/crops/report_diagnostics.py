"""The report's sections on the paper's diagnostics and its simulation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.stats import norm

from imputation_pipeline.crops.diagnostics import SIZES
from imputation_pipeline.crops.schemas import VARIABLES
from imputation_pipeline.reporting import Page, charts

MOST_ITEMS, MOST_COUNTRIES = 2, 30
"""The commodities whose fit is drawn, and the countries whose residuals are."""
SIGNIFICANT = 0.05
FITTED_MEANS = {
    "joint": "the yield that the model expects from all other years and countries, without that year's own figures",
    "mixed": "the yield on the country's fitted line, with its region's year",
}


def what_is_missing(report: Page, missingness: pd.DataFrame, flag_counts: pd.DataFrame) -> None:
    report.section(
        "What was not reported",
        "Gaps matter less to a total if they fall mostly among small producers.",
    )
    if len(missingness):
        report.chart(
            _missingness_chart(missingness),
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
            f" In {(tested < SIGNIFICANT).sum():,} of {len(tested):,} series with enough years, the Shapiro-Wilk test"
            f" finds that the residuals are not normal. By chance alone it would find that in 1 of 20."
        )
    report.section("How well the model fits reported yields", text)
    with_fit = set(fitted["item"].unique())
    for item in [item for item in largest_first if item in with_fit][:MOST_ITEMS]:
        rows = fitted[fitted["item"] == item]
        report.chart(
            _fit_chart(rows),
            f"{item}: reported against fitted yields, and the residuals against those of a normal distribution."
            " In a good fit, the points of both lie along the line.",
        )
        report.chart(
            _countries_chart(rows, residuals[residuals["item"] == item]),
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
        _simulation_chart(draws),
        f"Reported areas and productions of {first['item']}, {first.first_year} to {first.last_year}, were hidden at"
        f" random and imputed again without other commodities, {draws.hidden.nunique()} times. The error is measured on"
        " the productions that were filled, so a method that leaves the hardest ones empty looks better in the"
        " left panel.",
    )


@charts.styled()
def _missingness_chart(missingness: pd.DataFrame) -> Figure:
    drawing, (panel,) = charts.figure(height=2.5)
    years = missingness.groupby("size").cells.sum().reindex(SIZES)
    for offset, variable in zip((-0.2, 0.2), VARIABLES, strict=True):
        missing = (missingness[f"{variable}_missing"] * missingness.cells).groupby(missingness["size"]).sum()
        shares = missing.reindex(SIZES) / years
        bars = panel.bar(np.arange(len(SIZES)) + offset, shares.fillna(0), 0.38, label=variable)
        panel.bar_label(bars, ["" if np.isnan(share) else f"{share:.0%}" for share in shares], padding=2, fontsize=8)
    panel.set(xticks=range(len(SIZES)), xticklabels=SIZES, xlabel="Size of the producer", ylabel="Not reported")
    panel.margins(y=0.15)
    panel.set_ylim(bottom=0)
    charts.percent(panel.yaxis)
    drawing.legend(loc="outside upper right", ncols=2)
    return drawing


@charts.styled()
def _fit_chart(fitted: pd.DataFrame) -> Figure:
    drawing, (yields, quantiles) = charts.figure(1, 2, height=3.4)
    _points_and_diagonal(yields, fitted.fitted.to_numpy(), fitted["yield"].to_numpy())
    yields.set(xlabel="Fitted yield (t per hectare or head)", ylabel="Reported yield")
    if fitted.fitted.min() > 0 and fitted["yield"].max() > 30 * fitted["yield"].min():
        yields.set(xscale="log", yscale="log")
        for axis in (yields.xaxis, yields.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 3)))
            charts.thousands(axis)
            axis.set_minor_formatter(NullFormatter())
    expected = norm.ppf((np.arange(len(fitted)) + 0.5) / len(fitted))
    _points_and_diagonal(quantiles, expected, np.sort(fitted.residual))
    quantiles.set(xlabel="Quantile of a normal distribution", ylabel="Residual (standard deviations)")
    return drawing


def _points_and_diagonal(panel: Axes, x: np.ndarray, y: np.ndarray) -> None:
    panel.plot(x, y, "o", markersize=2.2, alpha=0.5, markeredgewidth=0)
    panel.plot([x.min(), x.max()], [x.min(), x.max()], color="#555555", linewidth=0.8)


@charts.styled()
def _countries_chart(fitted: pd.DataFrame, residuals: pd.DataFrame) -> Figure:
    worst = residuals.nlargest(MOST_COUNTRIES, "spread")
    rows = fitted[fitted.area_code.isin(worst.area_code)]
    drawing, (panel,) = charts.figure(height=3.6)
    panel.axhspan(*norm.ppf([0.05, 0.95]), color="#EEEEEE")
    places = pd.Index(worst.area_code).get_indexer(rows.area_code)
    panel.plot(places, rows.residual, "o", markersize=3, alpha=0.5, markeredgewidth=0)
    names = [name if len(name) <= 20 else f"{name[:19]}…" for name in worst.area]
    panel.set_xticks(range(len(worst)), names, rotation=50, ha="right", rotation_mode="anchor", fontsize=8)
    panel.set(ylabel="Residual (standard deviations)", xlim=(-0.7, len(worst) - 0.3))
    return drawing


@charts.styled()
def _simulation_chart(draws: pd.DataFrame) -> Figure:
    measures = {"error": "Mean relative error", "filled": "Hidden values filled", "inside": "Inside their 90% interval"}
    measures = {name: label for name, label in measures.items() if draws[name].notna().any()}
    drawing, panels = charts.figure(1, len(measures), height=2.9)
    for panel, (name, label) in zip(panels, measures.items(), strict=True):
        for (method, scores), marker in zip(draws.groupby("method", sort=False), "os^v", strict=False):
            panel.plot(scores.hidden, scores[name], marker=marker, markersize=3.5, linewidth=0.8, label=method)
        top = min(1.1 * draws.error.max(), 1) if name == "error" else 1.03
        panel.set(xlabel="Share of reported figures hidden", ylabel=label, xlim=(0, 1), ylim=(0, top or 1))
        charts.percent(panel.xaxis)
        charts.percent(panel.yaxis)
    panels[0].legend()
    return drawing
