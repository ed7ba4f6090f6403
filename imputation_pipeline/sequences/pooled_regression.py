"""A regression on each imputation's clusters, pooled by Rubin's rules."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.sequences.encoding import Sequences
from imputation_pipeline.sequences.panel import MISSING
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.stats import formula as formulas
from imputation_pipeline.stats.regression import pooled_regression, response_of


class Regression(NamedTuple):
    pooled: pd.DataFrame | None
    notes: list[Note]


def planned_formula(sequences: Sequences, settings: Settings) -> formulas.Formula:
    """The formula, or else the covariates. It is checked against the columns before any long work starts."""
    units = sequences.sheet.unit_columns()
    formula = formulas.parse(settings.formula) if settings.formula else covariate_terms(sequences, settings)
    if formula.response in (None, "cluster") and "cluster" in formula.columns:
        raise InputError(
            "the formula has `cluster` as a term, but has no other response to explain",
            remedy="Write it as in: y ~ cluster + x.",
        )
    count = settings.clusters if isinstance(settings.clusters, int) else settings.most_clusters
    units = units.assign(cluster=np.arange(len(units)) % count + 1)
    formula.design(units, file=sequences.sheet.name).matrix(units, file=sequences.sheet.name)
    if formula.response_columns and formula.response not in units:
        formula.response_values(units, file=sequences.sheet.name)
    return formula


def covariate_terms(sequences: Sequences, settings: Settings) -> formulas.Formula:
    """What explains the sequences: a formula that explains the clusters, or else the covariates."""
    if settings.formula and (formula := formulas.parse(settings.formula)).response in (None, "cluster"):
        return formula
    units = sequences.sheet.unit_columns()
    return formulas.parse(" + ".join(f"`{name}`" for name in sequences.sheet.layout.covariates if name in units) or "1")


def regress(sequences: Sequences, typology: pd.DataFrame, settings: Settings) -> Regression:
    """Without a response, a logit for being in each cluster. A response with two values gets a logit, others OLS."""
    if settings.imputations < 2:
        return Regression(
            None,
            [
                Note(
                    "info",
                    "regression",
                    None,
                    "No regression was pooled, because pooling needs at least two imputations.",
                )
            ],
        )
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
    if formula.response in (None, "cluster"):
        outcomes = {f"cluster {at}": (frame.cluster == at).to_numpy(float) for at in sorted(frame.cluster.unique())}
    else:
        outcomes = dict([response_of(formula, frame, file=file)])
    labelled, weights = frame.assign(cluster=frame.cluster.astype(str)), np.tile(sequences.panel.weights[order], copies)
    pooled, notes = pooled_regression(labelled, formula, outcomes=outcomes, weights=weights, file=file)
    return Regression(pooled, [*notes, *_unused_in_imputation(sequences, formula)])


def _unused_in_imputation(sequences: Sequences, formula: formulas.Formula) -> Iterator[Note]:
    unused = {*formula.columns, *formula.response_columns} - {"cluster", *sequences.sheet.layout.covariates}
    if unused and (sequences.panel.codes == MISSING).any():
        message = (
            f"The imputation did not use these columns of the formula: {', '.join(sorted(unused))}. That weakens "
            "their link with the"
        )
        yield Note("info", "regression", None, f"{message} imputed states. Add them to `covariates`.")
