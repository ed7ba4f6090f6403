"""Fit one window. For establishment i, in standard units:

    z(t) = x(t) · β + u₁(t) + u₂(t) + u₃(t) + ε(t),    β ~ N(μ, diagonal)

The u decay over `kalman.TIMESCALES`, and their innovations share a volatility that changes over time. Each variance
is found by MacKay's (1992) fixed point of the marginal likelihood: the squares that a component explains over the
degrees of freedom that it takes. An establishment's variances are pulled towards those of the whole survey.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imputation_pipeline.hotels.arrays import ratio
from imputation_pipeline.hotels.model.kalman import DECAY, Filter, Steps, accumulate, smooth, spread
from imputation_pipeline.hotels.model.regressors import Regressors
from imputation_pipeline.hotels.model.window import Window
from imputation_pipeline.stats.threads import in_threads

ROUNDS = 5
START = np.array([0.1, 0.15, 0.1, 0.15])
"""The variances of ε, u₁, u₂ and u₃ before any report."""
START_COEFFICIENT = 0.03
POOLED_PROCESS, POOLED_COEFFICIENT, POOLED_VOLATILITY, CALM = 3, 10, 3, 10
"""Degrees of freedom: what the survey counts for beside one establishment, and calm beside the survey's day."""
OWN_VOLATILITY_DAYS, COMMON_VOLATILITY_DAYS = 10, 3
STEPS_AT_ONCE = 50_000
FEWEST_TO_AGREE = 10
PROBES = 5
"""The degrees of freedom that the regression takes are measured on this many sums of its columns (Hutchinson 1989)."""


@dataclass(eq=False)
class Variances:
    """What is learnt from round to round."""

    components: np.ndarray
    """Of ε, u₁, u₂ and u₃ at a volatility of one, 4 × establishments."""
    volatility: np.ndarray
    """A factor on the variance of the innovations, days × establishments."""
    coefficients: np.ndarray
    """Establishments × columns."""
    mean: np.ndarray
    """μ, for each column."""

    def innovations(self, days: slice = slice(None), units: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Days × timescales × establishments. The first day's are the whole variances, so that a series can start."""
        per_day = (self.components[1:, units] * (1 - DECAY**2)).astype(np.float32, order="C")
        variances = np.ascontiguousarray(self.volatility[days, units])[:, None] * per_day
        variances[0] = self.components[1:, units]
        return variances


@dataclass(frozen=True, eq=False)
class Fit:
    variances: Variances
    coefficients: np.ndarray
    """Expected β, establishments × columns."""
    root: np.ndarray
    """The Cholesky factor of β's covariance, establishments × columns × columns."""
    own: np.ndarray
    """Expected u₁ + u₂ + u₃, days × establishments."""
    surprises: np.ndarray
    """Standardised errors of predicting each known day from the establishment's own past and the calendar."""

    def parts(self, regressors: Regressors, days: slice) -> dict[str, np.ndarray]:
        """What adds up to the expected z on these days, each broadcast to days × establishments."""
        calendar, signals = np.split(self.coefficients, [regressors.calendar.shape[1]], axis=1)
        return {
            "usual_level": calendar[:, 0],
            "trajectory": regressors.own_trajectory[days] + regressors.signals[0, days] * signals[:, 0],
            "calendar": regressors.calendar[days, 1:] @ calendar[:, 1:].T,
            "other_establishments": np.einsum("cdu,uc->du", regressors.signals[1:, days], signals[:, 1:]),
            "own_reports": self.own[days],
        }


class _Batch(NamedTuple):
    steps: Steps
    data: np.ndarray
    """Establishments × steps × columns, with the target as a last column."""


class _Pass:
    """Some establishments' regressions, with given variances."""

    def __init__(self, batch: _Batch, variances: Variances) -> None:
        units = batch.steps.units
        self.processes = accumulate(variances.innovations(units=units), DECAY**2)
        self.filter = Filter(batch.steps, variances.components[0, units], self.processes)
        self.white = self.filter.whiten(batch.data)
        self.products = (self.white.mT @ self.white).astype(float)
        prior = variances.coefficients[units]
        self.covariance = np.linalg.inv(self.products[:, :-1, :-1] + np.eye(prior.shape[1]) / prior[:, None])
        self.coefficients = np.matvec(self.covariance, self.products[:, :-1, -1] + variances.mean / prior)
        self.root = np.linalg.cholesky(self.covariance)

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        """Whitened, establishments × steps × 1."""
        columns = self.white[..., : coefficients.shape[1]]
        return self.white[..., -1:] - columns @ coefficients.astype(np.float32)[..., None]

    def evidence(self) -> np.ndarray:
        """The squares explained and the degrees of freedom taken by ε and each u, 2 × establishments × steps × 4."""
        column = np.arange(self.root.shape[1])[:, None]
        probes = (column % PROBES == np.arange(PROBES)) * (-1.0) ** (column // PROBES)
        explained = self.filter.pulled_squares(self.white[..., :-1] @ (self.root @ probes).astype(np.float32))
        residual = self.filter.pulled_squares(self.residuals(self.coefficients))
        return np.stack([residual, (self.filter.information() - explained).clip(0)])


def fit_window(window: Window, regressors: Regressors, cores: int | None) -> Fit:
    target = window.values - regressors.own_trajectory

    def gather(units: np.ndarray) -> _Batch:
        steps = Steps.of(window.known, units)
        return _Batch(steps, regressors.at(steps.day, units, beside=target))

    batches = in_threads(gather, _batches(window.known.sum(axis=0)), cores)
    count, columns = len(window.level), len(regressors.family)
    variances = Variances(
        np.repeat(START[:, None], count, axis=1),
        np.ones(target.shape, np.float32),
        np.column_stack([window.level_variance, np.full((count, columns - 1), START_COEFFICIENT)]),
        regressors.has_mean / regressors.has_mean.sum(),
    )
    for _ in range(ROUNDS):
        _improve(variances, batches, window, regressors, cores)

    coefficients, root = np.empty((count, columns), np.float32), np.empty((count, columns, columns), np.float32)
    own, surprises = np.zeros((2, *target.shape), np.float32)

    def finish(batch: _Batch) -> None:
        fitted, (units, day, _) = _Pass(batch, variances), batch.steps
        coefficients[units], root[units] = fitted.coefficients, fitted.root
        weights = np.zeros((len(target), len(units), 1), np.float32)
        weights[day, np.arange(len(units))[:, None]] = fitted.filter.pull(fitted.residuals(fitted.coefficients))
        own[:, units] = spread(weights, fitted.processes)[..., 0]
        width = regressors.calendar.shape[1]
        alone = np.linalg.solve(fitted.products[:, :width, :width] + np.eye(width), fitted.products[:, :width, -1:])
        surprises[day, units[:, None]] = fitted.residuals(alone[..., 0])[..., 0]

    in_threads(finish, batches, cores)
    fit = Fit(variances, coefficients, root, own, surprises)
    coefficients[:, 0] += _shortfall(window, regressors, fit)
    return fit


def _shortfall(window: Window, regressors: Regressors, fit: Fit) -> float:
    """How far the level lies below the mean, in standard units, as far as the establishments agree on it.

    Turbulent days weigh less in the fit, and they are mostly peaks. So where the reports are skewed, they lie higher
    above the regression than the days between them do, and every total would come out a little too low.
    """
    above = window.values - sum(fit.parts(regressors, slice(None)).values()) + fit.own
    starts = np.flatnonzero(np.diff(window.month, prepend=-1))
    between = np.logical_or.reduceat(window.known, starts)[window.month] & ~window.known
    reports, others = window.known.sum(axis=0), between.sum(axis=0)
    gaps = ratio((above * window.known).sum(axis=0), reports, 0) - ratio((fit.own * between).sum(axis=0), others, 0)
    weights = np.minimum(reports, others)
    if np.count_nonzero(weights) < FEWEST_TO_AGREE:
        return 0
    mean = np.average(gaps, weights=weights)
    variance = np.square((gaps - mean) * weights).sum() / weights.sum() ** 2
    return float(mean**3 / (mean**2 + variance + 1e-12))


def _batches(count: np.ndarray) -> list[np.ndarray]:
    """Establishments with like numbers of reports, so that little is padded."""
    batches, left = [], np.argsort(-count, kind="stable")
    while len(left):
        longest = max(count[left[0]], 30)
        size = min(STEPS_AT_ONCE // longest, np.count_nonzero(count[left].clip(30) > longest / 3))
        batches.append(left[:size])
        left = left[size:]
    return batches


def _improve(
    variances: Variances, batches: list[_Batch], window: Window, regressors: Regressors, cores: int | None
) -> None:
    prior = variances.coefficients
    squares, freedom = np.empty((2, *variances.components.shape))
    daily = np.zeros((2, *window.values.shape), np.float32)
    coefficients, taken = np.empty((2, *prior.shape))

    def weigh(batch: _Batch) -> np.ndarray:
        """Fills in the batch's columns of the arrays above. Returns what β's uncertainty takes from μ's information."""
        fitted, units = _Pass(batch, variances), batch.steps.units
        evidence = fitted.evidence()
        squares[:, units], freedom[:, units] = np.einsum("eusj->eju", evidence)
        of_processes = evidence[..., 1] + evidence[..., 2] + evidence[..., 3]
        daily[..., units] = _over_gaps(of_processes, batch.steps, window.known)
        coefficients[units] = fitted.coefficients
        taken[units] = 1 - np.diagonal(fitted.covariance, axis1=1, axis2=2) / prior[units]
        return np.einsum("uij,ui,uj->ij", fitted.covariance, 1 / prior[units], 1 / prior[units])

    information = np.diag((1 / prior).sum(axis=0)) - sum(in_threads(weigh, batches, cores))
    variances.volatility = _volatility(daily[0] * variances.volatility, daily[1])
    variances.components = _components(squares * variances.components, freedom)
    deviations, families = coefficients - variances.mean, regressors.family[:, None] == regressors.family
    squares, freedom = deviations**2 @ families, taken @ families
    pooled = (squares.sum(axis=0) + START_COEFFICIENT) / (freedom.sum(axis=0) + 1)
    variances.coefficients = (squares + POOLED_COEFFICIENT * pooled) / (freedom + POOLED_COEFFICIENT)
    variances.coefficients[:, 0] = window.level_variance

    # One Newton step for μ, with a weak pull towards zero.
    free = np.flatnonzero(regressors.has_mean)
    slope = (deviations / prior).sum(axis=0) - POOLED_COEFFICIENT * variances.mean
    curvature = information[np.ix_(free, free)] + POOLED_COEFFICIENT * np.eye(len(free))
    variances.mean[free] += np.linalg.solve(curvature, slope[free])


def _components(squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """An establishment keeps its own size of variance, and borrows how that divides among the components."""
    quick, taken = squares[:-1].sum(axis=0), freedom[:-1].sum(axis=0)
    size = (quick + 5 * (quick.sum() + START.mean()) / (taken.sum() + 1)) / (taken + 5)
    pooled = ((squares / size).sum(axis=1) + START / size.mean()) / (freedom.sum(axis=1) + 1)
    return ((squares + POOLED_PROCESS * pooled[:, None] * size) / (freedom + POOLED_PROCESS)).clip(1e-4)


def _over_gaps(evidence: np.ndarray, steps: Steps, known: np.ndarray) -> np.ndarray:
    """Spread each step's evidence (… × establishments × steps) evenly over the days since the step before."""
    known, (count, longest) = known[:, steps.units], steps.day.shape
    step = known.cumsum(axis=0, dtype=np.int32) - known
    per_day = np.zeros((len(evidence), count, longest + 1), np.float32)
    per_day[..., 1:-1] = evidence[..., 1:] / np.diff(steps.day).clip(1).astype(np.float32)
    return per_day.reshape(len(evidence), -1).take(step + (longest + 1) * np.arange(count), axis=1)


def _volatility(squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """An establishment's recent surprises, pulled towards those of all, so that a shock loosens everyone at once."""
    squares *= freedom.sum(axis=0) / (squares.sum(axis=0) + 1e-9)
    above, below = (
        smooth(part.sum(axis=1, keepdims=True), COMMON_VOLATILITY_DAYS) + CALM for part in (squares, freedom)
    )
    own = smooth(squares, OWN_VOLATILITY_DAYS) + POOLED_VOLATILITY * above / below
    return own / (smooth(freedom, OWN_VOLATILITY_DAYS) + POOLED_VOLATILITY)
