"""The charts of a table's report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from imputation_pipeline.reporting import charts
from imputation_pipeline.tables.coding import labels
from imputation_pipeline.tables.schemas import MODELLED

MOST_BARS, MOST_PANELS, MOST_CHAINS = 30, 12, 20


def _short(names: Any) -> list[str]:
    return [name if len(name) <= 24 else name[:23] + "…" for name in map(str, names)]


def _bars(names: Any, label: str) -> tuple[Figure, Axes]:
    drawing, [axes] = charts.figure(height=1.2 + 0.26 * len(names))
    axes.set_yticks(range(len(names)), _short(names))
    axes.set(xlabel=label, ylabel="Column", ylim=(max(len(names), 1) - 0.4, -0.6))
    charts.percent(axes.xaxis)
    return drawing, axes


def _panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = min(3, count)
    rows = -(-count // columns)
    drawing, axes = charts.figure(rows, columns, height=0.3 + rows * height)
    for unused in axes[count:]:
        unused.set_visible(False)
    return drawing, axes[:count]


@charts.styled()
def gaps_chart(columns: pd.DataFrame) -> Figure:
    """The share missing in the emptiest columns."""
    shown = columns.assign(share=columns.missing / (columns.missing + columns.reported)).nlargest(MOST_BARS, "share")
    drawing, axes = _bars(shown.column, "Share of rows without a value")
    colours = np.where(shown.kind.isin(MODELLED), charts.IMPUTED, charts.MISSING)
    bars = axes.barh(range(len(shown)), shown.share, color=colours)
    axes.bar_label(bars, [f"{count:,}" for count in shown.missing], padding=3, fontsize=8)
    axes.set_xlim(0, 1.08 * shown.share.max() or 1)
    return drawing


@charts.styled()
def errors_chart(errors: pd.DataFrame) -> Figure:
    """Expected error as a share of the naive one."""
    shown = errors.head(MOST_BARS)
    drawing, axes = _bars(shown.column, "Expected error, relative to filling in the mean or the commonest category")
    axes.barh(range(len(shown)), shown.expected_error / shown.naive_error.replace(0, np.nan), color=charts.IMPUTED)
    axes.axvline(1, color="#555555", linestyle="--", linewidth=1)
    return drawing


@charts.styled()
def weights_chart(weights: pd.DataFrame) -> Figure:
    """Each column's blend as a stacked bar."""
    wide = weights.pivot_table("weight", "column", "member", sort=False).head(MOST_BARS)
    drawing, axes = _bars(wide.index, "Weight in the blend")
    for member, left in (wide.cumsum(axis=1) - wide).items():
        axes.barh(range(len(wide)), wide[member], left=left, label=member, edgecolor="white", linewidth=0.5)
    axes.set_xlim(0, 1)
    drawing.legend(loc="outside upper center", ncols=wide.shape[1])
    return drawing


@charts.styled()
def distributions_chart(completed: pd.DataFrame, filled: pd.DataFrame) -> Figure:
    """Reported and filled values side by side, for the columns with the most gaps."""
    names = filled.column.value_counts().index[:MOST_PANELS]
    drawing, panels = _panels(len(names), 2.1)
    headers, colours = [str(header) for header in completed.columns], [charts.REPORTED, charts.IMPUTED]
    for axes, name in zip(panels, names, strict=True):
        own = filled[filled.column == name]
        cells = completed.iloc[:, headers.index(name) if name in headers else 0].reset_index(drop=True)
        reported = cells.drop(own.record - 1).dropna()
        if own.value.notna().all():
            parts = [reported.to_numpy(float), own.value.to_numpy()]
            weights = [np.full(len(part), 1 / max(len(part), 1)) for part in parts]
            axes.hist(parts, bins=12, weights=weights, color=colours)
            axes.xaxis.set_major_locator(MaxNLocator(4))
            charts.thousands(axes.xaxis)
        else:
            shares = labels(reported).value_counts(normalize=True).head(6)
            places, imputed = np.arange(len(shares)), own.category.value_counts(normalize=True)
            axes.bar(places - 0.2, shares, 0.4, color=charts.REPORTED)
            axes.bar(places + 0.2, imputed.reindex(shares.index, fill_value=0), 0.4, color=charts.IMPUTED)
            crowded = shares.index.str.len().max() * len(shares) > 30
            axes.set_xticks(places, _short(shares.index), rotation=30 * crowded, ha="right" if crowded else "center")
        axes.set(xlabel=_short([name])[0], ylabel="Share of cells")
        charts.percent(axes.yaxis)
    keys = [Patch(color=colour, label=label) for colour, label in zip(colours, ("Reported", "Filled"), strict=True)]
    drawing.legend(handles=keys, loc="outside upper center", ncols=2)
    return drawing


@charts.styled()
def convergence_chart(convergence: pd.DataFrame) -> Figure:
    """A line per chain, for the mean and the deviation of the least settled columns."""
    names = convergence.groupby("column", sort=False).r_hat.first().sort_values(ascending=False, kind="stable")[:6]
    drawing, panels = charts.figure(len(names), 2, height=0.3 + 1.65 * len(names))
    for row, (name, r_hat) in enumerate(names.items()):
        own = convergence[(convergence.column == name) & (convergence.imputation <= MOST_CHAINS)]
        title = _short([name])[0] + ("" if pd.isna(r_hat) else f" (R-hat {r_hat:.2f})")
        for axes, measure in zip(panels[2 * row :], ("mean", "deviation"), strict=False):
            lines = own.pivot_table(measure, "round", "imputation")
            axes.plot(lines.index, lines, color=charts.REPORTED, alpha=0.45, linewidth=0.9, marker=".", markersize=2)
            axes.set(title=title if measure == "mean" else "", xlabel="Round", ylabel=f"Imputed {measure}")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return drawing
