"""The conditional models of the chained equations. Each draws its parameters first, so that imputations are proper."""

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


def match_widely(fitted: Floats, wanted: Floats, donors: int, rng: np.random.Generator) -> Indices:
    """As `match`, for many donors: one at random from those that rank around each `wanted` mean."""
    shuffled = rng.permutation(len(fitted))  # so that the order of the rows does not decide among equal means
    means, order = _sorted(fitted[shuffled])
    low, high = (means.searchsorted(wanted.astype(np.float32), side) for side in ("left", "right"))
    donors = min(donors, len(means))
    start = np.minimum(low, ((low + high - donors) // 2).clip(0, len(means) - donors))
    return shuffled[order[rng.integers(start, np.maximum(high, start + donors))]]


def has_usual_sign(numbers: Floats, lowest: Floats | float, highest: Floats | float) -> NDArray[np.bool_]:
    """Whether each number has a sign that a column with these extremes has. Zero counts as a sign of its own."""
    return np.asarray((np.sign(numbers) >= np.sign(lowest)) & (np.sign(numbers) <= np.sign(highest)))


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
