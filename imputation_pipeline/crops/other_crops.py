"""What a country's other commodities say about a year: a drought or a new census shows in many of them at once."""

import numpy as np
import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.crops.schemas import KEY

ALIKE, POOLED, OWN = 0.05, 0.62, 0.1
"""Shares of two commodities' correlation: that of any pair, this pair's in all countries, and in this one."""
POOLED_DAMPING, OWN_DAMPING = 30.0, 4.0
"""Added to a series' sum of squares, so that a correlation from few years counts for little."""
LARGEST_SURPRISE = 2.5


def with_other_crops(estimates: pd.DataFrame, surprises: pd.DataFrame) -> pd.DataFrame:
    """`estimates`, with each gap moved by the surprise that the country's other commodities lead one to expect."""
    rows = surprises.sort_values(KEY, ignore_index=True)
    shifts = rows[[*KEY, "area_scale", "yield_scale"]].copy()
    for name in ("area", "yield"):
        shifts[name] = _expected(rows, rows[f"{name}_surprise"].to_numpy()) * rows[f"{name}_scale"]
    shift = estimates[KEY].merge(shifts, on=KEY, how="left").set_axis(estimates.index)
    area, yields = shift.area.fillna(0), shift["yield"].fillna(0)
    area_known, production_known = estimates.area_spread == 0, estimates.production_spread == 0
    # Where production is known, what is added to yield comes off area; the two shifts are weighed by their precision.
    weight = (shift.yield_scale**2 / (shift.area_scale**2 + shift.yield_scale**2)).fillna(0)
    area = area.mask(production_known, weight * area - (1 - weight) * yields).mask(area_known, 0)
    area_factor, production_factor = np.exp(area), np.exp((area + yields).mask(production_known, 0))
    return estimates.assign(
        area_other_crops=area_factor.where(estimates.area_estimate.notna()),
        production_other_crops=production_factor.where(estimates.production_estimate.notna()),
        area_estimate=estimates.area_estimate * area_factor,
        production_estimate=estimates.production_estimate * production_factor,
        yield_estimate=estimates.yield_estimate * production_factor / area_factor,
    )


def _expected(rows: pd.DataFrame, surprise: np.ndarray) -> np.ndarray:
    """(rows,) the conditional mean of each missing surprise, given the same country's others in that year."""
    item, year = pd.factorize(rows["item"])[0], (rows.year - rows.year.min()).to_numpy()
    countries = rows.groupby("area_code").indices.values()

    def table(at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        grown, line = np.unique(item[at], return_inverse=True)
        seen = np.full((len(grown), year.max() + 1), np.nan)
        seen[line, year[at]] = surprise[at].clip(-LARGEST_SURPRISE, LARGEST_SURPRISE)
        return grown, line, seen

    products = np.zeros((item.max() + 1,) * 2)
    for grown, _, seen in map(table, countries):
        products[np.ix_(grown, grown)] += np.nan_to_num(seen) @ np.nan_to_num(seen).T
    pooled = _correlation(products, POOLED_DAMPING)

    expected = np.zeros(len(rows))
    for at in progress.track(countries, "Comparing each country's commodities"):
        grown, line, seen = table(at)
        own = _correlation(np.nan_to_num(seen) @ np.nan_to_num(seen).T, OWN_DAMPING)
        correlation = ALIKE + POOLED * pooled[np.ix_(grown, grown)] + OWN * own
        np.fill_diagonal(correlation, 1)
        mean = np.zeros(seen.shape)
        for column, known in enumerate(~np.isnan(seen.T)):
            if known.any() and not known.all():
                weights = np.linalg.solve(correlation[known][:, known], seen[known, column])
                mean[~known, column] = correlation[~known][:, known] @ weights
        expected[at] = mean[line, year[at]]
    return expected


def _correlation(products: np.ndarray, damping: float) -> np.ndarray:
    scale = np.sqrt(np.diag(products) + damping)
    return products / np.outer(scale, scale)
