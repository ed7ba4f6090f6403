"""A regression on each imputation's clusters, pooled by Rubin's rules."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.sequences import tables
from imputation_pipeline.sequences.encoding import Sequences
from imputation_pipeline.sequences.panel import MISSING
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.stats import formula as formulas
from imputation_pipeline.stats.pooling import pool

_SEPARATED = 1e-7
"""A fitted probability this close to 0 or 1 shows a coefficient on its way to infinity."""


class Regression(NamedTuple):
    pooled: pd.DataFrame | None
    notes: list[Note]


def planned_formula(sequences: Sequences, settings: Settings) -> formulas.Formula:
    """The formula, or else the covariates. It is checked against the columns before any long work starts."""
    units = sequences.sheet.unit_columns()
    covariates = [f"`{name}`" for name in sequences.sheet.layout.covariates if name in units]
    formula = formulas.parse(settings.formula or " + ".join(covariates) or "1")
    if formula.response in (None, "cluster") and "cluster" in formula.columns:
        raise InputError("the formula explains the clusters by themselves", remedy="Write it as in: y ~ cluster + x.")
    count = settings.clusters if isinstance(settings.clusters, int) else settings.most_clusters
    units = units.assign(cluster=np.arange(len(units)) % count + 1)
    formula.design(units, file=sequences.sheet.name).matrix(units, file=sequences.sheet.name)
    if formula.response_columns and formula.response not in units:
        formula.response_values(units, file=sequences.sheet.name)
    return formula


def regress(sequences: Sequences, typology: pd.DataFrame, settings: Settings) -> Regression:
    """Without a response, a logit for being in each cluster. A response with two values gets a logit, others OLS."""
    if settings.imputations < 2:
        return Regression(None, [Note("info", "regression", None, "One imputation leaves nothing to pool.")])
    try:
        return _pooled_fits(sequences, typology, settings)
    except InputError as error:
        if settings.formula:
            raise
        message = f"No regression on the covariates was pooled: {error.cause}. Give a `formula`."
        return Regression(None, [Note("warning", "regression", None, message)])


def _pooled_fits(sequences: Sequences, typology: pd.DataFrame, settings: Settings) -> Regression:
    formula, file = planned_formula(sequences, settings), sequences.sheet.name
    copies, order = int(typology.imputation.max()), sequences.input_order
    frame = typology.set_axis(np.tile(sequences.sheet.frame.index[sequences.sheet.first_rows[order]], copies))
    predictors = frame.assign(cluster=frame.cluster.astype(str))
    design = formula.design(predictors, file=file)
    matrix, weights = design.matrix(predictors, file=file), np.tile(sequences.panel.weights[order], copies)
    outcomes = dict(_outcomes(formula, frame, file))
    usable = np.isfinite(matrix).all(axis=1) & np.isfinite(next(iter(outcomes.values())))
    notes = []
    if left_out := int((~usable).sum()) // copies:
        message = f"{left_out:,} units lack a value that the formula uses, and were left out of the regression."
        notes.append(Note("warning", "regression", None, message))
    parts = [usable & (weights > 0) & (frame.imputation.to_numpy() == copy + 1) for copy in range(copies)]
    for copy, part in enumerate(parts, 1):
        _check_rank(matrix[part], design.names, copy, file)
    unimputed = {*formula.columns, *formula.response_columns} - {"cluster", *sequences.sheet.layout.covariates}
    if unimputed and (sequences.panel.codes == MISSING).any():
        message = f"The imputation did not use {', '.join(sorted(unimputed))}, which weakens their link with the"
        notes.append(Note("info", "regression", None, f"{message} imputed states. Add them to `covariates`."))

    pooled = []
    for name, outcome in outcomes.items():
        binary = bool(np.isin(outcome[usable], (0, 1)).all())
        fits = [_fit(outcome[part], matrix[part], weights[part], binary) for part in parts]
        estimates, variances, settled = zip(*fits, strict=True)
        table = pool(estimates, variances, terms=design.names, complete_df=parts[0].sum() - len(design.names))
        pooled.append(table.assign(outcome=name, model="logit" if binary else "linear"))
        if not all(settled):
            message = "The terms separate some units perfectly, so some estimates and their intervals mean nothing."
            notes.append(Note("warning", "separation", name, message))
    return Regression(tables.finished(pd.concat(pooled), tables.POOLED), notes)


def _outcomes(formula: formulas.Formula, frame: pd.DataFrame, file: str) -> Iterator[tuple[str, NDArray]]:
    response = formula.response
    if response is None or response == "cluster":
        for number in sorted(frame.cluster.unique()):
            yield f"cluster {number}", (frame.cluster == number).to_numpy(float)
    elif response in frame and frame[response].nunique() == 2:
        second = max(frame[response].dropna().unique().tolist())
        is_second = (frame[response] == second).to_numpy(float, na_value=np.nan)
        yield f"{response} = {formulas.label(second)}", np.where(frame[response].isna(), np.nan, is_second)
    else:
        yield response, formula.response_values(frame, file=file)


def _check_rank(matrix: NDArray, names: tuple[str, ...], copy: int, file: str) -> None:
    if len(matrix) <= len(names):
        raise InputError(
            f"{len(matrix)} units are too few for {len(names)} terms", file=file, remedy="Use fewer terms."
        )
    unexplained = np.abs(np.diagonal(np.linalg.qr(matrix, mode="r")))
    for at in np.flatnonzero(unexplained <= 1e-9 * np.linalg.norm(matrix, axis=0))[:1]:
        cause = f"in imputation {copy}, the term {names[at]} is constant or follows from the terms before it"
        raise InputError(cause, file=file, remedy="Drop it from the formula, or use fewer clusters.")


def _fit(outcome: NDArray, matrix: NDArray, weights: NDArray, binary: bool) -> tuple[NDArray, NDArray, bool]:
    """Estimates, variances and whether they are finite in truth. Sampling weights call for the sandwich variance."""
    from statsmodels.genmod.families import Binomial, Gaussian
    from statsmodels.genmod.generalized_linear_model import GLM

    variance = "HC0" if np.ptp(weights) else "nonrobust"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what statsmodels would warn of is returned, and becomes a note
        family = Binomial() if binary else Gaussian()
        fit = GLM(outcome, matrix, family, var_weights=weights / weights.mean()).fit(cov_type=variance)
    separated = binary and np.minimum(fit.mu, 1 - fit.mu).min() < _SEPARATED
    return fit.params, np.abs(fit.cov_params().diagonal()), fit.converged and not separated
