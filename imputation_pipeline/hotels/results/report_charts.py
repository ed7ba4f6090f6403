"""The hotel report's charts, among them the paper's three figures."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from imputation_pipeline.hotels.donor.distances import trajectory_distances
from imputation_pipeline.hotels.donor.trajectories import SEASON_DAYS, Effects, is_easter, season_day
from imputation_pipeline.hotels.results.comparison import MEASURES, with_differences
from imputation_pipeline.reporting import charts

MOST_STRATA, MOST_HORIZONS, MOST_MAPPED, BANDS = 20, 28, 400, 3
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
BAR_DAYS = 24
OTHER_METHODS = (("donor", "donors", charts.PALETTE[2]), ("expansion", "expansion factors", charts.PALETTE[3]))


def _dates(table: pd.DataFrame) -> pd.Series:
    return pd.to_datetime(table.month, format="%Y-%m")


def _month_axis(axes: Axes, months: pd.Series) -> None:
    """Label whole months, however few or many there are."""
    most_labels = {1: 5, 2: 5, 3: 5, 4: 5, 6: 5, 12: 7, 24: 7}  # by the months between them; a year's label is shorter
    every = next((step for step, most in most_labels.items() if len(months) <= most * step), 60)
    ticks = months[(months.dt.year * 12 + months.dt.month - 1) % every == 0]
    axes.set_xticks(ticks, ticks.dt.strftime("%Y" if every >= 12 else "%Y-%m"))
    axes.set_xlabel("Month")


@charts.styled()
def monthly(overall: pd.DataFrame) -> Figure:
    drawing, (nights, occupancy) = charts.figure(1, 2, height=3.4)
    months, imputed = _dates(overall), overall.overnight_stays * overall.imputed_share
    layers = [("reported", overall.overnight_stays - imputed, charts.REPORTED), ("imputed", imputed, charts.IMPUTED)]
    charts.stacked_bars(nights, months, BAR_DAYS, layers)
    if overall.overnight_stays_low.notna().any():
        nights.vlines(months, overall.overnight_stays_low, overall.overnight_stays_high, "black", label="90% interval")
    nights.set(ylabel="Overnight stays per month")
    charts.thousands(nights.yaxis)
    for name, colour in (("bed", charts.PALETTE[2]), ("room", charts.PALETTE[3])):
        if overall[f"{name}_occupancy"].notna().any():
            occupancy.plot(months, overall[f"{name}_occupancy"], ".-", color=colour, label=f"{name}s")
    occupancy.set(ylabel="Occupancy, %", ylim=(0, None))
    for axes in (nights, occupancy):
        axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
        _month_axis(axes, months)
    return drawing


@charts.styled()
def strata(aggregates: pd.DataFrame) -> Figure:
    grid = aggregates.pivot(index="stratum", columns="month", values="bed_occupancy")
    largest = aggregates.groupby("stratum").bed_days.sum().nlargest(2 * MOST_STRATA).index
    grid = grid[grid.index.isin(largest)]
    drawing, (axes,) = charts.figure(height=1.3 + 0.22 * len(grid))
    drawing.colorbar(axes.imshow(grid, aspect="auto", interpolation="nearest"), label="Beds, %", aspect=10)
    every = -(-grid.shape[1] // 10)
    axes.set_xticks(range(0, grid.shape[1], every), grid.columns[::every])
    axes.set_yticks(range(len(grid)), [name[:30] for name in grid.index])
    axes.set(xlabel="Month", ylabel="Stratum")
    return drawing


@charts.styled()
def rates(overall: pd.DataFrame) -> Figure:
    drawing, (axes,) = charts.figure(height=2.7)
    months = _dates(overall)
    layers = [
        ("reported", 1 - overall.imputed_days_share, charts.REPORTED),
        ("non-response", overall.nonresponse_share, charts.WARNING),
        ("skipped by design", overall.design_share, charts.MISSING),
    ]
    charts.stacked_bars(axes, months, BAR_DAYS, layers)
    axes.set(ylabel="Share of open days", ylim=(0, 1))
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    charts.percent(axes.yaxis)
    _month_axis(axes, months)
    return drawing


@charts.styled()
def comparison(compared: pd.DataFrame) -> Figure:
    """Each other method's difference from the chosen one, for a table in the schema `COMPARISON`."""
    overall = with_differences(compared.groupby("month").sum(numeric_only=True, skipna=False).reset_index())
    measures = [name for name in MEASURES if compared[name].notna().any()] or MEASURES[:1]
    drawing, panels = charts.figure(1, len(measures), height=3.4)
    for axes, name in zip(panels, measures, strict=True):
        axes.axhline(0, color="black", linewidth=0.8)
        for other, label, colour in OTHER_METHODS:
            column = f"{name}_{other}_difference"
            axes.plot(_dates(compared), compared[column], ".", color=colour, alpha=0.3, markersize=4)
            axes.plot(_dates(overall), overall[column], ".-", color=colour, label=label)
        axes.set(ylabel=f"{name.replace('_', ' ').capitalize()}, % above the published")
        axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
        _month_axis(axes, _dates(overall))
    return drawing


def _unit(effects: Effects) -> tuple[float, str]:
    return (1, "logit units") if effects.fits.scale.iloc[0] == "logit" else (100, "percentage points")


@charts.styled()
def decomposition(effects: Effects, row: int) -> Figure:
    """The paper's figure 1: one trajectory's four effects over its last two years."""
    fit = effects.fits.iloc[row]
    dates = pd.date_range(fit.first_day, fit.last_day)[-731:]
    factor, unit = _unit(effects)
    drawing, panels = charts.figure(4, height=5.4, sharex=True)
    terms = {
        "Year": effects.year[row, dates.year - effects.years[0]],
        "Day of week": effects.weekday[row, dates.day_of_week],
        "Easter": effects.easter[row] * is_easter(dates, fit.easter_before, fit.easter_after),
        "Day of year": effects.season[row, season_day(dates)],
    }
    for axes, (title, values) in zip(panels, terms.items(), strict=True):
        axes.plot(dates, factor * values, linewidth=0.6 if title == "Day of week" else 1.5)
        axes.set_title(title)
    charts.date_axis(panels[-1])
    panels[-1].set_xlabel("Day")
    drawing.supylabel(f"Effect on the occupancy of {fit.capacity}, {unit}", fontsize=9.5)
    return drawing


def _spread_over_strata(strata: np.ndarray, most: int) -> np.ndarray:
    order = np.argsort(strata, kind="stable")
    return order[np.linspace(0, len(order) - 1, min(most, len(order))).astype(int)]


def _bands(along: np.ndarray, steps: np.ndarray) -> Iterator[np.ndarray]:
    """The outline of each band that a row of `steps` reaches, standing on the lower edge of that row's strip."""
    there_and_back = np.r_[along[0], along, along[-1]]
    for strip, series in enumerate(steps):
        for band in range(min(BANDS, int(np.ceil(series.max())))):
            height = np.r_[0, 0.92 * np.clip(series - band, 0, 1), 0]
            yield np.column_stack([there_and_back, strip + 0.5 - height])


@charts.styled()
def horizons(effects: Effects, strata: np.ndarray) -> Figure:
    """The paper's figure 2: a strip per establishment, with larger effects folded into darker bands."""
    rows = _spread_over_strata(strata, MOST_HORIZONS)
    factor, unit = _unit(effects)
    drawing, panels = charts.figure(1, 2, height=1.2 + 0.2 * len(rows), sharey=True, width_ratios=[1, 2])
    weekday = np.repeat(effects.weekday[rows], 2, axis=1), np.repeat(np.arange(8) - 0.5, 2)[1:-1]
    season = effects.season[rows, ::3], np.arange(SEASON_DAYS)[::3]
    for axes, (values, along), title in zip(panels, (weekday, season), ("Day of week", "Day of year"), strict=True):
        step = max(float(np.quantile(np.abs(values), 0.99)) / BANDS, 1e-9)
        for sign, colour in ((1, charts.REPORTED), (-1, charts.WARNING)):
            outlines = list(_bands(along, sign * values / step))
            axes.add_collection(PolyCollection(outlines, facecolor=colour, alpha=0.38, linewidth=0), autolim=False)
        axes.set(xlabel=title, title=f"One step: {factor * step:.2g} {unit}", xlim=(along[0], along[-1]))
    panels[0].set_xticks(range(7), WEEKDAYS)
    firsts = pd.date_range("2000-01-01", periods=12, freq="MS")
    panels[1].set_xticks(firsts.day_of_year - 1, firsts.month_name().str[:3])
    panels[0].set_yticks(range(len(rows)), effects.fits.establishment_id.iloc[rows].str[:24], fontsize=8)
    panels[0].set(ylim=(len(rows) - 0.5, -0.5), ylabel="Establishment")
    return drawing


@charts.styled()
def distance_map(effects: Effects, strata: np.ndarray) -> Figure:
    """The paper's figure 3, for an evenly spread selection where there are very many establishments."""
    rows = _spread_over_strata(strata, MOST_MAPPED)
    apart = np.ma.masked_invalid(100 * np.sqrt(trajectory_distances(effects, rows)))
    drawing, (axes,) = charts.figure(height=6.2)
    drawing.set_layout_engine("compressed")
    image = axes.imshow(apart, interpolation="nearest", vmin=0, vmax=max(np.quantile(apart.compressed(), 0.97), 1))
    drawing.colorbar(image, label="Root mean square difference, percentage points", extend="max")
    names, starts, sizes = np.unique(strata[rows], return_index=True, return_counts=True)
    for start in starts[1:]:
        axes.axhline(start - 0.5, color="white", linewidth=0.7)
        axes.axvline(start - 0.5, color="white", linewidth=0.7)
    every = -(-len(names) // MOST_STRATA)
    middles, labels = (starts + (sizes - 1) / 2)[::every], [name[:16] for name in names[::every]]
    axes.set_xticks(middles, labels, rotation=90)
    axes.set_yticks(middles, labels)
    axes.set(xlabel=f"{len(rows)} establishments, by stratum", ylabel="The same establishments")
    return drawing
