"""From an estimate and its draws to a 90% interval. Monthly indicators and queries share this one rule."""

import numpy as np
from scipy.special import stdtrit

LEVEL = 0.9


def interval(
    estimate: np.ndarray, draws: np.ndarray, least: np.ndarray | float = 0.0, most: np.ndarray | float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the 90% interval for totals or rates, from their M values in the draws (the last axis).

        estimate ± t(M, 0.95) · √(Σ (draw − estimate)² / M)

    The truth is one more draw around the estimate, so Student's t with M degrees of freedom allows for a small M, down
    to one. The ends stay within `least`, such as the reported part of a total, and `most`. A draw that is NaN, such as
    a mean stay without arrivals, is left out; without any draw the ends are NaN.
    """
    estimate = np.asarray(estimate, float)
    errors = np.asarray(draws, float) - estimate[..., None]
    known = np.isfinite(errors)
    count = np.where(known.any(axis=-1), known.sum(axis=-1), np.nan)
    half = stdtrit(count, (1 + LEVEL) / 2) * np.sqrt((np.where(known, errors, 0) ** 2).sum(axis=-1) / count)
    low = np.maximum(estimate - half, np.minimum(least, estimate))
    return low, np.minimum(estimate + half, np.maximum(most, estimate))
