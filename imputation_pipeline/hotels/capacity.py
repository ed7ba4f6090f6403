"""Where steady reports above the listed beds or rooms show that the frame is stale."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

EXTRA = 1.1
"""Up to this share of the listed capacity, extra beds explain a report."""
STEADY_SHARE, STEADY_DAYS = 0.2, 2
"""A month is over capacity if this share of its reported days are, and at least this many."""
NEAR_MONTHS, YEAR = 3, 12
"""Two such months this close together make the frame stale. The finding lasts a year beyond the last of them."""
WILD_FACTOR, WILD_MONTHS = 4, 3
"""So few months at so many times the usual level are taken for errors, and are no evidence."""
LONE_MONTH_DAYS, LONE_MONTH_FACTOR = 5, 3
"""An establishment's only month is enough if this many days are over capacity, by less than this factor."""
PEAK = 1.5
"""The capacity in use is the highest report that is at most this many times the highest steady one."""
GROWTH = 1.35
"""A year-on-year growth that dates an extension. Without it, the frame is taken to have been stale all along."""


class Outgrown(NamedTuple):
    """A run of days on which a row of the frame lists too little."""

    unit: int
    period: int
    days: slice
    listed: float
    in_use: float


def outgrown(counts: np.ndarray, period: np.ndarray, listed: np.ndarray, dates: pd.DatetimeIndex) -> list[Outgrown]:
    """`counts` and `period` are days × establishments; `listed` is the capacity in each row of the frame."""
    listed = np.append(listed, np.nan)
    highest, month = np.fmax.reduce(counts, axis=0), dates.to_period("M").asi8
    found = []
    for unit in np.flatnonzero(highest > EXTRA * _smallest(period, listed)):
        reported, own_period = ~np.isnan(counts[:, unit]), period[:, unit]
        for row in np.unique(own_period[reported & (own_period >= 0)]):
            valid = np.flatnonzero(own_period == row)
            days = valid[reported[valid]]
            for first, last, in_use in _episodes(counts[days, unit], month[days], listed[row]):
                within = valid[(month[valid] >= first) & (month[valid] <= last)]
                found.append(Outgrown(int(unit), int(row), slice(within[0], within[-1] + 1), listed[row], in_use))
    return found


def raised(capacity: np.ndarray, first_day: int, stale: list[Outgrown]) -> np.ndarray:
    """Raise `capacity`, days × establishments from `first_day` on, to what is in use. Closed days stay NaN."""
    for unit, _, days, _, in_use in stale:
        rows = slice(max(days.start - first_day, 0), max(days.stop - first_day, 0))
        capacity[rows, unit] = np.maximum(capacity[rows, unit], in_use)
    return capacity


def _smallest(period: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """Each establishment's smallest capacity, from the days on which its row of the frame changes."""
    smallest = listed[period[0]]
    day, unit = np.nonzero(period[1:] != period[:-1])
    np.fmin.at(smallest, unit, listed[period[day + 1, unit]])
    return smallest


def _episodes(counts: np.ndarray, month: np.ndarray, listed: float) -> Iterator[tuple[float, float, float]]:
    """First month, last month and capacity in use of each stale spell in one row's reports. An open end is infinite."""
    is_over = counts > EXTRA * listed
    if is_over.sum() < 2 * STEADY_DAYS:
        return
    months, starts, sizes = np.unique(month, return_index=True, return_counts=True)
    ordered = counts[np.lexsort((counts, month))]
    middle = ordered[starts + sizes // 2]
    steady = ordered[starts + (sizes - np.maximum(STEADY_DAYS, np.ceil(STEADY_SHARE * sizes)).astype(int)).clip(0)]
    is_wild = (middle > WILD_FACTOR * np.quantile(middle, 0.5, method="lower")) & (middle > PEAK * listed)
    over = (steady > EXTRA * listed) & (sizes >= STEADY_DAYS) & ~(is_wild & (is_wild.sum() <= WILD_MONTHS))
    is_lone = len(months) == 1 and is_over.sum() >= LONE_MONTH_DAYS and middle[0] <= LONE_MONTH_FACTOR * listed

    at = np.flatnonzero(over)
    for spell in np.split(at, np.flatnonzero(np.diff(months[at]) > YEAR) + 1):
        if len(spell) and (is_lone or (np.diff(months[spell]) <= NEAR_MONTHS).any()):
            first, last = months[spell[[0, -1]]]
            within = counts[(month >= first) & (month <= last)]
            in_use = within[within <= PEAK * steady[spell].max()].max()
            start = first if _grew(counts, month, first) else -np.inf
            yield start, last if months[-1] > last + YEAR else np.inf, float(np.ceil(in_use))


def _grew(counts: np.ndarray, month: np.ndarray, first: int) -> bool:
    """Whether the reports were lower before the month `first` than in the same months of the next year."""
    paired = (month >= first - YEAR) & (month < first) & np.isin(month + YEAR, month)
    if not paired.any():
        return False
    return bool(np.median(counts[np.isin(month, month[paired] + YEAR)]) > GROWTH * np.median(counts[paired]))
