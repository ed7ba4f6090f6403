"""`joint`: log area and log production of all countries as one Gaussian process, conditioned on every kept figure.

`components.py` states the model. An estimate is the conditional median, which has the least absolute error.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from imputation_pipeline.crops import intervals
from imputation_pipeline.crops.components import YIELD_GROWTH, Design, correlations
from imputation_pipeline.crops.interpolation import naive_fill
from imputation_pipeline.crops.panel import Fit, Panel
from imputation_pipeline.crops.schemas import MODEL_BASIS, REGIONAL
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.crops.volatility import PASSES, learn_volatility, whitened
from imputation_pipeline.results import Note

WIDENING = 1.25
"""Volatilities are estimated and shocks have heavy tails. Hidden figures show that 90% intervals need this factor."""
FADING_YEARS = 6.0
"""Beyond a series' ends its trend fades, and in all runs on for this many years' worth."""
MOST_STEPS = 200
ZERO, NEAR_ZERO = "reported zero carried", "model near a reported zero"


class _Alone(NamedTuple):
    """Each country conditioned on its own figures alone. Arrays are (countries, 2T), but for the last."""

    mean: np.ndarray
    variance: np.ndarray
    precision: np.ndarray
    """(countries, 2T, 2T) the inverse covariance of its figures, and zero in its gaps."""


def joint(panel: Panel, settings: Settings) -> Fit:
    """Area and production for every country with a figure. A zero has no logarithm, and enters as `presence`."""
    figures = np.hstack([panel.area, panel.production])
    logs = np.log(np.where(figures > 0, figures, np.nan))
    growing = np.asarray(~np.isnan(logs).all(axis=1))
    presence = naive_fill(np.sign(np.fmax(panel.area, panel.production)))
    own, full, spread, surprise, scale, missed = np.full((6, *logs.shape), np.nan)
    rng, converged = np.random.default_rng(settings.seed), True
    errors: Iterator[tuple[int, np.ndarray]] = iter(())
    if growing.any():
        region, design = panel.region[growing], Design.over(len(panel.years))
        mean, size = _prior_mean(logs[growing], region)
        residuals = logs[growing] - mean
        volatility, shocks = learn_volatility(design, residuals, size)
        alone = _condition_alone(design, volatility, residuals)
        shared = correlations(design, region, panel.position[growing], size, shocks)
        together, weights, converged = _condition_together(design, volatility, shared, residuals, alone.precision)
        own[growing] = _faded(mean + alone.mean, ~np.isnan(residuals))
        full[growing] = own[growing] + together - alone.mean
        spread[growing] = WIDENING * np.sqrt(alone.variance)
        surprise[growing], scale[growing], missed[growing] = _surprises(alone.precision, weights)
        errors = _errors(panel, growing, design, volatility, shared, alone.precision, rng)

    names = ("area", "yield")
    surprises = {
        f"{name}_{part}": half
        for part, both in {"surprise": surprise, "scale": scale}.items()
        for name, half in zip(names, np.hsplit(both, 2), strict=True)
    }
    ending = "the equations were solved" if converged else "the limit of steps was reached"
    message = (
        "The calculation of the shocks that countries share stopped at its limit of steps, so the estimates are "
        "approximate."
    )
    notes = [] if converged else [Note("warning", "not converged", panel.item, message)]
    estimates = _estimates(logs, own, full, spread, presence)
    fitted = {"fitted": panel.yields / np.exp(np.hsplit(missed, 2)[1]), "residual": surprises["yield_surprise"]}
    margins = intervals.margins(panel, estimates, errors, rng) if settings.total_intervals else None
    return Fit(
        estimates, int(growing.sum()), PASSES, ending, surprises=surprises, fitted=fitted, margins=margins, notes=notes
    )


def _errors(
    panel: Panel,
    growing: np.ndarray,
    design: Design,
    volatility: np.ndarray,
    shared: list[np.ndarray],
    precision: np.ndarray,
    rng: np.random.Generator,
) -> Iterator[tuple[int, np.ndarray]]:
    """Each country that has a gap, with draws of its errors. Nothing is drawn until the first is asked for."""
    with_gaps = panel.wanted[growing].any(axis=1)
    among = [correlation[np.ix_(with_gaps, with_gaps)] for correlation in shared]
    draws = intervals.error_draws(design, volatility[with_gaps], among, precision[with_gaps], rng)
    for country, errors in zip(np.flatnonzero(growing)[with_gaps], draws, strict=False):
        yield country, WIDENING * errors


def _mean(values: np.ndarray) -> np.ndarray:
    """The mean of each row's numbers, or NaN."""
    count = np.sum(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1) / np.where(count, count, np.nan)


def _prior_mean(logs: np.ndarray, region: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (countries, 2T) prior mean, with the region's yield; and log production relative to a large producer's."""
    area, production = np.hsplit(logs, 2)
    own_yield = _mean(production - area)
    own_yield = np.where(np.isnan(own_yield), _mean(production) - _mean(area), own_yield)
    known = ~np.isnan(own_yield)
    world = np.median(own_yield[known]) if known.any() else 0.0
    peers = region[:, None] == region[known]
    regional = world + peers @ (own_yield[known] - world) / (peers.sum(axis=1) + 1)
    level = np.where(np.isnan(_mean(area)), _mean(production) - regional, _mean(area))
    size = level + np.where(known, own_yield, regional)
    time = np.arange(area.shape[1]) - (area.shape[1] - 1) / 2
    mean = np.hstack([level[:, None] + 0 * time, (level + regional)[:, None] + YIELD_GROWTH * time])
    return mean, np.clip(size - np.quantile(size, 0.9), -9, 2)


def _condition_alone(design: Design, volatility: np.ndarray, residuals: np.ndarray) -> _Alone:
    alone = _Alone(
        np.zeros(residuals.shape), np.zeros(residuals.shape), np.zeros((*residuals.shape, residuals.shape[1]))
    )
    for country, series in enumerate(residuals):
        seen, everywhere = ~np.isnan(series), design.effects * volatility[country]
        effects, whiten = whitened(design, volatility[country], seen)
        explained = whiten @ (effects @ everywhere.T + design.levels[seen])
        alone.mean[country] = whiten @ series[seen] @ explained
        variance = np.sum(everywhere**2, axis=1) + np.diag(design.levels) - np.sum(explained**2, axis=0)
        alone.variance[country] = np.where(seen, 0, variance.clip(min=1e-12))
        alone.precision[country][np.ix_(seen, seen)] = whiten.T @ whiten
    return alone


def _condition_together(
    design: Design, volatility: np.ndarray, shared: list[np.ndarray], residuals: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The conditional mean Kα when countries share shocks, α = K⁻¹ residuals, and whether α was found.

    K is never formed. Conjugate gradients need few steps, since the countries taken alone precondition it.
    """
    seen, shape = ~np.isnan(residuals), residuals.shape

    def covariance_times(weights: np.ndarray) -> np.ndarray:
        shocks = weights @ design.effects * volatility
        for index, correlation in enumerate(shared):
            shocks[:, design.component == index] = correlation @ shocks[:, design.component == index]
        return (shocks * volatility) @ design.effects.T + weights @ design.levels

    square = (residuals.size, residuals.size)
    covariance = LinearOperator(
        square, lambda flat: (covariance_times(flat.reshape(shape)) * seen).ravel(), dtype=float
    )
    preconditioner = LinearOperator(square, lambda flat: (precision @ flat.reshape(*shape, 1)).ravel(), dtype=float)
    weights, failed = cg(covariance, np.nan_to_num(residuals).ravel(), M=preconditioner, rtol=1e-6, maxiter=MOST_STEPS)
    return covariance_times(weights.reshape(shape)), weights.reshape(shape), not failed


def _faded(paths: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(countries, 2T) paths on which time slows down beyond the first and last figure, so that no trend runs away."""
    faded, time = paths.copy(), np.arange(paths.shape[1] // 2)
    for country, both in enumerate(seen):
        years = np.flatnonzero(both.reshape(2, -1).any(axis=0))
        beyond = time - time.clip(years[0], years[-1])
        slowed = time - beyond + FADING_YEARS * np.tanh(beyond / FADING_YEARS)
        faded[country] = np.concatenate([np.interp(slowed, time, half) for half in paths[country].reshape(2, -1)])
    return faded


def _surprises(precision: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each year's error when left out, in standard deviations; each series' mean deviation; and the error in logs.

    All are (countries, 2T): area, then yield. Where only production is known, its error counts as one of yield.
    """
    countries, years = len(weights), weights.shape[1] // 2
    blocks = np.einsum("citjt->ctij", precision.reshape(countries, 2, years, 2, years))
    seen = np.einsum("ctii->cti", blocks) > 0
    covariance = np.linalg.inv(blocks + np.eye(2) * ~seen[..., None]) * seen[..., None] * seen[..., None, :]
    errors = np.einsum("ctij,cjt->cti", covariance, weights.reshape(countries, 2, years))
    contrast = np.array([[1, 0], [-1, 1]])
    deviation = np.sqrt(np.where(seen, np.einsum("ki,ctij,kj->ctk", contrast, covariance, contrast), np.nan))
    # A series' only figure is predicted by nothing but the vague prior, which says nothing of its usual size.
    usual = _mean(
        np.where(seen.sum(axis=1, keepdims=True) > 2, deviation, np.nan).transpose(0, 2, 1).reshape(-1, years)
    )
    missed = (errors @ contrast.T).transpose(0, 2, 1).reshape(countries, -1)
    surprise = missed / deviation.transpose(0, 2, 1).reshape(countries, -1)
    return surprise, np.repeat(usual, years).reshape(countries, -1), missed


def _estimates(
    logs: np.ndarray, own: np.ndarray, full: np.ndarray, spread: np.ndarray, presence: np.ndarray
) -> dict[str, np.ndarray]:
    """Back from the log scale. Without any yield in the commodity, neither variable says anything of the other."""
    has = ~np.isnan(logs.reshape(len(logs), 2, -1)).all(axis=2)
    linked = has.all(axis=1).any()
    estimates = {"presence": presence}
    for index, name in enumerate(("area", "production")):
        log_own, log_full, deviation = (np.hsplit(both, 2)[index] for both in (own, full, spread))
        informed = (has[:, [index]] | linked) & ~np.isnan(log_full) & (presence > 0)
        basis = np.where(presence < 1, NEAR_ZERO, MODEL_BASIS)
        estimates |= {
            f"{name}_estimate": np.where(
                informed,
                presence * np.exp(log_full),
                np.where((presence == 0) & (linked or has[:, index].any()), 0, np.nan),
            ),
            f"{name}_own": np.where(informed, np.exp(log_own), np.nan),
            f"{name}_neighbours": np.where(informed, np.exp(log_full - log_own), np.nan),
            f"{name}_spread": np.where(informed, deviation, np.where(presence == 0, 0, np.nan)),
            f"{name}_basis": np.where(presence == 0, ZERO, basis),
        }
    area, production = np.hsplit(full, 2)
    estimates["yield_estimate"] = np.exp(production - area) if linked else np.full(area.shape, np.nan)
    estimates["yield_basis"] = np.broadcast_to(
        np.where(has.all(axis=1, keepdims=True), MODEL_BASIS, REGIONAL), area.shape
    )
    return estimates
