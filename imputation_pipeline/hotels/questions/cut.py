"""What a query asks for: its days, places and origins, and the cell of the table that each falls in."""

import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.hotels.questions.database import SurveyDatabase
from imputation_pipeline.hotels.vocabulary import ATTRIBUTES, UNKNOWN_ORIGIN

PERIODS = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m", "year": "%Y"}
GUESTS = ("residence", "origin")
DIMENSIONS = (*PERIODS, *ATTRIBUTES, *GUESTS)
TOTAL, RESIDENTS, NON_RESIDENTS = "Total", "residents", "non_residents"
MOST_CELLS = 2_000_000
Day = str | int | datetime.date


@dataclass(frozen=True, eq=False)
class Axis:
    """Days, rows of the frame, or origins."""

    cell: np.ndarray
    """For each of them, its row in `labels`, or −1 if it is not asked for."""
    labels: pd.DataFrame
    """A row per cell, and a column for each of the axis's dimensions that the table is cut by."""


@dataclass(frozen=True, eq=False)
class Cut:
    """The finest cells of the table, its leaves, are numbered through time × place × origin."""

    by: list[str]
    calendar: pd.DataFrame
    """The days from the first to the last asked for: `date`, and its label in each of `PERIODS`."""
    origins: pd.Index | None
    """None unless the query is cut or filtered by origin or residence."""
    time: Axis
    place: Axis
    origin: Axis
    by_weeks: bool
    """Whether the query is cut or filtered by week."""

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        return len(self.time.labels), len(self.place.labels), len(self.origin.labels)

    @property
    def dates(self) -> pd.Series:
        """The days asked for."""
        return self.calendar.date[self.time.cell >= 0]

    def establishments(
        self, open_units: tuple[np.ndarray, np.ndarray], leaves: pd.Index, row: np.ndarray
    ) -> np.ndarray:
        """How many are open on at least one day of each row, given the row that each of the `leaves` adds to.

        `open_units` pairs time × place cells with establishments. Rows that differ only in origin have the same count.
        """
        (cell, unit), (times, places, origins) = open_units, self.shape
        place, first_leaf = leaves.to_numpy() // origins, np.unique(row, return_index=True)[1]
        lead = np.zeros(times * places, np.int64)
        lead[place[::origins]] = row[::origins]
        units = unit.max(initial=0) + 1
        counts = np.bincount(pd.unique(lead[cell] * units + unit) // units, minlength=len(first_leaf))
        return counts[lead[place[first_leaf]]]

    def labels(self, leaves: np.ndarray) -> pd.DataFrame:
        axes = zip((self.time, self.place, self.origin), np.unravel_index(leaves, self.shape), strict=True)
        return pd.concat([axis.labels.iloc[at].reset_index(drop=True) for axis, at in axes], axis=1)[self.by]


def make_cut(
    database: SurveyDatabase, first: Day | None, last: Day | None, by: str | Sequence[str], where: Mapping[str, object]
) -> Cut:
    by = list(dict.fromkeys([by] if isinstance(by, str) else by))
    _require_dimensions([*by, *where], database.frame.establishments)
    dates = _range(database.dates, first, last)
    calendar = _calendar(dates)
    time = _axis(calendar, by, where)
    asked = slice(*np.flatnonzero(time.cell >= 0)[[0, -1]] + [0, 1])

    places = database.frame.establishments[list(ATTRIBUTES)]
    guests = _guests(database, {*by, *where})
    cut = Cut(
        by,
        calendar.assign(date=dates).iloc[asked].reset_index(drop=True),
        pd.Index(guests.origin) if "origin" in guests else None,
        Axis(time.cell[asked], time.labels),
        _axis(places.astype("str").fillna("unknown"), by, where),
        _axis(guests, by, where),
        "week" in (*by, *where),
    )
    if (cells := int(np.prod(cut.shape))) > MOST_CELLS:
        remedy = "Shorten the range, or divide the table by fewer dimensions."
        raise InputError(f"the table would have {cells:,} rows, but the limit is {MOST_CELLS:,}", remedy=remedy)
    return cut


def _require_dimensions(names: list[str], establishments: pd.DataFrame) -> None:
    for name in names:
        if name not in DIMENSIONS:
            remedy = suggestion(name, DIMENSIONS) or f"The dimensions are {', '.join(DIMENSIONS)}."
            raise InputError(f"unknown dimension '{name}'", remedy=remedy)
        if name in ATTRIBUTES and establishments[name].isna().all():
            raise InputError(f"no establishment has a {name}", remedy="Add that column to the establishments.")


def year_before(cut: Cut, stored: pd.DatetimeIndex) -> Cut:
    """The same cells with the days of a year earlier: the same dates, or the same weekdays of the same ISO weeks.

    29 February goes with the 28th, so that a whole February is set against a whole one. A table by day leaves it out.
    """
    dates = pd.date_range(
        cut.dates.iloc[0] - pd.Timedelta(days=372), cut.dates.iloc[-1] - pd.Timedelta(days=363), unit="s"
    )
    if cut.by_weeks:
        iso = dates.isocalendar()
        later = pd.Index([f"{year + 1} {week:02} {day}" for year, week, day in iso.itertuples(index=False)])
        at = pd.Index(cut.calendar.date.dt.strftime("%G %V %u")).get_indexer(later)
    else:
        at = pd.Index(cut.calendar.date).get_indexer(dates + pd.DateOffset(years=1))
        at[(dates.strftime("%m-%d") == "02-29") & ("day" in cut.by)] = -1
    cell = np.where(at >= 0, cut.time.cell[at], -1)
    if not dates[cell >= 0].isin(stored).any():
        remedy = f"The data start on {stored[0].date()}. Ask for a later period, or leave out the change."
        raise InputError("the data do not hold the same period a year before", remedy=remedy)
    return replace(cut, calendar=_calendar(dates).assign(date=dates), time=Axis(cell, cut.time.labels))


def _calendar(dates: pd.DatetimeIndex) -> pd.DataFrame:
    return pd.DataFrame({name: dates.strftime(form) for name, form in PERIODS.items()})


def period(given: Day) -> pd.Period:
    """A day, a month or a year. Text must be in ISO order, so that no date is guessed at."""
    text = (
        given.strftime(PERIODS["day"]) if isinstance(given, datetime.date) and pd.notna(given) else str(given).strip()
    )
    try:
        if re.fullmatch(r"[1-9][0-9]{3}(-[0-9]{2}){0,2}", text):
            datetime.date.fromisoformat(f"{text}-01-01"[:10])
            return pd.Period(text, "YMD"[text.count("-")])
    except ValueError:
        pass
    raise InputError(f"'{given}' is not a date", remedy="Write it as YYYY-MM-DD, such as 2024-03-31.")


def unknown(name: str, value: str, known: Iterable[str]) -> InputError:
    """The error for a label that is not among the `known` ones."""
    labels = sorted(set(known))
    if name in PERIODS:
        remedy = f"The {name}s in the range run from {labels[0]} to {labels[-1]}."
    else:
        listed = ", ".join(labels[:12]) + (f" and {len(labels) - 12:,} more" if len(labels) > 12 else "")
        remedy = suggestion(value, labels) or f"Choose from {listed}."
    return InputError(f"there is no {name} '{value}'", remedy=remedy)


def _range(stored: pd.DatetimeIndex, first: Day | None, last: Day | None) -> pd.DatetimeIndex:
    start = stored[0] if first is None else period(first).start_time
    end = stored[-1] if last is None else period(last).end_time.normalize()
    for day in (start, end):
        if not stored[0] <= day <= stored[-1]:
            remedy = f"The data run from {stored[0].date()} to {stored[-1].date()}. Ask for a range within those days."
            raise InputError(f"{day.date()} lies outside the data", remedy=remedy)
    if start > end:
        raise InputError(f"the range ends on {end.date()}, before it starts on {start.date()}")
    return stored[(stored >= start) & (stored <= end)]


def _guests(database: SurveyDatabase, asked: set[str]) -> pd.DataFrame:
    """A row for each origin, with its residence if that is asked for. One row without columns if neither is."""
    if asked.isdisjoint(GUESTS):
        return pd.DataFrame(index=[0])
    if "origins" not in database.names:
        raise InputError("the survey has no origins", remedy="Give the returns a column `origin`.")
    guests = database.read("SELECT DISTINCT origin FROM origins ORDER BY 1").astype("str")
    if "residence" not in asked:
        return guests
    residence = residences(pd.Index(guests.origin), database.settings["resident_origins"])
    if RESIDENTS not in residence:
        remedy = 'Name the residents\' origins in `[hotels]`, as resident_origins = ["PRT"], and run the project again.'
        raise InputError("no origin counts as resident", remedy=remedy)
    return guests.assign(residence=residence)


def residences(origins: pd.Index, resident_origins: Sequence[str]) -> np.ndarray:
    """For each origin, whether its guests are residents, non-residents or of unknown residence."""
    from imputation_pipeline.hotels.editing.edit_notes import is_resident  # loads pandera
    from imputation_pipeline.hotels.settings import Settings

    resident = is_resident(origins, Settings(resident_origins=tuple(resident_origins)))
    return np.select([resident, origins == UNKNOWN_ORIGIN], [RESIDENTS, UNKNOWN_ORIGIN], NON_RESIDENTS)


def _axis(items: pd.DataFrame, by: list[str], where: Mapping[str, object]) -> Axis:
    chosen, filters = np.ones(len(items), bool), [name for name in items if name in where]
    for name in filters:
        chosen &= items[name].isin(_values(name, where[name], set(items[name]))).to_numpy()
    if not chosen.any():
        raise InputError(
            f"nothing passes the filter on {' and '.join(filters)}", remedy="Name more values, or leave a filter out."
        )
    cell, names = np.where(chosen, 0, -1), [name for name in by if name in items]
    if not names:
        return Axis(cell, pd.DataFrame(index=[0]))
    groups = items[chosen].groupby(names)
    cell[chosen] = groups.ngroup()
    return Axis(cell, groups.size().index.to_frame(index=False).astype("category"))


def _values(name: str, given: object, known: set[str]) -> list[str]:
    """A filter's labels. Commas separate labels, except in one that is known with its comma."""
    labels = []
    for value in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        text = value.strftime(PERIODS[name]) if name in PERIODS and isinstance(value, datetime.date) else str(value)
        parts = [part.strip() for part in text.split(",")]
        labels += [text] if text in known or known.isdisjoint(parts) else parts
    for label in labels:
        if label not in known:
            raise unknown(name, label, known)
    return labels
