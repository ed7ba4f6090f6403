"""Draws by origin. They are too many to store, so they are made again from the stored totals and the seed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import day_numbers, ratio
from imputation_pipeline.hotels.balancing import noise
from imputation_pipeline.hotels.balancing.draws import draw_columns, draw_count, draw_values

STAY_DAYS, SEASON_DAYS, SEASON_SHARE = 3, 45, 0.25
"""Most of the error in a mix lasts as long as the guests stay, and this share of its variance for a season."""
LASTING_VARIANCE = 0.02
"""The relative variance of an origin's share that remains however many guests there are."""
COMMON_VARIANCE, COMMON_DAYS = 0.00035, 10
"""Times p (p − 1), for parties of p guests: the relative variance of an error that all establishments make."""
LARGEST_PARTY, UNEVEN_PARTIES = 12, 0.25
"""Where parties are large, a few tour groups make most of them, and the variance grows by this power of their size."""
RAKING_ROUNDS = 12


class Keys(NamedTuple):
    """Of the noise for an establishment and origin, and for an origin alone."""

    series: np.ndarray
    origin: np.ndarray


def origin_draws(
    origins: pd.DataFrame, draws: pd.DataFrame, seed: int, totals: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The draws of nights and arrivals for those rows of `origins` whose day is in `draws`.

    Both tables may be cut to any establishments and days, but a day needs all its origins. Returns the keys, the
    estimates, `overnight_stays_1…M` and `arrivals_1…M`. A day's origins add up to its draw, and a row gets the same
    values in any slice. `totals` are one month's totals by origin; with them, the tables must hold that whole month.
    """
    count = draw_count(draws)
    at = _positions(origins, draws)
    rows = origins[at >= 0].reset_index(drop=True)
    order = np.argsort(at[at >= 0], kind="stable")
    rows, at = rows.iloc[order].reset_index(drop=True), at[at >= 0][order]
    table = [rows[["establishment_id", "date", "origin", "overnight_stays", "arrivals"]]]
    starts = np.flatnonzero(np.diff(at, prepend=-1))
    day = np.cumsum(np.diff(at, prepend=-1) > 0) - 1

    def shares(weights: np.ndarray) -> np.ndarray:
        return weights / np.add.reduceat(weights, starts)[day] if len(weights) else weights

    nights = rows.overnight_stays.to_numpy()
    key = _series_keys(rows, seed)
    dispersion = draws.origin_dispersion.to_numpy()[at]
    tilt = mix_errors(key, day_numbers(rows.date), nights, dispersion, count)
    for name, estimate in (("overnight_stays", nights), ("arrivals", rows.arrivals.to_numpy() + 1e-3 * nights)):
        values = shares((estimate + 1e-9).astype(np.float32)[:, None] * tilt) * draw_values(draws, name, count)[at]
        if totals is not None:
            is_given = rows.establishment_id.isin(totals.establishment_id[totals[name].notna()]).to_numpy()
            free = is_given & ((dispersion > 0) | (name == "arrivals"))
            values[free] = _raked(values[free], rows[free], name)
        table.append(pd.DataFrame(values, columns=draw_columns(name, count)))
    return pd.concat(table, axis=1)


def _raked(values: np.ndarray, rows: pd.DataFrame, name: str) -> np.ndarray:
    """Keep each day's sum as nearly as may be, and give each origin its estimate's sum, which is that of its total."""
    day, series = (rows.groupby(["establishment_id", key]).ngroup().to_numpy() for key in ("date", "origin"))

    def sums(grid: np.ndarray, group: np.ndarray) -> np.ndarray:
        return pd.DataFrame(grid).groupby(group).sum().to_numpy()

    estimate = rows[[name]].to_numpy()
    margins = (day, sums(values, day)), (series, sums(estimate, series))
    values = values + 1e-6 * estimate
    for group, wanted in RAKING_ROUNDS * margins:
        values *= ratio(wanted, sums(values, group), 0)[group]
    return values


def mix_errors(keys: Keys, day: np.ndarray, nights: np.ndarray, dispersion: np.ndarray, count: int) -> np.ndarray:
    """Log-normal factors of mean one on an origin's expected `nights`, with a last axis of `count` draws.

    Their variance is about dispersion / nights, as for guests who come in parties of that size, plus a lasting part.
    """
    party = np.minimum(dispersion, LARGEST_PARTY)
    by_chance = ratio(0.9 * party**UNEVEN_PARTIES * dispersion, nights + dispersion / 8, 0)
    variance = np.log1p(by_chance + LASTING_VARIANCE * (dispersion > 0))
    variance = variance.astype(np.float32)[..., None]
    errors = np.float32(np.sqrt(1 - SEASON_SHARE)) * noise.wandering(keys.series, day, STAY_DAYS, count)
    errors += np.float32(np.sqrt(SEASON_SHARE)) * noise.wandering(noise.scrambled(keys.series), day, SEASON_DAYS, count)
    common = (COMMON_VARIANCE * party * (party - 1).clip(0)).astype(np.float32)[..., None]
    errors *= np.sqrt(variance)
    errors += np.sqrt(common) * noise.wandering(keys.origin, day, COMMON_DAYS, count)
    return np.exp(errors - (variance + common) / 2)


def series_keys(ids: pd.Index, origins: pd.Index, seed: int) -> Keys:
    """For establishments × origins."""
    origin = noise.keys(origins, seed, "origin")
    return Keys(noise.scrambled(noise.keys(ids, seed, "mix")[:, None] + origin), origin)


def _series_keys(rows: pd.DataFrame, seed: int) -> Keys:
    (unit, ids), (origin, origins) = (pd.factorize(rows[name]) for name in ("establishment_id", "origin"))
    keys = series_keys(ids, origins, seed)
    return Keys(keys.series[unit, origin], keys.origin[origin])


def _positions(origins: pd.DataFrame, draws: pd.DataFrame) -> np.ndarray:
    """For each row of `origins`, the row of `draws` for its establishment and day, or −1."""
    ids = pd.Index(draws.establishment_id.unique().astype("str"))

    def cells(table: pd.DataFrame) -> np.ndarray:
        unit, labels = pd.factorize(table.establishment_id)
        return day_numbers(table.date) * (len(ids) + 1) + ids.get_indexer(labels.astype("str"))[unit] + 1

    return pd.Index(cells(draws)).get_indexer(cells(origins))
