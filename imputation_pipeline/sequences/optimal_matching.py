"""Compiled loops for optimal matching. Each fills the rows `first` to `last` of a matrix, right of its diagonal."""

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline.stats.compiling import compiler

compiled = compiler(nogil=True)

_BITS = 62
_ONES = (1 << _BITS) - 1


@compiled
def by_common_subsequence(
    codes: NDArray, lengths: NDArray, states: int, first: int, last: int, matrix: NDArray
) -> None:
    """Where a substitution saves nothing, the distance is the two lengths less twice their longest common subsequence.

    That subsequence is found a machine word at a time: V ← (V + (V & M)) | (V & ~M), where M marks the matches of the
    next state. Its length is the number of zero bits left in V.
    """
    words = -(-codes.shape[1] // _BITS)
    matches, carries = np.empty((words, states), np.int64), np.empty(codes.shape[1], np.int64)
    for a in range(first, last):
        matches[:] = 0
        for t in range(lengths[a]):
            matches[t // _BITS, codes[a, t]] |= 1 << (t % _BITS)
        for b in range(a + 1, len(codes)):
            common = 0
            carries[:] = 0
            for word in range(words):
                bits = _ONES
                for t in range(lengths[b]):
                    matched = bits & matches[word, codes[b, t]]
                    total = bits + matched + carries[t]
                    carries[t] = total >> _BITS
                    bits = (total & _ONES) | (bits - matched)
                zeros = bits ^ _ONES
                while zeros:
                    zeros &= zeros - 1
                    common += 1
            matrix[a, b] = lengths[a] + lengths[b] - 2 * common


@compiled
def by_edit_table(
    codes: NDArray, lengths: NDArray, indel: int, substitution: int, first: int, last: int, matrix: NDArray
) -> None:
    """The usual dynamic programme, a row of its table at a time."""
    costs = np.empty(codes.shape[1] + 1, np.int64)
    for a in range(first, last):
        for b in range(a + 1, len(codes)):
            for u in range(lengths[b] + 1):
                costs[u] = u * indel
            for t in range(lengths[a]):
                diagonal, costs[0] = costs[0], (t + 1) * indel
                for u in range(lengths[b]):
                    replaced = diagonal + (0 if codes[a, t] == codes[b, u] else substitution)
                    diagonal = costs[u + 1]
                    costs[u + 1] = min(replaced, diagonal + indel, costs[u] + indel)
            matrix[a, b] = costs[lengths[b]]
