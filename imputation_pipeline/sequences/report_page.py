"""The report on a run: the gaps, the imputations, and any typology with its regression."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from imputation_pipeline.sequences.panel import MISSING, PADDING
from imputation_pipeline.sequences.steps import Result

if TYPE_CHECKING:
    from imputation_pipeline.reporting import Page

_IMPROPER = (
    "MICT draws from fitted models as if they were known. Pooled intervals leave out the models' own uncertainty, "
    "and so are somewhat too narrow."
)


def report(result: Result, backtest: pd.DataFrame | None = None) -> str:
    """One HTML page that needs no other file. It shows a `backtest` table too, if given one."""
    from imputation_pipeline.reporting import Page

    panel, settings = result.sequences.panel, result.settings
    missing = panel.codes == MISSING
    subtitle = f"{Path(result.sequences.sheet.name).name}, {panel.periods[0]} to {panel.periods[-1]}, {settings.method}"
    page = Page("Categorical sequences", subtitle)
    page.headline(
        {
            "units": len(panel.units),
            "periods": len(panel.periods),
            "states": len(panel.states),
            "cells missing": f"{missing.sum() / (panel.codes != PADDING).sum():.1%}",
            "units with a gap": f"{missing.any(axis=1).mean():.1%}",
            "imputations": settings.imputations,
        }
    )
    _gaps(page, result)
    _imputations(page, result)
    _typology(page, result)
    if backtest is not None and len(backtest):
        page.section("Backtest", "Reported states were hidden in the pattern of the real gaps, and imputed again.")
        page.backtest(backtest)
    page.closing(result.rejected, result.notes, settings)
    return page.html()


def _gaps(page: "Page", result: Result) -> None:
    from imputation_pipeline.sequences import plots

    if result.filled.empty:
        page.section("Gaps", "No state is missing, so every imputation equals the input.")
        return
    page.section("Gaps")
    windows = f"`past` = {result.settings.past}, `future` = {result.settings.future}"
    page.table(result.gaps, f"Left, right and both: too near the start, the end or both for the windows ({windows}).")
    page.chart(plots.gap_index(result), "Each unit's gaps, sorted from the last period. Drop-outs gather at the top.")
    page.chart(plots.gap_patterns(result, with_complete=False), "The ten commonest patterns of gaps.")
    if not (result.sequences.panel.codes == MISSING).any(axis=1).all():
        caption = "A state above the dashed line is typical of the group (5% level): gaps then do not fall by chance."
        page.chart(plots.implication(result), caption)


def _imputations(page: "Page", result: Result) -> None:
    from imputation_pipeline.sequences import plots

    page.section("Imputations", "" if result.settings.method == "semi-markov" else _IMPROPER)
    page.chart(plots.states(result), "The states over time, before and after imputation.")
    if len(result.filled):
        sources = result.filled.groupby(["source", "gap_type"]).agreement.agg(cells="size", agreement="mean")
        caption = "Agreement is the mean share of imputations that drew a cell's commonest state."
        page.table(sources.reset_index(), f"{caption} The table `filled` has every cell.", shares=["agreement"])


def _typology(page: "Page", result: Result) -> None:
    from imputation_pipeline.sequences import plots

    if result.clusters is None:
        return
    distance = {"hamming": "Hamming", "om": "optimal-matching"}[result.settings.distance]
    page.section("Typology", f"The imputations were stacked, and clustered by Ward's method on {distance} distances.")
    page.chart(
        plots.cluster_quality(result), "A good number of clusters is a peak of ASWw, HG and PBC, and a dip of HC."
    )
    page.chart(plots.clusters(result), "The states over time in each cluster.")
    caption = "The medoid is the cluster's most central sequence, with the length of each spell."
    page.table(result.clusters, caption, shares=["share", "main_state_share"])
    if result.pooled is not None:
        page.section("Pooled regression", "Fitted on each imputation, and pooled by Rubin's rules.")
        page.chart(plots.pooled(result), "Estimates with their 95% intervals.")
        shown = ["outcome", "term", "estimate", "std_error", "low", "high", "df", "p_value", "missing_information"]
        page.table(result.pooled[shown], "Degrees of freedom are Barnard and Rubin's.", shares=["missing_information"])
