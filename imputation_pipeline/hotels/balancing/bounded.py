"""Normal draws that keep their mean and spread when they are cut off at an empty and a full house.

A plain cut would bias every draw one way, and in a total a bias grows while the error shrinks.
"""

import numpy as np
from scipy.special import ndtr

FARTHEST, STEP = 0.6, 0.005
"""A draw is centred at most `FARTHEST` deviations outside, so that neither an empty nor a full house is certain."""
LEAST_SPREAD = 0.3
"""The share of the deviation that is kept for an estimate on the bound itself."""


def _tables() -> tuple[np.ndarray, np.ndarray]:
    """For each mean / deviation of max(X, 0) with X normal: how far X's mean lies below, and X's deviation.

    Both are in units of the deviation of max(X, 0).
    """
    centre = np.linspace(-FARTHEST, 5, 300)
    density = np.exp(-(centre**2) / 2) / np.sqrt(2 * np.pi)
    mean = centre * ndtr(centre) + density
    deviation = np.sqrt(centre * mean + ndtr(centre) - mean**2)
    room = np.arange(0, 4, STEP)
    shift, stretch = (np.interp(room, mean / deviation, values / deviation) for values in (mean - centre, 1))
    # Nearer to the bound than the table reaches, the spread gives way instead of the mean.
    fade = (room * deviation[0] / mean[0]).clip(LEAST_SPREAD, 1)
    return (shift * fade).astype(np.float32), (stretch * fade).astype(np.float32)


_SHIFT, _STRETCH = _tables()


def before_cut(mean: np.ndarray, deviation: np.ndarray, most: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The centre, and a factor on the deviation, that keep both moments after a cut at 0 and `most`."""
    near_empty = mean <= most / 2
    room = np.where(near_empty, mean, most - mean)
    steps = np.fmin(room / (deviation * STEP + 1e-12) + 0.5, len(_SHIFT) - 1).astype(np.intp)
    stretch = _STRETCH.take(steps, mode="clip")
    inward = room - deviation * _SHIFT.take(steps, mode="clip")
    # What the cut at the far end takes away, by an approximation of E max(X − most, 0).
    wide = deviation * stretch
    beyond = (most - inward) / (wide + 1e-12)
    inward += 0.6 * wide * np.exp(-np.minimum(beyond * (1.25 + 0.29 * beyond), 30))
    return np.where(near_empty, inward, most - inward), stretch
