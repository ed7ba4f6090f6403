"""Try every method on the previous wave, where the expensive columns are known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline import progress, schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import BACKTEST
from imputation_pipeline.second_phase import precision, read
from imputation_pipeline.second_phase.problem import Problem
from imputation_pipeline.second_phase.schemas import COSTS
from imputation_pipeline.second_phase.selection import METHODS
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.second_phase.waves import Waves, edit
from imputation_pipeline.stats.threads import one_thread

MOST_SPLITS, FEWEST_SPLITS, ROWS_IN_ALL = 12, 2, 40_000
UNITS_PER_COEFFICIENT = 3
RATIO, FAILED = "true variance ratio to random sampling", "share that could not be estimated"


def backtest(previous: pd.DataFrame, first_phase: pd.DataFrame, settings: Settings | None = None) -> pd.DataFrame:
    """Each method's true variance ratio to simple random sampling; below 1 is a gain.

    The previous wave is split at random, several times. One half plays the previous wave; the other, with its
    expensive columns hidden, plays the first phase. The same share of it is selected as of `first_phase`, and the
    variances are computed from the hidden values.
    """
    settings = settings or Settings()
    return backtest_on(edit(read.from_frames(previous, first_phase, settings), settings), settings)


def backtest_on(waves: Waves, settings: Settings) -> pd.DataFrame:
    """The `backtest` table; without rows if half of the previous wave cannot support the formula."""
    splits = int(np.clip(ROWS_IN_ALL // len(waves.previous), FEWEST_SPLITS, MOST_SPLITS))
    streams = np.random.default_rng(settings.seed).spawn(splits)
    with one_thread():
        found = [_one_split(waves, settings, rng) for rng in progress.track(streams, "Backtest")]
    if all(split is None for split in found):
        return schemas.empty(BACKTEST)
    ratios = pd.concat(found)
    rows = []
    for cost in COSTS:
        for method, ratio in ratios[ratios.cost == cost].groupby("method", sort=False).ratio:
            rows.append((method, f"{cost} coefficients", RATIO, ratio.count(), ratio.mean()))
    if ratios.ratio.isna().any():
        for method, ratio in ratios.groupby("method", sort=False).ratio:
            rows.append((method, "all coefficients", FAILED, len(ratio), ratio.isna().mean()))
    table = pd.DataFrame(rows, columns=["method", "target", "measure", "scored", "error"])
    return schemas.checked(schemas.typed(table, BACKTEST), BACKTEST)


def _one_split(waves: Waves, settings: Settings, rng: np.random.Generator) -> pd.DataFrame | None:
    """method, cost and ratio per slope; None if a term does not vary in one of the halves."""
    known, hidden = (waves.previous.iloc[rows] for rows in np.array_split(rng.permutation(len(waves.previous)), 2))
    design = waves.formula.design(hidden[waves.predictors], waves.previous[waves.expensive])
    share = waves.size / len(waves.first_phase)
    size = max(round(share * len(hidden)), UNITS_PER_COEFFICIENT * len(design.names))
    if size > len(hidden):
        return None
    trial = replace(waves, previous=known, first_phase=hidden[waves.predictors], design=design, size=size, id=None)
    try:
        problem = Problem.of(trial, rng)
    except InputError:
        return None
    truth, basis = design.matrix(hidden), problem.information.basis
    samples = (rng.choice(len(truth), size, replace=False) for _ in range(precision.repeats(size)))
    random = pd.DataFrame([precision.variances(truth[units], basis) for units in samples]).mean().to_numpy()
    scores = []
    for method, choose in METHODS.items():
        ratio = precision.variances(truth[choose(problem, settings, rng).members], basis) / random
        costs = np.where(trial.is_expensive, "expensive", "cheap")
        scores.append(pd.DataFrame({"method": method, "cost": costs, "ratio": ratio})[trial.is_slope])
    return pd.concat(scores)
