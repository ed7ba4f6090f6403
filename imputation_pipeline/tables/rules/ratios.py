"""How far each amount is from what is usual, in logarithms, by medians that a few wild records cannot move."""

from typing import NamedTuple

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Indices
from imputation_pipeline.tables.rules.records import Records

THOUSAND = 1000
SHIFT = np.log(THOUSAND)
LEAST_CLASS, LEAST_SPREAD = 5, 0.1
FIRST_ERROR_COST, FURTHER_ERROR_COST = 5, 0.5
"""Minus the log odds of one amount in the wrong unit, and of each further one in the same record."""


class Ratios(NamedTuple):
    residuals: Floats
    """(records, fields): the log ratio to last period, or else to what the record's class and size suggest."""
    spreads: Floats
    """How much such residuals usually vary."""

    @property
    def log_odds(self) -> Floats:
        """How much likelier each cell would be if it were divided by 1,000."""
        return surprise(self.residuals / self.spreads) - surprise((self.residuals - SHIFT) / self.spreads)


def log_ratios(amounts: Floats, records: Records) -> Ratios:
    """Zeros and gaps have no ratio."""
    logs = _log_sizes(np.hstack([amounts, records.numbers]))
    to_class = logs - class_medians(logs, records.classes, records.weights)
    residuals = _without_size(to_class)[:, : amounts.shape[1]]
    to_previous = logs[:, : amounts.shape[1]] - _log_sizes(records.previous)
    is_new = np.isnan(to_previous)
    return Ratios(np.where(is_new, residuals, to_previous), np.where(is_new, _spread(residuals), _spread(to_previous)))


def class_medians(logs: Floats, classes: Indices, weights: Floats) -> Floats:
    """Like `logs`: the weighted median of each cell's column in its class, or in the table if the class is small."""
    medians = np.full(logs.shape, np.nan)
    for j, cells in enumerate(logs.T):
        rows = np.flatnonzero(~np.isnan(cells))
        if len(rows):
            rows = rows[cells[rows].argsort()]
            overall = _middles(cells[rows], weights[rows], np.zeros(len(rows), dtype=int), 1)[0]
            rows = rows[classes[rows].argsort(kind="stable")]
            own = _middles(cells[rows], weights[rows], classes[rows], classes.max() + 1)
            medians[:, j] = np.where(np.bincount(classes[rows], minlength=len(own)) >= LEAST_CLASS, own, overall)[
                classes
            ]
    return medians


def median(cells: Floats, axis: int) -> Floats:
    """NaN where there is no value."""
    if not cells.shape[axis]:
        return np.full(cells.shape[1 - axis], np.nan)
    ordered, counts = np.sort(cells, axis=axis), (~np.isnan(cells)).sum(axis=axis, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, at, axis) for at in (np.maximum(counts - 1, 0) // 2, counts // 2))
    return np.asarray(((lower + upper) / 2).squeeze(axis))


def _middles(cells: Floats, weights: Floats, groups: Indices, count: int) -> Floats:
    """Each group's weighted median, from cells that are sorted by group and then by value."""
    totals = np.bincount(groups, weights, count)
    return cells[
        np.searchsorted(weights.cumsum(), (totals.cumsum() - totals / 2) * (1 - 1e-12)).clip(0, len(cells) - 1)
    ]


def _without_size(to_class: Floats) -> Floats:
    """What is left of each log ratio when the record's size is allowed for, as far as its column grows with size."""
    is_judged = (~np.isnan(to_class)).sum(axis=1) > 2
    size = np.where(is_judged, median(to_class, axis=1), np.nan)
    if not is_judged.any():
        return to_class
    slopes = np.array([0, 0.5, 1])
    spreads = np.array([_spread(to_class - slope * size[:, None]) for slope in slopes])
    slopes, spreads = slopes[np.nan_to_num(spreads).argmin(axis=0)], spreads.min(axis=0)
    # Where most of a record is in the wrong unit, so is its median.
    rows = np.flatnonzero(is_judged & (to_class > SHIFT / 2).any(axis=1))
    size[rows] = _likeliest_size(to_class[rows], slopes, np.maximum(spreads, 0.3), _spread(size[:, None])[0])
    return np.asarray(to_class - slopes * np.nan_to_num(size)[:, None])


def _likeliest_size(to_class: Floats, slopes: Floats, spreads: Floats, size_spread: float) -> Floats:
    best, least = np.zeros(len(to_class)), np.full(len(to_class), np.inf)
    for size in np.arange(-8, 12.1, 0.25):
        residuals = to_class - slopes * size
        as_given = np.nan_to_num(surprise(residuals / spreads))
        divided = np.minimum(as_given, np.nan_to_num(surprise((residuals - SHIFT) / spreads)) + FURTHER_ERROR_COST)
        cost = np.minimum(as_given.sum(axis=1), divided.sum(axis=1) + FIRST_ERROR_COST) + surprise(size / size_spread)
        best, least = np.where(cost < least, size, best), np.minimum(cost, least)
    return best


def surprise(standardised: Floats) -> Floats:
    """Minus the log density of Student's t with 3 degrees of freedom."""
    return np.asarray(2 * np.log1p(standardised**2 / 3))


def _log_sizes(amounts: Floats) -> Floats:
    return np.log(np.abs(np.where(amounts == 0, np.nan, amounts)))


def _spread(residuals: Floats) -> Floats:
    """By column. A few values tell little, so the spread of a short column is taken to be wider."""
    counts = np.maximum((~np.isnan(residuals)).sum(axis=0), 1)
    return np.asarray(np.maximum(1.4826 * median(np.abs(residuals), axis=0), np.maximum(LEAST_SPREAD, 3 / counts)))
