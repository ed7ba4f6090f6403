"""Groups and time in chained equations: what a row's neighbours report in a column becomes a further predictor."""

import numpy as np

from imputation_pipeline.tables.methods.coded import Coded, Floats
from imputation_pipeline.tables.methods.context import Context
from imputation_pipeline.tables.methods.effects import Effects

MOST_INDICATORS = 5
"""Of a category, only the commonest values have effects."""


def fit_effects(table: Coded) -> dict[int, Effects]:
    """By column, the effects that predict it better than a linear regression on the other columns does alone."""
    if not table.context.has_neighbours:
        return {}
    terms, found = {j: _terms(table, j) for j in np.flatnonzero(table.varying).tolist()}, {}
    for j in (j for j in terms if table.targets[j]):
        rows = np.flatnonzero(~table.gaps[:, j])
        others = np.hstack([np.empty((len(rows), 0)), *(own[rows] for k, own in terms.items() if k != j)])
        effects = Effects(terms[j][rows], _held_out(others, terms[j][rows]), others, table.context[rows])
        if effects.stages:
            found[j] = effects
    return found


def with_levels(effects: dict[int, Effects], values: Floats, context: Context, *, is_fitted: bool) -> Floats:
    """`values` with the neighbours' levels as further columns. A row that was fitted is not its own neighbour."""
    parts = [values]
    for j, own in effects.items():
        levels = own.levels(context)
        if is_fitted:
            levels[~np.isnan(values[:, j])] = own.levels()
        parts.append(levels)
    return np.hstack(parts)


def _terms(table: Coded, j: int) -> Floats:
    """(rows, terms), standardised, with the gaps at the mean."""
    cells = table.values[:, j, None]
    if table.levels[j]:
        distinct, counts = np.unique(table.reported(j), return_counts=True)
        commonest = distinct[np.argsort(-counts, kind="stable")][: min(MOST_INDICATORS, len(distinct) - 1)]
        cells = np.where(np.isnan(cells), np.nan, cells == commonest)
    return np.nan_to_num((cells - np.nanmean(cells, axis=0)) / np.nanstd(cells, axis=0))


def _held_out(others: Floats, truth: Floats) -> Floats:
    """Each row's prediction by a light ridge regression that is fitted without it."""
    design = np.column_stack([np.ones(len(others)), others])
    spread = design @ np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
    leverage = (spread * design).sum(axis=1, keepdims=True)
    return np.asarray(truth - (truth - spread @ (design.T @ truth)) / (1 - leverage))
