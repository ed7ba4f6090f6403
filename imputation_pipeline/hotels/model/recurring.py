"""Find the peaks that a town has in every year, although nobody listed them.

A peak keeps either its date or its week and weekday. It must stand out in all years together, and still do so without
its strongest year, so that one fair or one wrong report makes no tradition.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.ndimage import label

from imputation_pipeline.hotels.donor.trajectories import season_day
from imputation_pipeline.hotels.model.regressors import group_sums
from imputation_pipeline.hotels.model.window import Window

CLEAR, CLEAR_WITHOUT_BEST, BESIDE = 4.0, 2.0, 1.5
"""In standard errors: a peak in all years, in all but its best, and a day that joins a peak beside it."""
SHARED = 0.15
"""The share of an ordinary day's variance that a town's establishments have in common."""
STAYING = 0.3
"""The correlation of surprises on nearby days, since guests stay on."""
LONGEST_DAYS = 12


def recurring_peaks(window: Window, surprises: np.ndarray, usable: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each peak's town, and its days in the window. `surprises` are reports less ordinary values, of variance one."""
    dates, town = window.panel.dates, window.groups["municipality"]
    counts = group_sums(usable.astype(np.float32), town)[:, :-1]
    precision = counts / (1 + SHARED * (counts - 1).clip(0))
    evidence = precision * group_sums(surprises * usable, town)[:, :-1] / counts.clip(1)
    peaks = [peak for keys in _calendars(dates) for peak in _peaks(evidence, precision, *keys)]
    taken = np.zeros(counts.shape, bool)
    for _, code, days in sorted(peaks, key=lambda peak: -peak[0]):
        if not taken[days, code].any():
            taken[days, code] = True
            yield code, days


def _calendars(dates: pd.DatetimeIndex) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each day's year and its place in that year: by date, and by week and weekday."""
    yield dates.year.to_numpy(), season_day(dates)
    year, week, weekday = dates.isocalendar().to_numpy(int).T
    yield year, 7 * (week - 1) + weekday - 1


def _peaks(
    evidence: np.ndarray, precision: np.ndarray, year: np.ndarray, place: np.ndarray
) -> Iterator[tuple[float, int, np.ndarray]]:
    """Strength, town and days. The grids are days × towns: a mean surprise times its precision, and that precision."""
    sums, weights = np.zeros((2, np.ptp(year) + 1, place.max() + 1, evidence.shape[1]), np.float32)
    sums[year - year.min(), place], weights[year - year.min(), place] = evidence, precision
    runs, count = label(_score(sums.sum(axis=0), weights.sum(axis=0)) > BESIDE, [[0, 1, 0]] * 3)
    run_sums, run_weights = (
        np.stack([np.bincount(runs.ravel(), grid.ravel(), count + 1) for grid in part]) for part in (sums, weights)
    )
    length = np.bincount(runs.ravel())
    year_sums, year_weights = (part / (1 + STAYING * (length - 1)) for part in (run_sums, run_weights))
    total, weight = year_sums.sum(axis=0), year_weights.sum(axis=0)
    strength = _score(total, weight)
    recurs = _score(total - year_sums, weight - year_weights).min(axis=0) > CLEAR_WITHOUT_BEST
    for run in np.flatnonzero((strength > CLEAR) & recurs & (length <= LONGEST_DAYS)):
        places, towns = np.nonzero(runs == run)
        if run:
            yield float(strength[run]), int(towns[0]), np.flatnonzero(np.isin(place, places))


def _score(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return sums / np.sqrt(weights.clip(1e-3))
