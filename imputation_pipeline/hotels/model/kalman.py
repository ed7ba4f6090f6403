"""A Kalman filter for many short series at once, stepping from report to report.

Each series is white noise plus processes that decay exponentially over `TIMESCALES` days. With K their covariance
over the reported days and K = L Lᵀ, `whiten` applies L⁻¹ and `pull` applies L⁻ᵀ, both in time linear in the reports.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

TIMESCALES = np.array([2.5, 20, 200], np.float32)
DECAY = np.exp(-1 / TIMESCALES)[:, None]


class Filter:
    """Arrays are steps × series, where step n is a series' nth report; short series are padded at the end.

    Args:
        day: The day of each report, increasing.
        noise: The variance of each report's white noise; infinite for padding.
        variances: Of each decaying process on those days, steps × timescales × series.
    """

    def __init__(self, day: np.ndarray, noise: np.ndarray, variances: np.ndarray) -> None:
        noise, variances = np.ascontiguousarray(noise, np.float32), np.ascontiguousarray(variances, np.float32)
        self.noise, self.variances = noise, variances
        apart = np.diff(day, axis=0, prepend=-np.inf).astype(np.float32)
        self.decay = np.exp(-np.minimum(apart[:, None] / TIMESCALES[:, None], 30))
        self.gain, self.precision = np.empty_like(self.decay), np.empty(day.shape, np.float32)
        # The state's covariance is the stationary one less `learnt`.
        learnt = np.zeros((len(TIMESCALES), *variances.shape[1:]), np.float32)
        for step, decay in enumerate(self.decay):
            learnt *= decay * decay[:, None]
            with_report = variances[step] - learnt.sum(axis=0)
            self.precision[step] = precision = 1 / (with_report.sum(axis=0) + noise[step])
            self.gain[step] = gain = with_report * precision
            learnt += gain * with_report[:, None]

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Turn steps × columns × series into standardised one-step prediction errors, in place."""
        state = np.zeros((len(TIMESCALES), *values.shape[1:]), np.float32)
        for value, decay, gain in zip(values, self.decay[:, :, None], self.gain[:, :, None], strict=True):
            state *= decay
            value -= state.sum(axis=0)
            state += gain * value
        values *= np.sqrt(self.precision)[:, None]
        return values

    def pull(self, white: np.ndarray) -> np.ndarray:
        """From whitened values y, α = K⁻¹ y."""
        weights = np.empty_like(white)
        for step, pulled in self._backwards(white):
            weights[step] = pulled[0]
        return weights

    def pulled_squares(self, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The squared expected disturbances of the noise and each process, over their variances.

        Returns those of the last column and the sum of the others', each as steps × (1 + timescales) × series.
        """
        last, total = np.empty((2, *self.disturbances.shape), np.float32)
        for step, pulled in self._backwards(white):
            last[step], total[step] = pulled[:, -1], np.einsum("jcu,jcu->ju", pulled, pulled)
        last *= last
        return last * self.disturbances, (total - last) * self.disturbances

    def information(self) -> np.ndarray:
        """What `pulled_squares` is expected to give for a column that follows the model (de Jong 1989)."""
        expected = np.empty_like(self.disturbances)
        state = np.zeros((len(TIMESCALES), *self.decay.shape[1:]), np.float32)
        for step in range(len(self.decay) - 1, -1, -1):
            through = (state * self.gain[step]).sum(axis=1)
            expected[step, 0] = self.precision[step] + (through * self.gain[step]).sum(axis=0)
            state += (expected[step, 0] - through) - through[:, None]
            expected[step, 1:] = state.diagonal().T
            state *= self.decay[step] * self.decay[step, :, None]
        return expected * self.disturbances

    @cached_property
    def disturbances(self) -> np.ndarray:
        """The variance of the noise, and of each process's innovation since the step before; zero for padding."""
        innovations = self.variances.copy()
        innovations[1:] -= self.decay[1:] ** 2 * self.variances[:-1]
        both = np.concatenate([self.noise[:, None], innovations.clip(0)], axis=1)
        return np.where(self.precision[:, None] > 0, both, 0).astype(np.float32)

    def _backwards(self, white: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """From the last step: α(t), followed by Σ decay(t → s) α(s) over s ≥ t for each timescale."""
        pulled = np.zeros((1 + len(TIMESCALES), *white.shape[1:]), np.float32)
        weight, ahead, root = pulled[0], pulled[1:], np.sqrt(self.precision)
        for step in range(len(white) - 1, -1, -1):
            np.multiply(white[step], root[step], out=weight)
            weight -= np.einsum("ju,jcu->cu", self.gain[step], ahead)
            ahead += weight
            yield step, pulled
            ahead *= self.decay[step, :, None]


def spread(weights: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The processes' expected sum, Σₛ cov(t, s) α(s), from α as days × columns × series.

    `variances` are days × timescales × series.
    """
    path, variances, decay = np.empty(weights.shape, np.float32), variances[:, :, None], DECAY[:, :, None]
    state = np.zeros((len(TIMESCALES), *weights.shape[1:]), np.float32)
    for day, weight in enumerate(weights):
        state *= decay
        state += variances[day] * weight
        state.sum(axis=0, out=path[day])
    state[:] = 0
    for day in range(len(weights) - 1, 0, -1):
        state += weights[day]
        state *= decay
        path[day - 1] += (variances[day - 1] * state).sum(axis=0)
    return path


def accumulate(values: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """x(t) = decay · x(t − 1) + values(t) along the first axis, in place."""
    for before, now in pairwise(values):
        now += decay * before
    return values


def smooth(grid: np.ndarray, days: float) -> np.ndarray:
    """Σₛ exp(−|t − s| / days) · grid(s) along the first axis."""
    decay = np.exp(-1 / np.array(days, grid.dtype))
    return accumulate(grid.copy(), decay) + accumulate(grid[::-1].copy(), decay)[::-1] - grid


class Steps(NamedTuple):
    """The known days of some establishments, as steps × establishments."""

    units: np.ndarray
    day: np.ndarray
    """Past an establishment's last step, it holds days that are not known."""
    real: np.ndarray

    @classmethod
    def of(cls, known: np.ndarray, units: np.ndarray) -> "Steps":
        count = known[:, units].sum(axis=0)
        day = np.argsort(~known[:, units], axis=0, kind="stable")[: max(1, count.max())]
        return cls(units, np.ascontiguousarray(day), np.arange(len(day))[:, None] < count)

    def filter(self, noise: np.ndarray, variances: np.ndarray) -> Filter:
        """From the establishments' own noise variances, and their processes' as days × timescales × establishments."""
        rows = self.day[:, None] * len(TIMESCALES) + np.arange(len(TIMESCALES))[:, None]
        at_steps = variances.take(rows * len(self.units) + np.arange(len(self.units)))
        return Filter(np.where(self.real, self.day, len(variances)), np.where(self.real, noise, np.inf), at_steps)
