"""The normal members of `auto`: one model of the whole table each, on its own scale and with its own shrinkage."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox, ndtri

from imputation_pipeline.stats.normal import LeftOut, Normal, fit_normal
from imputation_pipeline.tables.methods.base import Floats, Indices, Mask

FOLDS = 8
ROWS_PER_TERM = 100
"""With this many rows for each term, a row's own weight in the fit is too small to need folds."""
QUANTILES = ndtri((np.arange(15) + 0.5) / 15)
QUANTILES /= QUANTILES.std()

Scores = Callable[[Floats, Indices], Floats]
"""From a column's distinct values, ascending, and their counts, to the values that are modelled in their place."""


def _positive(distinct: Floats) -> Floats:
    return distinct if distinct[0] > 0 else distinct - distinct[0] + 0.1 * distinct.std()


def _logarithms(distinct: Floats, _counts: Indices) -> Floats:
    return np.log(_positive(distinct))


def _powers(distinct: Floats, counts: Indices) -> Floats:
    """The Box–Cox transformation, between the logarithm and none, under which the column is most nearly normal."""
    ratios = _positive(distinct) / np.exp(np.average(np.log(_positive(distinct)), weights=counts))
    return min((boxcox(ratios, power) for power in (1, 0.75, 0.5, 0.25, 0)), key=lambda x: np.repeat(x, counts).var())


def _half_ranks(distinct: Floats, counts: Indices) -> Floats:
    """Halfway between the values and their normal scores, which tames outliers and keeps some of the distances."""
    return ndtri((counts.cumsum() - counts / 2) / counts.sum()) + distinct / np.repeat(distinct, counts).std()


class Recipe(NamedTuple):
    scores: Scores | None
    prior_rows: float
    factors: int


RECIPES = {
    "linear": Recipe(None, 0.05, 0),
    "factor": Recipe(None, 30, 1),
    "logarithmic": Recipe(_logarithms, 0.05, 0),
    "power": Recipe(_powers, 2, 0),
    "ranks": Recipe(_half_ranks, 10, 1),
}


@dataclass(frozen=True)
class Warp:
    """An increasing, piecewise linear map from a term's values to standardised scores, and back."""

    knots: Floats
    scores: Floats

    @classmethod
    def of(cls, cells: Floats, scores: Scores | None) -> "Warp":
        distinct, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
        raw = scores(distinct, counts) if scores and len(distinct) > 2 else distinct
        sample = np.repeat(raw, counts)
        kept = np.s_[:] if raw is not distinct else np.s_[:: len(distinct) - 1]
        return cls(distinct[kept], ((raw - sample.mean()) / sample.std())[kept])

    def forward(self, values: Floats) -> Floats:
        return _through(values, self.knots, self.scores)

    def back(self, scores: Floats) -> Floats:
        return _through(scores, self.scores, self.knots)


def _through(points: Floats, inputs: Floats, outputs: Floats) -> Floats:
    """Interpolate; beyond the ends, go on at the mean slope."""
    beyond = points - points.clip(inputs[0], inputs[-1])
    return np.interp(points, inputs, outputs) + beyond * (outputs[-1] - outputs[0]) / (inputs[-1] - inputs[0])


class Expected(NamedTuple):
    """Of each cell, given the rest of its row. All are (rows, terms)."""

    means: Floats
    spreads: Floats
    """Standard deviations."""
    unexplained: Floats
    """The variance of the cell's score, as a share of its column's."""


class NormalMember:
    """A normal model of `terms`, (rows, terms) with NaN in the gaps. `blocks` lists the terms of each column."""

    def __init__(self, terms: Floats, blocks: list[Indices], recipe: Recipe) -> None:
        self.blocks, self.recipe = blocks, recipe
        self.warps = [Warp.of(cells, recipe.scores) for cells in terms.T]
        self.model = self._fit(self.scores(terms), None)

    def left_out(self, terms: Floats) -> LeftOut:
        """Each cell's score as expected from the rest of its row."""
        return LeftOut(self.model, self.scores(terms), self.blocks)

    def expected(self, terms: Floats) -> Expected:
        """The same in the terms' own units."""
        scores = self.left_out(terms)
        return self._in_units(scores.means, scores.variances)

    def held_out(self, terms: Floats, folds: Indices) -> Expected:
        """The same from models that never saw the row."""
        if len(terms) >= ROWS_PER_TERM * terms.shape[1]:
            return self.expected(terms)
        scores = self.scores(terms)
        means, variances = np.empty((2, *terms.shape))
        for fold in np.unique(folds):
            held: Mask = folds == fold
            expected = LeftOut(self._fit(scores[~held], self.model), scores[held], self.blocks)
            means[held], variances[held] = expected.means, expected.variances
        return self._in_units(means, variances)

    def _in_units(self, means: Floats, variances: Floats) -> Expected:
        centres, spreads = np.empty((2, *means.shape))
        for term, warp in enumerate(self.warps):
            points = warp.back(means[:, term, None] + np.sqrt(np.abs(variances[:, term, None])) * QUANTILES)
            centres[:, term], spreads[:, term] = points.mean(axis=1), points.std(axis=1)
        return Expected(centres, spreads, np.abs(variances) / self.model.covariance.diagonal())

    def scores(self, terms: Floats) -> Floats:
        return np.column_stack([warp.forward(cells) for warp, cells in zip(self.warps, terms.T, strict=True)])

    def _fit(self, scores: Floats, whole: Normal | None) -> Normal:
        rows, terms = scores.shape
        # Near as many terms as rows, a light prior would let a fold's model remember the rows that it started from.
        prior_rows = max(self.recipe.prior_rows, terms / 4 if rows < 2 * terms else 0)
        tolerance, most = (3e-3, 15) if whole else (1e-3, 60)
        return fit_normal(
            scores,
            prior_rows=prior_rows,
            factors=self.recipe.factors,
            start=whole,
            tolerance=tolerance,
            most_iterations=most,
        )
