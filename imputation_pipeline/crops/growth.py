"""`growth`: a country's last figure, moved by the growth of the rest of its region (Kao 2013, eq. 2, 3)."""

import numpy as np

from imputation_pipeline.crops.panel import Fit, Panel
from imputation_pipeline.crops.settings import Settings


def growth(panel: Panel, settings: Settings) -> Fit:
    """X(c,t) = X(c,t−1) · r(t), for area and production independently. Before the first figure it runs backwards."""
    estimates: dict[str, np.ndarray] = {}
    for name, series in {"area": panel.area, "production": panel.production}.items():
        rate, basis = _rates(series, panel.region)
        filled, applied, why = series.copy(), np.full(series.shape, np.nan), basis.copy()
        for year in range(1, len(panel.years)):
            gap = np.isnan(filled[:, year])
            filled[gap, year], applied[gap, year] = filled[gap, year - 1] * rate[gap, year], rate[gap, year]
        for year in reversed(range(len(panel.years) - 1)):
            gap = np.isnan(filled[:, year])
            filled[gap, year], applied[gap, year] = filled[gap, year + 1] / rate[gap, year + 1], 1 / rate[gap, year + 1]
            why[gap, year] = basis[gap, year + 1] + ", backwards"
        estimates |= {f"{name}_estimate": filled, f"{name}_rate": applied, f"{name}_basis": why}
    return Fit(estimates, countries=len(panel.area))


def _rates(series: np.ndarray, region: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """r(t) = Σ X(c,t) / Σ X(c,t−1) over the countries with both figures: of the region, else of the world, else 1.

    A country that needs a rate lacks one of the two figures, so it is never in its own sum.
    """
    both = ~np.isnan(series[:, 1:] + series[:, :-1])
    now, before = np.where(both, series[:, 1:], 0), np.where(both, series[:, :-1], 0)
    rate, basis = np.ones(series.shape), np.full(series.shape, "no growth known", dtype=object)
    same_region = region[:, None] == region
    for name, peers in {"world growth": np.ones_like(same_region), "regional growth": same_region}.items():
        above, below = peers @ now, peers @ before
        known = (above > 0) & (below > 0)
        rate[:, 1:][known], basis[:, 1:][known] = above[known] / below[known], name
    return rate, basis
