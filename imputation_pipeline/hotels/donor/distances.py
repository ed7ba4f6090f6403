"""Steps 2 and 3: distances between trajectories, and by geography where a series is too short."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import labelled, ratio
from imputation_pipeline.hotels.donor.trajectories import Effects, Trajectories
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.schemas import checked

KINDS = pd.Index(["trajectory", "geographic"], dtype="str")
OTHER_CATEGORY = 0.5


def measure_distances(
    frame: Frame, trajectories: Trajectories, settings: Settings, strata: list[str] | None = None
) -> pd.DataFrame:
    """The table `DISTANCES`, for all strata or some. Strata do not depend on each other.

    Candidates with a trajectory distance come before those with a geographic one. Of two equally near, the one
    closer in size comes first.
    """
    fitted = [trajectories.effects(name) for name in ("occupancy", "arrivals")[: 1 + settings.distance_arrivals]]
    fit_rows = [pd.Index(effects.fits.establishment_id).get_indexer(frame.ids) for effects in fitted]
    size = np.log(frame.latest.beds.to_numpy())
    members = frame.establishments.assign(unit=frame.units)
    parts = []
    for stratum, rows in members.groupby("stratum", observed=True):
        if strata is not None and stratum not in strata:
            continue
        units = np.unique(rows.unit)
        has_fit = fit_rows[0][units] >= 0
        geographic = ~np.outer(has_fit, has_fit)
        distance = _between_fits(fitted, [at[units] for at in fit_rows], settings)
        if geographic.any():
            distance = np.where(geographic, geographic_distances(frame, units), distance)
        np.fill_diagonal(distance, np.inf)
        gap = np.abs(size[units, None] - size[units])
        order = np.lexsort((gap, distance, geographic, np.isinf(distance)))[:, : settings.candidates]
        receiver, rank = np.nonzero(np.isfinite(np.take_along_axis(distance, order, axis=1)))
        donor = order[receiver, rank]
        parts.append((units[receiver], units[donor], rank + 1, geographic[receiver, donor], distance[receiver, donor]))
    unit, donor, rank, kind, distance = map(np.concatenate, zip(*parts, strict=True))
    by_unit = np.argsort(unit, kind="stable")
    table = {
        "establishment_id": labelled(unit[by_unit], frame.ids),
        "donor_id": labelled(donor[by_unit], frame.ids),
        "rank": rank[by_unit].astype(np.int32),
        "kind": labelled(kind[by_unit].astype(np.int8), KINDS),
        "distance": distance[by_unit],
    }
    return checked(pd.DataFrame(table), schemas.DISTANCES)


def trajectory_distances(effects: Effects, rows: np.ndarray, mean: bool = True) -> np.ndarray:
    """Σₜ (x̂ᵢ(t) − x̂ⱼ(t))² over the days that both span, or its mean, for these rows of `effects`; ∞ without any."""
    fits = effects.fits.iloc[rows]
    dates = pd.date_range(fits.first_day.min(), fits.last_day.max(), unit="s")
    spans = effects.spans(dates, rows).astype(float)
    values = effects.on(dates, rows) * spans
    squares, overlap = (values**2).T @ spans, spans.T @ spans
    total = (squares + squares.T - 2 * values.T @ values).clip(0)
    # Rounded, so that equal trajectories tie whatever the order of the sums.
    per_day = ratio(total, overlap, np.inf).round(12)
    return per_day if mean else per_day * overlap.clip(1)


def _between_fits(fitted: list[Effects], rows: list[np.ndarray], settings: Settings) -> np.ndarray:
    """The distance in occupancy, plus that in arrivals per bed for the pairs that have one."""
    total = np.zeros((len(rows[0]), len(rows[0])))
    for effects, at in zip(fitted, rows, strict=True):
        has_fit = at >= 0
        if has_fit.any():
            total[np.ix_(has_fit, has_fit)] += trajectory_distances(effects, at[has_fit], settings.distance == "mean")
    return total


def geographic_distances(frame: Frame, units: np.ndarray) -> np.ndarray:
    """Steps between municipalities in the contiguity graph, plus 0.5 for another category.

    Without a table of neighbours, every other municipality is one step away. An unknown municipality is one step
    beyond the farthest known.
    """
    latest, pairs = frame.latest.iloc[units], frame.neighbours
    names = pd.Index(pd.concat([latest.municipality, pairs.municipality, pairs.neighbour]).dropna().unique())
    place = names.get_indexer(latest.municipality)
    known = np.outer(place >= 0, place >= 0)
    steps = (place[:, None] != place).astype(float)
    if len(pairs):
        ends = names.get_indexer(pairs.municipality), names.get_indexer(pairs.neighbour)
        graph = coo_array((np.ones(len(pairs)), ends), shape=(len(names), len(names))).tocsr()
        starts, which = np.unique(place.clip(0), return_inverse=True)
        steps = shortest_path(graph, directed=False, unweighted=True, indices=starts)[which][:, place]
    steps[~known] = steps[known & np.isfinite(steps)].max(initial=0) + 1
    category = pd.factorize(latest.category)[0]
    return steps + OTHER_CATEGORY * (category[:, None] != category)
