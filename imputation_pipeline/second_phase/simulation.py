"""Simulated waves: an invented town's flats, and the population of Ali and Kauermann's section 3.1."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

FORMULA = "rent ~ I(1/area) + year + I(year**2) + location + lift + balcony + stove_heating"

PREVALENCES = np.array([0.2, 0.3, 0.4, 0.5])
CORRELATIONS = [0.45, 0.55, 0.50, 0.45, 0.50, 0.30, 0.45, 0.50, 0.19, 0.25, 0.45, 0.45, 0.40, 0.21, 0.19]
"""Of x1, x2 and z1 to z4: the lower triangle, row by row."""
SLOPES = {"x1": 2.1, "x2": 1.58, "z1": 1.33, "z2": 0.90, "z3": -1.38, "z4": 0.82}


class Simulated(NamedTuple):
    previous: pd.DataFrame
    first_phase: pd.DataFrame
    truth: pd.DataFrame
    """The first phase with its expensive columns, and a rent that follows `FORMULA`."""


def simulate(previous: int = 1500, first_phase: int = 1200, *, seed: int = 1, with_rent: bool = False) -> Simulated:
    """Two waves of so many flats: area (m²) and year are cheap; location, lift, balcony and stove_heating are not.

    `with_rent` gives the previous wave its response too.
    """
    rng = np.random.default_rng(seed)
    count = previous + first_phase
    year = np.round(1900 + 122 * rng.beta(1.7, 1.4, count))
    area = np.round(np.exp(rng.normal(4.15 + 0.2 * (year < 1930), 0.36)).clip(15, 240))
    size, age, comfort = (np.log(area) - 4.15) / 0.36, (1965 - year) / 30, rng.normal(0, 0.7, count)
    standing = 0.5 * size + 0.4 * age + comfort + rng.logistic(size=count)
    flats = pd.DataFrame({"id": np.arange(1, count + 1), "area": area.astype(int), "year": year.astype(int)})
    flats["location"] = np.array(["average", "good", "prime"])[np.digitize(standing, [0.6, 3.0])]
    odds = {
        "lift": -1.2 - 1.1 * age + 0.3 * size + comfort,
        "balcony": 0.4 - 0.6 * age + 0.8 * size + comfort,
        "stove_heating": -3.0 + 1.1 * age - 0.4 * size - comfort,
    }
    for name, logit in odds.items():
        flats[name] = (rng.random(count) < expit(logit)).astype(int)
    premium = flats.location.map({"average": 0, "good": 0.9, "prime": 2.2})
    fittings = 0.5 * flats.lift + 0.4 * flats.balcony - 1.6 * flats.stove_heating
    rent = 8 + 130 / area - 0.5 * age + 0.4 * age**2 + premium + fittings + rng.normal(0, 1.8, count)
    let = flats.assign(rent=rent.round(2))
    truth = let.iloc[previous:].reset_index(drop=True)
    return Simulated((let if with_rent else flats).iloc[:previous], truth[["id", "area", "year"]], truth)


def paper_population(units: int = 10_000, *, seed: int = 1) -> pd.DataFrame:
    """x1 ~ N(20, 5) and x2 ~ N(80, 10), four indicators cut from correlated normals, and y with errors of SD 1.5."""
    rng = np.random.default_rng(seed)
    latent = rng.multivariate_normal(np.zeros(6), _latent_correlations(), units, method="cholesky")
    cheap = np.array([20, 80]) + np.sqrt([5, 10]) * latent[:, :2]
    population = pd.DataFrame(np.hstack([cheap, latent[:, 2:] > -ndtri(PREVALENCES)]), columns=list(SLOPES))
    return population.assign(y=population @ pd.Series(SLOPES) + rng.normal(0, 1.5, units))


def _latent_correlations() -> np.ndarray:
    """The correlations of normals that, once cut, have the published ones, or the nearest that exist."""
    from scipy.optimize import brentq
    from scipy.stats import multivariate_normal, norm
    from statsmodels.stats.correlation_tools import corr_nearest

    shares = np.concatenate([[np.nan, np.nan], PREVALENCES])
    cuts, spreads = ndtri(shares), np.sqrt(shares * (1 - shares))

    def excess(latent: float, pair: list[int], wanted: float) -> float:
        both = multivariate_normal(cov=[[1, latent], [latent, 1]], seed=0).cdf(cuts[pair])
        return float((both - shares[pair].prod()) / spreads[pair].prod() - wanted)

    matrix = np.eye(6)
    for row, column, wanted in zip(*np.tril_indices(6, -1), CORRELATIONS, strict=True):
        if column >= 2:
            latent = brentq(excess, 0, 0.99, args=([row, column], wanted), xtol=1e-6)
        else:
            latent = wanted * spreads[row] / norm.pdf(cuts[row]) if row >= 2 else wanted
        matrix[row, column] = matrix[column, row] = latent
    smallest = np.linalg.eigvalsh(matrix)[0]
    message = f"No normals have the published correlations (eigenvalue {smallest:.4f}); the nearest that do are used."
    warnings.warn(message, stacklevel=3)
    with warnings.catch_warnings(action="ignore"):  # it warns at its iteration limit, long after it has settled
        return np.asarray(corr_nearest(matrix, threshold=1e-6))
