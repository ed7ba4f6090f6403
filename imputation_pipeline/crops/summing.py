"""Regional and world totals."""

import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops import areas
from imputation_pipeline.crops.balancing import ratio
from imputation_pipeline.crops.schemas import AS_GIVEN, CANNOT_EXIST, EMPTY, OBSERVED, TOTALS, WORLD

KEY = ["item", "region", "year"]


def is_imputed(source: pd.Series) -> pd.Series:
    return ~(source.isin([OBSERVED, AS_GIVEN]) | source.str.startswith(EMPTY))


def is_unfilled(source: pd.Series) -> pd.Series:
    """Whether a value is lacking that could exist."""
    return source.str.startswith(EMPTY) & (source != EMPTY + CANNOT_EXIST)


def totals(completed: pd.DataFrame) -> pd.DataFrame:
    """The `totals` table. A sum that lacks a country which has figures in other years, or should have, is `partial`."""
    rows = completed[completed.counted]
    has_area = rows.area_harvested.notna().groupby(rows["item"]).transform("any")
    rows = rows.assign(
        imputed=rows.production.where(is_imputed(rows.production_source), 0),
        countries=rows.production.notna().astype(int),
        unfilled=(is_unfilled(rows.production_source) | (is_unfilled(rows.area_source) & has_area)).astype(int),
    )
    summed = ["area_harvested", "production", "imputed", "countries", "unfilled"]
    regions = (
        pd.concat([rows[[*KEY, *summed]], _land_without_a_state(rows)]).groupby(KEY, as_index=False).sum(min_count=1)
    )
    world = regions.assign(region=WORLD).groupby(KEY, as_index=False).sum(min_count=1)
    sums = pd.concat([regions, world], ignore_index=True).sort_values("item", kind="stable")
    sums["yield"] = ratio(sums.production, sums.area_harvested)
    sums["imputed_share"] = (sums.imputed / sums.production).clip(upper=1).mask(sums.production == 0, 0)
    return schemas.checked(schemas.typed(sums.assign(partial=sums.unfilled > 0), TOTALS), TOTALS)


def _land_without_a_state(rows: pd.DataFrame) -> pd.DataFrame:
    """An unfilled row for each year in which the input has neither a former state nor any of its successors."""
    families = areas.known_areas().dropna(subset="m49").set_index("m49").family
    members = rows.assign(family=rows.m49.map(families)).dropna(subset="family")
    producing = members.loc[members.production > 0, ["item", "family", "region"]].drop_duplicates()
    expected = producing.merge(rows[["item", "year"]].drop_duplicates())
    found = expected.merge(members[["item", "family", "year"]].drop_duplicates(), how="left", indicator=True)
    return found.loc[found["_merge"] == "left_only", KEY].assign(countries=0, unfilled=1)
