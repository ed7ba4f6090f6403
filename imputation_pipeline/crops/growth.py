"""`growth`: a country's last figure, moved by the growth of others (Kao 2013, eq. 2, 3).

The others are the same commodity in the rest of the region, or the rest of the commodity's group in the same country.
"""

import numpy as np
import pandas as pd

from imputation_pipeline.crops import items
from imputation_pipeline.crops.panel import Fit, Panel
from imputation_pipeline.crops.schemas import KEY, VARIABLES
from imputation_pipeline.crops.settings import Settings

GROUP_GROWTH = "group growth"


def growth_by_group(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The `estimates` of the paper's second form. Where the group gives no rate, the region's is used."""
    cells = cells.sort_values(KEY, ignore_index=True)
    group = items.groups(cells, settings.groups)
    cells = cells.assign(**{f"{v}_group_rate": _group_rates(cells, name, group) for v, name in VARIABLES.items()})
    panels = [Panel.of(rows, rows.assign(**{"yield": np.nan})) for _, rows in cells.groupby("item")]
    parts = [panel.rows(growth(panel, settings).estimates)[panel.wanted[panel.places]] for panel in panels]
    return pd.concat(parts).assign(method="growth")


def _group_rates(cells: pd.DataFrame, name: str, group: pd.Series) -> pd.Series:
    """r(t) = Σ X(k,t) / Σ X(k,t−1) over the commodities k of the same group and country that have both figures."""
    before = cells.groupby(["item", "area_code"])[name].shift()
    both = pd.DataFrame({"now": cells[name], "before": before}).where(cells[name].notna() & before.notna(), 0)
    sums = both.groupby([group, cells.area_code, cells.year]).transform("sum")
    return (sums.now / sums.before).where((sums > 0).all(axis=1))


def growth(panel: Panel, settings: Settings) -> Fit:
    """X(c,t) = X(c,t−1) · r(t), for area and production independently. Before the first figure it runs backwards.

    A cell takes the rate of its group, where `growth_by_group` has found one, and else that of its region.
    """
    estimates: dict[str, np.ndarray] = {}
    for name, series in {"area": panel.area, "production": panel.production}.items():
        rate, basis = _rates(series, panel.region)
        if f"{name}_group_rate" in panel.cells:
            of_group = panel.cells[f"{name}_group_rate"].dropna()
            at = tuple(index[of_group.index] for index in panel.places)
            rate[at], basis[at] = of_group, GROUP_GROWTH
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
