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
    return Distances(_hamming(codes), 1) if settings.distance == "hamming" else _optimal_matching(codes, settings)


def _hamming(codes: NDArray) -> NDArray:
    """The number of periods in which two sequences differ."""
    count, periods = codes.shape
    matrix = _allocate(count, periods)
    indicators = (codes[:, :, None] == np.unique(codes)).reshape(count, -1)
    indicators = indicators[:, indicators.any(axis=0)].astype(np.float32)
    for first in progress.track(range(0, count, _BLOCK), "Measuring distances"):
        block = slice(first, first + _BLOCK)
        matrix[block, first:] = periods - indicators[block] @ indicators[first:].T
        matrix[first:, block] = matrix[block, first:].T
    return matrix


def _optimal_matching(codes: NDArray, settings: Settings) -> Distances:
    """The least cost of the insertions, deletions and substitutions that turn one sequence into the other."""
    from imputation_pipeline.sequences.optimal_matching import by_common_subsequence, by_edit_table

    indel = round(100 * settings.indel_cost)
    substitution = min(round(100 * settings.substitution_cost), 2 * indel)
    step = math.gcd(indel, substitution)
    indel, substitution = indel // step, substitution // step
    lengths = (codes != PADDING).sum(axis=1)
    # Padding moves to the end, and an empty cell becomes state 0.
    aligned = np.take_along_axis(codes, np.argsort(codes == PADDING, axis=1, kind="stable"), axis=1) + 1
    matrix = _allocate(len(codes), max(indel, substitution) * codes.shape[1])

    def fill_rows(first: int) -> None:
        last = min(first + _BLOCK, len(codes))
        if substitution == 2 * indel:
            by_common_subsequence(aligned, lengths, int(aligned.max()) + 1, first, last, matrix)
        else:
            by_edit_table(aligned, lengths, indel, substitution, first, last, matrix)
        matrix[last:, first:last] = matrix[first:last, last:].T
        matrix[first:last, first:last] |= matrix[first:last, first:last].T

    list(in_parallel(fill_rows, range(0, len(codes), _BLOCK), settings.cores, "Measuring distances"))
    return Distances(matrix, step / 100)


def _allocate(count: int, largest: int) -> NDArray:
    kind = np.min_scalar_type(largest)
    if count**2 * kind.itemsize > MOST_BYTES:
        raise InputError(
            f"the distances between {count:,} distinct sequences would take {count**2 * kind.itemsize / 1e9:.1f} GB",
            remedy=f"The limit is {MOST_BYTES / 1e9:g} GB. Use fewer imputations, or a sample of the units.",
        )
    return np.zeros((count, count), kind)
