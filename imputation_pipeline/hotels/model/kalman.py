"""A Kalman filter for many short series at once, stepping from report to report.

Each series is white noise plus processes that decay exponentially over `TIMESCALES` days. With K their covariance
over the reported days and K = L Lᵀ, `whiten` applies L⁻¹ and `pull` applies L⁻ᵀ, both in time linear in the reports.
"""

from typing import NamedTuple

import numpy as np

from imputation_pipeline.hotels.model import kalman_loops as loops

TIMESCALES = np.array([2.5, 20, 200], np.float32)
DECAY = np.exp(-1 / TIMESCALES)[:, None]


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


class Filter:
    """Values are series × steps × columns. Short series are padded at the end, and results are zero there.

    Args:
        steps: The days of the reports.
        noise: The variance of each series' white noise.
        variances: Of each decaying process, days × timescales × series.
    """

    def __init__(self, steps: Steps, noise: np.ndarray, variances: np.ndarray) -> None:
        decay_over = np.exp(-np.minimum(np.arange(len(variances))[:, None] / TIMESCALES, 30))
        *recursion, self.disturbances = loops.gains(
            steps.day, steps.counts, _plain(noise), _plain(variances), _plain(decay_over)
        )
        self.recursion = steps.counts, *recursion

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Standardised one-step prediction errors."""
        return loops.whiten(_plain(values), *self.recursion)

    def pull(self, white: np.ndarray) -> np.ndarray:
        """From whitened values y, α = K⁻¹ y."""
        return loops.pull(_plain(white), *self.recursion)[0]

    def pulled_squares(self, white: np.ndarray) -> np.ndarray:
        """The squared expected disturbances of the noise and each process, over their variances.

        They are summed over the columns, as series × steps × (1 + timescales).
        """
        return loops.pull(_plain(white), *self.recursion)[1] * self.disturbances

    def information(self) -> np.ndarray:
        """What `pulled_squares` is expected to give for a column that follows the model (de Jong 1989)."""
        return loops.information(*self.recursion) * self.disturbances


def spread(weights: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The processes' expected sum, Σₛ cov(t, s) α(s), from α as days × series × columns.

    `variances` are days × timescales × series.
    """
    return loops.spread(_plain(weights), _plain(variances), DECAY.ravel())


def accumulate(values: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """x(t) = decay · x(t − 1) + values(t) along the first axis of a float32 array, in place."""
    each = np.broadcast_to(decay, values.shape[1:]).astype(np.float32, order="C")
    loops.accumulate(values.reshape(len(values), -1, copy=False), each.ravel())
    return values


def smooth(grid: np.ndarray, days: float) -> np.ndarray:
    """Σₛ exp(−|t − s| / days) · grid(s), for a grid of days × series."""
    return loops.smooth(_plain(grid), np.float32(np.exp(-1 / days)))


def _plain(array: np.ndarray) -> np.ndarray:
    """One layout and type for every call, so that each loop is compiled once."""
    return np.ascontiguousarray(array, np.float32)
