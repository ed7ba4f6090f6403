"""A sensitivity analysis for states that are missing not at random.

The methods assume that a gap hides what reported periods like it show. Here the models stay as they were fitted, but
in every missing period the odds of one state are multiplied by a factor, the shift. The analyses are repeated at each
shift with the same random numbers, so a shift of 1 gives the run's own imputations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.sequences.clustering import labels_after_change
from imputation_pipeline.sequences.encoding import Sequences
from imputation_pipeline.sequences.filling import sampler
from imputation_pipeline.sequences.panel import MISSING, Shift
from imputation_pipeline.sequences.pooled_regression import covariate_terms, regress
from imputation_pipeline.sequences.schemas import SENSITIVITY, TURNING_POINTS, finished
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.transitions import state_number
from imputation_pipeline.stats.formula import INTERCEPT, parse
from imputation_pipeline.stats.regression import pooled_regression

MEAN = "mean of all units"
_SIGNS, _PLACES = (
    ("positive", "negative", "unclear"),
    ("above its interval", "below its interval", "within its interval"),
)


class Sensitivity(NamedTuple):
    sensitivity: pd.DataFrame | None
    turning_points: pd.DataFrame | None
    notes: list[Note]


def analyse(sequences: Sequences, typology: pd.DataFrame | None, settings: Settings) -> Sensitivity:
    """Every estimate at every shift, and the shifts at which its conclusion turns. Nothing without `sensitivity`."""
    if settings.sensitivity is None:
        return Sensitivity(None, None, [])
    panel = sequences.panel
    state, draw = state_number(settings.sensitivity, panel.states), sampler(panel, settings)
    unshifted = draw(None).codes
    drawn = (panel.codes == MISSING) & (unshifted[0] >= 0)
    if not drawn.any():
        return Sensitivity(
            None,
            None,
            [Note("info", "sensitivity", None, "No sensitivity analysis was made, because no state was imputed.")],
        )

    found, shifts = [], sorted({1.0, *settings.shifts})
    for shift in progress.track(shifts, "Imputing under each shift of the odds"):
        codes = unshifted if shift == 1 else draw(Shift(state, shift)).codes
        estimates = list(_time_in_state(sequences, codes, state, settings))
        if typology is not None:
            estimates += _on_clusters(
                sequences, labels_after_change(sequences, typology, unshifted, codes, settings), settings
            )
        found.append(pd.concat(estimates).assign(shift=shift, share_of_gaps=(codes[:, drawn] == state).mean()))
    table = pd.concat(found, ignore_index=True).assign(state=settings.sensitivity)
    paths = [
        _with_margins(path) for _, path in table.groupby(["outcome", "term"], sort=False) if 1 in path["shift"].array
    ]
    turns = [turn for path in paths for turn in _turns(path)]
    notes = [
        Note(
            "warning",
            "sensitivity",
            path.outcome.iloc[0],
            f"{path.term.iloc[0]} could not be estimated at every shift.",
        )
        for path in paths
        if len(path) < len(shifts)
    ]
    return Sensitivity(finished(pd.concat(paths), SENSITIVITY), finished(turns, TURNING_POINTS), notes)


def _time_in_state(sequences: Sequences, codes: NDArray, state: int, settings: Settings) -> Iterator[pd.DataFrame]:
    """The mean percentage of its periods that a unit spends in the state, and how that differs by the covariates."""
    panel, order = sequences.panel, sequences.input_order
    periods = (codes >= 0).sum(axis=2)
    percent = 100 * (codes == state).sum(axis=2) / np.where(periods, periods, np.nan)
    outcomes = {f"per cent of time in {panel.states[state]}": percent[:, order].ravel()}
    units, weights = sequences.stacked_units(len(codes)), np.tile(panel.weights[order], len(codes))
    yield pooled_regression(units, parse("1"), outcomes=outcomes, weights=weights).pooled.assign(term=MEAN)
    try:
        pooled = pooled_regression(
            units, covariate_terms(sequences, settings), outcomes=outcomes, weights=weights
        ).pooled
    except InputError:  # covariates that repeat each other can impute, but give no regression
        return
    yield pooled[pooled.term != INTERCEPT]


def _on_clusters(sequences: Sequences, typology: pd.DataFrame, settings: Settings) -> Iterator[pd.DataFrame]:
    try:
        pooled = regress(sequences, typology, settings).pooled
    except InputError:  # a shift has emptied a cluster, which a note will say
        return
    if pooled is not None:
        yield pooled[pooled.term != INTERCEPT]


def _with_margins(path: pd.DataFrame) -> pd.DataFrame:
    """One estimate by rising shift, with its conclusion. That is decided by which margin is above zero, if any.

    A coefficient is positive or negative if its whole interval is. The mean is held against its unshifted interval.
    """
    if path.term.iloc[0] == MEAN:
        unshifted = path[path["shift"] == 1].iloc[0]
        above, below, words = path.estimate - unshifted.high, unshifted.low - path.estimate, _PLACES
    else:
        above, below, words = path.low, -path.high, _SIGNS
    return path.assign(above=above, below=below, conclusion=np.select([above > 0, below > 0], words[:2], words[2]))


def _turns(path: pd.DataFrame) -> list[dict[str, object]]:
    """The nearest turn on either side of 1, interpolated on a log scale; or one row without a shift."""
    start = path[path["shift"] == 1].iloc[0]
    neutral = (_PLACES if start.term == MEAN else _SIGNS)[2]
    row, turns = start[["state", "outcome", "term", "conclusion"]].to_dict(), []
    for side in (path[path["shift"] <= 1][::-1], path[path["shift"] >= 1]):
        for at in np.flatnonzero(side.conclusion != start.conclusion)[:1]:
            before, after = side.iloc[at - 1], side.iloc[at]
            margin = "above" if (before if start.conclusion != neutral else after).above > 0 else "below"
            way = before[margin] / (before[margin] - after[margin])
            shift = before["shift"] ** (1 - way) * after["shift"] ** way
            turns.append(
                row | {"shift": shift, "becomes": after.conclusion if start.conclusion == neutral else neutral}
            )
    return turns or [row]
