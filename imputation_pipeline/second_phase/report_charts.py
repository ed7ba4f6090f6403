"""The charts of a selection's report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas.api.types import is_numeric_dtype

from imputation_pipeline.reporting import charts
from imputation_pipeline.second_phase.bias import most_precise_set_aside
from imputation_pipeline.stats.formula import label

MOST_BARS, MOST_CATEGORIES = 40, 12


@charts.styled()
def ratio_chart(variances: pd.DataFrame) -> Figure:
    variances = variances.head(MOST_BARS)
    drawing, (axes,) = charts.figure(height=1.3 + 0.27 * len(variances))
    places = np.arange(len(variances))
    for cost, colour in (("cheap", charts.REPORTED), ("expensive", charts.IMPUTED)):
        rows = (variances.cost == cost).to_numpy()
        if rows.any():
            bars = axes.barh(places[rows], variances.ratio[rows], color=colour, label=f"{cost} term")
            axes.bar_label(bars, fmt="%.2f", label_type="center", color="white" if cost == "cheap" else "black")
    return _against_random(drawing, axes, variances.term, "Expected variance")


@charts.styled()
def bias_chart(bias: pd.DataFrame) -> Figure:
    bias = bias.head(MOST_BARS)
    drawing, (axes,) = charts.figure(height=1.3 + 0.27 * len(bias))
    places = np.arange(len(bias))
    bars = axes.barh(places, bias.error_ratio, color=charts.REPORTED, label="this sample")
    axes.bar_label(bars, fmt="%.2f", label_type="center", color="white")
    if most_precise_set_aside(bias):
        axes.plot(bias.most_precise_error_ratio, places, "D", color=charts.WARNING, label="most precise sample")
    return _against_random(drawing, axes, bias.term, "Expected squared error")


def _against_random(drawing: Figure, axes: Axes, terms: pd.Series, measure: str) -> Figure:
    axes.axvline(1, color="#333333", linewidth=1, label="random sampling")
    axes.set_yticks(np.arange(len(terms)), [_short(term, 40) for term in terms])
    axes.set(xlabel=f"{measure}, as a ratio to simple random sampling", ylim=(len(terms) - 0.4, -0.6))
    drawing.legend(loc="outside upper right", ncols=3)
    return drawing


@charts.styled()
def sample_chart(known: pd.DataFrame, selected: np.ndarray) -> Figure:
    columns = min(3, known.shape[1])
    rows = -(-known.shape[1] // columns)
    drawing, panels = charts.figure(rows, columns, height=0.4 + 2.6 * rows)
    for axes, (name, cells) in zip(panels, known.items(), strict=False):
        if is_numeric_dtype(cells) and cells.nunique() > MOST_CATEGORIES:
            edges = np.histogram_bin_edges(cells.to_numpy(float), 24)
            everyone, chosen = (np.histogram(part, edges)[0] / len(part) for part in (cells, cells[selected]))
        else:
            levels = cells.value_counts().head(MOST_CATEGORIES).sort_index().index
            edges = np.arange(len(levels) + 1) - 0.5
            everyone, chosen = (
                part.value_counts(normalize=True).reindex(levels, fill_value=0) for part in (cells, cells[selected])
            )
            axes.set_xticks(range(len(levels)), [_short(label(level), 14) for level in levels], rotation=45, ha="right")
        axes.stairs(everyone, edges, fill=True, color=charts.MISSING, label="first phase")
        axes.stairs(chosen, edges, color=charts.REPORTED, linewidth=1.8, label="selected")
        axes.set(xlabel=_short(str(name), 40), ylabel="Share of units")
        charts.percent(axes.yaxis)
    for unused in panels[known.shape[1] :]:
        unused.set_visible(False)
    drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return drawing


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
