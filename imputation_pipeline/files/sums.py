"""Whether each row's figure is a sum of other rows of its group."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd

DAYS_BEFORE_1970 = 719_162
TOPIC = "totals row passed over"
STALE = "although the other rows do not add up to it"
_TOLERANCE = 1e-4
_LARGEST = 1e9


@dataclass(frozen=True)
class Rows:
    """Some of the records. Units, days and parts are numbers, and the part 0 is the empty label."""

    at: np.ndarray
    unit: np.ndarray
    day: np.ndarray
    part: np.ndarray
    value: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Rows":
        return Rows(*(getattr(self, item.name)[chosen] for item in fields(self)))

    def month(self) -> np.ndarray:
        months = (self.day - DAYS_BEFORE_1970).astype("datetime64[D]").astype("datetime64[M]").view(np.int64)
        return np.where(self.day < 0, -1, months + 12 * 1969)


def counts(values: np.ndarray) -> np.ndarray:
    """Zero in place of whatever cannot be a count."""
    return np.where((values > 0) & (values < _LARGEST), values, 0)


def shared_days(these: Rows, those: Rows) -> tuple[np.ndarray, np.ndarray, int]:
    """A number for each unit's day in both sets of rows, and how many such days there are."""
    day = group_numbers(np.append(these.unit, those.unit), np.append(these.day, those.day))
    return day[: len(these.at)], day[len(these.at) :], int(day.max(initial=-1)) + 1


class Sums(NamedTuple):
    """One way in which a row could sum others, tried on every row."""

    adds_up: np.ndarray
    terms: np.ndarray
    """The figures above zero in that sum."""
    is_tested: np.ndarray
    """Whether both the row and the rest of its group are above zero. If not, the row shows nothing."""
    has_company: np.ndarray
    """Whether the rest of the group could hold the row's figure: it has rows, and they are above zero if the row is."""
    is_whole: bool
    """Whether the sum is that of all other rows."""


def is_close(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return np.abs(these - those) <= _TOLERANCE


def group_numbers(first: np.ndarray, *further: np.ndarray) -> np.ndarray:
    """A number from 0 for each different combination of codes, which may be -1."""
    group = first.astype(np.int64) + 1
    for codes in further:
        group = pd.factorize(group * (int(codes.max(initial=0)) + 2) + codes + 1)[0]
    return group


def sums_within(group: np.ndarray, value: np.ndarray, is_apart: np.ndarray | None = None) -> list[Sums]:
    """The sum of all other rows, of some rows just above, of some just below, and of all but those set apart.

    No value is negative.
    """
    order = np.argsort(group, kind="stable")
    sizes = np.bincount(group)
    stop = np.cumsum(sizes)[group]
    start = stop - sizes[group]
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    running, counted = (np.append(0, np.cumsum(values[order])) for values in (value, value > 0))

    rest, others = running[stop] - running[start] - value, counted[stop] - counted[start] - (value > 0)
    is_tested = (value > 0) & (others > 0)
    has_company = (sizes[group] > 1) & ((value == 0) | (others > 0))

    def way(total: np.ndarray, terms: np.ndarray, is_whole: bool = False) -> Sums:
        return Sums(is_tested & is_close(total, value), terms, is_tested, has_company, is_whole)

    top = np.searchsorted(running, running[place] - value - _TOLERANCE).clip(start, place)
    bottom = np.searchsorted(running, running[place + 1] + value - _TOLERANCE).clip(place + 1, stop)
    ways = [
        way(rest, others, is_whole=True),
        way(running[place] - running[top], counted[place] - counted[top]),
        way(running[bottom] - running[place + 1], counted[bottom] - counted[place + 1]),
    ]
    if is_apart is not None:
        apart = np.where(is_apart, 0, np.bincount(group, value * is_apart)[group])
        ways.append(way(rest - apart, others - (apart > 0)))
    return ways
