"""The charts of the crops report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from scipy.stats import norm

from imputation_pipeline.crops.diagnostics import SIZES
from imputation_pipeline.crops.elements import HECTARES
from imputation_pipeline.crops.schemas import AS_GIVEN, ESTIMATE, OBSERVED, VARIABLES, WORLD
from imputation_pipeline.crops.summing import is_imputed
from imputation_pipeline.reporting import charts

COLUMNS, MOST_WORLD_PANELS, MOST_COMPARED = 4, 12, 6
MOST_RESIDUAL_COUNTRIES = 30
KEPT = "#8C8C8C"
POINTS: dict[str, dict[str, Any]] = {
    "reported": {"marker": "o", "color": charts.REPORTED, "linestyle": ""},
    "estimate kept as given": {"marker": "s", "color": KEPT, "linestyle": ""},
    "imputed": {"marker": "D", "color": charts.IMPUTED, "linestyle": ""},
}


@charts.styled()
def countries_chart(rows: pd.DataFrame, variable: str, label: str) -> Figure:
    """Small multiples of one commodity's rows of `completed`, a panel per country in the order given.

    `variable` is area, yield or production.
    """
    kinds = _kinds(rows, variable)
    values, years = rows["area_harvested" if variable == "area" else variable].to_numpy(), rows.year.to_numpy()
    band = rows.reindex(columns=[f"{variable}_low", f"{variable}_high"]).to_numpy(float)
    countries = rows.groupby(pd.factorize(rows.area_code)[0]).indices.values()
    tiles = _Tiles(len(countries), years, label)
    x, y = np.empty((2, len(rows)))
    for at in countries:
        tiles.open(rows.area.iloc[at[-1]], 1.25 * np.fmax.reduce(values[at]))
        x[at], y[at] = tiles.x(years[at]), tiles.y(values[at])
        tiles.axes.fill_between(x[at], *tiles.y(band[at]).T, color=charts.BAND, linewidth=0)
        tiles.axes.plot(x[at], y[at], color=charts.MISSING, linewidth=0.7)
    handles: list[Any] = []
    for name, points in kinds.items():
        tiles.axes.plot(x[points], y[points], markersize=2.4, **POINTS[name])
        handles.append(Line2D([], [], markersize=4, label=name, **POINTS[name]))
    return tiles.close(handles + ([] if np.isnan(band).all() else [Patch(color=charts.BAND, label="90% interval")]))


@charts.styled()
def series_chart(cells: pd.DataFrame, rows: pd.DataFrame, marked: int | None = None) -> Figure:
    """Area, yield and production of one series, from its rows of `cells` and `completed`. A line marks one year."""
    drawing, panels = charts.figure(3, 1, height=6.6, sharex=True)
    for panel, (variable, label) in zip(panels, axis_labels(rows).items(), strict=True):
        values = rows[VARIABLES.get(variable, variable)]
        panel.plot(rows.year, values, color=charts.MISSING, linewidth=0.9)
        for name, points in _kinds(rows, variable).items():
            panel.plot(rows.year[points], values[points], markersize=4, label=name, **POINTS[name])
        if variable in VARIABLES:
            _uncertainty(panel, cells, rows, variable)
        if marked is not None:
            panel.axvline(marked, color="#555555", linewidth=0.7, linestyle=":")
        panel.set(ylabel=label, ylim=(0, None))
        charts.thousands(panel.yaxis)
    panels[0].set_title(f"{rows['item'].iloc[0]}, {rows.area.iloc[-1]}")
    panels[-1].set_xlabel("Year")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    legend = {
        label: handle for panel in panels for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    drawing.legend(legend.values(), legend, loc="outside lower center", ncols=len(legend) or 1)
    return drawing


def _uncertainty(panel: Axes, cells: pd.DataFrame, rows: pd.DataFrame, variable: str) -> None:
    """The intervals of the imputed figures, and the estimates that they replace."""
    low, high = rows[f"{variable}_low"], rows[f"{variable}_high"]
    if (wide := low < high).any():
        panel.vlines(rows.year[wide], low[wide], high[wide], charts.BAND, linewidth=5, zorder=1, label="90% interval")
    if len(replaced := cells[cells[f"{variable}_status"] == ESTIMATE]):
        panel.plot(replaced.year, replaced[f"{variable}_given"], "x", color="#333333", label="replaced estimate")


def axis_labels(rows: pd.DataFrame) -> dict[str, str]:
    """For one commodity's rows of `completed`."""
    unit = "ha" if rows.area_element.iloc[0] == HECTARES else "head"
    area = "Area (ha)" if unit == "ha" else "Animals (head)"
    return {"area": area, "yield": f"Yield (t/{unit})", "production": "Production (t)"}


def _kinds(rows: pd.DataFrame, variable: str) -> dict[str, np.ndarray]:
    """Which rows are of each kind in POINTS that occurs. A yield is of the weaker kind of its area and production."""
    sources = [rows[f"{name}_source"] for name in (VARIABLES if variable == "yield" else [variable])]
    imputed = np.any([is_imputed(source) for source in sources], axis=0)
    kept = np.any([source == AS_GIVEN for source in sources], axis=0) & ~imputed
    reported = np.all([source == OBSERVED for source in sources], axis=0)
    return {name: points for name, points in zip(POINTS, (reported, kept, imputed), strict=True) if points.any()}


@charts.styled()
def world_chart(totals: pd.DataFrame) -> Figure:
    """A panel for each of the largest commodities: the world's production, stacked by its source."""
    world = totals[totals.region == WORLD].sort_values("year")
    items = sorted(world.groupby("item"), key=lambda pair: -pair[1].production.sum())[:MOST_WORLD_PANELS]
    tiles = _Tiles(len(items), world.year.to_numpy(), "Production (t)")
    for item, series in items:
        tiles.open(str(item), series.production.max())
        edges = tiles.x(np.append(series.year, series.year.max() + 1) - 0.5)
        given = 1 - series.imputed_share
        reported = given - series.get("estimated_share", 0)
        for colour, share in {charts.IMPUTED: 1, KEPT: given, charts.REPORTED: reported}.items():
            tiles.axes.stairs(
                tiles.y((series.production * share).fillna(0)), edges, baseline=tiles.y(0), fill=True, color=colour
            )
    return tiles.close([Patch(color=style["color"], label=name) for name, style in POINTS.items()])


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


@charts.styled()
def missingness_chart(missingness: pd.DataFrame) -> Figure:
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
def fit_chart(fitted: pd.DataFrame) -> Figure:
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
def residuals_chart(fitted: pd.DataFrame, residuals: pd.DataFrame) -> Figure:
    worst = residuals.nlargest(MOST_RESIDUAL_COUNTRIES, "spread")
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
def hidden_share_chart(draws: pd.DataFrame) -> Figure:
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
