"""Figures that were not counted but repeated: the same one day after day, or a run copied from elsewhere."""

from collections.abc import Iterator

import numpy as np

from imputation_pipeline.hotels.editing.expectation import Reports
from imputation_pipeline.hotels.editing.findings import runs

SHORTEST_RUN, FEWEST_GUESTS = 6, 3
"""Fewer guests may well be one party that stays on."""
CHANCE, DOUBTED_CHANCE = 1e-3, 1e-7
"""A run is listed if the establishment's other reports give it less than one chance, and doubted below the other."""
POOLED_DAYS = 15
"""The others' rate of repeats counts as much as this many of an establishment's own days."""
FULL = 0.95
"""A house at this share of its beds is full, and may well stay so, which is never doubted."""
COPIED_DAYS, COPIED_BITS = 7, 16
"""A copy has so many equal figures in a row, whose changes take at least this many binary digits to write."""
COPIED_MONTH_DAYS, COPIED_MONTH_BITS = 5, 6
"""Less is asked of a whole month that repeats the month before, since chance has only one try at it."""
COMMON = 0.25
"""If more than this share of all runs are repeats, the survey is simply regular."""


def stuck_runs(reports: Reports) -> Iterator[tuple[slice, bool]]:
    """The positions of each run of one figure that is too long for chance, and whether it is doubted."""
    nights, unit = reports.nights, reports.unit
    repeats = np.r_[False, (np.diff(nights) == 0) & (np.diff(unit) == 0)]
    compared = reports.follows & (nights > 0)
    own_repeats, own_days = (np.bincount(unit, days, reports.shape[0]) for days in (repeats & compared, compared))
    starts = np.flatnonzero(~repeats)
    stops = np.append(starts[1:], len(nights))
    suspect = (stops - starts >= SHORTEST_RUN) & (nights[starts] >= FEWEST_GUESTS)
    all_repeats, all_days = own_repeats.sum(), own_days.sum()
    for start, stop in zip(starts[suspect].tolist(), stops[suspect].tolist(), strict=True):
        own, inside = unit[start], compared[start + 1 : stop].sum()
        others = (all_repeats - own_repeats[own] + 1) / (all_days - own_days[own] + 1)
        rate = (own_repeats[own] - inside + POOLED_DAYS * others) / (own_days[own] - inside + POOLED_DAYS)
        of_a_count = 0.4 / np.sqrt(nights[start])
        is_full = abs(nights[start] / reports.beds[start] - 1) <= 1 - FULL
        if max(rate, of_a_count) ** (stop - start - 1) < CHANCE and others < 1 - COMMON:
            yield (
                slice(start, stop),
                not is_full and max(rate, others, of_a_count) ** (stop - start - 1) < DOUBTED_CHANCE,
            )


def copied_runs(reports: Reports, misfit: np.ndarray) -> Iterator[tuple[slice, int]]:
    """The positions of each copied run, and the position at which its original starts.

    An establishment's later run is the copy. Of two establishments with the same figures on the same days, it is the
    one with the larger `misfit`, which has a value for each report.
    """
    bits = np.log2(1 + np.abs(np.diff(reports.nights, prepend=0)))
    starts, keys = _telling_windows(reports, bits)
    original = np.full(len(reports), -1)
    for place, rank in ((reports.day, misfit), (reports.unit, reports.day)):
        copies, firsts = _repeated(keys + place[starts].astype(np.uint64), rank[starts])
        if len(copies) <= max(COMMON * len(starts), 31):
            original[starts[copies]] = starts[firsts]
    is_copy = np.zeros(len(reports), bool)
    is_copy[np.flatnonzero(original >= 0)[:, None] + np.arange(COPIED_DAYS)] = True
    of_month = _copied_months(reports, bits)
    is_copy, original = is_copy | (of_month >= 0), np.where(of_month >= 0, of_month, original)
    for run in runs(is_copy, np.diff(reports.unit, prepend=-1) == 0):
        yield run, int(original[run.start])


def _copied_months(reports: Reports, bits: np.ndarray) -> np.ndarray:
    """For each report of a month that repeats the month before, figure for figure, its original's position; else −1."""
    starts = np.flatnonzero(np.diff(reports.cell, prepend=-1))
    sizes, nights = np.diff(starts, append=len(reports)), reports.nights
    shared = np.minimum(sizes[1:], sizes[:-1])
    is_alike = (np.diff(reports.unit[starts]) == 0) & (shared >= COPIED_MONTH_DAYS)
    for step in range(COPIED_MONTH_DAYS):
        is_alike &= np.diff(nights.take(starts + step, mode="clip")) == 0
    original, copies = np.full(len(reports), -1), 0
    for month in np.flatnonzero(is_alike):
        earlier, later = (start + np.arange(shared[month]) for start in starts[month : month + 2])
        if (nights[earlier] == nights[later]).all() and bits[later[1:]].sum() >= COPIED_MONTH_BITS:
            original[later], copies = earlier, copies + 1
    return original if copies <= max(COMMON * len(starts), 1) else np.full(len(reports), -1)


def _telling_windows(reports: Reports, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of `COPIED_DAYS` reports starts that varies too much to recur by chance, and a hash of it."""
    count = len(reports) - COPIED_DAYS + 1
    if count < 1:
        return np.empty(0, int), np.empty(0, np.uint64)
    so_far = bits.cumsum()
    is_telling = so_far[-count:] - so_far[:count] >= COPIED_BITS
    is_telling &= reports.unit[-count:] == reports.unit[:count]
    figures, keys = np.rint(100 * reports.nights).astype(np.uint64), np.zeros(count, np.uint64)
    for step in range(COPIED_DAYS):
        keys += figures[step : step + count]
        keys *= np.uint64(0x9E3779B97F4A7C15)
    starts = np.flatnonzero(is_telling)
    return starts, keys[starts]


def _repeated(keys: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions whose key also occurs at a lower rank, and for each the position of the lowest."""
    ordered = np.sort(keys)
    twice = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    if not len(twice):
        return np.empty(0, int), np.empty(0, int)
    at = np.flatnonzero(twice[np.searchsorted(twice, keys).clip(max=len(twice) - 1)] == keys)
    at = at[np.lexsort((rank[at], keys[at]))]
    first = at[np.searchsorted(keys[at], keys[at])]
    return at[at != first], first[at != first]
