"""The two ways to hold a logit's predictors X, and the sums over their rows that its fit needs.

Coefficients are (classes, terms), and values by row are (classes, rows), so that sums run along memory.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

_ENTRIES_WORTH_A_MATRIX = 1_000


@dataclass(frozen=True, eq=False)
class DenseDesign:
    """Predictors that are mostly numbers. The sums keep the array's precision, so single precision halves the time."""

    columns: NDArray
    """(terms, rows), the intercept first."""

    @property
    def terms(self) -> int:
        return len(self.columns)

    @property
    def products(self) -> int:
        """How many products of two entries `information` holds in memory at once."""
        return 0

    def scores(self, coefficients: NDArray) -> NDArray:
        return coefficients.astype(self.columns.dtype) @ self.columns

    def sums(self, values: NDArray) -> NDArray:
        """(classes, terms): Σ value · x over the rows."""
        return values @ self.columns.T

    def squares(self, weights: NDArray) -> NDArray:
        """(terms,): Σ weight · x² over the rows."""
        return self.columns**2 @ weights

    def information(self, weights: NDArray) -> NDArray:
        """(sets, terms, terms): X' diag(w) X for each set w of `weights`, which is (sets, rows)."""
        return np.array([(self.columns * own) @ self.columns.T for own in weights])


@dataclass(frozen=True, eq=False)
class SparseDesign:
    """Predictors that are mostly indicators. Each row has the same number of entries, the intercept first."""

    features: NDArray
    """(rows, entries): the term of each entry, ascending within a row."""
    values: NDArray
    terms: int

    @cached_property
    def matrix(self) -> sparse.csr_array:
        count, entries = self.features.shape
        starts = np.arange(0, (count + 1) * entries, entries, dtype=np.int32)
        return sparse.csr_array((self.values.ravel(), self.features.ravel(), starts), shape=(count, self.terms))

    @property
    def products(self) -> int:
        return self.features.size * (self.features.shape[1] + 1) // 2

    def scores(self, coefficients: NDArray) -> NDArray:
        if self.features.size < _ENTRIES_WORTH_A_MATRIX:
            return np.einsum("re,cre->cr", self.values, coefficients.take(self.features, axis=1))
        return np.ascontiguousarray((self.matrix @ coefficients.T).T)

    def sums(self, values: NDArray) -> NDArray:
        return (self._transposed @ values.T).T

    def squares(self, weights: NDArray) -> NDArray:
        return self._transposed.power(2) @ weights

    def information(self, weights: NDArray) -> NDArray:
        """As for a dense design, but summed only over the pairs of terms that a row has."""
        return (self._pairs @ weights.T)[self._mirrored].transpose(2, 0, 1)

    @cached_property
    def _mirrored(self) -> NDArray:
        """(terms, terms): each pair's row in `_pairs`, which has only the pairs whose first term is the lower."""
        rows = np.arange(self.terms**2).reshape(self.terms, self.terms)
        return np.minimum(rows, rows.T)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.matrix.T

    @cached_property
    def _pairs(self) -> sparse.csc_array:
        """(terms², rows): the product of each two entries of a row."""
        left, right = np.triu_indices(self.features.shape[1])
        pairs = self.features[:, left] * np.int32(self.terms) + self.features[:, right]
        products = self.values[:, left] * self.values[:, right] if (self.values != 1).any() else np.ones(pairs.shape)
        return SparseDesign(pairs, products, self.terms**2).matrix.T


Design = DenseDesign | SparseDesign
