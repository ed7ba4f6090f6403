"""How the previous wave's response departs from the formula, and how sure we can be of that.

The intercept and each expensive coefficient may drift with the cheap columns, and so may the residual variance:

    y = w'β + Σ_j v_j f(x)'θ_j + ε,    Var(ε | x) = σ² exp(f(x)'γ).

Here v is 1 followed by the standardised expensive terms, and f holds the features of the cheap columns. θ has a
normal prior around zero, whose size is learnt from the data.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from imputation_pipeline.second_phase.features import features
from imputation_pipeline.second_phase.response import previous_response
from imputation_pipeline.second_phase.waves import Waves

QUANTILES = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 1])
"""Knots stand closer in the tails, where an optimised sample lies."""
MOST_ROWS, MOST_FEATURES, FEWEST_FEATURES, MOST_DRIFTS = 20_000, 24, 3, 200
DRIFT_SIZES = np.array([0.15, 0.3, 0.6])
"""The prior deviations of θ that are weighed, in residual standard deviations. None is zero, since no formula is
exactly right: a drift that the previous wave is too small to rule out must count against a design."""
SPREAD_SIZE = 0.15
"""The prior deviation of γ."""


@dataclass(frozen=True)
class Departures:
    features: np.ndarray
    """(first-phase units, F): f."""
    variances: np.ndarray
    """(first-phase units,): Var(ε | x) / σ²."""
    centres: np.ndarray
    """(q,): v is an expensive term less its centre, over its deviation."""
    deviations: np.ndarray
    drifts: np.ndarray
    """((1 + q) F,): the posterior mean of θ / σ."""
    second_moment: np.ndarray
    """The posterior mean of θθ' / σ²: what is seen of the drifts, and what may be hidden by noise."""
    residual_deviation: float
    """σ, in the response's unit."""


def fit(waves: Waves, rng: np.random.Generator) -> Departures | None:
    """None if the previous wave has no usable response, or if the formula fits it exactly."""
    response = previous_response(waves)
    if response is None:
        return None
    rows = np.sort(rng.permutation(np.flatnonzero(~np.isnan(response)))[:MOST_ROWS])
    matrix, response = waves.design.matrix(waves.previous.iloc[rows]), response[rows]
    residuals = _unexplained(matrix, response)
    if residuals.std() <= 1e-9 * response.std():
        return None

    expensive = matrix[:, waves.is_expensive]
    centres, deviations = expensive.mean(axis=0), np.where(np.ptp(expensive, axis=0), expensive.std(axis=0), 1)
    drifting = np.column_stack([np.ones(len(rows)), (expensive - centres) / deviations])
    known, wanted = _main_features(waves, rows, MOST_DRIFTS // drifting.shape[1])
    deviation = float(np.sqrt(np.mean(residuals**2)))
    log_variances = _log_variances(known, residuals / deviation)
    weights = np.exp(-(log_variances[0] + known @ log_variances[1:]) / 2)[:, None]
    terms = (drifting[:, :, None] * known[:, None, :]).reshape(len(rows), -1)
    rest = _unexplained(matrix * weights, np.column_stack([terms, residuals / deviation]) * weights)
    drifts, second_moment = _posterior(rest[:, :-1], rest[:, -1], known.shape[1])
    variances = np.exp(log_variances[0] + wanted @ log_variances[1:])
    return Departures(wanted, variances, centres, deviations, drifts, second_moment, deviation)


def _unexplained(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What least squares on `matrix` leaves of `values`."""
    scaled = matrix / np.linalg.norm(matrix, axis=0).clip(1e-300)
    return values - scaled @ np.linalg.lstsq(scaled, values)[0]


def _main_features(waves: Waves, rows: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The features' leading principal components, for these rows of the previous wave and for the first phase."""
    both = features(waves.previous[waves.predictors].iloc[rows], waves.first_phase, waves.labelled, QUANTILES)
    both -= both[: len(rows)].mean(axis=0)
    known, wanted = np.split(both, [len(rows)])
    directions = np.linalg.eigh(known.T @ known)[1][:, -int(np.clip(most, FEWEST_FEATURES, MOST_FEATURES)) :]
    return known @ directions, wanted @ directions


def _log_variances(known: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """A constant and γ, by Fisher scoring of a ridge gamma regression of the squared residuals."""
    terms = np.column_stack([np.ones(len(known)), known])
    dispersion = max(np.var(residuals**2), 2)
    prior = np.diag([0, *[dispersion / SPREAD_SIZE**2] * known.shape[1]])
    curvature, coefficients = cho_factor(terms.T @ terms + prior), np.zeros(len(prior))
    for _ in range(20):
        slope = terms.T @ (residuals**2 * np.exp(-terms @ coefficients) - 1) - prior @ coefficients
        coefficients += cho_solve(curvature, slope) / 2
    return coefficients


def _posterior(terms: np.ndarray, residuals: np.ndarray, feature_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean of θ and of θθ', averaged over the prior sizes for the intercept's drift and for the others."""
    squares, moments = terms.T @ terms, terms.T @ residuals
    evidence, means, second_moments = [], [], []
    for intercept, slopes in product(DRIFT_SIZES, repeat=2):
        sizes = np.where(np.arange(len(moments)) < feature_count, intercept, slopes)
        factor = cho_factor(squares * np.outer(sizes, sizes) + np.eye(len(sizes)))
        covariance = cho_solve(factor, np.diag(sizes)) * sizes[:, None]
        means.append(covariance @ moments)
        second_moments.append(covariance + np.outer(means[-1], means[-1]))
        evidence.append(moments @ means[-1] / 2 - np.log(factor[0].diagonal()).sum())
    chances = softmax(evidence)
    return chances @ np.array(means), np.tensordot(chances, second_moments, 1)
