"""A mixture of multivariate t distributions, fitted to rows with gaps by stochastic EM."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from imputation_pipeline.tables.methods.base import Floats, Indices

FREEDOM = 6
"""Degrees of freedom of the tails."""
ROUNDS = 15
MOST_COMPONENTS, ROWS_PER_COORDINATE = 16, 5
PRIOR_ROWS = 0.5
"""For each coordinate: the weight, in rows, with which a component's covariance is drawn to the common one."""
DOUBT = 0.05
"""With as many rows as coordinates, the common correlations are shrunk by this share."""


@dataclass(frozen=True)
class Mixture:
    shares: Floats
    means: Floats
    precisions: Floats
    """(components, coordinates, coordinates)."""
    log_sizes: Floats
    """The logarithm of each covariance's determinant."""

    def weigh(self, points: Floats) -> tuple[Floats, Floats]:
        """Both (rows, components): log(share × density) up to a constant, and the factor by which variances grow."""
        from imputation_pipeline.tables.rules import mixture_loops as loops  # numba is slow to load

        squares, log_sizes = np.empty((2, len(points), len(self.shares)))
        loops.distances(np.ascontiguousarray(points), self.means, self.precisions, squares, log_sizes)
        freedom = FREEDOM + (~np.isnan(points)).sum(axis=1, keepdims=True)
        logs = np.log(self.shares) - (self.log_sizes + log_sizes + freedom * np.log1p(squares / FREEDOM)) / 2
        logs += gammaln(freedom / 2) - (freedom - FREEDOM) / 2 * np.log(FREEDOM * np.pi)
        return logs, (FREEDOM + squares) / freedom

    def log_density(self, points: Floats) -> Floats:
        """Of the coordinates that each row has, up to a constant."""
        return np.asarray(logsumexp(self.weigh(points)[0], axis=1))

    def expect(
        self, points: Floats, chosen: Indices, leading: int, noise: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The rows filled under one component each, and the variances of their `leading` coordinates."""
        from imputation_pipeline.tables.rules import mixture_loops as loops

        filled, variances = np.array(points, order="C"), np.zeros((len(points), leading))
        noise = np.zeros(points.shape) if noise is None else noise
        loops.moments(filled, self.means, self.precisions, np.ascontiguousarray(chosen), noise, variances)
        return filled, variances


def fit(points: Floats, traits: Floats, weights: Floats, floors: Floats, rng: np.random.Generator) -> Mixture:
    """Fit rows, (rows, coordinates) with NaN in the gaps. `traits` weighs the coordinates when rows are first grouped.

    `floors` is added to each coordinate's variance, so that no component collapses onto a value that many rows share.
    """
    count = int(np.clip(len(points) / (ROWS_PER_COORDINATE * points.shape[1]), 1, MOST_COMPONENTS))
    known = ~np.isnan(points)
    filled = np.where(known, points, np.nansum(points, axis=0) / np.maximum(known.sum(axis=0), 1))
    stretch: Floats = np.ones((len(points), 1))
    mixture = _maximised(filled, weights[:, None], stretch, floors)
    for turn in range(ROUNDS):
        logs, stretch = mixture.weigh(points)
        chosen = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
        noise = rng.standard_normal(points.shape) * np.sqrt(np.take_along_axis(stretch, chosen[:, None], axis=1))
        filled, membership = mixture.expect(points, chosen, 0, noise)[0], softmax(logs, axis=1)
        if turn == 4:  # by now one component has learnt enough to fill the gaps
            membership = _clusters(filled * traits, count, rng)
            stretch = np.repeat(stretch, membership.shape[1], axis=1)
        mixture = _maximised(filled, membership * weights[:, None], stretch, floors)
    return mixture


def _maximised(points: Floats, membership: Floats, stretch: Floats, floors: Floats) -> Mixture:
    """The M step. Each covariance is shrunk to the one that the components have in common."""
    width, sizes = points.shape[1], membership.sum(axis=0)
    kept = np.flatnonzero(sizes >= min(3, sizes.max()))
    means, scatters = np.empty((len(kept), width)), np.empty((len(kept), width, width))
    for at, k in enumerate(kept):
        rows = np.flatnonzero(membership[:, k] > 1e-4)
        pull = membership[rows, k] / stretch[rows, k]
        means[at] = pull @ points[rows] / pull.sum()
        centred = (points[rows] - means[at]) * np.sqrt(pull * sizes[k] / pull.sum())[:, None]
        scatters[at] = centred.T @ centred
    common = scatters.sum(axis=0) / sizes[kept].sum()
    doubt = min(1, DOUBT * (width / len(points)) ** 2)
    common = (1 - doubt) * common + doubt * np.diag(common.diagonal())
    prior = PRIOR_ROWS * width
    covariances = (scatters + prior * common) / (sizes[kept, None, None] + prior) + np.diag(floors)
    return Mixture(
        sizes[kept] / sizes[kept].sum(), means, np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]
    )


def _clusters(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """(rows, clusters) of 0 and 1, by k-means from centres that are drawn far apart."""
    centres, nearest = list[Floats](), np.ones(len(points))
    while len(centres) < count and nearest.any():
        centres.append(points[rng.choice(len(points), p=nearest / nearest.sum())])
        squares = ((points - centres[-1]) ** 2).sum(axis=1)
        nearest = np.minimum(nearest, squares) if len(centres) > 1 else squares
    middles = np.array(centres)
    for _ in range(5):
        membership = np.eye(len(middles))[((middles**2).sum(axis=1) - 2 * points @ middles.T).argmin(axis=1)]
        membership = membership[:, membership.any(axis=0)]
        middles = membership.T @ points / membership.sum(axis=0)[:, None]
    return np.asarray(membership)
