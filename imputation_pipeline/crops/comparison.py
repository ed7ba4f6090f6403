"""The chosen method beside the published one (Kao 2013) and beside interpolation, the older practice."""

import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops import estimation
from imputation_pipeline.crops.balancing import balance
from imputation_pipeline.crops.schemas import COMPLETED, ESTIMATES, GAPS, KEY
from imputation_pipeline.crops.settings import Settings

MEASURES = ["area_harvested", "yield", "production"]
OTHER_METHODS = {"mixed": "the published mixed model, balanced as in the paper", "interpolate": "interpolation"}
"""The prefix of each other method's columns in `comparison`, and what it stands for."""

_PARTS = ["method", "yield_estimate", "yield_fixed", "yield_country", "yield_trend", "yield_region", "yield_basis"]
MIXED_MODEL = schemas.table(
    "mixed_model",
    "Each cell's yield by the published mixed model, reported or not, and its parts, whatever the chosen method is.",
    {name: ESTIMATES.columns[name] for name in [*KEY, *_PARTS]},
    key=KEY,
)

COMPARISON = schemas.table(
    "comparison",
    "Area, yield and production by the chosen method, beside those of the published method and of interpolation.",
    {name: COMPLETED.columns[name] for name in ["area_code", "area", "item", "year", "region", "counted", *MEASURES]}
    | {
        f"{method}_{name}": schemas.number(f"`{name}` by {meaning}.", nullable=True, minimum=0)
        for method, meaning in OTHER_METHODS.items()
        for name in MEASURES
    }
    | {"gap": schemas.boolean("Whether the production was to be imputed. Elsewhere the methods agree on it.")},
    key=KEY,
)


def fit_published(
    cells: pd.DataFrame, yields: pd.DataFrame, drivers: pd.DataFrame | None, settings: Settings
) -> pd.DataFrame:
    """The `mixed_model` table: the paper's algorithm 1 for every commodity."""
    fitted = estimation.fit(cells, yields, settings.replace(method="mixed"), drivers, reported_too=True)
    return schemas.checked(schemas.typed(fitted.model, MIXED_MODEL), MIXED_MODEL)


def compare(
    cells: pd.DataFrame, yields: pd.DataFrame, mixed_model: pd.DataFrame, completed: pd.DataFrame
) -> pd.DataFrame:
    """The `comparison` table, with a row for each row of `completed`."""
    estimates = {
        "mixed": schemas.typed(mixed_model, ESTIMATES),
        "interpolate": estimation.fit(cells, yields, Settings(method="interpolate", cores=1)).model,
    }
    table = completed.merge(cells[KEY].assign(gap=cells.production_status.isin(GAPS)), on=KEY)
    for method, found in estimates.items():
        balanced = balance(cells, found).set_index(KEY)[MEASURES]
        table = table.join(balanced.add_prefix(f"{method}_"), on=KEY)
    return schemas.checked(schemas.typed(table, COMPARISON), COMPARISON)


def imputed_tonnes(comparison: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The production that each method puts into the gaps which all three fill, summed by the columns `by`.

    The result has the columns `chosen`, `mixed` and `interpolate`, and `gaps` for the number of cells summed.
    """
    columns = {"production": "chosen"} | {f"{method}_production": method for method in OTHER_METHODS}
    rows = comparison[comparison.gap & comparison.counted].dropna(subset=list(columns)).rename(columns=columns)
    return rows.assign(gaps=1).groupby(by, as_index=False)[["gaps", *columns.values()]].sum()
