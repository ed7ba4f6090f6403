"""A regression on each imputation, a logit if the response has two values, pooled by Rubin's rules."""

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.stats import formula as formulas
from imputation_pipeline.stats import regression
from imputation_pipeline.stats.pooling import POOLED
from imputation_pipeline.tables import kinds
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.schemas import MODELLED


def check(table: Table, formula: str) -> None:
    """Refuse a formula that the imputations could not answer."""
    parsed = formulas.parse(formula)
    if parsed.response is None:
        raise InputError(f"the formula '{formula}' has no response", remedy='Write it as "y ~ a + b".')
    for name in (*parsed.response_columns, *parsed.columns):
        header = kinds.resolve(name, table.frame.columns, "formula")
        if header != name:
            raise InputError(f"`formula` names '{name}', which is no column", remedy=f"Did you mean '{header}'?")
        if header not in table.of_kind(*MODELLED) and table.frame[header].isna().any():
            raise InputError("is in the formula, but has gaps that are not filled", column=header)


def pooled_regression(imputations: pd.DataFrame, formula: str) -> pd.DataFrame:
    """A `POOLED` table with a row per term."""
    numbered = imputations.set_axis(imputations.groupby("imputation").cumcount() + 1)
    return regression.pooled_regression(numbered, formulas.parse(formula)).pooled[list(POOLED.columns)]
