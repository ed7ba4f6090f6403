"""Simulated crop statistics with known truth. The countries are real; the figures are not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.crops.areas import PARTS, known_areas
from imputation_pipeline.errors import InputError

CROPS = ("wheat", "maize", "potatoes", "grapes")
LAST_YEAR = 2024


class Simulated(NamedTuple):
    reported: pd.DataFrame
    """A tidy table with gaps, as `impute` takes it."""
    truth: pd.DataFrame
    """The same rows without gaps."""
    rainfall: pd.DataFrame
    """A driver of the yields, in mm, by area_code and year."""


def simulate(countries: int = 24, items: int = 2, years: int = 20, missing: float = 0.2, *, seed: int = 1) -> Simulated:
    """Area wanders and now and then jumps. Yield has a trend, and follows rainfall, which neighbours share.

    About the share `missing` of the figures is lost: singly, in runs of years, and at the end of a series.
    """
    places = known_areas().drop(index=list(PARTS)).dropna(subset="iso3")
    places = places[places.first_year.isna() & places.last_year.isna()]
    if not (1 <= countries <= len(places) and items >= 1 and 2 <= years <= 200 and 0 <= missing < 1):
        raise InputError(
            f"simulate needs 1 to {len(places)} countries, an item, 2 to 200 years and missing from 0 to below 1"
        )
    first = places.region.isin(["Eastern Africa", "South America", "Western Africa"]).astype(int)
    rng = np.random.default_rng(seed)
    places = (
        places.assign(first=first)
        .iloc[rng.permutation(len(places))]
        .sort_values("first", ascending=False, kind="stable")
    )
    places = places.head(countries).sort_values("name")
    region, shape = pd.factorize(places.region)[0], (items, countries, years)

    rain = 0.7 * rng.normal(size=(region.max() + 1, years))[region] + 0.7 * rng.normal(size=(countries, years))
    jumps = rng.normal(0, 0.4, shape) * (rng.random(shape) < 0.02)
    steps = rng.normal(0, 1, shape) * rng.lognormal(-3, 0.5, (items, countries, 1)) + jumps
    area = np.exp(rng.normal(10.5, 1.5, (items, countries, 1)) + np.cumsum(steps, axis=2))
    level = rng.normal(1, 0.4, (items, 1, 1)) + rng.normal(0, 0.35, (items, countries, 1))
    trend = rng.normal(0.012, 0.01, (items, countries, 1)) * (np.arange(years) - years / 2)
    yields = np.exp(
        level + trend + 0.08 * rain + rng.normal(0, 0.04, shape) + np.cumsum(rng.normal(0, 0.015, shape), axis=2)
    )

    names = [CROPS[number] if number < len(CROPS) else f"crop {number + 1}" for number in range(items)]
    item, country, year = np.indices(shape).reshape(3, -1)
    truth = pd.DataFrame(
        {
            "area_code": places.index.astype("str")[country],
            "area": places.name.array[country],
            "region": places.region.array[country],
            "item": pd.array(names, dtype="str")[item],
            "year": LAST_YEAR - years + 1 + year,
            "area_harvested": np.ceil(area).ravel(),
            "area_flag": "A",
            "production": np.ceil(area * yields).ravel(),
            "production_flag": "A",
        }
    )
    start = rng.integers(1, years, (items, countries, 1))
    silent = (np.arange(years) >= start) & (np.arange(years) < start + rng.poisson(0.6 * missing * years, start.shape))
    reported = truth.copy()
    for name, flag in {"area_harvested": "area_flag", "production": "production_flag"}.items():
        reported.loc[(silent | (rng.random(shape) < missing / 2)).ravel(), [name, flag]] = np.nan
    rainfall = truth.loc[item == 0, ["area_code", "year"]].assign(rainfall=np.round(900 + 150 * rain).ravel())
    return Simulated(reported, truth, rainfall)
