"""Make series of days add up to given totals. Days run along the first axis, and each other position is a series."""

import numpy as np

from imputation_pipeline.hotels.arrays import or_else, ratio
from imputation_pipeline.hotels.vocabulary import TOLERANCE

SMALLEST_WEIGHT = 1e-6
"""An empty day takes this much part in a rise, so that it fills once the other days are full."""
SMOOTHING_PASSES = (1, 1, 2, 4, 8, 16, 32, 64, 128, 256)


def fit_sum(
    values: np.ndarray, least: np.ndarray, most: np.ndarray, total: np.ndarray, *, whole: bool = False
) -> np.ndarray:
    """Scale each series to its total, within `least` and `most`. A total out of their reach is met as nearly as may be.

    With `whole`, the bounds and totals are whole numbers, and so is the result.
    """
    values = np.clip(values, least, most).astype(float)
    spare = values - least
    surplus = (values.sum(axis=0) - total).clip(0)
    values -= spare * ratio(surplus, spare.sum(axis=0), 0).clip(max=1)
    for _ in range(len(values)):  # each round that falls short has filled another day
        weights = (values + SMALLEST_WEIGHT) * (values < most)
        rise = ratio(total - values.sum(axis=0), weights.sum(axis=0), 0)
        rise[total - values.sum(axis=0) < TOLERANCE / 1000] = 0
        if not rise.any():
            break
        values = np.minimum(values + weights * rise, most)
    return _rounded(values) if whole else values.clip(least, most)


def fit_sum_within(
    values: np.ndarray, least: np.ndarray, most: np.ndarray, beds: np.ndarray, total: np.ndarray, *, whole: bool
) -> np.ndarray:
    """`fit_sum` that also keeps within `beds`, unless the total proves that extra beds were in use."""
    beds = np.clip(beds, least, most)
    fitted = fit_sum(values, least, beds, total, whole=whole)
    short = total - fitted.sum(axis=0) > TOLERANCE / 10
    if short.any():
        fitted[:, short] = fit_sum(beds[:, short], beds[:, short], most[:, short], total[short], whole=whole)
    return fitted


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round up the days with the largest fractions, and as many as keep the sum."""
    values = values.round(7)
    floors = np.floor(values)
    rank = np.argsort(np.argsort(floors - values, axis=0, kind="stable"), axis=0)
    return floors + (rank < np.rint((values - floors).sum(axis=0)))


def growth(nights: np.ndarray, opening: np.ndarray) -> np.ndarray:
    """Each day's gain in guests, which is the fewest arrivals that it can have. An unknown `opening` gives none."""
    return np.diff(nights, axis=0, prepend=or_else(opening, nights[0])[None]).clip(0)


def calmed(
    nights: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
    opening: np.ndarray,
    counted: np.ndarray,
    arrivals: np.ndarray,
    *,
    whole: bool,
) -> np.ndarray:
    """Smooth the series whose growth on the `counted` days needs more than their `arrivals`, and keep their sums.

    Arrays are days × series. Each is smoothed no further than it must be. One that never gets there takes the
    calmest form found.
    """
    nights, most = nights.copy(), np.maximum(most, nights)
    excess = (growth(nights, opening) * counted).sum(axis=0) - arrivals
    at = np.flatnonzero(excess > TOLERANCE / 10)
    smooth, totals = nights[:, at].astype(float), nights[:, at].sum(axis=0, dtype=float)
    for passes in SMOOTHING_PASSES:
        if not len(totals):
            break
        low, high = least[:, at], most[:, at]
        for _ in range(passes):
            padded = np.concatenate([or_else(opening[at], smooth[0])[None], smooth, smooth[-1:]])
            smooth = ((padded[:-2] + padded[1:-1] + padded[2:]) / 3).clip(low, high)
            smooth = fit_sum(smooth, low, high, totals)
        tried = _rounded(smooth) if whole else smooth
        left = (growth(tried, opening[at]) * counted[:, at]).sum(axis=0) - arrivals[at]
        better = left < excess[at]
        nights[:, at[better]], excess[at[better]] = tried[:, better], left[better]
        unmet = left > TOLERANCE / 10
        at, smooth, totals = at[unmet], smooth[:, unmet], totals[unmet]
    return nights
