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
    for n in range(series):
        # The state's covariance is the stationary one less this symmetric matrix, which is what the reports taught.
        p00 = p01 = p02 = p11 = p12 = p22 = 0.0
        for step in range(count[n]):
            today, before = day[n, step], day[n, max(step - 1, 0)]
            for j in range(3):
                left = decay[n, step, j] = decay_over[today - before, j] if step else np.float32(0)
                disturbances[n, step, 1 + j] = max(variances[n, today, j] - left * left * variances[n, before, j], 0)
            d0, d1, d2 = decay[n, step, 0], decay[n, step, 1], decay[n, step, 2]
            p00, p01, p02 = p00 * (d0 * d0), p01 * (d0 * d1), p02 * (d0 * d2)
            p11, p12, p22 = p11 * (d1 * d1), p12 * (d1 * d2), p22 * (d2 * d2)
            # Each process's covariance with the report.
            c0 = variances[n, today, 0] - (p00 + p01 + p02)
            c1 = variances[n, today, 1] - (p01 + p11 + p12)
            c2 = variances[n, today, 2] - (p02 + p12 + p22)
            precision = 1 / (noise[n] + c0 + c1 + c2)
            g0, g1, g2 = c0 * precision, c1 * precision, c2 * precision
            p00, p01, p02 = p00 + g0 * c0, p01 + g0 * c1, p02 + g0 * c2
            p11, p12, p22 = p11 + g1 * c1, p12 + g1 * c2, p22 + g2 * c2
            gain[n, step, 0], gain[n, step, 1], gain[n, step, 2] = g0, g1, g2
            root[n, step], disturbances[n, step, 0] = np.sqrt(np.float32(precision)), noise[n]
    return decay, gain, root, disturbances


@compiled
def whiten(values: np.ndarray, count: np.ndarray, decay: np.ndarray, gain: np.ndarray, root: np.ndarray) -> np.ndarray:
    white, state = np.empty(values.shape, np.float32), np.empty((3, values.shape[2]), np.float32)
    for n in range(len(values)):
        state[:] = white[n, count[n] :] = 0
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
def pull(white: np.ndarray, count: np.ndarray, decay: np.ndarray, gain: np.ndarray, root: np.ndarray) -> np.ndarray:
    weights, ahead = np.zeros(white.shape, np.float32), np.empty((3, white.shape[2]), np.float32)
    for n in range(len(white)):
        ahead[:] = 0
        for step in range(count[n] - 1, -1, -1):
            d0, d1, d2 = decay[n, step, 0], decay[n, step, 1], decay[n, step, 2]
            g0, g1, g2, scale = gain[n, step, 0], gain[n, step, 1], gain[n, step, 2], root[n, step]
            for c in range(white.shape[2]):
                a0, a1, a2 = ahead[0, c], ahead[1, c], ahead[2, c]
                weight = weights[n, step, c] = scale * white[n, step, c] - g0 * a0 - g1 * a1 - g2 * a2
                ahead[0, c], ahead[1, c], ahead[2, c] = d0 * (a0 + weight), d1 * (a1 + weight), d2 * (a2 + weight)
    return weights


@compiled
def pulled_squares(
    white: np.ndarray,
    disturbances: np.ndarray,
    count: np.ndarray,
    decay: np.ndarray,
    gain: np.ndarray,
    root: np.ndarray,
) -> np.ndarray:
    """The recursion of `pull`. It sums the squares of α(t), and of each process's Σ decay(t → s) α(s) over s ≥ t."""
    squares, ahead = np.zeros(disturbances.shape, np.float32), np.empty((3, white.shape[2]), np.float32)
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
            for j, square in enumerate((own, s0, s1, s2)):
                squares[n, step, j] = square * disturbances[n, step, j]
    return squares


@compiled
def information(
    disturbances: np.ndarray, count: np.ndarray, decay: np.ndarray, gain: np.ndarray, root: np.ndarray
) -> np.ndarray:
    expected = np.zeros(disturbances.shape, np.float32)
    for n in range(len(root)):
        s00 = s01 = s02 = s11 = s12 = s22 = 0.0  # the symmetric covariance of `ahead` in `pull`
        for step in range(count[n] - 1, -1, -1):
            d0, d1, d2 = decay[n, step, 0], decay[n, step, 1], decay[n, step, 2]
            g0, g1, g2 = gain[n, step, 0], gain[n, step, 1], gain[n, step, 2]
            t0, t1, t2 = s00 * g0 + s01 * g1 + s02 * g2, s01 * g0 + s11 * g1 + s12 * g2, s02 * g0 + s12 * g1 + s22 * g2
            own = root[n, step] ** 2 + t0 * g0 + t1 * g1 + t2 * g2
            s00, s01, s02 = s00 + own - 2 * t0, s01 + own - t0 - t1, s02 + own - t0 - t2
            s11, s12, s22 = s11 + own - 2 * t1, s12 + own - t1 - t2, s22 + own - 2 * t2
            for j, variance in enumerate((own, s00, s11, s22)):
                expected[n, step, j] = variance * disturbances[n, step, j]
            s00, s01, s02 = s00 * (d0 * d0), s01 * (d0 * d1), s02 * (d0 * d2)
            s11, s12, s22 = s11 * (d1 * d1), s12 * (d1 * d2), s22 * (d2 * d2)
    return expected


@compiled
def spread(weights: np.ndarray, variances: np.ndarray, decay: np.ndarray) -> np.ndarray:
    series, days, columns = weights.shape
    path, state = np.empty(weights.shape, np.float32), np.empty((3, columns), np.float32)
    d0, d1, d2 = decay[0], decay[1], decay[2]
    for n in range(series):
        state[:] = 0
        for day in range(days):
            v0, v1, v2 = variances[n, day, 0], variances[n, day, 1], variances[n, day, 2]
            for c in range(columns):
                weight = weights[n, day, c]
                u0, u1, u2 = (
                    d0 * state[0, c] + v0 * weight,
                    d1 * state[1, c] + v1 * weight,
                    d2 * state[2, c] + v2 * weight,
                )
                state[0, c], state[1, c], state[2, c], path[n, day, c] = u0, u1, u2, u0 + u1 + u2
        state[:] = 0
        for day in range(days - 2, -1, -1):
            v0, v1, v2 = variances[n, day, 0], variances[n, day, 1], variances[n, day, 2]
            for c in range(columns):
                weight = weights[n, day + 1, c]
                u0, u1, u2 = d0 * (state[0, c] + weight), d1 * (state[1, c] + weight), d2 * (state[2, c] + weight)
                state[0, c], state[1, c], state[2, c] = u0, u1, u2
                path[n, day, c] += v0 * u0 + v1 * u1 + v2 * u2
    return path


@compiled
def process_variances(whole: np.ndarray, volatility: np.ndarray, kept: np.ndarray) -> np.ndarray:
    variances = np.empty((*volatility.shape, 3), np.float32)
    k0, k1, k2 = kept[0], kept[1], kept[2]
    for n in range(len(volatility)):
        v0, v1, v2 = whole[n, 0], whole[n, 1], whole[n, 2]
        new0, new1, new2 = v0 - k0 * v0, v1 - k1 * v1, v2 - k2 * v2
        variances[n, 0] = whole[n]
        for day in range(1, volatility.shape[1]):
            factor = volatility[n, day]
            v0, v1, v2 = k0 * v0 + factor * new0, k1 * v1 + factor * new1, k2 * v2 + factor * new2
            variances[n, day, 0], variances[n, day, 1], variances[n, day, 2] = v0, v1, v2
    return variances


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
