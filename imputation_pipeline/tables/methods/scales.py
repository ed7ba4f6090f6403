"""Columns that are modelled on another scale than they were reported on: logarithms, and angles cut open elsewhere."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

LEAST_VALUES = 20
WIDE = 100
"""A column is wide if its 95th percentile is this many times its 5th."""
MOST_ZEROS = 0.2
"""From this share of zeros, a column of amounts is filled in two steps instead."""


@dataclass(frozen=True)
class Logarithm:
    shift: float
    """Added first, if the column has zeros."""

    @classmethod
    def suiting(cls, reported: NDArray) -> "Logarithm | None":
        """For amounts that spread over several powers of ten, and are more symmetric as logarithms."""
        positive = reported[reported > 0]
        if len(positive) < max(LEAST_VALUES, (1 - MOST_ZEROS) * len(reported)) or reported.min() < 0:
            return None
        low, middle, high = np.quantile(positive, [0.05, 0.5, 0.95])
        if high < WIDE * low or high < 8 * middle or len(np.unique(positive)) < LEAST_VALUES:
            return None
        return cls(float(low) if len(positive) < len(reported) else 0)

    def forward(self, values: NDArray) -> NDArray:
        """A row that was not among those fitted may hold a number without a logarithm, which then predicts nothing."""
        return np.log(np.where(values + self.shift > 0, values + self.shift, np.nan))

    def back(self, scores: NDArray) -> NDArray:
        return np.exp(np.minimum(scores, 700)) - self.shift


@dataclass(frozen=True)
class Turn:
    """A circle, cut open opposite the mean direction. Scores run from 0 at the cut to `period`."""

    period: float
    start: float
    """The lowest angle in the column's own convention: 0, or minus half a turn."""
    cut: float

    @classmethod
    def of(cls, reported: NDArray, period: float) -> "Turn":
        radians = 2 * np.pi * reported / period
        mean = np.arctan2(np.sin(radians).sum(), np.cos(radians).sum()) * period / (2 * np.pi)
        return cls(period, -period / 2 if reported.min() < 0 else 0, float(mean) + period / 2)

    def forward(self, values: NDArray) -> NDArray:
        return (values - self.cut) % self.period

    def back(self, scores: NDArray) -> NDArray:
        return (scores + self.cut - self.start) % self.period + self.start

    def share_at_cut(self, reported: NDArray) -> float:
        """Of the angles within a twelfth of a turn of the cut, where near neighbours seem far apart."""
        return float(np.mean(np.abs(self.forward(reported) / self.period - 0.5) > 5 / 12))


Scale = Logarithm | Turn


def as_reported(scale: Scale, scores: NDArray, reported: NDArray) -> NDArray:
    """`scale.back`, but that a score which stands for a reported value gives exactly that value."""
    known = reported[scale.forward(reported).argsort()]
    nearest = known[scale.forward(known).searchsorted(scores - 1e-9).clip(max=len(known) - 1)]
    return np.where(np.abs(scale.forward(nearest) - scores) <= 1e-9, nearest, scale.back(scores))
