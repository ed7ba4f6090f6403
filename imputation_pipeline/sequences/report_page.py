"""The report on a run: the gaps, the imputations, and any typology with its regression."""

from pathlib import Path

import numpy as np
import pandas as pd

from imputation_pipeline.reporting import Page
from imputation_pipeline.sequences import report_charts
from imputation_pipeline.sequences.panel import MISSING, PADDING
from imputation_pipeline.sequences.result import Result

_MOST_PANELS = 12
_METHODS = {
    "semi-markov": "Each gap was drawn whole, from a model of how the chance of a move depends on the state, the "
    "period, the time already spent in the state, the state before it and any covariates (a semi-Markov chain).",
    "mict": "Each gap was filled from its edges inwards, by regressions on the states around it (the MICT method).",
    "mict-timing": "Each gap was filled from its edges inwards, by regressions on the states around it that were "
    "fitted period by period (the MICT-timing method).",
}
_IMPROPER = (
    "MICT treats its fitted regressions as exact. The pooled intervals therefore leave out the uncertainty of those "
    "regressions, and are somewhat too narrow."
)
_DISTANCES = {
    "hamming": "the number of periods in which they differ (the Hamming distance)",
    "om": "the cost of the insertions, deletions and replacements that turn one into the other (optimal matching)",
}
_CLUSTERINGS = {
    "stacked": "All imputations were clustered together, so a unit can fall in different clusters in different ones.",
    "consensus": "Each imputation was clustered on its own. The consensus joins units that mostly fall together.",
}
_INDICES = {
    "Silhouette (ASWw)": "How much nearer a sequence is to its own cluster than to the next, on average. Above 0.5 the "
    "clusters are clear, and below 0.25 they are not.",
    "Ranking (HG)": "Hubert's gamma. It is 1 if two sequences of one cluster are always nearer to each other than two "
    "of different clusters, and 0 if that is so half the time.",
    "Correlation (PBC)": "The correlation between the distance of two sequences and their being in different clusters.",
    "Looseness (HC)": "Hubert's C. It is 0 if the distances within clusters are the smallest of all, and 1 if they are "
    "the largest.",
}
_BACKTEST = (
    "Reported states were hidden in the pattern of the real gaps, and imputed again by each method. The Brier score is "
    "the squared error of the chances that a method gave to the states: 0 is perfect, and 2 is sure but wrong."
)


def page(result: Result, backtest: pd.DataFrame | None = None) -> str:
    """One HTML page that needs no other file. It shows a `backtest` table too, if given one."""
    panel, settings = result.sequences.panel, result.settings
    missing = panel.codes == MISSING
    subtitle = f"{Path(result.sequences.sheet.name).name}, {panel.periods[0]} to {panel.periods[-1]}, {settings.method}"
    report = Page("Categorical sequences", subtitle)
    report.headline(
        {
            "units": len(panel.units),
            "periods": len(panel.periods),
            "states": len(panel.states),
            "cells missing": f"{missing.sum() / (panel.codes != PADDING).sum():.1%}",
            "units with a gap": f"{missing.any(axis=1).mean():.1%}",
            "imputations": settings.imputations,
        }
    )
    _gaps(report, result)
    _imputations(report, result)
    _typology(report, result)
    _regression(report, result)
    _sensitivity(report, result)
    if backtest is not None and len(backtest):
        report.section("Backtest", _BACKTEST)
        report.backtest(backtest)
    report.closing(result.rejected, result.notes, settings)
    return report.html()


def _gaps(report: Page, result: Result) -> None:
    if result.filled.empty:
        report.section("Gaps", "No state is missing, so every imputation equals the input.")
        return
    report.section("Gaps", "A gap is a run of periods in which a unit's state is missing. A cell is one such period.")
    caption = (
        "The gaps by type, with their lengths in periods. An initial gap starts a sequence, a terminal gap ends one, "
        "and an internal gap lies between reported states. A left gap lies so near the start that MICT lacks the "
        f"earlier periods that it predicts from (`past` = {result.settings.past}). A right gap lacks the later "
        f"periods (`future` = {result.settings.future}), and the type `both` lacks both."
    )
    report.table(result.gaps, caption)
    report.chart(
        report_charts.gap_index(result),
        "Each unit's gaps. The units are sorted by their last periods, so those that dropped out are at the top.",
    )
    report.chart(report_charts.gap_patterns(result, with_complete=False), "The ten commonest patterns of gaps.")
    if not (result.sequences.panel.codes == MISSING).any(axis=1).all():
        caption = (
            "The states that are typical of units with a gap, and of units without one. Where a line rises above the "
            "dashed line, its state is more common in that group than chance explains (at the 5% level). That is a "
            "sign that the gaps are not purely random."
        )
        report.chart(report_charts.implication(result), caption)


def _imputations(report: Page, result: Result) -> None:
    method = result.settings.method
    text = f"An imputation is one completed copy of the data. {_METHODS[method]}"
    report.section("Imputations", text if method == "semi-markov" else f"{text} {_IMPROPER}")
    report.chart(report_charts.states(result), "The states over time, before and after imputation.")
    if result.filled.empty:
        return
    sources = result.filled.groupby(["source", "gap_type"]).agreement.agg(cells="size", agreement="mean")
    caption = "The imputed cells. Agreement is the mean share of imputations that drew a cell's commonest state."
    report.table(sources.reset_index(), f"{caption} The table `filled` has every cell.", shares=["agreement"])
    _complete_cases(report, result)


def _complete_cases(report: Page, result: Result) -> None:
    panel = result.sequences.panel
    complete = ~(panel.codes == MISSING).any(axis=1)
    if not panel.weights[complete].any():
        report.section(
            "Complete cases", "Every unit has a gap, so an analysis without imputation would have no unit left."
        )
        return
    text = "The complete cases are the units without any gap. An analysis that does not impute would use only them."
    report.section("Complete cases", text)
    report.chart(
        report_charts.complete_cases(result),
        "The states over time. Where the left panel differs from the right one, an analysis of the complete "
        "cases alone would mislead.",
    )

    def shares(codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        time = np.array([((codes == state).sum(axis=-1) * weights).sum() for state in range(len(panel.states))])
        return time / time.sum()

    columns = {
        "complete_cases": shares(panel.codes, panel.weights * complete),
        "as_reported": shares(panel.codes, panel.weights),
        "imputed": shares(result.sequences.unstacked(result.imputations), panel.weights),
    }
    caption = "Each state's share of the time, leaving out periods that are missing."
    report.table(pd.DataFrame({"state": panel.states} | columns), caption, shares=list(columns))


def _typology(report: Page, result: Result) -> None:
    if result.clusters is None:
        return
    settings = result.settings
    report.section(
        "Typology",
        "A typology sorts the sequences into clusters of like ones. The distance between two sequences is "
        f"{_DISTANCES[settings.distance]}. Groups were merged two at a time, keeping them as tight as possible "
        f"(Ward's method). {_CLUSTERINGS[settings.clustering]}",
    )
    caption = (
        "How well each number of clusters fits, by four measures that are explained under Terms. At a good number, "
        "silhouette, ranking and correlation are high, and looseness is low."
    )
    report.chart(report_charts.cluster_quality(result), caption)
    report.terms(_INDICES)
    report.chart(report_charts.clusters(result), "The states over time in each cluster.")
    caption = (
        "The clusters. The medoid is a cluster's most central sequence, with the number of periods spent in each state."
    )
    report.table(result.clusters, caption, shares=["share", "main_state_share"])
    if result.consensus is not None:
        agreed = result.consensus.assign(certain=result.consensus.agreement == 1).groupby("cluster")
        report.table(
            agreed.agg(
                units=("unit", "size"), agreement=("agreement", "mean"), certain=("certain", "mean")
            ).reset_index(),
            "The consensus clusters. Agreement is the mean share of imputations that put a unit in its cluster, and a "
            "unit is certain if all of them do. The table `consensus` has every unit.",
            shares=["agreement", "certain"],
        )


def _regression(report: Page, result: Result) -> None:
    if result.pooled is None:
        return
    text = (
        "The regression was fitted to each imputation. The estimates were averaged, and their intervals widened by how "
        "much the imputations disagree (Rubin's rules)."
    )
    if (result.pooled.model == "logit").any():
        text += " The estimates are log odds: 0 means no effect, 0.7 twice the odds, and −0.7 half the odds."
    report.section("Pooled regression", text)
    report.chart(report_charts.pooled(result), "Estimates with their 95% intervals.")
    report.table(
        result.pooled[
            ["outcome", "term", "estimate", "std_error", "low", "high", "df", "p_value", "missing_information"]
        ],
        "The estimates. Low and high bound the 95% interval, and df is its degrees of freedom. Missing information is "
        "the share of an estimate's precision that the gaps have cost.",
        shares=["missing_information"],
    )


def _sensitivity(report: Page, result: Result) -> None:
    table, turns = result.sensitivity, result.turning_points
    if table is None or turns is None:
        return
    state, in_gaps = table.state.iloc[0], table.groupby("shift").share_of_gaps.first()
    report.section(
        "If the gaps hide something else",
        f"The imputations assume that a missing period is like a reported one in the same situation. But '{state}' may "
        "be reported less readily than other states, or more so, and the data cannot show that. So the gaps were "
        f"imputed again, with the odds of '{state}' in each missing period multiplied by a factor, the shift. "
        f"Without a shift, {in_gaps[1]:.0%} of the imputed cells are '{state}'. The shifts from "
        f"{in_gaps.index[0]:.3g} to {in_gaps.index[-1]:.3g} make that {in_gaps.iloc[0]:.0%} to {in_gaps.iloc[-1]:.0%}.",
    )
    caption = (
        "Each estimate under each shift. The conclusion about the mean turns when the mean leaves the 95% interval "
        "that it has without a shift. The conclusion about an effect turns when an end of its interval crosses zero."
    )
    turning, conclusions = turns.dropna(subset="shift"), table.groupby(["outcome", "term"]).ngroups
    shown = (
        f" Only {_MOST_PANELS} estimates are drawn, with those that turn first." if conclusions > _MOST_PANELS else ""
    )
    report.chart(report_charts.sensitivity(result, most=_MOST_PANELS), f"{caption}{shown}")
    report.text(f"Conclusions that hold at every shift: {len(turns) - len(turning):,} of {conclusions:,}.")
    if len(turning):
        report.table(
            turning.drop(columns="state").sort_values("shift", key=lambda shifts: np.abs(np.log(shifts))),
            "The conclusions that turn, with the most fragile first. Trust a conclusion only if the shift "
            "that turns it is too large to be plausible.",
        )
