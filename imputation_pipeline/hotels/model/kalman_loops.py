"""The compiled recursions behind `kalman`. Arrays are float32, and there are three decaying processes.

A series has `count` steps. What lies beyond them is padding, which is zero in every result.
"""

import numpy as np

from imputation_pipeline.stats.compiling import compiler

compiled = compiler(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@compiled
def gains(
    day: np.ndarray, count: np.ndarray, noise: np.ndarray, variances: np.ndarray, decay_over: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each step: the decay since the last, the gain, the root of the precision, the disturbances' variances."""
    series, steps = day.shape
    decay, gain = np.zeros((series, steps, 3), np.float32), np.zeros((series, steps, 3), np.float32)
    root, disturbances = np.zeros((series, steps), np.float32), np.zeros((series, steps, 4), np.float32)
    learnt, with_report = np.empty((3, 3)), np.empty(3)
    for n in range(series):
        learnt[:] = 0  # the state's covariance is the stationary one less this
        for step in range(count[n]):
            today, before = day[n, step], day[n, max(step - 1, 0)]
            for j in range(3):
                decay[n, step, j] = decay_over[today - before, j] if step else 0
            total = noise[n]
            for j in range(3):
                with_report[j] = variances[today, j, n]
                for i in range(3):
                    learnt[i, j] *= decay[n, step, i] * decay[n, step, j]
                    with_report[j] -= learnt[i, j]
                total += with_report[j]
            root[n, step], disturbances[n, step, 0] = 1 / np.sqrt(total), noise[n]
            for j in range(3):
                gain[n, step, j] = with_report[j] / total
                innovation = variances[today, j, n] - decay[n, step, j] ** 2 * variances[before, j, n]
                disturbances[n, step, 1 + j] = max(innovation, 0)
                for i in range(3):
                    learnt[i, j] += gain[n, step, j] * with_report[i]
    return decay, gain, root, disturbances


@compiled
def whiten(values: np.ndarray, count: np.ndarray, decay: np.ndarray, gain: np.ndarray, root: np.ndarray) -> np.ndarray:
    white, state = np.zeros(values.shape, np.float32), np.empty((3, values.shape[2]), np.float32)
    for n in range(len(values)):
        state[:] = 0
        for step in range(count[n]):
            d0, d1, d2 = decay[n, step, 0], decay[n, step, 1], decay[n, step, 2]
            g0, g1, g2, scale = gain[n, step, 0], gain[n, step, 1], gain[n, step, 2], root[n, step]
            for c in range(values.shape[2]):
                u0, u1, u2 = d0 * state[0, c], d1 * state[1, c], d2 * state[2, c]
                error = values[n, step, c] - u0 - u1 - u2
                state[0, c], state[1, c], state[2, c] = u0 + g0 * error, u1 + g1 * error, u2 + g2 * error
                white[n, step, c] = scale * error
    return white


@compiled
def pull(
    white: np.ndarray, count: np.ndarray, decay: np.ndarray, gain: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """α, and over the columns the sums of squares of α(t) and of each process's Σ decay(t → s) α(s) over s ≥ t."""
    weights, ahead = np.zeros(white.shape, np.float32), np.empty((3, white.shape[2]), np.float32)
    squares = np.zeros((white.shape[0], white.shape[1], 4), np.float32)
    for n in range(len(white)):
        ahead[:] = 0
        for step in range(count[n] - 1, -1, -1):
            d0, d1, d2 = decay[n, step, 0], decay[n, step, 1], decay[n, step, 2]
            g0, g1, g2, scale = gain[n, step, 0], gain[n, step, 1], gain[n, step, 2], root[n, step]
            own = s0 = s1 = s2 = np.float32(0)
            for c in range(white.shape[2]):
                weight = scale * white[n, step, c] - g0 * ahead[0, c] - g1 * ahead[1, c] - g2 * ahead[2, c]
                a0, a1, a2 = ahead[0, c] + weight, ahead[1, c] + weight, ahead[2, c] + weight
                own, s0, s1, s2 = own + weight * weight, s0 + a0 * a0, s1 + a1 * a1, s2 + a2 * a2
                ahead[0, c], ahead[1, c], ahead[2, c] = d0 * a0, d1 * a1, d2 * a2
                weights[n, step, c] = weight
            squares[n, step, 0], squares[n, step, 1], squares[n, step, 2], squares[n, step, 3] = own, s0, s1, s2
    return weights, squares


@compiled
def information(count: np.ndarray, decay: np.ndarray, gain: np.ndarray, root: np.ndarray) -> np.ndarray:
    expected = np.zeros((root.shape[0], root.shape[1], 4), np.float32)
    state, through = np.empty((3, 3)), np.empty(3)
    for n in range(len(root)):
        state[:] = 0
        for step in range(count[n] - 1, -1, -1):
            own = root[n, step] ** 2
            for i in range(3):
                through[i] = 0
                for j in range(3):
                    through[i] += state[i, j] * gain[n, step, j]
                own += through[i] * gain[n, step, i]
            expected[n, step, 0] = own
            for i in range(3):
                expected[n, step, 1 + i] = state[i, i] + own - 2 * through[i]
                for j in range(3):
                    state[i, j] = (state[i, j] + own - through[i] - through[j]) * decay[n, step, i] * decay[n, step, j]
    return expected


@compiled
def spread(weights: np.ndarray, variances: np.ndarray, decay: np.ndarray) -> np.ndarray:
    days, series, columns = weights.shape
    path, state = np.empty(weights.shape, np.float32), np.zeros((3, series, columns), np.float32)
    d0, d1, d2 = decay[0], decay[1], decay[2]
    for day in range(days):
        for n in range(series):
            v0, v1, v2 = variances[day, 0, n], variances[day, 1, n], variances[day, 2, n]
            for c in range(columns):
                weight = weights[day, n, c]
                u0, u1 = d0 * state[0, n, c] + v0 * weight, d1 * state[1, n, c] + v1 * weight
                u2 = d2 * state[2, n, c] + v2 * weight
                state[0, n, c], state[1, n, c], state[2, n, c], path[day, n, c] = u0, u1, u2, u0 + u1 + u2
    state[:] = 0
    for day in range(days - 2, -1, -1):
        for n in range(series):
            v0, v1, v2 = variances[day, 0, n], variances[day, 1, n], variances[day, 2, n]
            for c in range(columns):
                weight = weights[day + 1, n, c]
                u0, u1 = d0 * (state[0, n, c] + weight), d1 * (state[1, n, c] + weight)
                u2 = d2 * (state[2, n, c] + weight)
                state[0, n, c], state[1, n, c], state[2, n, c] = u0, u1, u2
                path[day, n, c] += v0 * u0 + v1 * u1 + v2 * u2
    return path


@compiled
def accumulate(values: np.ndarray, decay: np.ndarray) -> None:
    for day in range(1, len(values)):
        for n in range(values.shape[1]):
            values[day, n] += decay[n] * values[day - 1, n]


@compiled
def smooth(grid: np.ndarray, decay: np.float32) -> np.ndarray:
    sums, state = np.empty(grid.shape, np.float32), np.zeros(grid.shape[1], np.float32)
    for day in range(len(grid)):
        for n in range(len(state)):
            state[n] = sums[day, n] = decay * state[n] + grid[day, n]
    state[:] = 0
    for day in range(len(grid) - 2, -1, -1):
        for n in range(len(state)):
            state[n] = decay * (state[n] + grid[day + 1, n])
            sums[day, n] += state[n]
    return sums
