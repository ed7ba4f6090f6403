"""`mixed`: FAO's imputation of yield (Kao 2013, algorithm 1).

Y(i,t) = μ + drivers·β + b0(i) + b1(i)·t + b2(i)·ΔY(region(i), t) + e(i,t)
"""

import numpy as np

from imputation_pipeline.crops import drivers
from imputation_pipeline.crops.interpolation import naive_fill
from imputation_pipeline.crops.mixed_model import fit_mixed_model
from imputation_pipeline.crops.panel import Fit, Panel
from imputation_pipeline.crops.schemas import INTERPOLATED, MODEL_BASIS
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.results import Note

CONVERGED, FELL, NOT_FINITE, CAPPED = (
    "the likelihood settled",
    "the likelihood fell",
    "the likelihood was not finite",
    "the limit of passes was reached",
)
LEAST_SHARE = 0.1
"""A fitted yield under this share of the country's lowest reported one, as any negative one is, is not used."""


def mixed(panel: Panel, settings: Settings) -> Fit:
    """Yields for every country that has reported one. Balancing turns them into area and production."""
    in_fit = (panel.wanted | ~np.isnan(panel.area + panel.production)) & ~np.isnan(panel.yields).all(
        axis=1, keepdims=True
    )
    country, year = np.nonzero(in_fit)
    if not len(country):
        return Fit({}, countries=0, ending="no country has a yield")
    group = np.unique(country, return_inverse=True)[1]
    time = year - (len(panel.years) - 1) / 2
    fixed, notes = _fixed_effects(panel, in_fit)
    observed, naive = panel.yields[in_fit], naive_fill(panel.yields)[in_fit]
    missing, working = np.isnan(observed), naive

    ending, best, passes = CAPPED, -np.inf, 0
    while passes < settings.passes:
        passes += 1
        random = np.column_stack(
            [np.ones(len(time)), time, regional_change(working, group, panel.region[country], year)]
        )
        fit = fit_mixed_model(working, fixed, random, group, reml=False)
        gain = fit.log_likelihood - best
        if not np.isfinite(fit.log_likelihood) or gain <= settings.tolerance:
            ending = (
                NOT_FINITE if not np.isfinite(fit.log_likelihood) else FELL if gain < -settings.tolerance else CONVERGED
            )
            break
        best, working = fit.log_likelihood, np.where(missing, fit.fitted, observed)
    fit = fit_mixed_model(working, fixed, random, group, reml=True)

    lowest = np.fmin.reduce(panel.yields, axis=1)[country]
    usable = fit.fitted >= LEAST_SHARE * lowest
    if (missing & ~usable).any():
        message = (
            f"{(missing & ~usable).sum():,} fitted yields were negative or nearly zero, and were interpolated instead."
        )
        notes.append(Note("warning", "yield not positive", panel.item, message))
    if ending in (CAPPED, NOT_FINITE) or not fit.converged:
        message = (
            f"The iteration stopped because {ending}. "
            f"Its last fit {'converged' if fit.converged else 'did not converge'}."
        )
        notes.append(Note("warning", "not converged", panel.item, message))
    parts = random * fit.effects[group]
    columns = {
        "yield_estimate": np.where(usable, fit.fitted, naive),
        "yield_basis": np.where(usable, MODEL_BASIS, INTERPOLATED).astype(object),
        "yield_fixed": fixed @ fit.fixed,
        **dict(zip(["yield_country", "yield_trend", "yield_region"], parts.T, strict=True)),
    }
    fitted = {"fitted": fit.fitted, "residual": (observed - fit.fitted) / np.sqrt(fit.residual_variance)}
    estimates, fitted = _by_country_and_year(columns, in_fit), _by_country_and_year(fitted, in_fit)
    return Fit(estimates, int(group.max()) + 1, passes, ending, fit.log_likelihood, fitted=fitted, notes=notes)


def _by_country_and_year(columns: dict[str, np.ndarray], in_fit: np.ndarray) -> dict[str, np.ndarray]:
    arrays = {name: np.full(in_fit.shape, np.nan, dtype=values.dtype) for name, values in columns.items()}
    for name, values in columns.items():
        arrays[name][in_fit] = values
    return arrays


def regional_change(yields: np.ndarray, country: np.ndarray, region: np.ndarray, year: np.ndarray) -> np.ndarray:
    """ΔY (eq. 9): the mean sign of the change in yield in each row's region and year.

    All are (rows,), in order of country and year. A country's first row has the sign 0.
    """
    sign = np.sign(np.diff(yields, prepend=0)) * (np.diff(country, prepend=-1) == 0)
    cell = region * (year.max() + 1) + year
    return np.bincount(cell, sign)[cell] / np.bincount(cell)[cell]


def _fixed_effects(panel: Panel, in_fit: np.ndarray) -> tuple[np.ndarray, list[Note]]:
    constant = np.ones((in_fit.sum(), 1))
    if panel.drivers is None:
        return constant, []
    design, messages = drivers.design(panel.drivers, panel.cells[in_fit[panel.places]])
    return np.hstack([constant, design]), [Note("warning", "drivers", panel.item, message) for message in messages]
