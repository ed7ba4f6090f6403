"""The compiled loops behind `regressors`. A grid is days × establishments."""

import numpy as np

from imputation_pipeline.hotels.model.kalman_loops import compiled

TILE = 16


@compiled
def store_transposed(grid: np.ndarray, signals: np.ndarray, column: int) -> None:
    """signals[:, column] = gridᵀ, a few establishments at a time so that both sides stay in the cache."""
    days, units = grid.shape
    for first in range(0, units, TILE):
        for unit in range(first, min(first + TILE, units)):
            for day in range(days):
                signals[unit, column, day] = grid[day, unit]


@compiled
def design(
    units: np.ndarray, day: np.ndarray, count: np.ndarray, calendar: np.ndarray, signals: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Establishments × steps × columns: the calendar, the signals and the target on each known day."""
    width = calendar.shape[1]
    rows = np.zeros((*day.shape, width + signals.shape[1] + 1), np.float32)
    for n, unit in enumerate(units):
        for step in range(count[n]):
            today = day[n, step]
            for c in range(width):
                rows[n, step, c] = calendar[today, c]
            for c in range(signals.shape[1]):
                rows[n, step, width + c] = signals[unit, c, today]
            rows[n, step, -1] = target[today, unit]
    return rows


@compiled
def group_sums(grid: np.ndarray, codes: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(grid), codes.max() + 2), np.float32)
    # Neighbours are often of one group, so their run is summed before it is added.
    starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    stops = np.append(starts[1:], len(codes))
    for day in range(len(grid)):
        for run in range(len(starts)):
            total = 0.0
            for unit in range(np.uint64(starts[run]), np.uint64(stops[run])):
                total += grid[day, unit]
            sums[day, codes[starts[run]]] += total
        sums[day, -1] = 0
    return sums


@compiled
def of_others(grid: np.ndarray, codes: np.ndarray, sums: np.ndarray) -> np.ndarray:
    others = np.empty(grid.shape, np.float32)
    for day in range(len(grid)):
        for unit, code in enumerate(codes):
            others[day, unit] = sums[day, code] - grid[day, unit] if code >= 0 else 0
    return others
