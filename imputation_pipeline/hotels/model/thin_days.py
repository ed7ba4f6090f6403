"""Days on which hardly anybody reported, as when all establishments are asked for the same week.

What all establishments have in common on such a day is not seen. It is carried over from nearby days, and the error of
doing so is the same for everyone, so it does not cancel in a total.
"""

from collections.abc import Callable

import numpy as np

from imputation_pipeline.hotels.arrays import day_numbers
from imputation_pipeline.hotels.balancing import noise
from imputation_pipeline.hotels.model.window import Window

BRIDGE_DAYS, OTHER_WEEKDAY = 12, 0.02
ERROR_DAYS = (3, 14)
"""Half of the common error's variance lasts for each of these numbers of days."""


def lack(reports: np.ndarray) -> np.ndarray:
    """From each day's number of reports: 1 where there are none, falling to 0 where there are enough."""
    enough = np.clip((reports @ reports) / max(reports.sum(), 1) - 1, 0, 2)
    return ((enough - reports) / max(enough, 1)).clip(0)


def bridge(reports: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """What changes a signal, in place, so that a thin day takes that of nearby days, above all of the same weekday.

    The signals would otherwise carry the season in the reported week only.
    """
    lacking = lack(reports)
    thin = np.flatnonzero(lacking)
    weights = _weights(thin, reports, nearest=0)

    def bridged(signal: np.ndarray) -> np.ndarray:
        signal[thin] += lacking[thin, None] * (weights @ signal - signal[thin])
        return signal

    return bridged


def common_errors(window: Window, days: slice, seed: int, count: int) -> np.ndarray:
    """Days × draws, in standard units: the error of the bridged mean of all establishments.

    Its variance is that of bridging each well reported day from the other weeks.
    """
    reports = window.known.sum(axis=1, dtype=np.float32)
    lacking, day = lack(reports), day_numbers(window.panel.dates[days])
    seen = np.flatnonzero((lacking == 0) & (reports > 1))
    if not lacking[days].any() or not len(seen):
        return np.zeros((len(day), count), np.float32)
    weekday = np.eye(7, dtype=np.float32)[window.panel.dates.day_of_week]
    values = (window.values - weekday @ (weekday.T @ window.values / (weekday.T @ window.known + 1))) * window.known
    mean = values.sum(axis=1) / reports.clip(1)
    missed = mean[seen] - _weights(seen, reports, nearest=7) @ mean
    variance = np.average(missed**2, weights=reports[seen])
    errors = sum(noise.wandering(noise.keys([span], seed, "thin days"), day, span, count) for span in ERROR_DAYS)
    return errors * np.sqrt(lacking[days, None] * variance / len(ERROR_DAYS))


def _weights(days: np.ndarray, reports: np.ndarray, nearest: int) -> np.ndarray:
    """These days × all days, leaving out those that are fewer than `nearest` days apart."""
    apart = np.abs(days[:, None] - np.arange(len(reports)))
    weights = np.exp(-apart / BRIDGE_DAYS) * np.where(apart % 7, OTHER_WEEKDAY, 1) * (apart >= nearest) * reports
    return (weights / (weights.sum(axis=1, keepdims=True) + 1e-6)).astype(np.float32)
