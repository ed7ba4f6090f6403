"""The compiled loops behind `fit`. Arrays have the establishments on their first axis."""

import numpy as np

from imputation_pipeline.hotels.model.kalman_loops import compiled


@compiled
def covariance_roots(products: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """For each establishment, the lower triangle L with L Lᵀ = (products + diag(1 / prior))⁻¹."""
    count, size = prior.shape
    roots, work = np.zeros((count, size, size)), np.empty((size, size))
    for n in range(count):
        for i in range(size):
            for j in range(i + 1):
                work[i, j] = products[n, i, j]
            work[i, i] += 1 / prior[n, i]
        _factor_upwards(work)
        _invert_triangle(work, roots[n])
    return roots


@compiled
def _factor_upwards(matrix: np.ndarray) -> None:
    """Cholesky's method from the last row up. The lower triangle of `matrix` becomes M, with Mᵀ M = matrix."""
    for k in range(len(matrix) - 1, -1, -1):
        scale = 1 / np.sqrt(matrix[k, k])
        for j in range(k + 1):
            matrix[k, j] *= scale
        for i in range(k):
            factor = matrix[k, i]
            for j in range(i + 1):
                matrix[i, j] -= factor * matrix[k, j]


@compiled
def _invert_triangle(lower: np.ndarray, inverse: np.ndarray) -> None:
    """`inverse` must start as zeros."""
    for i in range(len(lower)):
        inverse[i, i] = scale = 1 / lower[i, i]
        for k in range(i):
            factor = scale * lower[i, k]
            for j in range(k + 1):
                inverse[i, j] -= factor * inverse[k, j]


@compiled
def over_gaps(
    evidence: np.ndarray, units: np.ndarray, day: np.ndarray, count: np.ndarray, daily: np.ndarray
) -> np.ndarray:
    """Spread the processes' evidence at each step evenly over the days since the step before, into `daily`.

    Returns the evidence summed over the steps, as establishments × (the noise and each process).
    """
    sums = np.zeros((len(units), 4))
    for n, unit in enumerate(units):
        for step in range(count[n]):
            for j in range(4):
                sums[n, j] += evidence[n, step, j]
        for step in range(1, count[n]):
            before, today = day[n, step - 1], day[n, step]
            share = (evidence[n, step, 1] + evidence[n, step, 2] + evidence[n, step, 3]) / np.float32(today - before)
            for between in range(before + 1, today + 1):
                daily[unit, between] = share
    return sums


@compiled
def smoothed_ratio(
    above: np.ndarray, below: np.ndarray, prior_above: np.ndarray, prior_below: np.float32, decay: np.float32
) -> np.ndarray:
    """(smooth `above` + its prior for the day) / (smooth `below` + its prior), smoothed as by `kalman.smooth`."""
    count, days = above.shape
    ratios, past = np.empty((count, days), np.float32), np.empty((2, days), np.float32)
    for n in range(count):
        top = bottom = np.float32(0)
        for day in range(days):
            top, bottom = decay * top + above[n, day], decay * bottom + below[n, day]
            past[0, day], past[1, day] = top + prior_above[day], bottom + prior_below
        top = bottom = np.float32(0)
        for day in range(days - 1, -1, -1):
            ratios[n, day] = (past[0, day] + decay * top) / (past[1, day] + decay * bottom)
            top, bottom = decay * top + above[n, day], decay * bottom + below[n, day]
    return ratios
