"""Draws of the model's error, by simulation smoothing (Durbin and Koopman 2002).

A series y⁺ is drawn from the model and hidden on the same days as the real one. What the smoother then gets wrong,
y⁺ − E[y⁺ | known days], is a draw of the real error, with its correlation over days. Establishments share part of their
disturbances, which correlates the errors between them. All noise is keyed by date, so errors run on across blocks.
"""

from typing import NamedTuple

import numpy as np

from imputation_pipeline.hotels.arrays import day_numbers, ratio
from imputation_pipeline.hotels.balancing import noise
from imputation_pipeline.hotels.model import error_loops
from imputation_pipeline.hotels.model.fit import Fit, Variances
from imputation_pipeline.hotels.model.kalman import DECAY, Steps
from imputation_pipeline.hotels.model.regressors import Regressors, group_sums
from imputation_pipeline.hotels.model.window import Window
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.stats.threads import in_threads

AREAS = ("survey", "stratum", "municipality")
SERIES_AT_ONCE = 400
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
    count, known = settings.imputations, window.known[days]
    model, wanted = _Simulator(window, regressors, fit, days, settings), asked & ~known
    errors = np.zeros((*known.shape, count), np.float32)

    def draw(units: np.ndarray) -> None:
        series, smoother = model.series(units), fit.variances.filter(Steps.of(known, units), days)
        error_loops.store_errors(series, smoother.spread(smoother.weights(series)), wanted, units, errors)

    # In order of their areas, so that a batch has few common effects to draw.
    units = np.flatnonzero(asked.any(axis=0))
    units = units[np.lexsort([window.groups[name][units] for name in reversed(AREAS)])]
    at_once = max(1, SERIES_AT_ONCE // count)
    in_threads(draw, [units[start : start + at_once] for start in range(0, len(units), at_once)], settings.cores)
    return errors


class _Simulator:
    """Draws series from a fitted model, for some days of its window."""

    def __init__(self, window: Window, regressors: Regressors, fit: Fit, days: slice, settings: Settings) -> None:
        self.regressors, self.fit, self.days, self.count = regressors, fit, days, settings.imputations
        self.first_day = int(day_numbers(window.panel.dates[days])[0])
        self.codes = np.array([window.groups[name] for name in AREAS])
        self.shares, self.unshared = _shared_variance(window, fit.surprises, days)
        frame, seed = window.panel.frame, settings.seed
        self.own_keys = noise.keys(window.ids, seed, "own")
        self.area_keys = [noise.keys([""], seed, "survey")]
        self.area_keys += [noise.keys([*frame.groups(name, np.array(0))[1], ""], seed, name) for name in AREAS[1:]]

    def series(self, units: np.ndarray) -> np.ndarray:
        """x · (β − its expectation) + ε + u₁ + u₂ + u₃, as establishments × days × draws."""
        keys, root = self.own_keys[units], self.fit.root[units]
        coefficients = root @ noise.normals(noise.scrambled(keys)[:, None], np.arange(root.shape[1]), self.count)
        series = self.regressors.columns(self.days, units).mT @ coefficients
        places, place = np.unique(self.codes[:, units], axis=1, return_inverse=True)
        deviations = np.sqrt(self.unshared * _disturbance_variances(self.fit.variances, self.days, units))
        common = self._common(places)
        error_loops.add_series(series, keys, common, place, deviations, DECAY, self.first_day, noise.NORMAL)
        return series

    def _common(self, places: np.ndarray) -> np.ndarray:
        """The disturbances that a place's establishments share. `places` has a row of codes for each of `AREAS`."""
        shares = [self.shares[name] for name in AREAS]
        shared = np.array([area.variance.T[codes] for area, codes in zip(shares, places, strict=True)])
        unrevealed = np.array([area.unrevealed.T[codes] for area, codes in zip(shares, places, strict=True)])
        # A wider area's error reaches an establishment only as far as reports in its narrower areas do not correct it.
        shared[:-1] *= np.cumprod(unrevealed[:0:-1], axis=0)[::-1] ** 2
        keys = np.array([keys[codes] for keys, codes in zip(self.area_keys, places, strict=True)])
        return error_loops.common_disturbances(keys, np.sqrt(shared), self.first_day, self.count, noise.NORMAL)


def _disturbance_variances(variances: Variances, days: slice, units: np.ndarray) -> np.ndarray:
    """Establishments × components × days. The first day's are the whole variances, so that a series can start."""
    whole, volatility = variances.components.T[units], variances.volatility[units, days]
    each_day = np.empty((*whole.shape, volatility.shape[1]), np.float32)
    each_day[:, 0] = whole[:, :1]
    each_day[:, 1:] = (whole[:, 1:] * (1 - DECAY**2)).astype(np.float32)[..., None] * volatility[:, None]
    each_day[..., 0] = whole
    return each_day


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
