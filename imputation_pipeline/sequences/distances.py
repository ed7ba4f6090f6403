"""Distances between sequences, held as small whole numbers so that a large matrix fits in memory."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.sequences.panel import PADDING, in_parallel
from imputation_pipeline.sequences.settings import Settings

MOST_BYTES = 3_300_000_000
_BLOCK = 512


class Distances(NamedTuple):
    steps: NDArray
    """(sequences, sequences), unsigned integers."""
    step: float
    """The distance that one of them stands for."""


def measure(codes: NDArray, settings: Settings) -> Distances:
    """An empty cell counts as a state of its own. So does padding for Hamming; optimal matching drops it."""
    return Distances(hamming(codes), 1) if settings.distance == "hamming" else _optimal_matching(codes, settings)


def hamming(codes: NDArray) -> NDArray:
    """The number of periods in which two sequences differ."""
    count, periods = codes.shape
    matrix = _allocate(count, periods)
    indicators = _indicators(codes)
    for first in progress.track(range(0, count, _BLOCK), "Measuring distances"):
        block = slice(first, first + _BLOCK)
        matrix[block, first:] = periods - indicators[block] @ indicators[first:].T
        matrix[first:, block] = matrix[block, first:].T
    return matrix


def nearest(changed: NDArray, known: NDArray, origins: NDArray, settings: Settings) -> NDArray:
    """For each `changed` sequence, the row of `known` that is nearest to it; at a tie, the row that it came from."""
    found = origins.copy()
    for first in range(0, len(changed), _BLOCK):
        block = slice(first, first + _BLOCK)
        both, count = np.concatenate([changed[block], known]), len(changed[block])
        if settings.distance == "hamming":
            indicators = _indicators(both)
            distances = -indicators[:count] @ indicators[count:].T
        else:
            distances = np.zeros((count, len(both)), np.int64)
            _Matcher(both, settings).fill_rows(0, count, distances)
            distances = distances[:, count:]
        from_origin = distances[np.arange(count), origins[block]]
        found[block] = np.where(distances.min(axis=1) < from_origin, distances.argmin(axis=1), origins[block])
    return found


def _indicators(codes: NDArray) -> NDArray:
    """(sequences, pairs of period and state that occur)."""
    indicators = (codes[:, :, None] == np.unique(codes)).reshape(len(codes), -1)
    return indicators[:, indicators.any(axis=0)].astype(np.float32)


class _Matcher:
    """Sequences and costs as the compiled loops of optimal matching take them. Costs count in whole steps."""

    def __init__(self, codes: NDArray, settings: Settings) -> None:
        indel = round(100 * settings.indel_cost)
        substitution = min(round(100 * settings.substitution_cost), 2 * indel)
        step = math.gcd(indel, substitution)
        self.step, self.indel, self.substitution = step / 100, indel // step, substitution // step
        self.lengths = (codes != PADDING).sum(axis=1)
        # Padding moves to the end, and an empty cell becomes state 0.
        self.aligned = np.take_along_axis(codes, np.argsort(codes == PADDING, axis=1, kind="stable"), axis=1) + 1

    def fill_rows(self, first: int, last: int, matrix: NDArray) -> None:
        """Write these rows of `matrix`, right of its diagonal."""
        from imputation_pipeline.sequences.optimal_matching import by_common_subsequence, by_edit_table

        if self.substitution == 2 * self.indel:
            by_common_subsequence(self.aligned, self.lengths, int(self.aligned.max()) + 1, first, last, matrix)
        else:
            by_edit_table(self.aligned, self.lengths, self.indel, self.substitution, first, last, matrix)


def _optimal_matching(codes: NDArray, settings: Settings) -> Distances:
    """The least cost of the insertions, deletions and substitutions that turn one sequence into the other."""
    matcher = _Matcher(codes, settings)
    matrix = _allocate(len(codes), max(matcher.indel, matcher.substitution) * codes.shape[1])

    def fill_block(first: int) -> None:
        last = min(first + _BLOCK, len(codes))
        matcher.fill_rows(first, last, matrix)
        matrix[last:, first:last] = matrix[first:last, last:].T
        matrix[first:last, first:last] |= matrix[first:last, first:last].T

    list(in_parallel(fill_block, range(0, len(codes), _BLOCK), settings.cores, "Measuring distances"))
    return Distances(matrix, matcher.step)


def _allocate(count: int, largest: int) -> NDArray:
    kind = np.min_scalar_type(largest)
    if count**2 * kind.itemsize > MOST_BYTES:
        raise InputError(
            f"the distances between {count:,} distinct sequences would take {count**2 * kind.itemsize / 1e9:.1f} GB",
            remedy=f"The limit is {MOST_BYTES / 1e9:g} GB. Use fewer imputations, or a sample of the units.",
        )
    return np.zeros((count, count), kind)
