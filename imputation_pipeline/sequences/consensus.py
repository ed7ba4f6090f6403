"""Consensus clustering: one partition that agrees best with those of the separate imputations.

Two units are as far apart as the number of imputations that put them in different clusters. Ward's method on that
distance gives the consensus, and each imputation's clusters then take the numbers of those that they overlap most.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline.sequences.distances import hamming
from imputation_pipeline.sequences.panel import row_numbers
from imputation_pipeline.sequences.ward import ward


class Consensus(NamedTuple):
    labels: NDArray
    """(units,): the consensus cluster, from 0."""
    renumbering: NDArray
    """(imputations, clusters): the consensus number of each imputation's own clusters."""


def consensus(labels: NDArray, weights: NDArray) -> Consensus:
    """`labels` is (imputations, units). Every imputation has the same number of clusters, numbered in its own way."""
    from scipy.optimize import linear_sum_assignment

    count = int(labels.max()) + 1
    pattern, examples = row_numbers(list(labels), labels.shape[1])
    agreed = ward(hamming(labels.T[examples]), np.bincount(pattern, weights)).cut(count)[pattern]
    overlaps = (np.bincount(own * count + agreed, weights, count**2).reshape(count, count) for own in labels)
    return Consensus(agreed, np.array([linear_sum_assignment(overlap, maximize=True)[1] for overlap in overlaps]))
