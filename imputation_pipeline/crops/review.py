"""Where the result departs from the input's own figures, for the person who signs it."""

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops.ledger import Ledger
from imputation_pipeline.crops.schemas import (
    ESTIMATE,
    GAPS,
    KEPT,
    KEY,
    REVIEW,
    VARIABLES,
    WORLD,
    has_estimates,
)

SEVERAL_FOLD = 3.0


def departures(cells: pd.DataFrame, completed: pd.DataFrame) -> pd.DataFrame:
    """The `review` table. It covers the commodities with estimates, since only those come with totals of their own."""
    cells = cells[has_estimates(cells)]
    rows = completed.loc[completed.counted, [*KEY, "area", "region", "production"]].merge(
        cells[[*KEY, "production_status", "production_given"]], on=KEY
    )
    rows["given"] = rows.production_given.where(rows.production_status.isin([*KEPT, ESTIMATE]))
    rows["difference"] = (rows.production.fillna(0) - rows.given.fillna(0)).where(rows.production_status.isin(GAPS), 0)
    rows = rows.sort_values("difference", key=np.abs, ascending=False, kind="stable")
    sums = (
        pd.concat([rows, rows.assign(region=WORLD)])
        .groupby(["item", "region", "year"], as_index=False)
        .agg(
            given=("given", "sum"),
            production=("production", "sum"),
            difference=("difference", "sum"),
            country=("area", "first"),
            country_difference=("difference", "first"),
        )
    )
    sums = sums[sums.difference != 0].sort_values("difference", key=np.abs, ascending=False, kind="stable")
    sums["change"] = sums.difference / sums.given.where(sums.given > 0)
    return schemas.checked(schemas.typed(sums, REVIEW), REVIEW)


def several_fold(cells: pd.DataFrame, completed: pd.DataFrame) -> pd.DataFrame:
    """The fills that are several times above or below the estimates which they replace, largest difference first.

    The columns are item, area, year, variable, estimate, imputed and factor.
    """
    parts = []
    for variable, name in reversed(VARIABLES.items()):
        replaced = cells.loc[cells[f"{variable}_status"] == ESTIMATE, [*KEY, "area", f"{variable}_given"]]
        rows = replaced.merge(completed[[*KEY, name]], on=KEY).assign(variable=variable)
        rows = rows.rename(columns={f"{variable}_given": "estimate", name: "imputed"})
        far = (rows.imputed > SEVERAL_FOLD * rows.estimate) | (rows.estimate > SEVERAL_FOLD * rows.imputed)
        parts.append(rows[far].iloc[np.argsort(-(rows.imputed - rows.estimate)[far].abs(), kind="stable")])
    rows = pd.concat(parts, ignore_index=True)[["item", "area", "year", "variable", "estimate", "imputed"]]
    return rows.assign(factor=rows.imputed / rows.estimate.where(rows.estimate > 0))


def warn_of_several_fold(cells: pd.DataFrame, completed: pd.DataFrame, ledger: Ledger) -> None:
    """One warning for each series that has such fills."""
    for (item, country), rows in several_fold(cells, completed).groupby(["item", "area"], sort=False):
        first, years = rows.iloc[0], ", ".join(map(str, sorted(set(rows.year))))
        message = (
            f"In {country}, the imputed figure and the input's estimate that it replaces differ more than "
            f"{SEVERAL_FOLD:g}-fold in {years}. The {first.variable} of {first.year} was estimated at "
            f"{first.estimate:,.0f} and is now {first.imputed:,.0f}."
        )
        ledger.note("warning", "far from the estimate", item, message)
