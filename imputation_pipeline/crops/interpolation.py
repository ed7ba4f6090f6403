"""`interpolate`: straight lines between figures, and the nearest figure at both ends (Kao 2013, eq. 5, 6)."""

import numpy as np

from imputation_pipeline.crops.panel import Fit, Panel
from imputation_pipeline.crops.schemas import INTERPOLATED
from imputation_pipeline.crops.settings import Settings

CARRIED = "nearest year"


def naive_fill(series: np.ndarray) -> np.ndarray:
    """(countries, years) with the gaps of each row filled. A row without any figure stays empty."""
    filled, years = series.copy(), np.arange(series.shape[1])
    for row in filled:
        known = ~np.isnan(row)
        if known.any():
            row[~known] = np.interp(years[~known], years[known], row[known])
    return filled


def naive_basis(series: np.ndarray) -> np.ndarray:
    """Whether `naive_fill` interpolates each cell or carries a figure to it."""
    known = ~np.isnan(series)
    before, after = np.logical_or.accumulate(known, axis=1), np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    return np.where(before & after, INTERPOLATED, CARRIED)


def interpolate(panel: Panel, settings: Settings) -> Fit:
    """Area and production are filled independently, and yield is whatever follows."""
    estimates: dict[str, np.ndarray] = {}
    for name, series in {"area": panel.area, "production": panel.production}.items():
        estimates |= {f"{name}_estimate": naive_fill(series), f"{name}_basis": naive_basis(series)}
    return Fit(estimates, countries=len(panel.area))
