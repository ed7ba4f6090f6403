"""The accepted returns laid out as day × establishment arrays."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import day_numbers, group_rate, or_else, positions, ratio
from imputation_pipeline.hotels.capacity import Outgrown, outgrown, raised
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.monthly_totals import TOTALLED, MonthTotals, month_ordinals
from imputation_pipeline.hotels.vocabulary import FLOWS, TOLERANCE, UNKNOWN_ORIGIN, VARIABLES
from imputation_pipeline.spill import moved_out, release_pages, spilled

DAY = pd.Timedelta(days=1)
CELLS_AT_ONCE = 200_000
_COUNTS = ("nights", "arrivals", "occupied_rooms")


class Flows(NamedTuple):
    """Arrivals A, departures D and nights N, each days × establishments × origins; NaN where not reported."""

    arrivals: np.ndarray
    departures: np.ndarray
    nights: np.ndarray

    def night_before(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most guests that each day's report allows for the night before it.

        With A and D both given, the two meet in N − A + D. Without a report they are 0 and infinity.
        """
        least = or_else(self.nights - self.arrivals, 0) + or_else(self.departures, 0)
        most = or_else(self.nights - or_else(self.arrivals, 0) + self.departures, np.inf)
        return least, most


@dataclass(frozen=True, eq=False)
class Panel:
    """A run of days. Arrays are days × establishments, summed over origins; counts are NaN where not reported."""

    frame: Frame
    dates: pd.DatetimeIndex
    period: np.ndarray
    is_open: np.ndarray
    reported: np.ndarray
    nights: np.ndarray
    arrivals: np.ndarray
    occupied_rooms: np.ndarray
    start: int
    """The position of the first day in the survey's dates."""
    outgrown: dict[str, list[Outgrown]]
    """Where the frame's `beds` and `rooms` are stale."""

    @cached_property
    def open_period(self) -> np.ndarray:
        """`period`, but −1 on closed days."""
        return (self.period + 1) * self.is_open - 1

    @cached_property
    def beds(self) -> np.ndarray:
        """Bed places in use, which are those listed unless the frame is stale; NaN on closed days."""
        return raised(self.frame.capacity("beds", self.open_period), self.start, self.outgrown["beds"])

    @cached_property
    def rooms(self) -> np.ndarray:
        """Rooms in use; NaN on closed days and where the frame does not give them."""
        return raised(self.frame.capacity("rooms", self.open_period), self.start, self.outgrown["rooms"])

    @cached_property
    def missing(self) -> np.ndarray:
        """Open days without a report."""
        return self.is_open & ~self.reported

    def groups(self, attribute: str) -> np.ndarray:
        return self.frame.groups(attribute, self.period)[0]


class Rates(NamedTuple):
    """An establishment's mean rates over its trusted reports; its stratum's, or the survey's, where it has none."""

    nights_per_bed: np.ndarray
    arrivals_per_night: np.ndarray
    rooms_per_night: np.ndarray


class Survey:
    """A frame and its accepted returns (schema `RETURNS`), over the whole months that they or monthly totals touch."""

    def __init__(self, frame: Frame, returns: pd.DataFrame) -> None:
        self.frame, self.ids = frame, frame.ids
        self.returns = returns if returns.date.is_monotonic_increasing else returns.sort_values("date", kind="stable")
        totals, self._total_month = frame.monthly_totals, month_ordinals(frame.monthly_totals)
        dates = self.returns.date.to_numpy()
        touched = np.r_[np.r_[dates[:1], dates[-1:]].astype("datetime64[M]").view(np.int64), self._total_month]
        self.months = pd.PeriodIndex.from_ordinals(np.arange(touched.min(), touched.max() + 1), freq="M")
        # One day either side, so that every month has a night before it and a morning after.
        first, last = self.months[0].start_time, self.months[-1].end_time.normalize()
        self.dates = pd.date_range(first - DAY, last + DAY, unit="s")
        self.has_origins, self.has_rooms = self._gives("origin"), self._gives("occupied_rooms")
        self.has_flows = self._gives("arrivals") or self._gives("departures")

        self.unit = positions(self.returns.establishment_id, self.ids)
        self.first_day = int(day_numbers(self.dates)[0])
        self.day = (day_numbers(self.returns.date) - self.first_day).astype(np.int32)
        self.origins = pd.Index(sorted({*self.returns.origin.dropna().unique(), *totals.origin.dropna()}), dtype="str")
        self.origin = positions(self.returns.origin, self.origins).clip(0)
        self._index_rows()

    def _index_rows(self) -> None:
        self._first_row = np.searchsorted(self.day, np.arange(len(self.dates) + 1))
        self._counts = {name: self.returns[name].to_numpy(float) for name in FLOWS}

    def _gives(self, column: str) -> bool:
        return any(column in rows and rows[column].notna().any() for rows in (self.returns, self.frame.monthly_totals))

    def rows_of(self, month: pd.Period) -> slice:
        """The month's days, as positions in `dates`."""
        start, stop = np.array([month.ordinal, month.ordinal + 1], "datetime64[M]").astype("datetime64[D]").view(int)
        return slice(int(start) - self.first_day, int(stop) - self.first_day)

    def has_returns(self, month: pd.Period) -> bool:
        if not self.months.asi8[0] <= month.ordinal <= self.months.asi8[-1]:
            return False
        days = self.rows_of(month)
        return bool(self._first_row[days.stop] > self._first_row[days.start]) or month.ordinal in self._total_month

    def totals_of(self, month: pd.Period) -> MonthTotals | None:
        """None if nobody gave a total for the month."""
        rows = self._total_month == month.ordinal
        return MonthTotals.of(self.frame.monthly_totals[rows], self.ids, self.origins) if rows.any() else None

    @cached_property
    def total_nights(self) -> np.ndarray:
        """Months × establishments: the nights that a monthly total gives; NaN without one."""
        totals, shape = self.frame.monthly_totals, (len(self.months), len(self.ids))
        cell = (self._total_month - self.months[0].ordinal) * shape[1] + positions(totals.establishment_id, self.ids)
        nights = np.bincount(cell, totals.overnight_stays.to_numpy(), shape[0] * shape[1])
        return np.where(np.bincount(cell, minlength=len(nights)) > 0, nights, np.nan).reshape(shape)

    @cached_property
    def has_total(self) -> np.ndarray:
        """Months × establishments."""
        return ~np.isnan(self.total_nights)

    @cached_property
    def reports_totals_only(self) -> np.ndarray:
        """Per establishment: whether it gives monthly totals, and never a day."""
        return np.logical_and(self.has_total.any(axis=0), ~self.whole.reported.any(axis=0))

    def by_month(self, grid: np.ndarray) -> np.ndarray:
        """Sum a grid of `dates` × establishments to months × establishments. NaN counts as zero."""
        return np.stack([np.nansum(grid[self.rows_of(month)], axis=0) for month in self.months])

    @cached_property
    def whole(self) -> Panel:
        """All of `dates`."""
        shape = len(self.dates), len(self.ids)
        cell = self.day.astype(np.int64) * shape[1] + self.unit
        reported = np.zeros(shape, bool)
        reported.reshape(-1)[cell] = True

        def total(values: np.ndarray, given: np.ndarray) -> np.ndarray:
            sums = np.bincount(cell, values, reported.size).astype(float, copy=False).reshape(shape)
            sums[~given] = np.nan
            return moved_out(sums)

        nights, arrivals = (total(self._counts[name], reported) for name in ("overnight_stays", "arrivals"))
        if (np.isnan(self._counts["arrivals"]) & ~np.isnan(self._counts["departures"])).any():
            implied = nights[1:] - nights[:-1] + total(self._counts["departures"], reported)[1:]
            arrivals[1:] = or_else(arrivals[1:], implied.clip(0))
        rooms = self.returns.occupied_rooms.to_numpy(float)
        has_rooms = np.zeros(shape, bool)
        has_rooms.reshape(-1)[cell[~np.isnan(rooms)]] = True
        occupied = total(or_else(rooms, 0), has_rooms)
        period, is_open = self.frame.calendar(self.dates)
        stale = {
            name: outgrown(counts, period, self.frame.establishments[name].to_numpy(float), self.dates)
            for name, counts in (("beds", nights), ("rooms", occupied))
        }
        period = moved_out(period)
        release_pages()
        return Panel(self.frame, self.dates, period, is_open, reported, nights, arrivals, occupied, 0, stale)

    def panel(self, days: slice) -> Panel:
        """Some of `dates`, as views of the whole."""
        whole = self.whole
        views = {name: getattr(whole, name)[days] for name in ("dates", "period", "is_open", "reported", *_COUNTS)}
        return replace(whole, start=days.indices(len(self.dates))[0], **views)

    def grid(self, of: Callable[[Panel], np.ndarray]) -> np.ndarray:
        """`of(self.whole)`, for a function that takes each day on its own. It is made in parts, to save memory."""
        step, grid = max(1, CELLS_AT_ONCE // len(self.ids)), np.empty(0)
        for start in range(0, len(self.dates), step):
            part = of(self.panel(slice(start, start + step)))
            if not start:
                grid = np.empty(self.whole.reported.shape, part.dtype)
            grid[start : start + step] = part
            release_pages()
        return grid

    @property
    def trusted(self) -> "Survey":
        """What the methods learn from: the same days, establishments and origins, without the doubted reports."""
        return self._without_doubts or self

    @cached_property
    def _without_doubts(self) -> "Survey | None":
        if "doubt" not in self.returns or (kept := self.returns.doubt.isna().to_numpy()).all():
            return None
        whole, cells = self.whole, (self.day[~kept], self.unit[~kept])
        reported = whole.reported.copy()
        reported[cells] = False
        counts = {name: getattr(whole, name) for name in _COUNTS}
        for name, grid in counts.items():
            if not np.isnan(grid[cells]).all():
                counts[name] = spilled(grid)
                counts[name][cells] = np.nan
            release_pages()
        columns = {
            name: spilled(column.to_numpy()[kept]) if column.dtype.kind in "fM" else column.array[kept]
            for name, column in self.returns.items()
        }

        other = copy(self)
        for name, attribute in vars(Survey).items():
            if isinstance(attribute, cached_property):
                vars(other).pop(name, None)
        other.returns = pd.DataFrame(columns, copy=False)
        other.unit, other.day, other.origin = (spilled(codes[kept]) for codes in (self.unit, self.day, self.origin))
        other._index_rows()
        other.whole = replace(whole, reported=reported, **counts)
        release_pages()
        return other

    def implied_nights(self) -> np.ndarray:
        """Days × establishments: the night before each day as its report has it, N − A + D; NaN without all three."""
        before = self._counts["overnight_stays"] - self._counts["arrivals"] + self._counts["departures"]
        reported = self.whole.reported
        sums = np.bincount(self.day.astype(np.int64) * len(self.ids) + self.unit, before, reported.size)
        sums[~reported.ravel()] = np.nan
        return sums.reshape(reported.shape)

    def by_origin(self, name: str, days: slice) -> np.ndarray:
        """One of `FLOWS` as days × establishments × origins (one, if there are none).

        An origin without a row is zero on a day that gives the variable for another; otherwise NaN.
        """
        rows = slice(self._first_row[days.start], self._first_row[days.stop])
        origins = max(1, len(self.origins))
        cube = np.full(((days.stop - days.start) * len(self.ids), origins), np.nan)
        cell, values = (self.day[rows] - days.start) * len(self.ids) + self.unit[rows], self._counts[name][rows]
        if origins > 1:
            cube[cell[~np.isnan(values)]] = 0
        cube[cell, self.origin[rows]] = values
        return cube.reshape(-1, len(self.ids), origins)

    def flows(self, days: slice) -> Flows:
        return Flows(*(self.by_origin(name, days) for name in FLOWS))

    def night_bounds(self, days: slice) -> tuple[np.ndarray, np.ndarray]:
        """Days × establishments × origins: the fewest and the most guests that the reports and closures allow."""
        flows = self.flows(slice(days.start, days.stop + 1))
        missing, settled = self.whole.missing[days, :, None], or_else(flows.nights[:-1], 0)
        least, most = flows.night_before()
        return np.where(missing, least[1:], settled), np.where(missing, most[1:], settled)

    def without(self, days: pd.DataFrame) -> "Survey":
        """The survey as if the reports for these `establishment_id` and `date` had not come."""
        day = day_numbers(days.date) - self.first_day
        cells = day * len(self.ids) + positions(days.establishment_id, self.ids)
        kept = ~np.isin(self.day.astype(np.int64) * len(self.ids) + self.unit, cells)
        return Survey(self.frame, self.returns[kept].reset_index(drop=True))

    @cached_property
    def recoded(self) -> np.ndarray:
        """Days × establishments: a report whose origins are coded otherwise than the day before's, with equal totals.

        The codings are the XML's, a table's, and none. The guests in the house then change origin without moving.
        """
        recoded = np.zeros_like(self.whole.reported)
        files = self.returns.file.astype("category").array
        is_xml = np.asarray(files.categories.str.lower().str.contains(r"\.xml$"))
        if not self.has_origins or not (is_xml.any() or UNKNOWN_ORIGIN in self.origins):
            return recoded
        coding = np.zeros(recoded.shape, np.int8)
        known = (self.origins != UNKNOWN_ORIGIN)[self.origin]
        coding[self.day[known], self.unit[known]] = 1 + is_xml[files.codes[known]]
        recoded[1:] = self.whole.reported[1:] & self.whole.reported[:-1] & (coding[1:] != coding[:-1])
        for day in np.flatnonzero(recoded.any(axis=1)):
            flows = self.flows(slice(day - 1, day + 1))
            gained = flows.nights[1] - flows.arrivals[1] + flows.departures[1] - flows.nights[0]
            recoded[day] &= (np.abs(gained.sum(axis=1)) <= TOLERANCE) & (np.abs(gained) > TOLERANCE).any(axis=1)
        return recoded

    @cached_property
    def is_whole(self) -> bool:
        """Whether every reported count is a whole number."""
        columns = [self.returns[name] for name in VARIABLES] + [self.frame.monthly_totals[name] for name in TOTALLED]
        for values in (column.to_numpy(float) for column in columns):
            if (values > np.floor(values)).any():
                return False
            release_pages()
        return True

    @cached_property
    def rates(self) -> Rates:
        if self.trusted is not self:
            return self.trusted.rates
        whole = self.whole
        cells = np.flatnonzero(whole.reported & whole.is_open)
        unit, nights = cells % len(self.ids), whole.nights.reshape(-1)[cells]
        strata = pd.factorize(self.frame.latest.stratum)[0]

        beds = self.grid(lambda panel: panel.beds).reshape(-1)[cells]
        reports = [unit, beds, nights, whole.arrivals.reshape(-1)[cells], whole.occupied_rooms.reshape(-1)[cells]]
        if len(self.frame.monthly_totals):
            reports = [np.concatenate(parts) for parts in zip(reports, *self._totals_as_reports(), strict=True)]
        unit, beds, nights, arrivals, rooms = reports

        def mean(above: np.ndarray, below: np.ndarray) -> np.ndarray:
            known = ~np.isnan(above)
            sums = [np.bincount(unit[known], values[known], len(self.ids)) for values in (above, below)]
            pooled = or_else(group_rate(sums[0], sums[1], strata), ratio(sums[0].sum(), sums[1].sum()))
            return or_else(ratio(sums[0], sums[1]), pooled)

        return Rates(mean(nights, beds), mean(arrivals, nights), mean(rooms, nights))

    def _totals_as_reports(self) -> Iterator[tuple[np.ndarray, ...]]:
        """For each month with totals: the establishments, their bed-days, nights, arrivals and rooms."""
        for month in self.months:
            if totals := self.totals_of(month):
                bed_days = np.nansum(self.panel(self.rows_of(month)).beds, axis=0)
                yield np.arange(len(self.ids)), bed_days, totals.nights, totals.arrivals, totals.occupied_rooms

    @cached_property
    def reports_daily(self) -> np.ndarray:
        """Per establishment: the frame's word, or else whether most of its months with a report are nearly whole."""
        starts = [self.rows_of(month).start for month in self.months]
        whole = self.whole
        opened, given = (
            np.stack([part.sum(axis=0) for part in np.split(days[:-1], starts)[1:]])
            for days in (whole.is_open, whole.reported & whole.is_open)
        )
        telling = (given > 0) & (opened > 14)
        inferred = 2 * (telling & (given >= 0.75 * opened)).sum(axis=0) > telling.sum(axis=0)
        stated = self.frame.latest.reporting
        return np.where(stated.isna(), inferred, stated == "daily")
