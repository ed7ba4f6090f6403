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
from imputation_pipeline.hotels.model import fit_loops
from imputation_pipeline.hotels.model.kalman import Filter, Steps, plain, process_variances, smooth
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
STEPS_AT_ONCE = 25_000
FEWEST_TO_AGREE = 10
PROBES = 5
"""The degrees of freedom that the regression takes are measured on this many sums of its columns (Hutchinson 1989)."""


@dataclass(eq=False)
class Variances:
    """What is learnt from round to round."""

    components: np.ndarray
    """Of ε, u₁, u₂ and u₃ at a volatility of one, 4 × establishments."""
    volatility: np.ndarray
    """A factor on the variance of the innovations, establishments × days."""
    coefficients: np.ndarray
    """Establishments × columns."""
    mean: np.ndarray
    """μ, for each column."""

    def filter(self, steps: Steps, days: slice = slice(None)) -> Filter:
        """For series that start on the first of these days, from which `steps` are counted too."""
        noise, whole = self.components[0, steps.units], self.components[1:, steps.units].T
        return Filter(steps, noise, process_variances(whole, self.volatility[steps.units, days]))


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
            "trajectory": regressors.own_trajectory[days] + regressors.signals[:, 0, days].T * signals[:, 0],
            "calendar": regressors.calendar[days, 1:] @ calendar[:, 1:].T,
            "other_establishments": np.vecmat(signals[:, 1:], regressors.signals[:, 1:, days]).T,
            "own_reports": self.own[days],
        }


class _Batch(NamedTuple):
    steps: Steps
    data: np.ndarray
    """Establishments × steps × columns, with the target as a last column."""


class _Pass:
    """Some establishments' regressions, with given variances."""

    def __init__(self, batch: _Batch, variances: Variances) -> None:
        self.filter = variances.filter(batch.steps)
        self.white = self.filter.whiten(batch.data)
        self.products = self.white.mT @ self.white
        prior = variances.coefficients[batch.steps.units]
        self.root = fit_loops.covariance_roots(self.products, prior)
        pull = self.products[:, :-1, -1] + variances.mean / prior
        self.coefficients = np.matvec(self.root, np.vecmat(pull, self.root))

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        """Whitened, establishments × steps × 1."""
        columns = self.white[..., : coefficients.shape[1]]
        return self.white[..., -1:] - columns @ coefficients.astype(np.float32)[..., None]

    def evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """The squares explained and the degrees of freedom taken by ε and each u, as establishments × steps × 4."""
        column = np.arange(self.root.shape[1])[:, None]
        probes = (column % PROBES == np.arange(PROBES)) * (-1.0) ** (column // PROBES)
        explained = self.filter.pulled_squares(self.white[..., :-1] @ (self.root @ probes).astype(np.float32))
        residual = self.filter.pulled_squares(self.residuals(self.coefficients))
        return residual, np.maximum(self.filter.information() - explained, 0)


def fit_window(window: Window, regressors: Regressors, cores: int | None) -> Fit:
    target = plain(window.values - regressors.own_trajectory)

    def gather(units: np.ndarray) -> _Batch:
        steps = Steps.of(window.known, units)
        return _Batch(steps, regressors.at(steps, beside=target))

    batches = in_threads(gather, _batches(window.known.sum(axis=0)), cores)
    count, columns = len(window.level), len(regressors.family)
    variances = Variances(
        np.repeat(START[:, None], count, axis=1),
        np.ones((count, len(target)), np.float32),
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
        weights = batch.steps.on_days(fitted.filter.pull(fitted.residuals(fitted.coefficients)), len(target))
        own[:, units] = fitted.filter.spread(weights)[..., 0].T
        width = regressors.calendar.shape[1]
        products = fitted.products[:, :width].astype(float)
        alone = np.linalg.solve(products[..., :width] + np.eye(width), products[..., -1:])
        surprises[day, units[:, None]] = fitted.residuals(alone[..., 0])[..., 0]

    in_threads(finish, batches, cores)
    del batches  # which are the largest arrays of the fit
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


class _Evidence:
    """What one round's regressions say of the variances. `weigh` fills in the establishments of a batch."""

    def __init__(self, variances: Variances, has_mean: np.ndarray) -> None:
        self.variances, self.has_mean = variances, has_mean
        self.squares, self.freedom = np.empty((2, *variances.components.shape))
        self.daily_squares, self.daily_freedom = np.zeros((2, *variances.volatility.shape), np.float32)
        self.coefficients, self.uncertainty = np.empty((2, *variances.coefficients.shape))

    def weigh(self, batch: _Batch) -> np.ndarray:
        """Returns what β's uncertainty takes from the information on μ, for the columns that have a mean."""
        fitted, units = _Pass(batch, self.variances), batch.steps.units
        squares, freedom = fitted.evidence()
        self.squares[:, units] = fit_loops.over_gaps(squares, *batch.steps, self.daily_squares).T
        self.freedom[:, units] = fit_loops.over_gaps(freedom, *batch.steps, self.daily_freedom).T
        self.coefficients[units], self.uncertainty[units] = fitted.coefficients, np.vecdot(fitted.root, fitted.root)
        relative = fitted.root[:, self.has_mean] / self.variances.coefficients[units][:, self.has_mean, None]
        return (relative @ relative.mT).sum(axis=0)


def _improve(
    variances: Variances, batches: list[_Batch], window: Window, regressors: Regressors, cores: int | None
) -> None:
    prior, free, found = variances.coefficients, regressors.has_mean, _Evidence(variances, regressors.has_mean)
    information = np.diag((1 / prior[:, free]).sum(axis=0)) - sum(in_threads(found.weigh, batches, cores))
    variances.volatility = _volatility(found.daily_squares * variances.volatility, found.daily_freedom)
    variances.components = _components(found.squares * variances.components, found.freedom)
    deviations = found.coefficients - variances.mean
    variances.coefficients = _coefficients(deviations**2, 1 - found.uncertainty / prior, regressors.family)
    variances.coefficients[:, 0] = window.level_variance

    # One Newton step for μ, with a weak pull towards zero.
    slope = (deviations / prior).sum(axis=0) - POOLED_COEFFICIENT * variances.mean
    variances.mean[free] += np.linalg.solve(information + POOLED_COEFFICIENT * np.eye(free.sum()), slope[free])


def _coefficients(squares: np.ndarray, freedom: np.ndarray, family: np.ndarray) -> np.ndarray:
    """An establishment's variance for each family of coefficients, pulled towards the survey's."""
    alike = family[:, None] == family
    squares, freedom = squares @ alike, freedom @ alike
    pooled = (squares.sum(axis=0) + START_COEFFICIENT) / (freedom.sum(axis=0) + 1)
    return (squares + POOLED_COEFFICIENT * pooled) / (freedom + POOLED_COEFFICIENT)


def _components(squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """An establishment keeps its own size of variance, and borrows how that divides among the components."""
    quick, taken = squares[:-1].sum(axis=0), freedom[:-1].sum(axis=0)
    size = (quick + 5 * (quick.sum() + START.mean()) / (taken.sum() + 1)) / (taken + 5)
    pooled = ((squares / size).sum(axis=1) + START / size.mean()) / (freedom.sum(axis=1) + 1)
    return ((squares + POOLED_PROCESS * pooled[:, None] * size) / (freedom + POOLED_PROCESS)).clip(1e-4)


def _volatility(squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """An establishment's recent surprises, pulled towards those of all, so that a shock loosens everyone at once."""
    squares *= (freedom.sum(axis=1) / (squares.sum(axis=1) + 1e-9))[:, None]
    above, below = (smooth(part.sum(axis=0)[:, None], COMMON_VOLATILITY_DAYS) + CALM for part in (squares, freedom))
    pooled, decay = np.float32(POOLED_VOLATILITY), np.float32(np.exp(-1 / OWN_VOLATILITY_DAYS))
    return fit_loops.smoothed_ratio(squares, freedom, (pooled * above / below).ravel(), pooled, decay)
