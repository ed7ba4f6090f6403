"""`best-of`: the rule of Ali and Kauermann (2021), section 2.2."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.second_phase.problem import NOBODY, Problem, Sample
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.second_phase.waves import Waves
from imputation_pipeline.stats.chained import chained_equations
from imputation_pipeline.stats.formula import label

ROUNDS = 5
NORMS: dict[str, Callable[[np.ndarray], Any]] = {
    "frobenius": partial(np.linalg.norm, ord="fro"),
    "spectral": partial(np.linalg.norm, ord=2),
    "one": partial(np.linalg.norm, ord=1),
    "trace": np.trace,
}


def choose(problem: Problem, settings: Settings, rng: np.random.Generator) -> Sample:
    """Pool the waves, impute once, and keep the random sample whose unscaled W'W has the largest norm."""
    waves = problem.waves
    design = np.ascontiguousarray(waves.design.matrix(imputed_once(waves, rng), strict=False))
    if (undefined := np.isnan(design).any(axis=0)).any():
        cause = (
            f"{waves.design.names[undefined.argmax()]} cannot be computed for some of the values that best-of imputes"
        )
        raise InputError(cause, remedy="Make the term a column of the previous wave, or use another method.")
    best, largest = NOBODY, -np.inf
    for _ in progress.track(range(settings.candidates), "Comparing samples"):
        candidate = rng.choice(len(design), waves.size, replace=False)
        rows = design[candidate]
        if (norm := NORMS[settings.norm](rows.T @ rows)) > largest:
            best, largest = candidate, norm
    return Sample(best, NOBODY)


def imputed_once(waves: Waves, rng: np.random.Generator) -> pd.DataFrame:
    """The first phase's predictors, with expensive columns from one run of chained equations on both waves."""
    completed = waves.first_phase[waves.predictors]
    stacked = pd.concat([waves.previous[waves.covariates], completed], ignore_index=True)
    values, levels = np.empty(stacked.shape), {}
    for position, (name, cells) in enumerate(stacked.items()):
        if name in waves.labelled or not is_numeric_dtype(cells):
            cells = cells.map(label, na_action="ignore")
        elif cells.nunique() > 2:
            values[:, position] = cells.to_numpy(float, na_value=np.nan)
            continue
        codes, levels[name] = pd.factorize(cells, sort=True)
        values[:, position] = np.where(codes < 0, np.nan, codes)
    counts = [len(levels.get(name, ())) for name in stacked]
    drawn = chained_equations(values, counts, rng, imputations=1, rounds=ROUNDS).draws[0, len(waves.previous) :]
    for name in waves.expensive:
        column = drawn[:, list(stacked).index(name)]
        completed[name] = levels[name][column.astype(int)] if name in levels else column
    return completed
