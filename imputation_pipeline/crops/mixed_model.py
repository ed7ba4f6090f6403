"""A linear mixed model with one grouping factor, fitted by ML or REML.

    y = Xβ + Z b(g) + e,    b(g) ~ N(0, σ² ΛΛ'),    e ~ N(0, σ²)

β and σ² are profiled out, as in Bates (2010). What is left depends on the data only through each group's small
cross-products, so one evaluation of the deviance and its exact gradient costs a few q × q operations per group.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

FLAT_GRADIENT = 1e-3
"""The largest slope of the deviance per row at which a fit counts as converged."""


@dataclass(frozen=True)
class MixedFit:
    fixed: np.ndarray
    """(p,) β."""
    effects: np.ndarray
    """(groups, q) conditional means of b."""
    covariance: np.ndarray
    """(q, q) covariance of b."""
    residual_variance: float
    log_likelihood: float
    fitted: np.ndarray
    """(rows,) Xβ + Zb."""
    converged: bool


def fit_mixed_model(y: np.ndarray, fixed: np.ndarray, random: np.ndarray, group: np.ndarray, *, reml: bool) -> MixedFit:
    """Fit y (rows,) on `fixed` (rows, p) and `random` (rows, q). `group` numbers the rows' groups from 0."""
    start = np.linalg.lstsq(fixed, y)[0]  # taking this out first keeps the sums of squares from cancelling
    profile = _Profile(y - fixed @ start, fixed, random, group, reml)
    # The search runs in multiples of a first guess at Λ, which makes it well conditioned in any units.
    guess = profile.first_guess()
    lower = np.tril_indices(len(guess))

    def factor(entries: np.ndarray) -> np.ndarray:
        relative = np.zeros_like(guess)
        relative[lower] = entries
        return guess @ relative

    def objective(entries: np.ndarray) -> tuple[float, np.ndarray]:
        state = profile.at(factor(entries))
        return state.deviance, (guess.T @ state.gradient)[lower]

    options = {"ftol": 1e-13, "gtol": 1e-5, "maxiter": 300, "maxcor": 20}
    best = minimize(objective, np.eye(len(guess))[lower], jac=True, method="L-BFGS-B", options=options)
    root = factor(best.x)
    state = profile.at(root)
    beta = start + state.beta
    return MixedFit(
        fixed=beta,
        effects=state.effects,
        covariance=state.variance * root @ root.T,
        residual_variance=state.variance,
        log_likelihood=-state.deviance / 2,
        fitted=fixed @ beta + np.einsum("rq,rq->r", random, state.effects[group]),
        converged=bool(np.abs(best.jac).max() < FLAT_GRADIENT * len(y)),
    )


@dataclass(frozen=True)
class _State:
    deviance: float
    gradient: np.ndarray
    beta: np.ndarray
    effects: np.ndarray
    variance: float


class _Profile:
    """The profiled deviance as a function of Λ. W stands for [X y]."""

    def __init__(self, y: np.ndarray, fixed: np.ndarray, random: np.ndarray, group: np.ndarray, reml: bool) -> None:
        both = np.column_stack([fixed, y])
        self.zz = (
            np.stack([[np.bincount(group, z * other) for other in random.T] for z in random.T])
            .transpose(2, 0, 1)
            .copy()
        )
        self.zw = (
            np.stack([[np.bincount(group, z * other) for other in both.T] for z in random.T]).transpose(2, 0, 1).copy()
        )
        self.ww = both.T @ both
        self.rows, self.reml = len(y), reml
        self.freedom = max(len(y) - (fixed.shape[1] if reml else 0), 1)
        # Lines that fit exactly, as interpolated ones can, would send the likelihood to infinity.
        self.least_squares = 1e-6 * self.ww[-1, -1] + 1e-30

    def first_guess(self) -> np.ndarray:
        """Λ from the scatter of each group's own, lightly damped, least-squares coefficients."""
        scale = np.einsum("gqq->q", self.zz) / self.rows
        scale = np.where(scale > 0, scale, 1.0)
        own = np.linalg.solve(self.zz + 0.01 * np.diag(scale), self.zw[:, :, -1:])[:, :, 0]
        squares = max(self.ww[-1, -1] - np.sum(own * self.zw[:, :, -1]), self.least_squares)
        return np.linalg.cholesky(own.T @ own / len(own) / (squares / self.rows) + np.diag(0.01 / scale))

    def at(self, root: np.ndarray) -> _State:
        inner = np.eye(len(root)) + root.T @ self.zz @ root
        shrink = root @ np.linalg.inv(inner) @ root.T
        explained = shrink @ self.zw
        left = self.zw - self.zz @ explained  # Z'V⁻¹W
        weighted = self.ww - np.tensordot(self.zw, explained, ((0, 1), (0, 1)))  # W'V⁻¹W
        beta_covariance = np.linalg.pinv(weighted[:-1, :-1])
        beta = beta_covariance @ weighted[:-1, -1]
        squares = weighted[-1, -1] - weighted[-1, :-1] @ beta
        variance = max(squares, self.least_squares) / self.freedom
        contrast = np.append(-beta, 1)
        score = left @ contrast
        deviance = np.linalg.slogdet(inner)[1].sum() + self.freedom * np.log(2 * np.pi * variance) + squares / variance
        slope = (self.zz - self.zz @ shrink @ self.zz).sum(axis=0) - score.T @ score / variance
        if self.reml:
            deviance += np.linalg.slogdet(weighted[:-1, :-1])[1]
            slope -= np.tensordot(left[:, :, :-1] @ beta_covariance, left[:, :, :-1], ((0, 2), (0, 2)))
        return _State(float(deviance), 2 * slope @ root, beta, explained @ contrast, float(variance))
