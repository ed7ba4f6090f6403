"""Regional and world totals."""

import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops import areas
from imputation_pipeline.crops.balancing import ratio
from imputation_pipeline.crops.schemas import (
    AS_GIVEN,
    EMPTY,
    KEPT_ESTIMATE,
    MARGINS,
    NOT_GROWN,
    OBSERVED,
    TOTALS,
    VARIABLES,
    WORLD,
)

KEY, CELL = ["item", "region", "year"], ["item", "area_code", "year"]


def is_imputed(source: pd.Series) -> pd.Series:
    return ~(source.isin([OBSERVED, AS_GIVEN]) | source.str.startswith(EMPTY))


def is_unfilled(source: pd.Series) -> pd.Series:
    """Whether a value is lacking that could exist."""
    return source.str.startswith(EMPTY) & ~source.isin([EMPTY + reason for reason in NOT_GROWN])


def totals(cells: pd.DataFrame, completed: pd.DataFrame, margins: pd.DataFrame | None) -> pd.DataFrame:
    """The `totals` table. A sum that lacks a country which has figures in other years, or should have, is `partial`."""
    rows = completed[completed.counted].merge(cells[[*CELL, "production_status"]], on=CELL, how="left")
    has_area = rows.area_harvested.notna().groupby(rows["item"]).transform("any")
    rows = rows.assign(
        imputed_area=rows.area_harvested.where(is_imputed(rows.area_source), 0),
        imputed_production=rows.production.where(is_imputed(rows.production_source), 0),
        estimated=rows.production.where(rows.production_status == KEPT_ESTIMATE, 0),
        countries=rows.production.notna().astype(int),
        unfilled=(is_unfilled(rows.production_source) | (is_unfilled(rows.area_source) & has_area)).astype(int),
    )
    summed = [
        "area_harvested",
        "production",
        "imputed_area",
        "imputed_production",
        "estimated",
        "countries",
        "unfilled",
    ]
    regions = (
        pd.concat([rows[[*KEY, *summed]], _land_without_a_state(rows)]).groupby(KEY, as_index=False).sum(min_count=1)
    )
    world = regions.assign(region=WORLD).groupby(KEY, as_index=False).sum(min_count=1)
    sums = pd.concat([regions, world], ignore_index=True).sort_values("item", kind="stable")
    sums["yield"] = ratio(sums.production, sums.area_harvested)
    for share, part in {"imputed_share": sums.imputed_production, "estimated_share": sums.estimated}.items():
        sums[share] = (part / sums.production).clip(upper=1).mask(sums.production == 0, 0)
    sums = _with_intervals(sums, schemas.empty(MARGINS) if margins is None else margins)
    return schemas.checked(schemas.typed(sums.assign(partial=sums.unfilled > 0), TOTALS), TOTALS)


def _with_intervals(sums: pd.DataFrame, margins: pd.DataFrame) -> pd.DataFrame:
    """Figures that stay count as exact, so only the imputed part of a sum moves within its margins."""
    sums = sums.merge(margins, on=KEY, how="left")
    for variable, name in VARIABLES.items():
        for end in (f"{variable}_low", f"{variable}_high"):
            sums[end] = (sums[name] + sums[f"imputed_{variable}"] * (sums[end] - 1)).clip(lower=0)
    return sums


def _land_without_a_state(rows: pd.DataFrame) -> pd.DataFrame:
    """An unfilled row for each year in which the input has neither a former state nor any of its successors."""
    families = areas.known_areas().dropna(subset="m49").set_index("m49").family
    members = rows.assign(family=rows.m49.map(families)).dropna(subset="family")
    producing = members.loc[members.production > 0, ["item", "family", "region"]].drop_duplicates()
    expected = producing.merge(rows[["item", "year"]].drop_duplicates())
    found = expected.merge(members[["item", "family", "year"]].drop_duplicates(), how="left", indicator=True)
    return found.loc[found["_merge"] == "left_only", KEY].assign(countries=0, unfilled=1)
