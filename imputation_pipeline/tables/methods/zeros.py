"""Amounts that many units do not have at all, such as investment. Their mean is a value that nobody reports."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from imputation_pipeline.results import Note
from imputation_pipeline.tables.methods.scales import MOST_ZEROS

LEAST_CELLS = 10
_GOLDEN = (5**0.5 - 1) / 2


def are_many(reported: NDArray) -> bool:
    """Whether a column is zeros and amounts. Counts such as 0, 1, 2 run on from zero, and so are not."""
    amounts, counts = np.unique(reported[reported != 0], return_counts=True)
    zeros = len(reported) - counts.sum()
    if zeros < max(LEAST_CELLS, MOST_ZEROS * len(reported)) or len(amounts) <= LEAST_CELLS or amounts[0] < 0:
        return False
    are_counts = not (amounts % 1).any() and counts[amounts <= 3].sum() >= 0.05 * counts.sum()
    return bool(zeros >= 2 * counts.max() and not are_counts)


def zero_or_amount(means: NDArray, chances: NDArray, smallest: float) -> NDArray:
    """A value for each gap, from its expected value and its chance of an amount.

    The likeliest gaps get an amount, as many as are expected to have one. The amounts are those expected if there is
    one, scaled so that the column's total is the expected total. None is below the `smallest` reported amount.
    """
    spread_out = np.arange(len(means)) * _GOLDEN % 1  # ties must not favour the rows that happen to sort first
    chosen = np.lexsort([spread_out, -means, -chances])[: round(chances.sum())]
    amounts, values = np.maximum(means[chosen], 0) / chances[chosen], np.zeros(len(means))
    if amounts.any():
        amounts *= min(1, np.maximum(means, 0).sum() / amounts.sum())
    values[chosen] = np.maximum(amounts, smallest)
    return values


@dataclass(frozen=True)
class Neighbours:
    """Held-out cells in the order of their predictions. Those predicted alike show a gap's chance of an amount."""

    predictions: NDArray
    chances: NDArray
    smallest: float

    @classmethod
    def of(cls, predictions: NDArray, truth: NDArray, smallest: float) -> "Neighbours":
        distinct, places, counts = np.unique(predictions, return_inverse=True, return_counts=True)
        rising = isotonic_regression(np.bincount(places, truth > 0) / counts, weights=counts).x
        smoothed = uniform_filter1d(np.repeat(rising, counts), round(len(truth) ** 0.5), mode="nearest")
        return cls(np.repeat(distinct, counts), smoothed.clip(0, 1), smallest)

    def values(self, means: NDArray) -> NDArray:
        return zero_or_amount(means, np.interp(means, self.predictions, self.chances), self.smallest)


def note(name: str, reported: NDArray) -> Note:
    message = (
        f"In this column, {np.mean(reported == 0):.0%} of the reported values are 0. Each gap therefore got either 0 "
        "or an amount. The gaps that are most likely to have an amount got one."
    )
    return Note("info", "many zeros", name, message)
