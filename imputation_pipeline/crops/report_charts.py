"""The charts of the crops report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from imputation_pipeline.crops.schemas import WORLD
from imputation_pipeline.crops.summing import is_imputed
from imputation_pipeline.reporting import charts

COLUMNS, MOST_WORLD_PANELS, MOST_COMPARED = 4, 12, 6


@charts.styled()
def countries_chart(rows: pd.DataFrame, variable: str, label: str) -> Figure:
    """Small multiples of one commodity's rows of `completed`, a panel per country in the order given.

    `variable` is area, yield or production.
    """
    sources = ["area", "production"] if variable == "yield" else [variable]
    imputed = np.any([is_imputed(rows[f"{name}_source"]) for name in sources], axis=0)
    values, years = rows["area_harvested" if variable == "area" else variable].to_numpy(), rows.year.to_numpy()
    band = rows.reindex(columns=[f"{variable}_low", f"{variable}_high"]).to_numpy(float)
    countries = rows.groupby(pd.factorize(rows.area_code)[0]).indices.values()
    tiles = _Tiles(len(countries), years, label)
    x, y = np.empty((2, len(rows)))
    for at in countries:
        tiles.open(rows.area.iloc[at[0]], 1.25 * np.fmax.reduce(values[at]))
        x[at], y[at] = tiles.x(years[at]), tiles.y(values[at])
        tiles.axes.fill_between(x[at], *tiles.y(band[at]).T, color=charts.BAND, linewidth=0)
        tiles.axes.plot(x[at], y[at], color=charts.MISSING, linewidth=0.7)
    handles: list[Any] = []
    for name, points, marker, colour in [
        ("reported", ~imputed, "o", charts.REPORTED),
        ("imputed", imputed, "D", charts.IMPUTED),
    ]:
        tiles.axes.plot(x[points], y[points], marker, color=colour, markersize=2.4)
        handles.append(Line2D([], [], color=colour, marker=marker, linestyle="", markersize=4, label=name))
    return tiles.close(handles + ([] if np.isnan(band).all() else [Patch(color=charts.BAND, label="90% interval")]))


@charts.styled()
def world_chart(totals: pd.DataFrame) -> Figure:
    """A panel for each of the largest commodities: the world's reported and imputed production, stacked."""
    world = totals[totals.region == WORLD].sort_values("year")
    items = sorted(world.groupby("item"), key=lambda pair: -pair[1].production.sum())[:MOST_WORLD_PANELS]
    tiles = _Tiles(len(items), world.year.to_numpy(), "Production (t)")
    for item, series in items:
        tiles.open(str(item), series.production.max())
        edges = tiles.x(np.append(series.year, series.year.max() + 1) - 0.5)
        for colour, share in {charts.IMPUTED: 1, charts.REPORTED: 1 - series.imputed_share}.items():
            tiles.axes.stairs(
                tiles.y((series.production * share).fillna(0)), edges, baseline=tiles.y(0), fill=True, color=colour
            )
    return tiles.close([Patch(color=charts.REPORTED, label="reported"), Patch(color=charts.IMPUTED, label="imputed")])


@charts.styled()
def comparison_chart(tonnes: pd.DataFrame, labels: dict[str, str]) -> Figure:
    """A panel per commodity of `imputed_tonnes` by item and year. `labels` names the column of each method."""
    items = sorted(tonnes.groupby("item"), key=lambda pair: -pair[1].chosen.sum())[:MOST_COMPARED]
    years = np.arange(tonnes.year.min(), tonnes.year.max() + 1)
    tiles = _Tiles(len(items), years, "Imputed production (t)", columns=3)
    styles: dict[str, dict[str, Any]] = {
        method: {"color": colour, "marker": marker, "markersize": 3, "linewidth": 0.9}
        for method, colour, marker in zip(labels, charts.PALETTE[1:], "Ds^", strict=False)
    }
    for item, rows in items:
        series = rows.set_index("year")[list(labels)].reindex(years)
        tiles.open(str(item), series.max().max())
        for method in reversed(labels):
            tiles.axes.plot(tiles.x(years), tiles.y(series[method]), **styles[method])
    return tiles.close([Line2D([], [], label=label, **styles[method]) for method, label in labels.items()])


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


class _Tiles:
    """Small multiples drawn in inches on one set of axes. Hundreds of real axes would take too long."""

    def __init__(self, count: int, years: np.ndarray, label: str, columns: int = COLUMNS) -> None:
        self.columns = min(count, columns)
        self.width, self.height = (charts.WIDTH - 0.35) / self.columns - 0.55, 0.95 if self.columns == COLUMNS else 1.7
        self.first, self.last = years.min() - 0.6, years.max() + 0.6
        ticks = MaxNLocator(4 if self.columns > 2 else 8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(
            self.first, self.last
        )
        self.ticks = [int(year) for year in ticks if self.first < year < self.last]
        page = 0.55 + -(-count // self.columns) * (self.height + 0.48)
        self.drawing = Figure(figsize=(charts.WIDTH, page))
        self.axes = self.drawing.add_axes((0, 0, 1, 1), xlim=(0, charts.WIDTH), ylim=(-page, 0))
        self.axes.set_axis_off()
        self.axes.text(0.03, -page / 2, label, rotation=90, va="center")
        self.axes.text(charts.WIDTH / 2, 0.06 - page, "Year", ha="center")
        self.opened, self.left, self.bottom, self.top = 0, 0.0, 0.0, 1.0
        self.frames: list[tuple[float, float]] = []

    def open(self, title: str, highest: float) -> None:
        """Start the next panel, whose scale runs from zero to a round number at or above `highest`."""
        row, column = divmod(self.opened, self.columns)
        self.opened += 1
        self.left, self.bottom = 0.75 + column * (self.width + 0.55), -0.07 - (row + 1) * (self.height + 0.48)
        self.top = float(MaxNLocator(6).tick_values(0, highest if highest > 0 else 1)[-1])
        title = title if len(title) <= 28 else f"{title[:27]}…"
        self.axes.text(self.left, self.bottom + self.height + 0.07, title, fontsize=8.5)
        self.frames += [
            (self.left, self.y(self.top)),
            (self.left, self.bottom),
            (self.x(self.last), self.bottom),
            (np.nan, np.nan),
        ]
        for value in (0, self.top):
            self.axes.text(self.left - 0.06, self.y(value), _short(value), fontsize=7.5, ha="right", va="center")
            self.frames += [(self.left - 0.03, self.y(value)), (self.left, self.y(value)), (np.nan, np.nan)]
        for year in self.ticks:
            self.axes.text(self.x(year), self.bottom - 0.16, str(year), fontsize=7.5, ha="center")
            self.frames += [(self.x(year), self.bottom), (self.x(year), self.bottom - 0.03), (np.nan, np.nan)]

    def x(self, year: Any) -> Any:
        return self.left + self.width * (year - self.first) / (self.last - self.first)

    def y(self, value: Any) -> Any:
        return self.bottom + self.height * np.minimum(value / self.top, 1)

    def close(self, legend: list[Any]) -> Figure:
        self.axes.plot(*np.transpose(self.frames), color="#777777", linewidth=0.8)
        self.drawing.legend(handles=legend, loc="upper right", ncols=len(legend), borderaxespad=0)
        return self.drawing


def _short(value: float) -> str:
    size, suffix = next(
        ((size, suffix) for size, suffix in [(1e9, "bn"), (1e6, "M"), (1e3, "k")] if value >= size), (1, "")
    )
    return f"{value / size:.3g}{suffix}"
