"""A multinomial logit on sparse, counted rows: log P(state k | x) = x·βₖ − log Σⱼ exp(x·βⱼ)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dposv

MOST_ITERATIONS = 100
TOLERANCE = 1e-5
"""A fit has converged when a step gains less than this share of the deviance."""
RIDGE = 1e-5
"""Far too small to shrink anything. It picks one solution where levels are redundant or separate the states."""

# Newton's method needs a tenth of the iterations of L-BFGS, but squares the coefficients and each row's entries.
_MOST_NEWTON_COEFFICIENTS, _MOST_NEWTON_PAIRS = 1_000, 20_000_000


class Rows(NamedTuple):
    """A design matrix in which each row has the same number of entries."""

    features: NDArray
    """(rows, entries): the column of each entry, ascending within a row."""
    values: NDArray
    width: int

    def matrix(self) -> sparse.csr_array:
        count, entries = self.features.shape
        starts = np.arange(0, (count + 1) * entries, entries, dtype=np.int32)
        return sparse.csr_array((self.values.ravel(), self.features.ravel(), starts), shape=(count, self.width))


class Logit(NamedTuple):
    coefficients: NDArray
    """(features, states). A state that training never showed has an intercept of −∞."""
    converged: bool

    def probabilities(self, rows: Rows) -> NDArray:
        scores = np.einsum("re,res->rs", rows.values, self.coefficients[rows.features])
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)


def fit_logit(rows: Rows, counts: NDArray) -> Logit:
    """Maximum likelihood from a zero start. `counts` is (rows, states), and feature 0 is the intercept."""
    totals = counts.sum(axis=0)
    seen = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    coefficients = np.zeros((rows.width, len(totals)))
    coefficients[0, totals == 0] = -np.inf
    if len(seen) == 1:
        return Logit(coefficients, True)
    likelihood = _Likelihood(rows, counts[:, seen[1:]], counts.sum(axis=1))
    pairs = rows.features.size * (rows.features.shape[1] + 1) // 2
    small = rows.width * (len(seen) - 1) <= _MOST_NEWTON_COEFFICIENTS and pairs <= _MOST_NEWTON_PAIRS
    coefficients[:, seen[1:]], converged = _newton(likelihood, rows) if small else _quasi_newton(likelihood)
    return Logit(coefficients, converged)


class _Likelihood:
    """The commonest state is the reference. Arrays are (other states, rows), so that sums run along memory."""

    def __init__(self, rows: Rows, counts: NDArray, totals: NDArray) -> None:
        self.design = rows.matrix()
        self.transposed = self.design.T
        self.totals = totals.astype(float)
        self.observed = self.transposed @ counts.astype(float)
        self.shape = self.observed.shape

    def loss(self, coefficients: NDArray) -> tuple[float, NDArray]:
        """Minus the log likelihood, and the probabilities."""
        scores = np.ascontiguousarray((self.design @ coefficients).T)
        top = scores.max(axis=0, initial=0)
        odds = np.exp(scores - top)
        total = odds.sum(axis=0) + np.exp(-top)
        fitted = np.vdot(coefficients, self.observed - RIDGE / 2 * coefficients)
        return float(self.totals @ (np.log(total) + top) - fitted), odds / total

    def gradient(self, coefficients: NDArray, probabilities: NDArray) -> NDArray:
        return self.transposed @ (probabilities * self.totals).T - self.observed + RIDGE * coefficients


def _newton(likelihood: _Likelihood, rows: Rows) -> tuple[NDArray, bool]:
    hessian = _hessian(rows, likelihood.totals, likelihood.shape[1])
    coefficients = np.zeros(likelihood.shape)
    loss, probabilities = likelihood.loss(coefficients)
    for _ in range(MOST_ITERATIONS):
        gradient = likelihood.gradient(coefficients, probabilities)
        # Damping by the gradient's size keeps early steps short where rare levels have almost no curvature.
        damping = RIDGE + 1e-3 * np.abs(gradient).max()
        *_, solution, failed = dposv(hessian(probabilities, damping), gradient.ravel(), lower=True, overwrite_a=True)
        if failed:
            break
        step, before = solution.reshape(gradient.shape), loss
        for _ in range(30):
            loss, probabilities = likelihood.loss(coefficients - step)
            if loss <= before:
                break
            step /= 2
        coefficients -= step
        if before - loss < TOLERANCE * (loss + 10):
            return coefficients, True
    return coefficients, False


def _hessian(rows: Rows, totals: NDArray, outcomes: int) -> Callable[[NDArray, float], NDArray]:
    """H[(f, j), (g, k)] = Σ n·x_f·x_g·p_j·(δ_jk − p_k), summed only over the pairs of features that a row has.

    The triangle f ≤ g is filled, and handed over transposed, which is the lower triangle in LAPACK's order.
    """
    left, right = np.triu_indices(rows.features.shape[1])
    pairs = rows.features[:, left] * np.int32(rows.width) + rows.features[:, right]
    products = rows.values[:, left] * rows.values[:, right] if (rows.values != 1).any() else np.ones(pairs.shape)
    incidence = Rows(pairs, products, rows.width**2).matrix().T
    first, second = np.triu_indices(outcomes)
    column = np.empty((outcomes, outcomes), np.intp)
    column[first, second] = column[second, first] = np.arange(len(first))
    size = rows.width * outcomes
    layout = np.arange(rows.width**2).reshape(rows.width, 1, rows.width, 1) * len(first) + column[:, None, :]

    def at(probabilities: NDArray, damping: float) -> NDArray:
        curvature = (probabilities * totals)[first] * ((first == second)[:, None] - probabilities[second])
        matrix = (incidence @ curvature.T).take(layout).reshape(size, size)
        matrix.flat[:: size + 1] += damping
        return matrix.T

    return at


def _quasi_newton(likelihood: _Likelihood) -> tuple[NDArray, bool]:
    from scipy.optimize import minimize

    # Scaling each feature by its root sum of squares puts common and rare levels on an equal footing.
    scale = 1 / np.sqrt(1 + likelihood.transposed.power(2) @ likelihood.totals)[:, None]

    def objective(scaled: NDArray) -> tuple[float, NDArray]:
        coefficients = scaled.reshape(likelihood.shape) * scale
        loss, probabilities = likelihood.loss(coefficients)
        return loss, (likelihood.gradient(coefficients, probabilities) * scale).ravel()

    options = {"maxiter": MOST_ITERATIONS, "ftol": TOLERANCE / 10}
    found = minimize(objective, np.zeros(likelihood.observed.size), jac=True, method="L-BFGS-B", options=options)
    return found.x.reshape(likelihood.shape) * scale, bool(found.success)
