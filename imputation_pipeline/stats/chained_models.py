"""The conditional models of the chained equations. Each draws its parameters first, so that imputations are proper."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Indices = NDArray[np.intp]

ROWS_PER_TERM = 3
"""With fewer reported rows than this for each term, a regression takes the ridge penalty that the data favour."""
PENALTIES = np.logspace(-2, 4, 25)
LOGIT_PRECISION = 1 / 2.5**2
"""Of the normal prior on a standardised logistic slope, which keeps the fit finite under perfect prediction."""


def draw_regression(moments: Floats, rows: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
    """The fitted coefficients, a posterior draw of them, and a draw of the residual deviation σ.

    `moments` is Z'Z, (q + 1, q + 1), over the `rows` reported rows of Z = (1, predictors, response). With ridge
    penalty λ on the slopes, σ² = RSS / χ² and β ~ N(β̂, σ² (X'X + λI)⁻¹).
    """
    means = moments[0, 1:] / rows
    centred = moments[1:, 1:] - rows * means[:, None] * means
    few = rows < ROWS_PER_TERM * len(means)
    penalty, freedom = (_likeliest_penalty(centred, rows), rows - 1) if few else (1e-6 * rows, rows - len(means))
    # With L the Cholesky factor of the whole matrix, its last row holds L⁻¹X'y and then the root of the RSS.
    factor = np.linalg.cholesky(centred + np.diag([penalty] * (len(means) - 1) + [1e-10 * rows]))
    sigma = factor[-1, -1] / np.sqrt(rng.chisquare(max(freedom, 1)))
    noise = sigma * rng.standard_normal(len(means))
    slopes, drawn = np.linalg.solve(factor[:-1, :-1].T, np.array([factor[-1, :-1], factor[-1, :-1] + noise[1:]]).T).T
    return (
        np.concatenate([[means[-1] - means[:-1] @ slopes], slopes]),
        np.concatenate([[means[-1] - means[:-1] @ drawn + noise[0] / np.sqrt(rows)], drawn]),
        float(sigma),
    )


def _likeliest_penalty(centred: Floats, rows: int) -> float:
    """The ridge penalty with the highest marginal likelihood, from centred cross-products with the response last."""
    eigenvalues, basis = np.linalg.eigh(centred[:-1, :-1])
    spread = np.maximum(eigenvalues, 0) + PENALTIES[:, None]
    unexplained = np.maximum(centred[-1, -1] - ((basis.T @ centred[:-1, -1]) ** 2 / spread).sum(axis=1), 1e-12)
    deviance = (rows - 1) * np.log(unexplained) + np.log(spread / PENALTIES[:, None]).sum(axis=1)
    return float(PENALTIES[deviance.argmin()])


def match(fitted: Floats, wanted: Floats, donors: int, rng: np.random.Generator) -> Indices:
    """Predictive mean matching: for each `wanted` mean, the position of one of the `donors` nearest `fitted` means.

    Donors are weighted by a Bayesian bootstrap, since the pool is itself a sample; without that, intervals are too
    short. Donors with equal means share their chance, however many they are.
    """
    means, order = _sorted(fitted)
    donors = min(donors, len(means))
    edges = rng.standard_exponential(len(means) + 1).cumsum()

    # The nearest donors are a run of the sorted means, which moves up by one at each of these midpoints.
    first = ((means[:-donors] + means[donors:]) / 2).searchsorted(wanted)
    point = edges[first] + rng.random(len(wanted)) * (edges[first + donors] - edges[first])
    chosen = first + (edges[first + np.arange(1, donors)[:, None]] <= point).sum(axis=0)
    tied = np.zeros(len(means) + 1, dtype=bool)
    tied[1:-1] = means[1:] == means[:-1]
    if len(shared := np.flatnonzero(tied[chosen] | tied[chosen + 1])):
        level = means[chosen[shared]]
        start, stop = means.searchsorted(level, "left"), means.searchsorted(level, "right")
        point = edges[start] + rng.random(len(shared)) * (edges[stop] - edges[start])
        chosen[shared] = np.minimum(edges.searchsorted(point, "right"), stop) - 1
    return order[chosen]


def _sorted(numbers: Floats) -> tuple[Floats, Indices]:
    """The numbers in single precision, ascending, and the position of each.

    Single precision makes the means of equal rows equal, whatever the order of summation. It also frees the last 29
    bits of a double to carry the position, so that a plain sort serves: that is faster than `argsort`, and orders ties
    alike on every processor.
    """
    keys = numbers.astype(np.float32).astype(np.float64)
    bits = keys.view(np.int64)
    bits |= np.arange(len(keys))
    keys.sort()
    order = bits & (2**29 - 1)
    bits ^= order
    return keys, order


@dataclass
class Logit:
    """A multinomial logistic regression that is refitted each round, starting from where it last ended."""

    outcomes: Floats
    """(classes − 1, rows) indicators. The first class is the reference and has none."""
    coefficients: Floats
    """(classes − 1, terms), the intercept first."""
    inverse_hessian: Floats | None = None

    @classmethod
    def start(cls, classes: Indices, terms: int) -> "Logit":
        """The model without slopes, for classes numbered from 0 that all occur."""
        counts = np.bincount(classes)
        coefficients = np.zeros((len(counts) - 1, terms))
        coefficients[:, 0] = np.log(counts[1:] / counts[0])
        return cls((classes == np.arange(1, len(counts))[:, None]).astype(np.float32), coefficients)

    def fit(self, design: Floats, weights: Floats) -> None:
        """Maximise the weighted, penalised likelihood on `design`, (terms, rows), by Newton's method.

        The Hessian is the main cost, so an old one serves while it still shrinks the Newton decrement fast.
        """
        prior = np.full(self.coefficients.shape, LOGIT_PRECISION)
        prior[:, 0] = 1e-4
        weighted = self.outcomes * weights

        def evaluate(coefficients: Floats) -> tuple[float, Floats]:
            logits = coefficients.astype(design.dtype) @ design
            top = np.maximum(logits.max(axis=0), 0)
            odds = np.exp(np.maximum(logits - top, -30))
            total = odds.sum(axis=0) + np.exp(-np.minimum(top, 30))
            losses = weights * (top + np.log(total)) - (weighted * logits).sum(axis=0)
            return losses.sum(dtype=float) + (prior * coefficients**2).sum() / 2, odds / total

        loss, shares = evaluate(self.coefficients)
        previous = np.inf
        for _ in range(50):
            gradient = ((weighted - shares * weights) @ design.T - prior * self.coefficients).ravel()
            if self.inverse_hessian is None or gradient @ self.inverse_hessian @ gradient > previous / 3:
                self.inverse_hessian = np.linalg.inv(_information(design, shares, weights) + np.diag(prior.ravel()))
            step = self.inverse_hessian @ gradient
            previous = gradient @ step
            if previous < 0.1 * len(step):  # a tenth of the posterior's own variance, which this last step removes
                self.coefficients = self.coefficients + step.reshape(prior.shape)
                return
            for length in 0.5 ** np.arange(12):
                trial = self.coefficients + length * step.reshape(prior.shape)
                trial_loss, trial_shares = evaluate(trial)
                if trial_loss < loss:
                    self.coefficients, loss, shares = trial, trial_loss, trial_shares
                    break

    def logits(self, design: Floats) -> Floats:
        """(classes, rows) log odds against the first class."""
        return np.vstack([np.zeros(design.shape[1]), self.coefficients @ design])


def _information(design: Floats, shares: Floats, weights: Floats) -> Floats:
    """Minus the Hessian of the multinomial likelihood, whose block (a, b) is X' diag(w·p_a·(δ_ab − p_b)) X."""
    classes, terms = len(shares), len(design)
    blocks = np.empty((classes, terms, classes, terms))
    for a in range(classes):
        for b in range(a + 1):
            blocks[a, :, b] = blocks[b, :, a] = (design * (weights * shares[a] * ((a == b) - shares[b]))) @ design.T
    return blocks.reshape(classes * terms, -1)


def discriminant_logits(predictors: Floats, classes: Indices, weights: Floats, wanted: Floats) -> Floats:
    """(classes, wanted rows) log odds from weighted linear discriminant analysis, for too many classes to fit a logit.

    `predictors` and `wanted` are (terms, rows), standardised. Class means and the pooled covariance are shrunk.
    """
    sizes = np.bincount(classes, weights)
    sums = np.array([np.bincount(classes, weights * term) for term in predictors]).reshape(-1, len(sizes))
    means = sums / (sizes + 1)
    within = predictors - means[:, classes]
    covariance = ((within * weights) @ within.T + len(means) * np.eye(len(means))) / (sizes.sum() + len(means))
    slopes = np.linalg.solve(covariance, means)
    return slopes.T @ wanted + (np.log(sizes) - (slopes * means).sum(axis=0) / 2)[:, None]


def draw_classes(logits: Floats, rng: np.random.Generator) -> Indices:
    """A class for each column of `logits`, (classes, rows), by the Gumbel-max rule."""
    return (logits + rng.gumbel(size=logits.shape)).argmax(axis=0)
