"""What the joint model believes before it sees a commodity: the components of a series, and who shares their shocks.

A country's log area and log production over T years, stacked as one vector of 2T, are

    mean + level + Σ_j loading_j ⊗ (basis_j u_j),    u_j(t) ~ N(0, v_j(t))

The constants are starting points, chosen on FAO's figures for 82 crops.
`volatility.py` moves each v_j(t) to what the data show.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np


class Component(NamedTuple):
    name: str
    shape: Literal["level", "slope", "line"]
    """Whether a shock moves the level or the slope, or sets one slope for all years."""
    persistence: float
    """The share of a shock that is left a year later."""
    loading: tuple[float, float]
    """Its effect on log area and on log production."""
    volatility: float
    """The standard deviation of a shock, for a large producer."""
    by_size: float
    """The volatility varies as the country's production to the power of minus this."""
    shared: float
    """The correlation of the shocks of two large producers in the same place."""
    moves_yield: bool


COMPONENTS = (
    Component("area walk", "level", 0.985, (1, 0.92), 0.1, 0.14, 0.29, False),
    Component("area noise", "level", 0.0, (1, 1), 0.009, 0.14, 0.29, False),
    Component("area swing", "slope", 0.79, (1, 1), 0.013, 0.06, 0.29, False),
    Component("area trend", "line", 1.0, (1, 1), 0.005, 0.06, 0.25, False),
    Component("yield walk", "level", 0.87, (0, 1), 0.03, 0.02, 0.55, True),
    Component("weather", "level", 0.0, (0, 1), 0.03, 0.02, 0.65, True),
    Component("yield swing", "slope", 0.79, (0, 1), 0.009, 0.02, 0.25, True),
    Component("yield trend", "line", 1.0, (0, 1), 0.003, 0.02, 0.25, True),
    Component("area that leaves production alone", "level", 0.9, (1, 0.05), 0.06, 0.045, 0.1, True),
    Component("error in area", "level", 0.0, (1, 0), 0.014, 0.045, 0.0, True),
    Component("failed harvest", "level", 0.0, (1, 2.3), 0.006, 0.02, 0.65, True),
)
YIELD_GROWTH = 0.012
"""The expected yearly rise in log yield."""
AREA_LEVEL, YIELD_LEVEL, ROUNDING = 9.0, 0.4, 1e-6
"""Variances of a country's level of log area, of log yield around its region's, and of a figure's last digits."""

WORLD_WEIGHT, REGION_WEIGHT, REACH_KM = 0.12, 0.21, 1200.0
"""Shocks are shared by nearness, which has the weight 1 and fades over this distance, by region and by the world."""
SHARED_BY_SIZE, LEARNT_WEIGHT = 0.16, 0.06
"""Small producers share less, by this power of production; and the weight of two countries' past co-movement."""
EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class Design:
    """All components over T years, as M shocks."""

    effects: np.ndarray
    """(2T, M) the effect of each shock."""
    levels: np.ndarray
    """(2T, 2T) the covariance that levels and rounding add."""
    component: np.ndarray
    """(M,) each shock's index in COMPONENTS."""
    year: np.ndarray
    """(M,) its year, from 0."""

    @classmethod
    def over(cls, years: int) -> Self:
        bases = [_basis(component, years) for component in COMPONENTS]
        blocks = [
            np.vstack([load * basis for load in part.loading]) for part, basis in zip(COMPONENTS, bases, strict=True)
        ]
        levels = np.kron([[AREA_LEVEL, AREA_LEVEL], [AREA_LEVEL, AREA_LEVEL + YIELD_LEVEL]], np.ones((years, years)))
        return cls(
            effects=np.hstack(blocks),
            levels=levels + ROUNDING * np.eye(2 * years),
            component=np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases]),
            year=np.concatenate([np.arange(years) if basis.shape[1] > 1 else [years // 2] for basis in bases]),
        )

    def of_shocks(self, field: str) -> np.ndarray:
        """(M,) a field of each shock's component."""
        return np.array([getattr(component, field) for component in COMPONENTS])[self.component]


def _basis(component: Component, years: int) -> np.ndarray:
    """(T, shocks) the path that each of a component's shocks leaves."""
    time = np.arange(years)
    if component.shape == "line":
        return (time - time.mean())[:, None]
    paths = np.tril(component.persistence ** np.abs(time[:, None] - time))
    paths[:, 0] /= np.sqrt(1 - component.persistence**2)  # the first year starts from the stationary distribution
    if component.shape == "slope":
        paths = np.cumsum(paths, axis=0)
        paths -= paths.mean(axis=0)
    return paths


def correlations(
    design: Design, region: np.ndarray, position: np.ndarray, size: np.ndarray, shocks: np.ndarray
) -> list[np.ndarray]:
    """For each component, the (countries, countries) correlation of its shocks in one year.

    `size` is log production relative to a large producer's; `shocks` (countries, M) are those found in each country
    alone. Countries without a position are near each other if they share a region.
    """
    same_region = region[:, None] == region
    latitude, longitude = np.radians(position).T
    points = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    near = np.exp(-EARTH_RADIUS_KM * np.linalg.norm(points[:, None] - points, axis=2) / REACH_KM)
    unplaced = np.isnan(latitude)
    near = np.nan_to_num(near) + 0.5 * same_region * np.outer(unplaced, unplaced)
    kinship = (WORLD_WEIGHT + REGION_WEIGHT * same_region + near) / (WORLD_WEIGHT + REGION_WEIGHT + 1)
    found = []
    for index, component in enumerate(COMPONENTS):
        weight = np.sqrt(component.shared * np.exp(SHARED_BY_SIZE * size))
        correlation = kinship * np.outer(weight, weight)
        if component.shared and component.shape != "line":
            past = shocks[:, design.component == index]
            past = past / np.sqrt(1 + np.sum(past**2, axis=1, keepdims=True))
            correlation += LEARNT_WEIGHT * (past @ past.T - correlation)
        np.fill_diagonal(correlation, 1)
        found.append(correlation)
    return found
