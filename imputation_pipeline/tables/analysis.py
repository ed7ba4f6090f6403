"""A linear regression on each imputation, pooled by Rubin's rules."""

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.stats import formula as formulas
from imputation_pipeline.stats.pooling import pool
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
    """Least squares in each imputation, with variances σ̂²·diag((X'X)⁻¹), as a `POOLED` table."""
    parsed = formulas.parse(formula)
    design, estimates, variances = parsed.design(imputations), [], []
    for _, completed in imputations.groupby("imputation"):
        completed = completed.set_axis(pd.RangeIndex(1, len(completed) + 1))
        terms, response = design.matrix(completed), parsed.response_values(completed)
        freedom, norms = len(terms) - terms.shape[1], np.linalg.norm(terms, axis=0)
        if freedom < 1 or not norms.all() or np.linalg.matrix_rank(terms / norms) < terms.shape[1]:
            cause = f"the {terms.shape[1]} terms of the formula cannot all be estimated from {len(terms)} rows"
            raise InputError(cause, remedy="Drop a term that repeats others, or merge rare categories.")
        solver = np.linalg.pinv(terms / norms) / norms[:, None]
        estimates.append(solver @ response)
        variances.append(((response - terms @ estimates[-1]) ** 2).sum() / freedom * (solver**2).sum(axis=1))
    return pool(estimates, variances, terms=design.names, complete_df=freedom)
