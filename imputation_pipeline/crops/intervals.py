"""Intervals of totals, from joint draws of the errors that `joint` makes in every gap.

A draw simulates log area and log production of all countries from the fitted model, with the shocks that countries
share. It then imputes its own gaps, and the error of that imputation is laid on the real estimates (Durbin and
Koopman's simulation smoother). Yield is production over area in each draw, so the identity holds in all of them.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from imputation_pipeline.crops.components import Design
from imputation_pipeline.crops.panel import Panel
from imputation_pipeline.crops.schemas import GAPS, VARIABLES, WORLD

DRAWS = 250
"""Each is used twice, the second time with its sign reversed."""


def error_draws(
    design: Design,
    volatility: np.ndarray,
    shared: list[np.ndarray],
    precision: np.ndarray,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """For each country in turn, (2T, 2 × DRAWS) errors of log area and log production, zero where a figure is kept.

    `volatility` is (countries, M), `shared` each component's correlation between the countries, and `precision`
    (countries, 2T, 2T) the inverse covariance of each country's own figures.
    """
    shocks = rng.standard_normal((len(volatility), len(design.component), DRAWS), dtype=np.float32)
    for index, correlation in enumerate(shared):
        root, of_component = np.linalg.cholesky(correlation).astype(np.float32), design.component == index
        shocks[:, of_component] = np.tensordot(root, shocks[:, of_component], 1)
    level_root = np.linalg.cholesky(design.levels)
    for spread, own_shocks, inverse in zip(volatility, shocks, precision, strict=True):
        effects = design.effects * spread
        paths = effects @ own_shocks + level_root @ rng.standard_normal((len(effects), DRAWS))
        errors = paths - (effects @ effects.T + design.levels) @ (inverse @ paths)
        errors[np.diag(inverse) > 0] = 0
        yield np.hstack([errors, -errors])


def margins(
    panel: Panel,
    estimates: dict[str, np.ndarray],
    errors: Iterator[tuple[int, np.ndarray]],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """One commodity's rows of the `margins` table, from each country's number and its `error_draws`."""
    names = [*panel.cells.drop_duplicates("area_code").region.unique(), WORLD]
    imputed = np.hstack([_imputed(panel, estimates, variable) for variable in VARIABLES])
    points, draws = np.zeros((len(names), imputed.shape[1])), np.zeros((len(names), imputed.shape[1], 2 * DRAWS))
    for country, error in errors:
        # Between a reported zero and a positive figure, the crop is either grown in full or not at all.
        presence = np.tile(estimates["presence"][country], 2)[:, None]
        grown = (rng.random(2 * DRAWS) < presence) / np.where(presence > 0, presence, 1)
        points[[panel.region[country], -1]] += imputed[country]
        draws[[panel.region[country], -1]] += imputed[country][:, None] * grown * np.exp(error)
    low, high = np.quantile(draws, [0.05, 0.95], axis=2) / np.where(points > 0, points, np.nan)
    ends = {"low": low.clip(max=1), "high": high.clip(min=1)}
    columns = {
        f"{variable}_{end}": half.ravel()
        for end, factors in ends.items()
        for variable, half in zip(VARIABLES, np.hsplit(factors, 2), strict=True)
    }
    rows = pd.DataFrame(columns, pd.MultiIndex.from_product([names, panel.years], names=["region", "year"]))
    return rows.fillna(1).reset_index().assign(item=panel.item)


def _imputed(panel: Panel, estimates: dict[str, np.ndarray], variable: str) -> np.ndarray:
    """(countries, T) the estimate in each gap of one variable, and zero elsewhere."""
    is_gap = np.zeros(panel.area.shape, dtype=bool)
    is_gap[panel.places] = panel.cells[f"{variable}_status"].isin(GAPS)
    return np.nan_to_num(estimates[f"{variable}_estimate"]) * is_gap
