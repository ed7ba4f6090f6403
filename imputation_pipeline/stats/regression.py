"""The pooled regression of all domains: one statsmodels fit on each imputation, combined by Rubin's rules."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.stats import pooling
from imputation_pipeline.stats.formula import Formula, label

POOLED = schemas.table(
    "pooled",
    pooling.POOLED.description or "",
    {
        "outcome": schemas.text("What the regression explains."),
        "model": schemas.text("The kind of regression.", values=["logit", "linear"]),
        **pooling.POOLED.columns,
    },
    key=["outcome", "term"],
    rules=pooling.POOLED.checks,
)

_SEPARATED = 1e-7
"""A fitted probability this close to 0 or 1 shows a coefficient on its way to infinity."""


class Regression(NamedTuple):
    pooled: pd.DataFrame
    notes: list[Note]


class Fit(NamedTuple):
    estimates: NDArray
    covariance: NDArray
    settled: bool
    """False if the fit did not converge, or if the terms separate some rows perfectly."""


def pooled_regression(
    imputations: pd.DataFrame,
    formula: Formula,
    *,
    outcomes: Mapping[str, NDArray] | None = None,
    weights: NDArray | None = None,
    file: object = None,
) -> Regression:
    """Fit `formula` to each copy in `imputations`, which has a column `imputation`, and pool into a `POOLED` table.

    A response with two values gets a logit, and any other least squares. `outcomes`, by name, stand in for the
    formula's response. They and the sampling `weights` have a value for each row. Errors name a row by its index label.
    """
    design = formula.design(imputations, file=file)
    matrix = design.matrix(imputations, file=file)
    outcomes = outcomes or dict([response_of(formula, imputations, file=file)])
    weights = np.ones(len(matrix)) if weights is None else weights
    usable = np.isfinite(np.column_stack([matrix, *outcomes.values()])).all(axis=1)
    copies = imputations.groupby("imputation").indices
    parts = {copy: rows[usable[rows] & (weights[rows] > 0)] for copy, rows in copies.items()}
    for copy, rows in parts.items():
        _check_rank(matrix[rows], design.names, copy, file)

    pooled, notes = [], []
    if left_out := int((~usable).sum()) // len(copies):
        message = f"{left_out:,} units lack a value that the formula uses, and were left out of the regression."
        notes.append(Note("warning", "regression", None, message))
    freedom = min(map(len, parts.values())) - len(design.names)
    for name, outcome in outcomes.items():
        binary = bool(np.isin(outcome[usable], (0, 1)).all())
        fits = [fit(outcome[rows], matrix[rows], weights[rows], binary=binary) for rows in parts.values()]
        estimates, variances = [one.estimates for one in fits], [np.abs(one.covariance.diagonal()) for one in fits]
        table = pooling.pool(estimates, variances, terms=design.names, complete_df=freedom)
        pooled.append(table.assign(outcome=name, model="logit" if binary else "linear"))
        if not all(one.settled for one in fits):
            message = (
                "The formula's terms predict the outcome of some units perfectly (separation), so some estimates and "
                "their intervals are meaningless."
            )
            notes.append(Note("warning", "separation", name, message))
    return Regression(schemas.checked(schemas.typed(pd.concat(pooled), POOLED), POOLED), notes)


def response_of(formula: Formula, frame: pd.DataFrame, *, file: object = None) -> tuple[str, NDArray]:
    """The response's name and its values, NaN where it is missing. A column of two values is 1 for the later one."""
    response = formula.response
    if response not in frame or frame[response].nunique() != 2:
        return str(response), formula.response_values(frame, file=file)
    second = max(frame[response].dropna().unique().tolist())
    is_second = (frame[response] == second).to_numpy(float, na_value=np.nan)
    return f"{response} = {label(second)}", np.where(frame[response].isna(), np.nan, is_second)


def fit(outcome: NDArray, matrix: NDArray, weights: NDArray, *, binary: bool) -> Fit:
    """A logit or least squares on `matrix`, (rows, terms). Unequal sampling weights call for the sandwich variance."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import WLS

    # Columns of one size, or a year beside its square would lose its coefficient to rounding.
    sizes, weights = np.sqrt((matrix**2).mean(axis=0)), weights / weights.mean()
    scaled = matrix / sizes
    with warnings.catch_warnings(action="ignore"):  # what statsmodels would warn of is returned as `settled`
        model = GLM(outcome, scaled, Binomial(), var_weights=weights) if binary else WLS(outcome, scaled, weights)
        found = model.fit(cov_type="HC0" if np.ptp(weights) else "nonrobust")
        covariance = found.cov_params() / np.outer(sizes, sizes)
        settled = not binary or (found.converged and np.minimum(found.mu, 1 - found.mu).min() >= _SEPARATED)
    return Fit(found.params / sizes, covariance, bool(settled))


def _check_rank(matrix: NDArray, names: tuple[str, ...], copy: object, file: object) -> None:
    if len(matrix) <= len(names):
        cause = f"the {len(names)} terms of the formula cannot all be estimated from {len(matrix)} units"
        raise InputError(cause, file=file, remedy="Use fewer terms.")
    unexplained = np.abs(np.diagonal(np.linalg.qr(matrix, mode="r")))
    for at in np.flatnonzero(unexplained <= 1e-9 * np.linalg.norm(matrix, axis=0))[:1]:
        cause = (
            f"the terms of the formula cannot all be estimated: in imputation {copy}, {names[at]} is constant or "
            "follows from the terms before it"
        )
        raise InputError(cause, file=file, remedy="Drop it from the formula, or merge rare categories.")
