"""Arrivals and occupied rooms per night. Modelled as ratios, they stay coherent with the nights.

    ratio(t, i) = stratum × establishment × the stratum's day × its own weekday × its own recent reports

Each factor is what was reported over what the factors before it expect, pulled towards one.
"""

import numpy as np

from imputation_pipeline.hotels.arrays import ratio
from imputation_pipeline.hotels.balancing.proposal import Scatter
from imputation_pipeline.hotels.model.kalman import smooth
from imputation_pipeline.hotels.model.kalman_loops import compiled
from imputation_pipeline.hotels.model.regressors import group_sums
from imputation_pipeline.hotels.model.window import Window

SEASON_DAYS = 15
FIRMNESS = 30
"""Each factor starts from this many arrivals or rooms that agree with a factor of one."""
LASTING_LAGS = (3, 5)


def arrivals_per_night(window: Window, usual: np.ndarray) -> tuple[np.ndarray, Scatter]:
    """Days × establishments, and the scatter of the arrivals that only replace departing guests."""
    panel = window.panel
    rate, lasting = _fit_ratio(window, panel.arrivals, usual)
    kept = np.minimum(panel.nights[1:], panel.nights[:-1])
    replaced = panel.arrivals[1:] - (panel.nights[1:] - kept)
    all_replaced, all_kept = _known_sums(replaced, kept)
    share = ratio(all_replaced, all_kept, 0)
    return rate, Scatter(_dispersion(replaced - share * kept, kept), lasting)


def rooms_per_night(window: Window, usual: np.ndarray) -> tuple[np.ndarray, Scatter]:
    panel = window.panel
    rate, lasting = _fit_ratio(window, panel.occupied_rooms, usual)
    return rate, Scatter(_dispersion(panel.occupied_rooms - rate * panel.nights, panel.nights), lasting)


def _dispersion(residuals: np.ndarray, guests: np.ndarray) -> np.ndarray:
    """Each establishment's squared residuals per guest, pulled towards the survey's, and that towards a coin's."""
    squares, total = _known_sums(residuals**2, guests)
    pooled = (squares.sum() + FIRMNESS / 4) / (total.sum() + FIRMNESS)
    return (squares + FIRMNESS * pooled) / (total + FIRMNESS)


@compiled
def _known_sums(values: np.ndarray, guests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each establishment's sums of both grids, over the days on which `values` is known."""
    total, of_guests = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for day in range(len(values)):
        for unit in range(values.shape[1]):
            is_known = not np.isnan(values[day, unit])
            total[unit] += values[day, unit] if is_known else 0
            of_guests[unit] += guests[day, unit] if is_known else 0
    return total, of_guests


def _fit_ratio(window: Window, counts: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, float]:
    """`counts` are days × establishments, NaN where not reported; `usual` is each one's ratio over all years.

    Also returns the relative variance of the part of the error that lasts for weeks.
    """
    given = ~np.isnan(counts)
    counts, nights = (np.where(given, grid, 0).astype(np.float32) for grid in (counts, window.panel.nights))
    rate = np.repeat(np.nan_to_num(usual)[None].astype(np.float32), len(counts), axis=0)
    codes, weekday = window.groups["stratum"], window.panel.dates.day_of_week.to_numpy()
    of_weekday = np.eye(7, dtype=np.float32)[weekday]

    def pulled(reported: np.ndarray, expected: np.ndarray, weight: float = 1) -> np.ndarray:
        return (reported + weight * FIRMNESS) / (expected + weight * FIRMNESS)

    in_stratum, expected = group_sums(counts, codes), group_sums(rate * nights, codes)
    factor = pulled(smooth(in_stratum, SEASON_DAYS / 2), smooth(expected, SEASON_DAYS / 2))
    factor *= pulled(of_weekday.T @ in_stratum, of_weekday.T @ (expected * factor))[weekday]
    factor *= pulled(in_stratum, expected * factor, 3)
    rate *= factor.take(codes, axis=1)
    rate *= pulled(counts.sum(axis=0), (rate * nights).sum(axis=0))
    rate *= pulled(of_weekday.T @ counts, of_weekday.T @ (rate * nights))[weekday]
    expected = rate * nights
    residuals = counts - expected
    together, whole = (
        sum((grid[lag:] * grid[:-lag]).sum(dtype=float) for lag in LASTING_LAGS) for grid in (residuals, expected)
    )
    rate *= pulled(smooth(counts, SEASON_DAYS), smooth(expected, SEASON_DAYS), 2)
    return rate.clip(0, 1), max(together, 0) / (whole + 1) + FIRMNESS / (expected.sum() + 10 * FIRMNESS) / 3
