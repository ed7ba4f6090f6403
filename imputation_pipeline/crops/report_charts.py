"""The charts of the crops report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from imputation_pipeline.crops.schemas import WORLD
from imputation_pipeline.crops.summing import is_imputed
from imputation_pipeline.reporting import charts

COLUMNS, MOST_WORLD_PANELS = 4, 12


@charts.styled()
def countries_chart(rows: pd.DataFrame, variable: str, label: str) -> Figure:
    """Small multiples of one commodity's rows of `completed`, a panel per country in the order given.

    `variable` is area, yield or production.
    """
    countries = list(rows.groupby("area_code", sort=False))
    drawing, panels = _grid(len(countries), label)
    for panel, (_, series) in zip(panels, countries, strict=False):
        series = series.sort_values("year")
        values = series["area_harvested" if variable == "area" else variable]
        sources = ["area", "production"] if variable == "yield" else [variable]
        imputed = np.any([is_imputed(series[f"{name}_source"]) for name in sources], axis=0)
        if f"{variable}_low" in series:
            panel.fill_between(
                series.year, series[f"{variable}_low"], series[f"{variable}_high"], color=charts.BAND, linewidth=0
            )
        panel.plot(series.year, values, color=charts.MISSING, linewidth=0.7)
        panel.plot(series.year[~imputed], values[~imputed], "o", color=charts.REPORTED, markersize=2.4)
        panel.plot(series.year[imputed], values[imputed], "D", color=charts.IMPUTED, markersize=2.4)
        _finish(panel, series.area.iloc[0], 1.45 * values.max(), rows.year)
    handles: list[Any] = [
        Line2D([], [], color=charts.REPORTED, marker="o", linestyle="", markersize=4, label="reported"),
        Line2D([], [], color=charts.IMPUTED, marker="D", linestyle="", markersize=4, label="imputed"),
    ]
    if f"{variable}_low" in rows and rows[f"{variable}_low"].notna().any():
        handles.append(Patch(color=charts.BAND, label="90% interval"))
    drawing.legend(handles=handles, loc="upper right", ncols=3, borderaxespad=0)
    return drawing


@charts.styled()
def world_chart(totals: pd.DataFrame) -> Figure:
    """A panel for each of the largest commodities: the world's reported and imputed production, stacked."""
    world = totals[totals.region == WORLD]
    items = sorted(world.groupby("item"), key=lambda pair: -pair[1].production.sum())[:MOST_WORLD_PANELS]
    drawing, panels = _grid(len(items), "Production (t)")
    for panel, (item, series) in zip(panels, items, strict=False):
        reported = series.production * (1 - series.imputed_share)
        panel.stairs(
            series.production.fillna(0),
            [*(series.year - 0.5), series.year.max() + 0.5],
            fill=True,
            color=charts.IMPUTED,
        )
        panel.stairs(
            reported.fillna(0), [*(series.year - 0.5), series.year.max() + 0.5], fill=True, color=charts.REPORTED
        )
        _finish(panel, str(item), 1.1 * series.production.max(), series.year)
    handles = [Patch(color=charts.REPORTED, label="reported"), Patch(color=charts.IMPUTED, label="imputed")]
    drawing.legend(handles=handles, loc="upper right", ncols=2, borderaxespad=0)
    return drawing


@charts.styled()
def simulation_chart(draws: pd.DataFrame) -> Figure:
    """The table of `error_by_share_hidden`."""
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


def _grid(count: int, label: str) -> tuple[Figure, list[Axes]]:
    """Panels in fixed margins: measuring the labels of so many would take longer than the imputation."""
    columns = min(count, COLUMNS)
    rows = -(-count // columns)
    height = 0.85 + rows * (1.45 if columns == COLUMNS else 2.1)
    drawing = Figure(figsize=(charts.WIDTH, height))
    margins = {"left": 0.085, "right": 0.985, "top": 1 - 0.5 / height, "bottom": 0.52 / height}
    grid = drawing.add_gridspec(rows, columns, wspace=0.08 * columns, hspace=0.55, **margins)
    drawing.supxlabel("Year", fontsize=9.5, y=0.05 / height)
    drawing.supylabel(label, fontsize=9.5, x=0.005)
    return drawing, [drawing.add_subplot(grid[index]) for index in range(count)]


def _finish(panel: Axes, title: str, top: float, years: pd.Series) -> None:
    panel.set_title(title if len(title) <= 26 else f"{title[:25]}…", fontsize=8.5, y=1.0, pad=4)
    panel.set(xlim=(years.min() - 0.6, years.max() + 0.6), ylim=(0, top if top > 0 else 1))
    panel.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    panel.yaxis.set_major_locator(MaxNLocator(3))
    panel.yaxis.set_major_formatter(FuncFormatter(_short))
    panel.tick_params(labelsize=7.5, length=2)


def _short(value: float, _: object) -> str:
    size, suffix = next(
        ((size, suffix) for size, suffix in [(1e9, "bn"), (1e6, "M"), (1e3, "k")] if value >= size), (1, "")
    )
    return f"{value / size:.3g}{suffix}"
