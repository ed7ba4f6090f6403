"""The multivariate normal model of a table with gaps: its fit by EM, and what it expects of each cell.

With precision P = Σ⁻¹, a row's gaps m have covariance V = (P_mm)⁻¹ and mean μ_m − V·P_mo·(x_o − μ_o). Only the gaps'
block is inverted, for all rows with equally many gaps at once, so the number of patterns does not matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Indices = NDArray[np.intp]
Batch = tuple[Indices, Indices]
"""Rows, (r,), and the columns of their gaps, (r, m)."""

BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class Normal:
    mean: Floats
    covariance: Floats
    iterations: int = 0
    converged: bool = True

    def fill(self, values: Floats) -> Floats:
        """`values` with each gap at its conditional mean."""
        return self.mean + _expect(values - self.mean, _batches(values), np.linalg.inv(self.covariance))[0]


def fit_normal(
    values: Floats,
    *,
    prior_rows: float = 0,
    factors: int = 0,
    start: Normal | None = None,
    tolerance: float = 1e-6,
    most_iterations: int = 500,
) -> Normal:
    """Fit standardised `values`, (rows, columns) with NaN in the gaps, by EM (Dempster, Laird and Rubin, 1977).

    The covariance is shrunk as if `prior_rows` further rows had come from a simpler one: that of independent
    columns, or of as many common `factors`. Without such rows this is maximum likelihood.
    """
    rows, columns = values.shape
    mean, covariance = (start.mean, start.covariance) if start else (np.zeros(columns), np.eye(columns))
    batches = _batches(values)
    for iteration in range(1, most_iterations + 1):
        centred, uncertainty = _expect(values - mean, batches, np.linalg.inv(covariance))
        shift = centred.mean(axis=0)
        sample = (centred.T @ centred + (uncertainty + uncertainty.T) / 2) / rows - np.outer(shift, shift)
        updated = (rows * sample + prior_rows * _simpler(sample, factors)) / (rows + prior_rows)
        updated += 1e-9 * np.eye(columns)
        change = max(np.abs(shift).max(), np.abs(updated - covariance).max())
        mean, covariance = mean + shift, updated
        if change < tolerance:
            return Normal(mean, covariance, iteration)
    return Normal(mean, covariance, most_iterations, converged=False)


class LeftOut:
    """What a model expects of each column of a table from the other cells of the same row, reported there or not.

    `blocks` lists the terms of each column; a category's indicators are left out together. With K the inverse
    covariance of a row's reported terms and α = K(x − μ), leaving out block b moves it by −(K_bb)⁻¹α_b.
    """

    def __init__(self, model: Normal, values: Floats, blocks: Sequence[Indices]) -> None:
        self._precision, self._blocks = np.linalg.inv(model.covariance), blocks
        self._batches = _batches(values)
        self._filled = model.fill(values)
        self.means = self._filled.copy()
        """(rows, terms)."""
        self.variances = np.empty_like(self.means)
        """(rows, terms), about those means."""
        pull = (self._filled - model.mean) @ self._precision
        widths = np.array([len(block) for block in blocks])
        alike = [np.array([block for block in blocks if len(block) == width]) for width in np.unique(widths)]
        for rows, gaps in self._batches:
            spread, links = self._spread(gaps), self._precision[gaps]
            moved = spread @ links
            absent = np.isnan(values[rows])
            for terms in alike:
                inner = self._precision[terms[:, :, None], terms[:, None]]
                inner = inner - np.einsum("rmba,rmbc->rbac", links[:, :, terms], moved[:, :, terms])
                inner[absent[:, terms[:, 0]]] = np.eye(terms.shape[1])
                inverse = 1 / inner if terms.shape[1] == 1 else np.linalg.inv(inner)
                cells = rows[:, None, None], terms
                self.means[cells] -= np.einsum("rbac,rbc->rba", inverse, pull[cells] * ~absent[:, terms])
                self.variances[cells] = np.einsum("rbaa->rba", inverse)
            self.variances[rows[:, None], gaps] = np.einsum("rmm->rm", spread)

    def table_without(self, column: int) -> Floats:
        """The table as it would be filled had that column not been reported: no cell then betrays its values."""
        block, table = self._blocks[column], self._filled.copy()
        push = (table[:, block] - self.means[:, block]) @ self._precision[block]
        for rows, gaps in self._batches:
            table[rows[:, None], gaps] += np.einsum("rab,rb->ra", self._spread(gaps), push[rows[:, None], gaps])
        table[:, block] = self.means[:, block]
        return table

    def _spread(self, gaps: Indices) -> Floats:
        return np.linalg.inv(self._precision[gaps[:, :, None], gaps[:, None]])


def _batches(values: Floats) -> list[Batch]:
    absent = np.isnan(values)
    counts = absent.sum(axis=1)

    def split(count: int) -> Iterator[Batch]:
        alike = np.flatnonzero(counts == count)
        size = max(1, BATCH_CELLS // (max(count, 1) * values.shape[1]))
        for first in range(0, len(alike), size):
            rows = alike[first : first + size]
            yield rows, np.nonzero(absent[rows])[1].reshape(len(rows), count)

    return [batch for count in np.unique(counts) for batch in split(count)]


def _expect(centred: Floats, batches: list[Batch], precision: Floats) -> tuple[Floats, Floats]:
    """The E step: the table with conditional means in its gaps, and the sum of the rows' conditional covariances."""
    filled = np.where(np.isnan(centred), 0, centred)
    pull, uncertainty = filled @ precision, np.zeros(precision.size)
    for rows, gaps in batches:
        if gaps.shape[1]:
            places = gaps[:, :, None] * len(precision) + gaps[:, None]
            block = precision.take(places)
            spread = 1 / block if gaps.shape[1] == 1 else np.linalg.inv(block)
            filled[rows[:, None], gaps] = -np.einsum("rab,rb->ra", spread, pull[rows[:, None], gaps])
            uncertainty += np.bincount(places.ravel(), spread.ravel(), precision.size)
    return filled, uncertainty.reshape(precision.shape)


def _simpler(covariance: Floats, factors: int) -> Floats:
    """Unit variances, with the correlation that the first principal components explain (probabilistic PCA)."""
    if not 0 < factors < len(covariance):
        return np.eye(len(covariance))
    eigenvalues, basis = np.linalg.eigh(covariance)
    loadings = basis[:, -factors:] * np.sqrt(eigenvalues[-factors:] - eigenvalues[:-factors].mean() + 1e-12)
    common = loadings @ loadings.T
    return common + np.diag(np.maximum(1 - np.diag(common), 0.05))
