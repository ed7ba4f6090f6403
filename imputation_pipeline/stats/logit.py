"""The multinomial logit of all domains: log P(class k | x) = x·βₖ − log Σⱼ exp(x·βⱼ), with a normal prior on β.

An imputation fits hundreds of these. statsmodels' MNLogit takes no weights, ridge penalty or sparse predictors, and
fails where the predictors separate the classes, so the fit is our own. The tests compare the two.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dpotrs

from imputation_pipeline.stats.logit_designs import Design

MOST_ITERATIONS = 100
TOLERANCE = 1e-5
"""A fit has converged when a step gains less than this share of the deviance."""
NO_SHRINKAGE = 1e-5
"""A prior precision far too small to shrink anything. It picks one solution where terms are redundant or separate."""

# Newton's method needs a tenth of the iterations of L-BFGS, but squares the coefficients and each row's entries.
_MOST_NEWTON_COEFFICIENTS, _MOST_NEWTON_PRODUCTS = 1_000, 20_000_000


@dataclass(frozen=True, eq=False)
class Logit:
    """A fitted model. A class that the training rows never showed has probability zero."""

    class_count: int
    seen: NDArray
    """The classes that occurred. The first, which was the commonest, is the reference."""
    coefficients: NDArray
    """(seen classes − 1, terms): log odds against the reference."""
    converged: bool = True
    curvature: NDArray | None = None
    """The Cholesky factor of the last Hessian, which a refit uses again."""

    def log_odds(self, design: Design) -> NDArray:
        """(classes, rows), against the reference class."""
        scores = design.scores(self.coefficients)
        log_odds = np.full((self.class_count, scores.shape[1]), -np.inf)
        log_odds[self.seen[0]], log_odds[self.seen[1:]] = 0, scores
        return log_odds

    def probabilities(self, design: Design) -> NDArray:
        """(rows, classes)."""
        log_odds = self.log_odds(design)
        odds = np.exp(log_odds - log_odds.max(axis=0))
        return (odds / odds.sum(axis=0)).T


def fit_logit(
    design: Design,
    counts: NDArray,
    precision: float = NO_SHRINKAGE,
    *,
    start: Logit | None = None,
    rough: bool = False,
) -> Logit:
    """The posterior mode. `counts`, (classes, rows), is the weight with which each row showed each class.

    `precision` is that of the prior on each slope; the intercept is not shrunk. `start` is an earlier fit to like
    data, with the same terms and classes. A `rough` fit stops once its error is far below its standard errors.
    """
    start = start or _even_odds(counts.sum(axis=1), design.terms)
    if len(start.seen) == 1:
        return start
    posterior = _Posterior(design, counts[start.seen], precision)
    if start.coefficients.size <= _MOST_NEWTON_COEFFICIENTS and design.products <= _MOST_NEWTON_PRODUCTS:
        return _newton(posterior, start, rough)
    return _quasi_newton(posterior, start)


def _even_odds(totals: NDArray, terms: int) -> Logit:
    seen = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    return Logit(len(totals), seen, np.zeros((len(seen) - 1, terms)))


class _Posterior:
    """Minus the log posterior, and its derivatives. `shares` are the probabilities of all classes but the reference."""

    def __init__(self, design: Design, counts: NDArray, precision: float) -> None:
        self.design, self.counts, self.totals = design, counts[1:], counts.sum(axis=0)
        self.prior = np.full((len(self.counts), design.terms), precision)
        self.prior[:, 0] = NO_SHRINKAGE

    def loss(self, coefficients: NDArray) -> tuple[float, NDArray]:
        """The loss, and the shares. Odds are kept above e⁻³⁰, since tiny numbers slow the processor down."""
        scores = self.design.scores(coefficients)
        top = scores.max(axis=0, initial=0)
        odds = np.exp(np.maximum(scores - top, -30))
        total = odds.sum(axis=0) + np.exp(-np.minimum(top, 30))
        by_row = self.totals * (top + np.log(total)) - (self.counts * scores).sum(axis=0)
        return float(by_row.sum(dtype=float) + np.vdot(self.prior, coefficients**2) / 2), odds / total

    def gradient(self, coefficients: NDArray, shares: NDArray) -> NDArray:
        return self.design.sums(shares * self.totals - self.counts) + self.prior * coefficients

    def hessian(self, shares: NDArray, damping: float) -> NDArray:
        """Its block for the classes a and b is X' diag(n·p_a·(δ_ab − p_b)) X."""
        first, second, block = _pairs_of_classes(len(shares))
        weights = (shares * self.totals)[first] * ((first == second)[:, None] - shares[second])
        blocks = self.design.information(weights).astype(float, copy=False)
        matrix = blocks[block].swapaxes(1, 2).reshape(self.prior.size, -1)
        matrix.flat[:: self.prior.size + 1] += self.prior.ravel() + damping
        return matrix


@cache
def _pairs_of_classes(count: int) -> tuple[NDArray, NDArray, NDArray]:
    """Both classes of each unordered pair, and (count, count) the number of the pair that two classes form."""
    first, second = np.triu_indices(count)
    numbers = np.empty((count, count), np.intp)
    numbers[first, second] = numbers[second, first] = np.arange(len(first))
    return first, second, numbers


def _newton(posterior: _Posterior, start: Logit, rough: bool) -> Logit:
    """The Hessian is the main cost, so an old one serves while it still shrinks the Newton decrement fast."""
    coefficients, curvature, decrement = start.coefficients, start.curvature, np.inf
    loss, shares = posterior.loss(coefficients)
    for _ in range(MOST_ITERATIONS):
        gradient = posterior.gradient(coefficients, shares).ravel()
        step = None if curvature is None else dpotrs(curvature, gradient)[0]
        if step is None or gradient @ step > decrement / (3 if rough else 20):
            # Damping by the gradient's size keeps early steps short where rare levels have almost no curvature.
            hessian = posterior.hessian(shares, 1e-3 * np.abs(gradient).max())
            curvature, failed = dpotrf(hessian.T, overwrite_a=True)
            if failed:
                return _quasi_newton(posterior, replace(start, coefficients=coefficients))
            step = dpotrs(curvature, gradient)[0]
        decrement, step = gradient @ step, step.reshape(coefficients.shape)
        if decrement < (0.1 * step.size if rough else 2 * TOLERANCE * (loss + 10)):
            return replace(start, coefficients=coefficients - step, converged=True, curvature=curvature)
        coefficients, loss, shares = _downhill(posterior, coefficients, step, loss)
    return replace(start, coefficients=coefficients, converged=False, curvature=None)


def _downhill(
    posterior: _Posterior, coefficients: NDArray, step: NDArray, before: float
) -> tuple[NDArray, float, NDArray]:
    """Halve the step until it lowers the loss. Gives the new coefficients, their loss and their shares."""
    for length in 0.5 ** np.arange(30):
        moved = coefficients - length * step
        loss, shares = posterior.loss(moved)
        if loss <= before:
            break
    return moved, loss, shares


def _quasi_newton(posterior: _Posterior, start: Logit) -> Logit:
    from scipy.optimize import minimize

    # Scaling each term by its root sum of squares puts common and rare levels on an equal footing.
    scale = 1 / np.sqrt(1 + posterior.design.squares(posterior.totals))

    def objective(scaled: NDArray) -> tuple[float, NDArray]:
        coefficients = scaled.reshape(start.coefficients.shape) * scale
        loss, shares = posterior.loss(coefficients)
        return loss, (posterior.gradient(coefficients, shares) * scale).ravel()

    options = {"maxiter": MOST_ITERATIONS, "ftol": TOLERANCE / 10}
    found = minimize(objective, (start.coefficients / scale).ravel(), jac=True, method="L-BFGS-B", options=options)
    coefficients = found.x.reshape(start.coefficients.shape) * scale
    return replace(start, coefficients=coefficients, converged=bool(found.success), curvature=None)
