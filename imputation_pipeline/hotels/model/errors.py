"""Draws of the model's error, by simulation smoothing (Durbin and Koopman 2002).

A series y⁺ is drawn from the model and hidden on the same days as the real one. What the smoother then gets wrong,
y⁺ − E[y⁺ | known days], is a draw of the real error, with its correlation over days. Establishments share part of their
disturbances, which correlates the errors between them. All noise is keyed by date, so errors run on across blocks.
"""

from typing import NamedTuple

import numpy as np

from imputation_pipeline.hotels.arrays import day_numbers, ratio
from imputation_pipeline.hotels.balancing import noise
from imputation_pipeline.hotels.model.fit import Fit
from imputation_pipeline.hotels.model.kalman import DECAY, Filter, Steps, accumulate, spread
from imputation_pipeline.hotels.model.regressors import Regressors, group_sums
from imputation_pipeline.hotels.model.window import Window
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.stats.threads import in_threads

AREAS = ("survey", "stratum", "municipality")
COMPONENTS = np.arange(1 + len(DECAY))[:, None]
SERIES_AT_ONCE = 1_000
MOST_SHARED = 0.95


class Shared(NamedTuple):
    """Days × codes of one kind of area."""

    variance: np.ndarray
    """Of the area's common error, over that of an establishment's own."""
    unrevealed: np.ndarray
    """The share of a common effect that the area's reports leave unknown."""


def draw_errors(
    window: Window, regressors: Regressors, fit: Fit, days: slice, asked: np.ndarray, settings: Settings
) -> np.ndarray:
    """Days × establishments × imputations, in standard units, for these days of the window; zero where not `asked`."""
    count, seed = settings.imputations, settings.seed
    frame, day = window.panel.frame, day_numbers(window.panel.dates[days])
    known = window.known[days]
    shares, unshared = _shared_variance(window, fit.surprises, days)
    own_keys = noise.keys(window.ids, seed, "own")
    area_keys = {"survey": noise.keys([""], seed, "survey")}
    area_keys |= {name: noise.keys([*frame.groups(name, np.array(0))[1], ""], seed, name) for name in AREAS[1:]}

    errors = np.zeros((*known.shape, count), np.float32)

    def draw(units: np.ndarray) -> None:
        innovations = fit.variances.innovations(days, units)
        noise_variance = fit.variances.components[0, units]
        areas = [(area_keys[name], window.groups[name][units], shares[name]) for name in AREAS]
        series = _simulate(day, own_keys[units], areas, unshared * noise_variance, unshared * innovations, count)

        standard = noise.normals(noise.scrambled(own_keys[units])[:, None], np.arange(fit.root.shape[1]), count)
        coefficients = fit.root[units] @ standard
        series += (regressors.columns(days, units).mT @ coefficients).transpose(1, 0, 2)

        steps, processes = Steps.of(known, units), accumulate(innovations, DECAY**2)
        smoother, at = Filter(steps, noise_variance, processes), (steps.day, np.arange(len(units))[:, None])
        weights = np.zeros_like(series)
        weights[at] = smoother.pull(smoother.whiten(series[at]))
        series -= spread(weights, processes)
        series *= (asked & ~known)[:, units, None]
        errors[:, units] = series

    wanted = np.flatnonzero(asked.any(axis=0))
    wanted = wanted[np.lexsort([window.groups[name][wanted] for name in reversed(AREAS)])]
    at_once = max(1, SERIES_AT_ONCE // count)
    in_threads(draw, [wanted[start : start + at_once] for start in range(0, len(wanted), at_once)], settings.cores)
    return errors


def _simulate(
    day: np.ndarray,
    keys: np.ndarray,
    areas: list[tuple[np.ndarray, np.ndarray, Shared]],
    noise_variance: np.ndarray,
    innovations: np.ndarray,
    count: int,
) -> np.ndarray:
    """ε + u₁ + u₂ + u₃ as days × establishments × draws.

    `areas` gives, for each kind of area, its keys, each establishment's code, and what is shared in it.
    """
    places, place = np.unique([codes for _, codes, _ in areas], axis=1, return_inverse=True)
    shared, unrevealed = (
        np.stack([getattr(area, name)[:, codes] for (_, _, area), codes in zip(areas, places, strict=True)])
        for name in Shared._fields
    )
    # A wider area's error reaches an establishment only as far as the reports in its narrower areas do not correct it.
    shared[:-1] *= np.cumprod(unrevealed[:0:-1], axis=0)[::-1] ** 2
    deviation = np.sqrt(np.insert(innovations, 0, noise_variance, axis=1))[..., None]
    shared_weight = np.sqrt(shared)[:, :, None, :, None]
    decay = np.insert(DECAY, 0, 0, axis=0)[..., None]

    series = np.empty((len(day), len(keys), count), np.float32)
    state = np.zeros((len(COMPONENTS), len(keys), count), np.float32)
    at_once = max(1, 60_000 // (len(keys) * count))
    for start in range(0, len(day), at_once):
        run = slice(start, start + at_once)
        step = day[run, None, None] * len(COMPONENTS) + COMPONENTS
        common = sum(
            weight[run] * noise.normals(area_keys[codes], step, count)
            for (area_keys, _, _), codes, weight in zip(areas, places, shared_weight, strict=True)
        )
        disturbances = noise.normals(keys, step, count)
        disturbances += np.take(common, place, axis=2)
        disturbances *= deviation[run]
        disturbances[0] += decay * state
        state = accumulate(disturbances, decay)[-1]
        disturbances.sum(axis=1, out=series[run])
    return series


def _shared_variance(window: Window, surprises: np.ndarray, days: slice) -> tuple[dict[str, Shared], float]:
    """For each kind of area, the error that its establishments share on these days.

    An area's effect has the variance τ² that same-day surprises share in it, beyond the wider area's. The day's n
    reports reveal it up to τ² σ² / (σ² + n τ²), where σ² is the variance that establishments share with nobody.
    Also returns the share of the fitted variances that is own, since they were measured beside other reports.
    """
    known = window.known.astype(np.float32)
    surprises = (surprises * np.sqrt(ratio(known.sum(axis=0), np.square(surprises).sum(axis=0), 0))).astype(np.float32)
    effects, reports, wider = {}, {}, 0.0
    for name in AREAS:
        codes = window.groups[name]
        reports[name] = group_sums(known, codes)
        products = np.square(group_sums(surprises, codes)).sum(dtype=float) - np.square(surprises[:, codes >= 0]).sum()
        pairs = (reports[name] * (reports[name] - 1)).sum(dtype=float)
        # With few pairs of reports, a modest correlation is assumed.
        together = float(np.clip((products + 30 * (wider + 0.1)) / (pairs + 30), wider, MOST_SHARED))
        effects[name], wider = together - wider, together

    # From the narrowest area up. Reports that share a narrower area's effect say less about the wider one.
    shared, information, fitted = {}, known, np.zeros_like(known)
    for name in reversed(AREAS):
        codes = window.groups[name]
        unrevealed = 1 / (1 + effects[name] / (1 - wider) * group_sums(information, codes))
        variance = effects[name] / (1 - wider) * unrevealed
        variance[:, -1] = 0
        shared[name] = Shared(variance[days], unrevealed[days])
        fitted += variance.take(codes, axis=1) * information**2
        information = information * unrevealed.take(codes, axis=1)
    return shared, float(1 / (1 + fitted.sum() / max(known.sum(), 1)))
