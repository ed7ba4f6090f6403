"""The compiled loops behind `errors`. Their random numbers are those of `noise.normals`, made where they are used.

A series has four components, the noise and three decaying processes. A key's step is 4 × the day + the component.
"""

import numpy as np

from imputation_pipeline.hotels.balancing import noise
from imputation_pipeline.hotels.model.kalman_loops import compiled

_scrambled = compiled(noise.scrambled)


@compiled
def _random_bytes(key: np.uint64, first_day: int, days: int, draws: int) -> np.ndarray:
    """Days × components × at least `draws`: positions in `noise.NORMAL`."""
    words = np.empty((4 * days, (draws + 7) // 8), np.uint64)
    for word in range(words.shape[1]):
        first = key + np.uint64(4 * first_day) + (np.uint64(word) << np.uint64(40))
        for step in range(len(words)):
            words[step, word] = _scrambled(first + np.uint64(step))
    return words.view(np.uint8).reshape(days, 4, -1)


@compiled
def common_disturbances(
    keys: np.ndarray, weights: np.ndarray, first_day: int, draws: int, normal: np.ndarray
) -> np.ndarray:
    """Places × days × components × draws. `keys` are areas × places, and `weights` areas × places × days."""
    areas, places, days = weights.shape
    common = np.zeros((places, days, 4, draws), np.float32)
    for place in range(places):
        for area in range(areas):
            chosen = _random_bytes(keys[area, place], first_day, days, draws)
            for day in range(days):
                weight = weights[area, place, day]
                for j in range(4):
                    for c in range(draws):
                        common[place, day, j, c] += weight * normal[chosen[day, j, c]]
    return common


@compiled
def add_series(
    series: np.ndarray,
    keys: np.ndarray,
    common: np.ndarray,
    place: np.ndarray,
    deviations: np.ndarray,
    decay: np.ndarray,
    first_day: int,
    normal: np.ndarray,
) -> None:
    """Add ε + u₁ + u₂ + u₃ to establishments × days × draws. `deviations` are establishments × components × days."""
    count, days, draws = series.shape
    state, d1, d2, d3 = np.empty((3, draws), np.float32), decay[0], decay[1], decay[2]
    for n in range(count):
        chosen, shared = _random_bytes(keys[n], first_day, days, draws), common[place[n]]
        state[:] = 0
        for day in range(days):
            s0, s1, s2, s3 = deviations[n, 0, day], deviations[n, 1, day], deviations[n, 2, day], deviations[n, 3, day]
            for c in range(draws):
                u0 = s0 * (normal[chosen[day, 0, c]] + shared[day, 0, c])
                u1 = s1 * (normal[chosen[day, 1, c]] + shared[day, 1, c]) + d1 * state[0, c]
                u2 = s2 * (normal[chosen[day, 2, c]] + shared[day, 2, c]) + d2 * state[1, c]
                u3 = s3 * (normal[chosen[day, 3, c]] + shared[day, 3, c]) + d3 * state[2, c]
                state[0, c], state[1, c], state[2, c] = u1, u2, u3
                series[n, day, c] += u0 + u1 + u2 + u3


@compiled
def store_errors(
    series: np.ndarray, smoothed: np.ndarray, wanted: np.ndarray, units: np.ndarray, errors: np.ndarray
) -> None:
    """What the smoother got wrong goes into `errors`, days × establishments × draws, on the `wanted` days."""
    for day in range(len(errors)):
        for n, unit in enumerate(units):
            if wanted[day, unit]:
                for c in range(errors.shape[2]):
                    errors[day, unit, c] = series[n, day, c] - smoothed[n, day, c]
