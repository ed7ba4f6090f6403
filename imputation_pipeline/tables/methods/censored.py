"""Values beyond a detection limit, from a censored normal regression on the other columns (the tobit model)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri_exp

MOST_PREDICTORS, ROUNDS = 10, 60
_SHARES = (np.arange(40) + 0.5) / 40


@dataclass(frozen=True)
class Tobit:
    """Of a column, or of its logarithms if those fit better. `limits` is always (rows, 2), with one infinite end."""

    predictors: NDArray
    centre: NDArray
    scale: NDArray
    coefficients: NDArray
    sigma: float
    logarithmic: bool
    floor: float
    """0 if the column is never negative."""
    likelihood: float

    @classmethod
    def of(cls, others: NDArray, cells: NDArray, limits: NDArray) -> "Tobit":
        """`others` is (rows, columns) with gaps, and `cells` the column with NaN where it is not measured."""
        rows = ~np.isnan(cells) | ~np.isnan(limits[:, 0])
        others, cells, limits = others[rows], cells[rows], limits[rows]
        edges = np.where(np.isnan(cells), _edges(limits), cells)
        fits = [_fit(others, edges, _sides(limits), logarithmic) for logarithmic in {False, bool(edges.min() > 0)}]
        return max(fits, key=lambda fit: fit.likelihood)

    def quantiles(self, others: NDArray, limits: NDArray, shares: NDArray) -> NDArray:
        """(rows, shares): the values that lie further from the limit than all but these shares do."""
        sides, edges = _sides(limits)[:, None], _edges(limits)[:, None]
        means = (_design(others[:, self.predictors], self.centre, self.scale) @ self.coefficients)[:, None]
        beyond = log_ndtr(sides * (means - (np.log(edges) if self.logarithmic else edges)) / self.sigma)
        scores = means - sides * self.sigma * ndtri_exp(beyond + np.log(shares))
        return np.maximum(np.exp(scores) if self.logarithmic else scores, self.floor)

    def means(self, others: NDArray, limits: NDArray) -> NDArray:
        return np.asarray(self.quantiles(others, limits, _SHARES).mean(axis=1))


def _sides(limits: NDArray) -> NDArray:
    """1 for a value above its limit, −1 for one below, and 0 for one that was measured."""
    return np.isinf(limits[:, 1]).astype(float) - np.isinf(limits[:, 0])


def _edges(limits: NDArray) -> NDArray:
    return np.where(np.isinf(limits[:, 0]), limits[:, 1], limits[:, 0])


def _design(others: NDArray, centre: NDArray, scale: NDArray) -> NDArray:
    return np.column_stack([np.ones(len(others)), np.nan_to_num((others - centre) / scale)])


def _fit(others: NDArray, edges: NDArray, sides: NDArray, logarithmic: bool) -> Tobit:
    """By EM, on the columns that are most correlated with this one."""
    scores, present = np.log(edges) if logarithmic else edges, np.ma.masked_invalid(others)
    centre, scale = present.mean(axis=0).filled(0), present.std(axis=0).filled(0) + 1e-100
    strength = np.abs((scores - scores.mean()) @ _design(others, centre, scale)[:, 1:])
    chosen = np.argsort(-strength, kind="stable")[: min(MOST_PREDICTORS, len(edges) // 10)]
    design = _design(others[:, chosen], centre[chosen], scale[chosen])
    projection, expected, variances = np.linalg.pinv(design), scores, np.zeros(len(scores))
    for _ in range(ROUNDS):
        means = design @ (coefficients := projection @ expected)
        sigma = np.sqrt(np.mean((expected - means) ** 2 + variances)) + 1e-6 * scores.std() + 1e-100
        depth = sides * (means - scores) / sigma
        mills = np.exp(-(depth**2) / 2 - log_ndtr(depth)) / np.sqrt(2 * np.pi)
        expected = np.where(sides == 0, scores, means + sides * sigma * mills)
        variances = np.abs(sides) * sigma**2 * np.maximum(1 - mills * (mills + depth), 0)
    density = -(((scores - means) / sigma) ** 2) / 2 - np.log(sigma * np.sqrt(2 * np.pi)) - logarithmic * scores
    likelihood = float(np.where(sides == 0, density, log_ndtr(depth)).sum())
    floor = 0 if edges.min() >= 0 and (edges[sides < 0] > 0).all() else -np.inf
    return Tobit(chosen, centre[chosen], scale[chosen], coefficients, float(sigma), logarithmic, floor, likelihood)
