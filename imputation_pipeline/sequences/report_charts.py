"""Charts of gaps, imputations and clusters. Each is a matplotlib figure."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from imputation_pipeline.errors import InputError
from imputation_pipeline.reporting import charts
from imputation_pipeline.sequences.clustering import unit_labels
from imputation_pipeline.sequences.describing import implicative_statistic
from imputation_pipeline.sequences.encoding import encode
from imputation_pipeline.sequences.panel import MISSING, PADDING, Panel
from imputation_pipeline.sequences.reading import Data
from imputation_pipeline.sequences.result import Result
from imputation_pipeline.sequences.sensitivity import MEAN
from imputation_pipeline.sequences.settings import Settings

_REPORTED, _GAP = "#D6E6F2", charts.WARNING
_MOST_STRIPES = 1_000
_INDICES = {
    "asw_w": "silhouette (ASWw)",
    "hg": "ranking (HG)",
    "pbc": "correlation (PBC)",
    "hc": "looseness (HC)",
}


@charts.styled()
def states(result: Result, *, imputations: int = 5) -> Figure:
    """Each state's share over time, as reported and in the first imputations."""
    panel = result.sequences.panel
    draws = result.sequences.unstacked(result.imputations[result.imputations.imputation <= max(imputations, 1)])
    parts = {"Reported": panel.codes} | {f"Imputation {number}": codes for number, codes in enumerate(draws, 1)}
    return _distributions(panel, [(title, codes, panel.weights) for title, codes in parts.items()])


@charts.styled()
def complete_cases(result: Result) -> Figure:
    """Each state's share over time among the units without a gap, beside all units as reported and as imputed."""
    panel, draws = result.sequences.panel, result.sequences.unstacked(result.imputations)
    complete = ~(panel.codes == MISSING).any(axis=1)
    parts = [
        (f"Complete cases: {complete.sum():,} units", panel.codes[complete], panel.weights[complete]),
        (f"All {len(complete):,} units, as reported", panel.codes, panel.weights),
        (
            f"All {len(complete):,} units, imputed",
            draws.reshape(-1, draws.shape[2]),
            np.tile(panel.weights, len(draws)),
        ),
    ]
    return _distributions(panel, parts)


@charts.styled()
def clusters(result: Result) -> Figure:
    """Each state's share over time in each cluster, over all imputations."""
    sequences = result.sequences
    labels, draws = unit_labels(sequences, _made(result.typology)), sequences.unstacked(result.imputations)
    weights = np.broadcast_to(sequences.panel.weights, labels.shape)
    parts = [
        (
            f"Cluster {row.cluster}: {row.share:.0%} of units",
            draws[labels == row.cluster],
            weights[labels == row.cluster],
        )
        for row in _made(result.clusters).itertuples()
    ]
    return _distributions(sequences.panel, parts)


@charts.styled()
def gap_index(
    data: Data | Result,
    settings: Settings | None = None,
    *,
    sort: Literal["start", "end"] | None = "end",
    with_complete: bool = True,
    padding_as_gap: bool = False,
) -> Figure:
    """A stripe per unit, sorted by its gaps from the start or the end. Past 1,000 units, neighbours share a stripe."""
    if sort not in ("start", "end", None):
        raise InputError(f"cannot sort by {sort!r}", remedy='Give "start", "end" or None.')
    panel, gaps = _gaps(data, settings, with_complete, padding_as_gap)
    if sort:
        gaps = gaps[np.lexsort(gaps.T if sort == "end" else gaps.T[::-1])]
    drawing, (axes,) = charts.figure(height=4.2)
    if len(gaps):
        stripes = [part.mean(axis=0) for part in np.array_split(gaps, min(len(gaps), _MOST_STRIPES))]
        shades = LinearSegmentedColormap.from_list("gaps", [_REPORTED, _GAP])
        extent = (0, gaps.shape[1], 0, len(gaps))
        axes.imshow(stripes, shades, vmin=0, vmax=1, aspect="auto", origin="lower", extent=extent, interpolation="none")
    axes.set_ylabel("Units")
    charts.thousands(axes.yaxis)
    return _with_gap_legend(drawing, axes, panel)


@charts.styled()
def gap_patterns(
    data: Data | Result,
    settings: Settings | None = None,
    *,
    most: int = 10,
    with_complete: bool = True,
    padding_as_gap: bool = False,
) -> Figure:
    """The commonest patterns of gaps, each as high as it is frequent."""
    panel, gaps = _gaps(data, settings, with_complete, padding_as_gap)
    patterns, counts = np.unique(np.packbits(gaps, axis=1), axis=0, return_counts=True)
    drawing, (axes,) = charts.figure()
    bottom = 0.0
    for at in np.argsort(-counts, kind="stable")[:most]:
        stripe = (bottom, counts[at] / len(gaps))
        axes.broken_barh([(0, gaps.shape[1])], stripe, color=_REPORTED)
        axes.broken_barh([(t, 1) for t in np.flatnonzero(np.unpackbits(patterns[at])).tolist()], stripe, color=_GAP)
        bottom += stripe[1]
        axes.axhline(bottom, color="white", linewidth=1)
    axes.set(ylim=(0, bottom or 1), ylabel=f"Cumulative share of {'all' if with_complete else 'incomplete'} units")
    charts.percent(axes.yaxis)
    return _with_gap_legend(drawing, axes, panel)


@charts.styled()
def implication(data: Data | Result, settings: Settings | None = None) -> Figure:
    """Minus the implicative statistic. A state above the dashed line is typical of the group at the 5% level."""
    panel = _panel(data, settings)[0]
    drawing, panels = charts.figure(1, 2, sharey=True)
    colours = charts.colours(len(panel.states))
    for axes, group, statistic in zip(panels, ["Incomplete", "Complete"], -implicative_statistic(panel), strict=True):
        for line, colour in zip(np.where(statistic >= 0, statistic, np.nan), colours, strict=True):
            axes.plot(np.arange(len(line)) + 0.5, line, color=colour, marker=".", markersize=3)
        axes.axhline(1.645, color="black", linestyle="--", linewidth=0.8)
        axes.set_title(f"{group} units")
        _period_axis(axes, panel.periods, 5)
    panels[0].set(ylabel="Excess (standard deviations)", ylim=(0, None))
    _legend(drawing, [Line2D([], [], color=colour) for colour in colours], panel.states)
    return drawing


@charts.styled()
def cluster_quality(result: Result | pd.DataFrame) -> Figure:
    """The four indices of quality against the number of clusters, from a result or from its table of that name."""
    scores = _made(result.cluster_quality) if isinstance(result, Result) else result
    drawing, (axes,) = charts.figure()
    for column, name in _INDICES.items():
        axes.plot(scores.clusters, scores[column], marker="o", markersize=4, label=name)
    axes.axvline(scores.clusters[scores.chosen].item(), color="black", linestyle="--", linewidth=0.8, label="chosen")
    axes.set(xlabel="Number of clusters", ylabel="Index")
    axes.xaxis.set_major_locator(MaxNLocator(15, integer=True))
    _legend(drawing, *axes.get_legend_handles_labels())
    return drawing


@charts.styled()
def pooled(result: Result | pd.DataFrame, *, most: int = 9) -> Figure:
    """A panel per term: its pooled estimate and 95% interval for each outcome, from a result or its table."""
    table = _made(result.pooled) if isinstance(result, Result) else result
    terms = table[table.term != "Intercept"] if table.term.nunique() > 1 else table
    by, along = ("term", "outcome") if table.outcome.nunique() > 1 else ("outcome", "term")
    parts = list(terms.groupby(by, sort=False))[:most]
    drawing, panels = _grid(len(parts), 1.0 + 0.25 * min(terms[along].nunique(), 30), sharey=True)
    for axes, (title, part) in zip(panels, parts, strict=True):
        # An estimate that ran off to infinity would flatten all the others.
        estimate = part.estimate.mask((part.model == "logit") & (part.std_error > 50))
        axes.errorbar(estimate, np.arange(len(part)), xerr=part.high - part.estimate, fmt="o", markersize=4)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(np.arange(len(part)), part[along])
        unit = "Log odds" if part.model.iloc[0] == "logit" else f"Units of {part.outcome.iloc[0]}"
        axes.set(title=title, xlabel=unit, ylim=(len(part) - 0.5, -0.5))
    return drawing


@charts.styled()
def sensitivity(result: Result | pd.DataFrame, *, most: int = 12) -> Figure:
    """A panel per estimate: its value and 95% interval at each shift. Those whose conclusion turns come first."""
    table = _made(result.sensitivity, "Name a state by `sensitivity`.") if isinstance(result, Result) else result
    paths = [path for _, path in table.groupby(["outcome", "term"], sort=False)]
    paths = sorted(paths, key=lambda path: (path.term.iloc[0] != MEAN, path.conclusion.nunique() == 1))[:most]
    drawing, panels = _grid(len(paths), 2.2)
    for axes, path in zip(panels, paths, strict=True):
        unshifted = path[path["shift"] == 1].iloc[0]
        turned = path[path.conclusion != unshifted.conclusion]
        axes.fill_between(path["shift"], path.low, path.high, color=_REPORTED)
        axes.plot(path["shift"], path.estimate, marker="o", markersize=4)
        axes.plot(turned["shift"], turned.estimate, "o", color=charts.WARNING)
        for border in (unshifted.low, unshifted.high) if unshifted.term == MEAN else (0,):
            axes.axhline(border, color="black", linewidth=0.8)
        axes.set_xscale("log", base=8)
        axes.minorticks_off()
        axes.xaxis.set_major_formatter(lambda shift, _: f"× {shift:g}" if shift >= 1 else f"÷ {1 / shift:g}")
        unit = "Log odds" if unshifted.model == "logit" else "Estimate"
        axes.set(title=f"{unshifted.outcome[:40]}:\n{unshifted.term[:40]}", ylabel=unit)
        axes.set_xlabel(f"Odds of {unshifted.state[:20]} in the gaps")
    marks = [Patch(color=_REPORTED), Line2D([], [], color=charts.WARNING, marker="o", linestyle="")]
    _legend(drawing, marks, ["95% interval", "the conclusion has turned"])
    return drawing


def _made(table: pd.DataFrame | None, remedy: str = "Set `clusters`, with two or more imputations.") -> pd.DataFrame:
    if table is None:
        raise InputError("this result has no such table", remedy=remedy)
    return table


def _panel(data: Data | Result, settings: Settings | None) -> tuple[Panel, NDArray]:
    sequences = data.sequences if isinstance(data, Result) else encode(data, settings or Settings())
    return sequences.panel, sequences.input_order


def _gaps(
    data: Data | Result, settings: Settings | None, with_complete: bool, padding_as_gap: bool
) -> tuple[Panel, NDArray]:
    panel, order = _panel(data, settings)
    gaps = panel.codes[order] < 0 if padding_as_gap else panel.codes[order] == MISSING
    return panel, gaps if with_complete else gaps[gaps.any(axis=1)]


def _distributions(panel: Panel, parts: list[tuple[str, NDArray, NDArray]]) -> Figure:
    drawing, panels = _grid(len(parts), 2.2, sharey=True)
    codes_shown = [*range(len(panel.states)), *([MISSING] if any((part[1] == MISSING).any() for part in parts) else [])]
    colours = [*charts.colours(len(panel.states)), charts.MISSING][: len(codes_shown)]
    for axes, (title, codes, weights) in zip(panels, parts, strict=True):
        shares = np.stack([weights @ (codes == code) for code in codes_shown])
        shares /= np.maximum(weights @ (codes != PADDING), 1e-12)
        axes.stackplot(np.arange(len(panel.periods) + 1), np.c_[shares, shares[:, -1]], colors=colours, step="post")
        axes.set(title=title, ylim=(0, 1))
        charts.percent(axes.yaxis)
        _period_axis(axes, panel.periods, 4)
    for axes in panels[::3]:
        axes.set_ylabel("Share of units")
    _legend(drawing, [Patch(color=colour) for colour in colours], [*panel.states, "missing"][: len(colours)])
    return drawing


def _grid(count: int, row_height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3)
    rows = -(-count // columns)
    drawing, panels = charts.figure(rows, columns, height=0.4 + rows * row_height, **shared)
    for unused in panels[count:]:
        unused.set_visible(False)
    return drawing, panels[:count]


def _period_axis(axes: Axes, periods: Sequence[str], ticks: int) -> None:
    shown = np.arange(0, len(periods), -(-len(periods) // ticks))
    axes.set_xticks(shown + 0.5, [periods[at][:12] for at in shown.tolist()])
    axes.set(xlim=(0, len(periods)), xlabel="Period")


def _with_gap_legend(drawing: Figure, axes: Axes, panel: Panel) -> Figure:
    _period_axis(axes, panel.periods, 12)
    _legend(drawing, [Patch(color=_REPORTED), Patch(color=_GAP)], ["no gap", "gap"])
    return drawing


def _legend(drawing: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    widths = [8 + min(len(label), 40) for label in labels]
    columns = len(labels) if sum(widths) <= 120 else 120 // max(widths)
    drawing.set_figheight(drawing.get_figheight() + 0.2 * ((len(labels) - 1) // columns))
    drawing.legend(handles, [label[:40] for label in labels], loc="outside upper center", ncols=columns)
