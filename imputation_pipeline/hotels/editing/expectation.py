"""What each report was expected to be, from the establishment's own history and its peers. For establishment i:

    log((N(t) + c) / beds) = level(i, month) + weekday(i) + peers(stratum, t) + error

The offset c keeps small counts from looking wild. Every term is a median, so wrong reports hardly move it.
"""

from functools import cached_property
from statistics import NormalDist

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import group_quantile, or_else, ratio
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.spill import release_pages

OFFSET_GUESTS, OFFSET_SHARE = 1, 0.01
FEWEST_DAYS = 3
"""Reported days that give a month a level of its own."""
FEWEST_IN_STRATUM, FEWEST_IN_SURVEY = 5, 3
"""Reporters that make a peer group."""
POOLED = 6
"""The survey's spread counts as much as this many of an establishment's own values."""
YEAR = 12


class Reports:
    """The reported open days, ordered by establishment and day. `grid` arrays are establishments × months."""

    def __init__(self, survey: Survey) -> None:
        whole = survey.whole
        self.survey, self.shape = survey, (len(survey.ids), len(survey.months))
        self.unit, self.day = (axis.astype(np.int32) for axis in np.nonzero((whole.reported & whole.is_open).T))
        self.nights, self.period = whole.nights[self.day, self.unit], whole.period[self.day, self.unit]
        self.month_starts = np.array([survey.rows_of(month).start for month in survey.months])
        self._bounds: list[int] = [*self.month_starts.tolist(), len(survey.dates) - 1]
        self.month = (np.searchsorted(self.month_starts, np.arange(len(survey.dates)), "right") - 1)[self.day]
        self.cell = self.unit * self.shape[1] + self.month
        """The position in a flattened grid."""
        release_pages()

    def __len__(self) -> int:
        return len(self.day)

    def total(self, values: np.ndarray | None = None) -> np.ndarray:
        """A grid of sums, or of counts."""
        return np.bincount(self.cell, values, self.shape[0] * self.shape[1]).reshape(self.shape)

    @cached_property
    def count(self) -> np.ndarray:
        return self.total()

    @cached_property
    def open_days(self) -> np.ndarray:
        return np.add.reduceat(self.survey.whole.is_open[:-1], self.month_starts, dtype=np.int16).T

    @cached_property
    def monthly_beds(self) -> np.ndarray:
        """Grid: the beds listed for the month's first day."""
        frame = self.survey.frame
        beds = frame.capacity("beds", self.survey.whole.period[self.month_starts].T)
        return or_else(beds, frame.latest.beds.to_numpy()[:, None])

    @cached_property
    def night_of_total(self) -> np.ndarray:
        """Grid: the guests of an average night in a month that has a total and no reported day; NaN elsewhere."""
        return np.where(self.count == 0, ratio(self.survey.total_nights.T, self.open_days), np.nan)

    @cached_property
    def listed_beds(self) -> np.ndarray:
        return self.survey.frame.capacity("beds", self.period)

    @cached_property
    def beds(self) -> np.ndarray:
        """The beds in use, which are more than those listed where the frame is stale."""
        beds = self.listed_beds.copy()
        for stale in self.survey.whole.outgrown["beds"]:
            at = self.between(stale.unit, stale.days)
            beds[at] = np.maximum(beds[at], stale.in_use)
        return beds

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether the report before is the same establishment's, of the day before."""
        return np.r_[False, (np.diff(self.day) == 1) & (np.diff(self.unit) == 0)][: len(self)]

    def between(self, unit: int, days: slice) -> slice:
        """The positions of one establishment's reports on these days."""
        start, stop = np.searchsorted(self.unit, np.array([unit, unit + 1], self.unit.dtype))
        return slice(*(start + np.searchsorted(self.day[start:stop], [days.start, days.stop])))

    def days_of(self, months: slice) -> tuple[int, int]:
        """The first and the last day of these months, as positions in the survey's dates."""
        return self._bounds[months.start], self._bounds[months.stop] - 1

    def position(self, day: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Where the reports of these days and establishments stand."""
        days = np.int64(len(self.survey.dates))
        return np.searchsorted(self.unit * days + self.day, unit * days + day)

    def on_days(self, chosen: np.ndarray) -> np.ndarray:
        """Days × establishments: true for the chosen reports."""
        days = np.zeros(self.survey.whole.reported.shape, bool)
        days[self.day[chosen], self.unit[chosen]] = True
        return days


class Expectation:
    """Arrays have a value for each report, on the log scale, unless they are called grids."""

    def __init__(self, reports: Reports) -> None:
        self.reports, frame = reports, reports.survey.frame
        self.offset = OFFSET_GUESTS + OFFSET_SHARE * reports.listed_beds
        value = np.log((reports.nights + self.offset) / reports.listed_beds).astype(np.float32)
        self.stratum = pd.factorize(frame.latest.stratum)[0]
        """Of each establishment."""
        rough = value - self._monthly(value).take(reports.cell)
        self.weekday = self._weekday(rough)
        self.peers = self._peers(rough - self.weekday)
        of_totals = np.log((reports.night_of_total + OFFSET_GUESTS) / reports.monthly_beds + OFFSET_SHARE)
        self.level = or_else(self._monthly(value - self.weekday - self.peers), of_totals)
        """Grid; NaN without a report or a monthly total."""
        self.season = self._season()
        """Grid: the level of the establishment's peers, around their usual one."""
        self.usual_level = self._usual_level()
        """Grid: the level that the months around would suggest, also in a month without a report."""
        self.peers_level = self._peers(value - self.weekday - self._typical_level().take(reports.unit))
        """The peers that day around their usual level. Unlike `season`, it sees a lockdown that starts in mid-month."""
        self.beside_peers = self._monthly(value - self.weekday - self.peers_level)
        """Grid: the level, net of `peers_level`."""
        own_level = np.where(reports.count >= FEWEST_DAYS, self.level, self.usual_level).take(reports.cell)
        self.excess = value - own_level.astype(np.float32) - self.weekday
        """Over the establishment's month and weekday, before the peers' day is allowed for."""

    @cached_property
    def surprise(self) -> np.ndarray:
        """What is left of `excess` if the peers' day may explain it, but need not."""
        return nearer_zero(self.excess, self.excess - self.peers)

    @cached_property
    def spread(self) -> np.ndarray:
        """Per establishment: the usual size of `surprise`, as a standard deviation."""
        return pooled_spread(self.excess - self.peers, self.reports.unit, self.reports.shape[0])

    def in_month(self, at: np.ndarray | slice) -> np.ndarray:
        """The nights that these reports were expected to give, from the other days of their month."""
        offset = self.offset[at]
        return ((self.reports.nights[at] + offset) * np.exp(self.peers[at] - self.excess[at]) - offset).clip(0)

    def from_history(self, at: np.ndarray | slice) -> np.ndarray:
        """The nights that these reports were expected to give, from the months around."""
        reports = self.reports
        share = np.exp(self.usual_level.take(reports.cell[at]) + self.weekday[at] + self.peers[at])
        return (share * reports.listed_beds[at] - self.offset[at]).clip(0, reports.beds[at])

    def from_peers(self, at: slice) -> np.ndarray:
        """The nights that these reports would give at the survey's typical occupancy, in their peers' season."""
        share = np.exp(np.nanmedian(self.level) + self.season.take(self.reports.cell[at]))
        return (share * self.reports.listed_beds[at] - self.offset[at]).clip(0)

    @cached_property
    def usual_night(self) -> np.ndarray:
        """Grid: the guests of an average night, as the months around would suggest."""
        beds = self.reports.monthly_beds
        return or_else(np.exp(self.usual_level) * beds - OFFSET_GUESTS - OFFSET_SHARE * beds, 0).clip(0)

    def _monthly(self, values: np.ndarray) -> np.ndarray:
        return group_quantile(values, self.reports.cell, self.reports.count.size).reshape(self.reports.shape)

    def _weekday(self, residuals: np.ndarray) -> np.ndarray:
        group, size = self.reports.unit * 7 + self.reports.day % 7, 7 * self.reports.shape[0]
        effect = np.where(np.bincount(group, minlength=size) >= FEWEST_DAYS, group_quantile(residuals, group, size), 0)
        return effect.astype(np.float32).take(group)

    def _peers(self, residuals: np.ndarray) -> np.ndarray:
        reports = self.reports
        effect = self._of_peers(residuals, reports.unit, reports.day, len(reports.survey.dates))
        return effect.astype(np.float32)[self.stratum[reports.unit], reports.day]

    def _of_peers(self, values: np.ndarray, unit: np.ndarray, time: np.ndarray, times: int) -> np.ndarray:
        """Strata × times: the median in the stratum, or in the survey where the stratum has too few, or else zero."""
        group, size = self.stratum[unit] * times + time, (self.stratum.max() + 1) * times
        count = np.bincount(group, minlength=size).reshape(-1, times)
        overall = np.where(count.sum(axis=0) >= FEWEST_IN_SURVEY, group_quantile(values, time, times), 0)
        return np.where(count >= FEWEST_IN_STRATUM, group_quantile(values, group, size).reshape(-1, times), overall)

    def _typical_level(self) -> np.ndarray:
        return median_of(self.level.T).astype(np.float32)

    def _season(self) -> np.ndarray:
        unit, month = np.nonzero(~np.isnan(self.level))
        around_usual = self.level[unit, month] - self._typical_level()[unit]
        return self._of_peers(around_usual, unit, month, self.reports.shape[1])[self.stratum]

    def _usual_level(self) -> np.ndarray:
        own = self.level - self.season
        around = np.stack([*nearest_known(own, 2), *(part[:, ::-1] for part in nearest_known(own[:, ::-1], 2))])
        known = ~np.isnan(own)
        typical = np.median(own[known]) if known.any() else np.nan
        return or_else(or_else(median_of(around), own), typical) + self.season


def nearest_known(grid: np.ndarray, count: int) -> list[np.ndarray]:
    """For each cell, the last known value to its left, the one before that, and so on; NaN where there is none."""
    column = np.where(np.isnan(grid), 0, np.arange(1, grid.shape[1] + 1))
    previous = np.pad(np.maximum.accumulate(column, axis=1)[:, :-1], ((0, 0), (2, 0)))
    padded, at, found = np.pad(grid, ((0, 0), (1, 0)), constant_values=np.nan), previous[:, 1:], []
    for _ in range(count):
        found.append(np.take_along_axis(padded, at, axis=1))
        at = np.take_along_axis(previous, at, axis=1)
    return found


def median_of(layers: np.ndarray) -> np.ndarray:
    """The median of the known values along the first axis; NaN where there are none."""
    ordered, count = np.sort(layers, axis=0), (~np.isnan(layers)).sum(axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, at.clip(0), axis=0)[0] for at in ((count - 1) // 2, count // 2))
    return (low + high) / 2


def nearer_zero(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The smaller of two departures in the same direction, and zero if their directions differ."""
    return np.clip(other, np.minimum(one, 0), np.maximum(one, 0))


def pooled_spread(values: np.ndarray, groups: np.ndarray, size: int, share: float = 0.75) -> np.ndarray:
    """Each group's standard deviation, from a quantile of its absolute values, pulled towards that of all."""
    count = np.bincount(groups, minlength=size)
    own = or_else(group_quantile(np.abs(values), groups, size, share), 0) / NormalDist().inv_cdf((1 + share) / 2)
    typical = np.median(own[count > 0]) if count.any() else 0
    return (count * own + POOLED * typical) / (count + POOLED)


def other_years(grid: np.ndarray) -> np.ndarray:
    """The grid's values a year before and a year after, 2 × establishments × months; NaN beyond its ends."""
    padded = np.pad(grid.astype(float), ((0, 0), (YEAR, YEAR)), constant_values=np.nan)
    return np.stack([padded[:, : grid.shape[1]], padded[:, 2 * YEAR :]])
