"""The paper's diagnostics (Kao 2013, sections 3.2 and 5, annex 3), as tables."""

import numpy as np
import pandas as pd
from scipy.stats import shapiro

from imputation_pipeline import schemas
from imputation_pipeline.crops.schemas import (
    CALCULATED,
    ESTIMATE,
    FITTED,
    KEPT,
    NO_COUNTRY,
    NOT_GROWN,
    REPORTED,
    STATUSES,
    VARIABLES,
)
from imputation_pipeline.schemas import integer, number, text

FEWEST_FOR_A_TEST = 8
SIZES = ["smallest quarter", "second quarter", "third quarter", "largest quarter"]
_ITEM = {"item": FITTED.columns["item"]}

RESIDUALS = schemas.table(
    "residuals",
    "Each country's residuals of yield, in the model's standard deviations, and whether they look normal.",
    {name: FITTED.columns[name] for name in ("area_code", "area", "item")}
    | {
        "years": integer("Reported yields.", minimum=1),
        "mean": number("Their mean residual."),
        "spread": number("The root mean square of the residuals. It is about 1 where the model fits.", minimum=0),
        "normality": number(
            f"The p-value of the Shapiro-Wilk test; empty below {FEWEST_FOR_A_TEST} years.", nullable=True, minimum=0
        ),
    },
    key=["item", "area_code"],
)

MISSINGNESS = schemas.table(
    "missingness",
    "How often figures are not reported, by the size of the producer.",
    _ITEM
    | {
        "size": text("The country's quarter of the commodity's producers, by mean production.", values=SIZES),
        "countries": integer("Countries of that size.", minimum=1),
        "cells": integer(
            "The years in which those countries grew the commodity, summed over the countries.", minimum=1
        ),
    }
    | {
        f"{variable}_missing": number(
            f"The share of those years in which {variable} is a gap or an estimate.", minimum=0, maximum=1
        )
        for variable in VARIABLES
    },
    key=["item", "size"],
)

FLAG_COUNTS = schemas.table(
    "flag_counts",
    "The input's figures by their original flag, and what became of them.",
    _ITEM
    | {
        "flag": text("The flag as written; empty for none.", nullable=True),
        "status": text("What became of the figures.", values=STATUSES),
    }
    | {variable: integer(f"Figures of {variable}.", minimum=0) for variable in VARIABLES},
)


def residuals(fitted: pd.DataFrame) -> pd.DataFrame:
    """The `residuals` table."""
    table = (
        fitted.assign(square=fitted.residual**2)
        .groupby(["item", "area_code"], as_index=False)
        .agg(
            area=("area", "last"),
            years=("residual", "size"),
            mean=("residual", "mean"),
            square=("square", "mean"),
            normality=("residual", _normality),
        )
    )
    return schemas.checked(schemas.typed(table.assign(spread=np.sqrt(table.square)), RESIDUALS), RESIDUALS)


def missingness(cells: pd.DataFrame) -> pd.DataFrame:
    """The `missingness` table. A country without any positive figure, reported or estimated, has no size."""
    rows = cells[~cells.production_status.isin([*NOT_GROWN, NO_COUNTRY])]
    tonnes = rows.production_given.where(rows.production_status.isin([*KEPT, ESTIMATE]))
    means = tonnes.groupby([rows["item"], rows.area_code]).mean().loc[lambda mean: mean > 0]
    quarter = np.ceil(4 * means.groupby("item").rank(pct=True)).astype(int) - 1
    rows = rows[["item", "area_code"]].assign(
        **{variable: ~rows[f"{variable}_status"].isin([*REPORTED, CALCULATED]) for variable in VARIABLES}
    )
    table = (
        rows.merge(quarter.reset_index(name="quarter"), on=["item", "area_code"])
        .groupby(["item", "quarter"], as_index=False)
        .agg(
            countries=("area_code", "nunique"),
            cells=("area_code", "size"),
            **{f"{variable}_missing": (variable, "mean") for variable in VARIABLES},
        )
    )
    table["size"] = table.quarter.map(dict(enumerate(SIZES)))
    return schemas.checked(schemas.typed(table, MISSINGNESS), MISSINGNESS)


def flag_counts(cells: pd.DataFrame) -> pd.DataFrame:
    """The `flag_counts` table."""
    parts = [
        cells.loc[cells[f"{variable}_file"].notna(), ["item", f"{variable}_flag", f"{variable}_status"]]
        .set_axis(["item", "flag", "status"], axis=1)
        .assign(**{name: int(name == variable) for name in VARIABLES})
        for variable in VARIABLES
    ]
    table = pd.concat(parts).groupby(["item", "flag", "status"], as_index=False, dropna=False).sum()
    return schemas.checked(schemas.typed(table, FLAG_COUNTS), FLAG_COUNTS)


def _normality(residuals: pd.Series) -> float:
    if len(residuals) < FEWEST_FOR_A_TEST or np.ptp(residuals.to_numpy()) < 1e-9:
        return np.nan
    return float(shapiro(residuals.to_numpy()).pvalue)
