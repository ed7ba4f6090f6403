"""The model works on fixed calendar blocks with margins, so that a month comes out the same in any run."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from imputation_pipeline.hotels.arrays import or_else, positions, ratio
from imputation_pipeline.hotels.donor.trajectories import Effects
from imputation_pipeline.hotels.survey import Panel, Survey

BLOCK_YEARS, MARGIN_YEARS = 2, 1
NEAREST, NEAR_RANKS = 30, 8
"""So many donor candidates count as similar, with weights exp(−rank / NEAR_RANKS)."""
PRIOR_REPORTS = 10
"""An establishment's standard deviation is pulled towards the typical one, which counts as this many reports."""
VAGUE_SD = 0.15
"""The spread of occupancy, within and between establishments, that is assumed before any report."""
DAILY_SPREAD = 0.3
"""The relative spread of the days within a month that is assumed of an establishment that gives only totals."""


def block_of(month: pd.Period) -> int:
    """The first year of the month's block."""
    return month.year - month.year % BLOCK_YEARS


def days_of(survey: Survey, block: int, margin: pd.DateOffset) -> slice:
    """The block and its margins, as positions in the survey's dates."""
    ends = pd.Timestamp(block, 1, 1) - margin, pd.Timestamp(block + BLOCK_YEARS, 1, 1) + margin
    return slice(*survey.dates.searchsorted(list(ends)).tolist())


@dataclass(frozen=True, eq=False)
class Window:
    """A block with its margins. Grids are days × establishments; bed occupancy = level + scale × standard value."""

    days: slice
    panel: Panel
    ids: pd.Index
    known: np.ndarray
    """Grid: the night was reported, or follows from the next day's report."""
    values: np.ndarray
    """Grid of standard values; zero where not known."""
    level: np.ndarray
    scale: np.ndarray
    level_variance: np.ndarray
    """Of the true level around `level`, in standard units."""
    similar: csr_array
    """Establishments × establishments: the weight of each other one."""
    groups: dict[str, np.ndarray]
    """Each establishment's code for the survey, its stratum, municipality and category; −1 for none."""
    month: np.ndarray
    """For each day, its row in the two arrays below, which are months × establishments and NaN without a total."""
    total_occupancy: np.ndarray
    nights_owed: np.ndarray
    """What a monthly total leaves for the days that are not known."""

    def only(self, units: np.ndarray, known: np.ndarray) -> "Window":
        """Some establishments, with fewer known days. `panel` stays whole."""
        return replace(
            self,
            ids=self.ids[units],
            known=known,
            values=self.values[:, units] * known,
            level=self.level[units],
            scale=self.scale[units],
            level_variance=self.level_variance[units],
            similar=self.similar[units][:, units],
            groups={name: codes[units] for name, codes in self.groups.items()},
            total_occupancy=self.total_occupancy[:, units],
            nights_owed=self.nights_owed[:, units],
        )

    def take_out(self, effect: np.ndarray) -> None:
        """Subtract from `values` an effect that is known already, given as a grid in standard units."""
        np.subtract(self.values, effect, out=self.values, where=self.known)


def similarity(distances: pd.DataFrame, ids: pd.Index) -> csr_array:
    near = distances[distances["rank"] <= NEAREST]
    unit, other = positions(near.establishment_id, ids), positions(near.donor_id, ids)
    kept = (unit >= 0) & (other >= 0)
    weights = np.exp(-near["rank"].to_numpy(np.float32)[kept] / NEAR_RANKS)
    return csr_array((weights, (unit[kept], other[kept])), shape=(len(ids), len(ids)))


def open_window(survey: Survey, block: int, similar: csr_array) -> Window | None:
    """None if the window has no report and no monthly total."""
    days = days_of(survey, block, pd.DateOffset(years=MARGIN_YEARS))
    panel = survey.panel(days)
    nights = _known_nights(survey, days)
    occupancy = ratio(nights, panel.beds).astype(np.float32)
    known = ~np.isnan(occupancy)
    month, total_occupancy, nights_owed = _totals(survey, panel, nights)
    # Totals stand in for the days of an establishment that reports none.
    stands_in = ~np.isnan(total_occupancy) & ~known.any(axis=0)
    occupancy[~known] = 0
    count = known.sum(axis=0) + stands_in.sum(axis=0)
    seen = count > 0
    if not seen.any():
        return None
    own = ratio(occupancy.sum(axis=0, dtype=float) + total_occupancy.sum(axis=0, where=stands_in), count, 0)
    level = np.where(seen, own, or_else(ratio(similar @ own, similar @ seen.astype(float)), own[seen].mean()))

    values = (occupancy - level.astype(np.float32)) * known
    squares = np.square(values).sum(axis=0, dtype=float)
    squares += (np.square(total_occupancy - level) + np.square(DAILY_SPREAD * level)).sum(axis=0, where=stands_in)
    weeks = count.sum() / 7
    typical = (np.median(squares[seen] / count[seen]) * weeks + VAGUE_SD**2) / (weeks + 1)
    scale = np.sqrt((squares + PRIOR_REPORTS * typical) / (count + PRIOR_REPORTS))
    between = (own[seen].var() * seen.sum() + VAGUE_SD**2) / seen.sum()

    last_period = np.take_along_axis(panel.period, np.argmax((panel.period >= 0).cumsum(axis=0), axis=0)[None], 0)[0]
    groups = {name: survey.frame.groups(name, last_period)[0] for name in ("stratum", "municipality", "category")}
    groups = {"survey": np.zeros(len(level), int)} | groups
    values /= scale.astype(np.float32)
    level_variance, totals = np.where(seen, 1, between / scale**2), (month, total_occupancy, nights_owed)
    return Window(days, panel, survey.ids, known, values, level, scale, level_variance, similar, groups, *totals)


def _totals(survey: Survey, panel: Panel, known_nights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The window's `month`, `total_occupancy` and `nights_owed`."""
    months, starts, month = np.unique(panel.dates.to_period("M").asi8, return_index=True, return_inverse=True)
    totals = np.full((len(months), len(survey.ids)), np.nan)
    inside = np.isin(months, survey.months.asi8)
    totals[inside] = survey.total_nights[months[inside] - survey.months[0].ordinal]
    if np.isnan(totals).all():
        return month, totals, totals
    bed_days, known = (np.add.reduceat(or_else(grid, 0), starts) for grid in (panel.beds, known_nights))
    return month, ratio(totals, bed_days), totals - known


def _known_nights(survey: Survey, days: slice) -> np.ndarray:
    """Reported nights, and N(t−1) = N(t) − A(t) + D(t) before a report. NaN elsewhere."""
    panel = survey.panel(days)
    rows = slice(*np.searchsorted(survey.day, [days.start, days.stop]))
    returns = survey.returns.iloc[rows]
    cell = (survey.day[rows].astype(np.int64) - days.start) * len(survey.ids) + survey.unit[rows]
    night_before = (returns.overnight_stays - returns.arrivals + returns.departures).to_numpy()
    implied = np.bincount(cell, night_before, panel.nights.size).reshape(panel.nights.shape)
    nights = panel.nights.copy()
    np.copyto(nights[:-1], implied[1:], where=panel.missing[:-1] & panel.reported[1:])
    return nights


def standard_trajectories(window: Window, effects: Effects) -> tuple[np.ndarray, np.ndarray]:
    """The stored trajectories without their year effects, as a grid of standard values; zero where there is none.

    Also the share of each one's reports that lie outside the window. A trajectory fitted to a single year only
    repeats that year's reports, and wraps December round to January, so it counts in full from two years on.
    """
    panel = window.panel
    grid, outside = np.zeros(window.values.shape, np.float32), np.zeros(len(window.level), np.float32)
    units = panel.frame.ids.get_indexer(effects.fits.establishment_id)
    fits, at = effects.fits[units >= 0], units[units >= 0]
    if len(at):
        usual_year = np.repeat(effects.year.mean(axis=1, keepdims=True), len(effects.years), axis=1)
        fitted = replace(effects, year=usual_year).on(panel.dates, units >= 0)
        mean = fitted.mean(axis=0)
        trust = ((fits.last_day - fits.first_day).dt.days.to_numpy() / 365 - 1).clip(0, 1)
        beds_per_room = np.where(fits.capacity == "rooms", ratio(window.level[at], mean, 0).clip(0, 1.5), 1)
        grid[:, at] = (fitted - mean) * (trust * beds_per_room / window.scale[at])
        outside[at] = (1 - panel.reported.sum(axis=0)[at] / fits.reported_days.to_numpy()).clip(0)
    return grid, outside
