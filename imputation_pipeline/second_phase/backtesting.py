"""Try every method on the previous wave, where the expensive columns are known."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from imputation_pipeline import progress, schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import BACKTEST
from imputation_pipeline.second_phase import precision, reading
from imputation_pipeline.second_phase.problem import Problem
from imputation_pipeline.second_phase.response import previous_response
from imputation_pipeline.second_phase.schemas import COSTS
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.second_phase.steps import METHODS
from imputation_pipeline.second_phase.waves import Waves, edit
from imputation_pipeline.stats.threads import one_thread

MOST_SPLITS, FEWEST_SPLITS, ROWS_IN_ALL = 12, 2, 40_000
SPLITS_WITH_RESPONSE = 20
"""A split gives one squared error for each coefficient however large it is, so many splits are needed."""
UNITS_PER_COEFFICIENT = 3
SQUARED_ERROR = "realised squared error; ratio to random sampling"
ONE_TERM = "estimate of "
RATIO, FAILED = "true variance ratio to random sampling", "share that could not be estimated"


def backtest(previous: pd.DataFrame, first_phase: pd.DataFrame, settings: Settings | None = None) -> pd.DataFrame:
    """Each method's errors as ratios to those of simple random sampling; below 1 is a gain.

    The previous wave is split at random, several times. One half plays the previous wave; the other, with its
    expensive columns hidden, plays the first phase. The same share of it is selected as of `first_phase`. The
    variances are computed from the hidden values. If the previous wave has the response, the formula is also fitted
    to each sample, and its coefficients are compared with those of the whole hidden half.
    """
    settings = settings or Settings()
    return backtest_on(edit(reading.from_frames(previous, first_phase, settings), settings), settings)


def backtest_on(waves: Waves, settings: Settings) -> pd.DataFrame:
    """The `backtest` table; without rows if half of the previous wave cannot support the formula."""
    splits = int(np.clip(ROWS_IN_ALL // len(waves.previous), FEWEST_SPLITS, MOST_SPLITS))
    response = previous_response(waves)
    streams = np.random.default_rng(settings.seed).spawn(splits if response is None else SPLITS_WITH_RESPONSE)
    with one_thread():
        found = [_one_split(waves, response, settings, rng) for rng in progress.track(streams, "Scoring the methods")]
    if all(split is None for split in found):
        return schemas.empty(BACKTEST)
    table = pd.DataFrame(_rows(pd.concat(found)), columns=["method", "target", "measure", "scored", "error"])
    return schemas.checked(schemas.typed(table, BACKTEST), BACKTEST)


def _rows(scores: pd.DataFrame) -> Iterator[tuple[str, str, str, int, float]]:
    """The paper's two measures for the cheap and the expensive coefficients, then the first for each coefficient."""

    def means(part: pd.DataFrame, column: str, target: str, measure: str) -> Iterator[tuple[str, str, str, int, float]]:
        for method, values in part.groupby("method", sort=False)[column]:
            yield method, target, measure, values.count(), values.mean()

    fitted = scores.dropna(subset="squared_error")
    for cost in COSTS:
        yield from means(fitted[fitted.cost == cost], "squared_error", f"estimates of {cost} terms", SQUARED_ERROR)
    for cost in COSTS:
        yield from means(scores[scores.cost == cost], "variance", f"{cost} coefficients", RATIO)
    if scores.variance.isna().any():
        yield from means(scores.assign(failed=scores.variance.isna()), "failed", "all coefficients", FAILED)
    for term, part in fitted.groupby("term", sort=False):
        yield from means(part, "squared_error", f"{ONE_TERM}{term}", SQUARED_ERROR)


def _one_split(
    waves: Waves, response: np.ndarray | None, settings: Settings, rng: np.random.Generator
) -> pd.DataFrame | None:
    """Both ratios for each method and slope; None if a term does not vary in one of the halves."""
    halves = np.array_split(rng.permutation(len(waves.previous))[:ROWS_IN_ALL], 2)
    known, hidden = (waves.previous.iloc[rows] for rows in halves)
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
    outcome = np.full(len(hidden), np.nan) if response is None else response[halves[1]]
    truth = _Truth(design.matrix(hidden), outcome, problem.information.basis)
    samples = (rng.choice(len(hidden), size, replace=False) for _ in range(precision.repeats(size)))
    random = np.ma.masked_invalid([truth.errors(units) for units in samples]).mean(axis=0)
    slopes = pd.DataFrame({"term": design.names, "cost": np.where(trial.is_expensive, "expensive", "cheap")})
    scores = []
    for method, choose in METHODS.items():
        variance, squared_error = (truth.errors(choose(problem, settings, rng).members) / random).filled(np.nan)
        scores.append(slopes.assign(method=method, variance=variance, squared_error=squared_error)[trial.is_slope])
    return pd.concat(scores)


@dataclass(frozen=True)
class _Truth:
    """The hidden half, as it would be found if every unit were visited."""

    design: np.ndarray
    response: np.ndarray
    """NaN where it is unknown."""
    basis: np.ndarray

    def errors(self, units: np.ndarray) -> np.ndarray:
        """(2, p): each coefficient's variance, and its squared distance from the whole half's; NaN if it has none."""
        variances = precision.variances(self.design[units], self.basis)
        return np.array([variances, np.where(np.isnan(variances), np.nan, (self._fit(units) - self._whole) ** 2)])

    @cached_property
    def _whole(self) -> np.ndarray:
        return self._fit(np.arange(len(self.design)))

    def _fit(self, units: np.ndarray) -> np.ndarray:
        answered = units[~np.isnan(self.response[units])]
        if len(answered) < len(self.basis):
            return np.full(len(self.basis), np.nan)
        return self.basis @ np.linalg.lstsq(self.design[answered] @ self.basis, self.response[answered])[0]
