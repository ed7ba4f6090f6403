"""Months whose level changes suddenly, and runs of days without a guest."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from imputation_pipeline.hotels.arrays import or_else, ratio
from imputation_pipeline.hotels.editing.expectation import (
    FEWEST_DAYS,
    Expectation,
    median_of,
    nearer_zero,
    nearest_known,
    other_years,
    pooled_spread,
)
from imputation_pipeline.hotels.editing.findings import runs

CHANGE_FACTOR, CHANGE_DEVIATIONS, CHANGE_GUESTS = 1.5, 2.5, 5
"""A month's level has changed if it is off by this factor, this many usual deviations, and this many guests a night."""
CHANGE_SCORE = 1.7
"""The log of the factor times the deviations must reach this too, so a small change needs more deviations."""
DOUBTED_FACTOR, DOUBTED_DEVIATIONS = 3, 8
"""A month that is this far off is doubted, unless the next month partly bears it out."""
UNDONE = 0.8
"""The next month bears nothing out if it takes back this share of the change, on the log scale."""
FEWEST_CHANGES = 12
"""With fewer monthly changes in the whole survey, it is not known what is usual."""
UNSETTLED = 0.75
"""The deviation of everyone's changes in a month counts for this share of an establishment's own."""
UPHEAVAL_FACTOR = 1.8
"""If the peers differ this much on the very days reported from their month as a whole, those days are compared too."""
ZERO_DAYS, ZERO_GUESTS, ZERO_SHARE = 5, 3, 0.1
"""So many empty days in a row are suspect where a night usually has this many guests, and this share at most none."""
LOCKDOWN_FACTOR = 2.5
"""Where the peers' level fell by this factor, an empty house is no surprise."""


class Changes(NamedTuple):
    """Grids."""

    size: np.ndarray
    """The part of a sudden change, on the log scale, that neither peers nor other years explain; zero elsewhere."""
    doubted: np.ndarray
    stays: np.ndarray
    """The months after bear the new level out."""


def level_changes(expected: Expectation) -> Changes:
    reports = expected.reports
    level = np.where((reports.count >= FEWEST_DAYS) | (reports.count == 0), expected.level, np.nan)
    own = level - expected.season
    is_upheaval = np.abs(expected.beside_peers - own) > np.log(UPHEAVAL_FACTOR)
    views = level, own, np.where(is_upheaval, expected.beside_peers, own)
    jump = reduce(nearer_zero, map(_jump, views))
    onward = reduce(nearer_zero, (_jump(view[:, ::-1]) for view in views))[:, ::-1]
    is_first = np.isnan(jump) & ((~np.isnan(own)).sum(axis=1, keepdims=True) > 2)
    jump = np.where(is_first, onward, jump)
    size = _beyond_other_years(jump, own)

    deviations = np.abs(size) / _usual_jump(expected, own)
    is_sudden = (np.abs(size) > np.log(CHANGE_FACTOR)) & (deviations > CHANGE_DEVIATIONS)
    is_sudden &= np.abs(size) * deviations > CHANGE_SCORE
    night = or_else(ratio(reports.total(reports.nights), reports.count), reports.night_of_total)
    is_sudden &= (night + 1) * np.abs(np.expm1(-size)) > CHANGE_GUESTS
    undone = or_else(onward / np.where(is_sudden, jump, 1), 1)
    is_doubted = (np.abs(size) > np.log(DOUBTED_FACTOR)) & (deviations > DOUBTED_DEVIATIONS) & (undone > UNDONE)
    return Changes(np.where(is_sudden, size, 0), is_sudden & is_doubted, undone < 0.5)


def _beyond_other_years(jump: np.ndarray, own: np.ndarray) -> np.ndarray:
    """What is left of a jump if the same month of another year had that level, or made that jump too."""
    for then in other_years(own):
        for gap in (own - then, _jump(own) - _jump(then)):
            jump = np.where(np.isnan(gap), jump, nearer_zero(jump, gap))
    return jump


def _jump(level: np.ndarray) -> np.ndarray:
    """The change on the last month and on the median of the last three, whichever is less."""
    before = nearest_known(level, 3)
    return nearer_zero(level - before[0], level - median_of(np.stack(before)))


def _usual_jump(expected: Expectation, own: np.ndarray) -> np.ndarray:
    """Grid: the deviation of the establishment's monthly changes, or more in a month that unsettles everyone."""
    step = own - nearest_known(own, 1)[0]
    unit, month = np.nonzero(~np.isnan(step))
    sampling = (expected.spread[:, None] / np.sqrt(expected.reports.count.clip(1))).clip(0.01)
    if len(unit) < FEWEST_CHANGES:
        return np.maximum(sampling, np.log(DOUBTED_FACTOR) / DOUBTED_DEVIATIONS)
    of_unit = pooled_spread(step[unit, month], unit, own.shape[0], share=0.5)
    of_month = pooled_spread(step[unit, month], month, own.shape[1], share=0.5)
    return np.maximum(np.maximum(of_unit[:, None], UNSETTLED * of_month), sampling)


def zero_runs(expected: Expectation) -> Iterator[tuple[slice, float, bool]]:
    """Each suspect run of reports without a guest: its positions, the usual night, and whether it is doubted.

    One whole month is doubted. A longer or shorter run, or one that recurs, is more likely a real closure.
    """
    reports = expected.reports
    is_zero, guests = reports.nights == 0, reports.total(reports.nights)
    is_empty = (guests == 0) & (reports.count > 0)
    recurs = (other_years(is_empty) == 1).any(axis=0)
    night = np.where(guests > 0, ratio(guests, reports.total(~is_zero)), np.nan)
    usual = or_else(nearest_known(night, 1)[0], nearest_known(night[:, ::-1], 1)[0][:, ::-1])
    usual = np.where(guests > 0, night, usual)
    same_unit = np.diff(reports.unit, prepend=-1) == 0

    found = [run for run in runs(is_zero, same_unit) if run.stop - run.start >= FEWEST_DAYS]
    scattered = is_zero.copy()
    for run in found:
        scattered[run] = run.stop - run.start < ZERO_DAYS
    empty_days, busy_days = (np.bincount(reports.unit, days, len(guests)) for days in (scattered, ~is_zero))
    share = ratio(empty_days, empty_days + busy_days)
    for run in found:
        unit, month, length = reports.unit[run.start], reports.month[run.start], run.stop - run.start
        is_month = is_empty[unit, month] and length == reports.count[unit, month]
        is_suspect = (is_month or length >= ZERO_DAYS) and usual[unit, month] >= ZERO_GUESTS
        if is_suspect and share[unit] <= ZERO_SHARE and not _peers_fell(expected, run):
            yield run, float(usual[unit, month]), bool(is_month and not recurs[unit, month])


def _peers_fell(expected: Expectation, run: slice) -> bool:
    return bool(np.median(expected.peers_level[run]) < -np.log(LOCKDOWN_FACTOR))
