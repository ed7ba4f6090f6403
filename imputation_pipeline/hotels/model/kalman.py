"""A Kalman filter for many short series at once, stepping from report to report.

Each series is white noise plus processes that decay exponentially over `TIMESCALES` days. With K their covariance
over the reported days and K = L Lᵀ, `whiten` applies L⁻¹ and `pull` applies L⁻ᵀ, both in time linear in the reports.
"""

import functools
from typing import NamedTuple

import numpy as np

from imputation_pipeline.hotels.model import kalman_loops as loops

TIMESCALES = np.array([2.5, 20, 200], np.float32)
DECAY = np.exp(-1 / TIMESCALES)


class Steps(NamedTuple):
    """The known days of some establishments. Step n is an establishment's nth."""

    units: np.ndarray
    day: np.ndarray
    """Establishments × steps. Past an establishment's last step, it holds days that are not known."""
    counts: np.ndarray

    @classmethod
    def of(cls, known: np.ndarray, units: np.ndarray) -> "Steps":
        known = known[:, units].T
        counts = known.sum(axis=1)
        day = np.argsort(~known, axis=1, kind="stable")[:, : max(1, counts.max())]
        return cls(units, np.ascontiguousarray(day), counts)

    def taken_from(self, series: np.ndarray) -> np.ndarray:
        """From establishments × days × columns to establishments × steps × columns."""
        return series.reshape(-1, series.shape[2]).take(self._rows(series.shape[1]), axis=0)

    def on_days(self, values: np.ndarray, days: int) -> np.ndarray:
        """The reverse of `taken_from`, with zeros on the other days."""
        series = np.zeros((len(values), days, values.shape[2]), values.dtype)
        series.reshape(-1, values.shape[2])[self._rows(days)] = values
        return series

    def _rows(self, days: int) -> np.ndarray:
        return self.day + days * np.arange(len(self.units))[:, None]


class Filter:
    """Values are series × steps × columns. Short series are padded at the end, and results are zero there.

    Args:
        steps: The days of the reports.
        noise: The variance of each series' white noise.
        variances: Of each decaying process, series × days × timescales.
    """

    def __init__(self, steps: Steps, noise: np.ndarray, variances: np.ndarray) -> None:
        self.steps, self.variances = steps, plain(variances)
        *recursion, self.disturbances = loops.gains(
            steps.day, steps.counts, plain(noise), self.variances, _decay_over(variances.shape[1])
        )
        self.recursion = steps.counts, *recursion

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Standardised one-step prediction errors."""
        return loops.whiten(plain(values), *self.recursion)

    def pull(self, white: np.ndarray) -> np.ndarray:
        """From whitened values y, α = K⁻¹ y."""
        return loops.pull(plain(white), *self.recursion)

    def pulled_squares(self, white: np.ndarray) -> np.ndarray:
        """The squared expected disturbances of the noise and each process, over their variances.

        They are summed over the columns, as series × steps × (1 + timescales).
        """
        return loops.pulled_squares(plain(white), self.disturbances, *self.recursion)

    def information(self) -> np.ndarray:
        """What `pulled_squares` is expected to give for a column that follows the model (de Jong 1989)."""
        return loops.information(self.disturbances, *self.recursion)

    def weights(self, series: np.ndarray) -> np.ndarray:
        """α for the known days of series × days × columns, in the same shape and zero on the other days."""
        return self.steps.on_days(self.pull(self.whiten(self.steps.taken_from(series))), series.shape[1])

    def spread(self, weights: np.ndarray) -> np.ndarray:
        """The processes' expected sum, Σₛ cov(t, s) α(s), from α as series × days × columns."""
        return loops.spread(plain(weights), self.variances, DECAY)


def process_variances(whole: np.ndarray, volatility: np.ndarray) -> np.ndarray:
    """Series × days × timescales: the variance of each decaying process.

    It starts from the `whole` variance, series × timescales, and stays there while the `volatility` is one. That is a
    factor on the variance of the innovations, series × days.
    """
    return loops.process_variances(plain(whole), plain(volatility), DECAY**2)


def smooth(grid: np.ndarray, days: float) -> np.ndarray:
    """Σₛ exp(−|t − s| / days) · grid(s), for a grid of days × series."""
    return loops.smooth(plain(grid), np.float32(np.exp(-1 / days)))


@functools.lru_cache(maxsize=8)
def _decay_over(days: int) -> np.ndarray:
    """Days × timescales: what is left of a process after so many days."""
    return plain(np.exp(-np.minimum(np.arange(days)[:, None] / TIMESCALES, 30)))


def plain(array: np.ndarray) -> np.ndarray:
    """One layout and type for every call, so that each loop is compiled once."""
    return np.ascontiguousarray(array, np.float32)
