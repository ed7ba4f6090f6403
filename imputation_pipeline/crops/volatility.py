"""Learns how volatile each component is, in each country and year.

A shock's variance is its starting value times five factors, each shared by fewer shocks than the one before. A
factor has an inverse-gamma prior around 1, and takes the fixed-point step of MacKay (1992):

    factor ← (ν + Σ factor · û²) / (ν + Σ γ)

Here û is a shock's standardised estimate, and γ, from 0 to 1, how far the data determine it. A sparse series has
little γ and so keeps its peers' volatility. The last factor belongs to one shock, which gives the shocks heavy
tails: a jump or a wrong figure stays where it is and does not bend the years around it.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from imputation_pipeline.crops.components import Design

PASSES = 5
PEERS, COUNTRY, COMPONENT, PERIOD, SHOCK = 7.5, 7.0, 3.0, 4.5, 7.5
"""ν of each factor: the number of observations that its prior is worth."""
PEER_WIDTH, PERIOD_YEARS, ACROSS = 2.6, 4.0, 0.17
"""How far peers reach in log production, and a period in years; and how much unrest in area says about yield."""


def learn_volatility(design: Design, residuals: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each shock's standard deviation, and its standardised estimate, both (countries, M).

    `residuals` (countries, 2T) are the log figures less their prior mean, NaN where there is none. `size` is each
    country's log production relative to a large producer's.
    """
    start = design.of_shocks("volatility") * np.exp(-np.outer(size, design.of_shocks("by_size")))
    pools = _pools(design, size)
    factors = np.ones((len(pools), *start.shape))
    shocks, determined = np.zeros((2, *start.shape))
    spread = start
    for _ in range(PASSES):
        for country, series in enumerate(residuals):
            seen = ~np.isnan(series)
            effects, whiten = whitened(design, spread[country], seen)
            effects = whiten @ effects
            shocks[country] = whiten @ series[seen] @ effects
            determined[country] = np.einsum("om,om->m", effects, effects)
        squares = shocks**2
        for factor, (worth, pooled) in zip(factors, pools, strict=True):
            squares *= factor
            factor[:] = (worth + pooled(squares)) / (worth + pooled(determined))
            squares /= factor
        spread = start * np.sqrt(factors.prod(axis=0))
    return spread, shocks


def whitened(design: Design, spread: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For one country's figures: the effects of its standardised shocks, and L⁻¹, where LL' is their covariance."""
    effects = design.effects[seen] * spread
    root, failed = dpotrf(effects @ effects.T + design.levels[seen][:, seen], lower=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance of a series is not positive definite")
    return effects, dtrtri(root, lower=True)[0]


def _pools(design: Design, size: np.ndarray) -> list[tuple[float, Callable[[np.ndarray], np.ndarray]]]:
    """For each factor, ν and the sum over the shocks that share it, from (countries, M) to (countries, M)."""
    component, kind = design.component, design.of_shocks("moves_yield").astype(int)
    in_component, of_kind = np.eye(component.max() + 1)[component], np.eye(2)[kind]
    peers = np.exp(-0.5 * ((size[:, None] - size) / PEER_WIDTH) ** 2)
    period = np.exp(-np.abs(design.year[:, None] - design.year) / PERIOD_YEARS) * np.where(
        kind[:, None] == kind, 1, ACROSS
    )
    return [
        (PEERS, lambda values: (peers @ (values @ in_component))[:, component]),
        (COUNTRY, lambda values: (values @ of_kind)[:, kind]),
        (COMPONENT, lambda values: (values @ in_component)[:, component]),
        (PERIOD, lambda values: values @ period),
        (SHOCK, lambda values: values),
    ]
