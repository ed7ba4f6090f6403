"""Run a method, check what it drew, and say where each state came from."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import schemas
from imputation_pipeline.results import Note
from imputation_pipeline.sequences.encoding import Sequences
from imputation_pipeline.sequences.gaps import TYPES, find_gaps
from imputation_pipeline.sequences.panel import MISSING, PADDING, Draws, Panel, Sampler, Shift
from imputation_pipeline.sequences.schemas import FILLED, IMPUTATIONS, finished
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.transitions import allowed_transitions


class Filling(NamedTuple):
    imputations: pd.DataFrame
    filled: pd.DataFrame
    notes: list[Note]


def fill(sequences: Sequences, settings: Settings, shift: Shift | None = None) -> Filling:
    """Impute sequences that have passed `edit`."""
    draws = sampler(sequences.panel, settings)(shift)
    imputations = sequences.stacked(draws.codes)
    imputations.insert(0, "imputation", np.repeat(np.arange(settings.imputations) + 1, len(sequences.sheet.frame)))
    schemas.checked(imputations, IMPUTATIONS)
    schemas.checked(imputations, _against_input(sequences, settings))
    return Filling(imputations, _filled_cells(sequences, draws, settings), list(draws.notes))


def sampler(panel: Panel, settings: Settings) -> Sampler:
    if not (panel.codes == MISSING).any():
        return lambda _: Draws(np.stack([panel.codes] * settings.imputations))
    seed = np.random.SeedSequence(settings.seed)
    if settings.method == "semi-markov":
        from imputation_pipeline.sequences import semi_markov

        return semi_markov.sampler(panel, settings, seed)
    from imputation_pipeline.sequences import mict

    return mict.sampler(panel, settings, seed)


def _against_input(sequences: Sequences, settings: Settings) -> schemas.Schema:
    """What the imputations must satisfy, given this input."""
    panel = sequences.panel
    gaps = find_gaps(panel, settings)
    drawn = np.zeros(panel.codes.shape, bool)
    drawn[gaps.where(gaps.to_fill(settings)).cells()] = True
    allowed = allowed_transitions(panel, settings)
    touched = drawn[:, :-1] | drawn[:, 1:]

    def holds(imputations: pd.DataFrame) -> bool:
        for codes in sequences.unstacked(imputations):
            origin, destination = codes[:, :-1][touched], codes[:, 1:][touched]
            kept_rules = allowed[origin, destination] | (origin == PADDING) | (destination == PADDING)
            if not (np.where(drawn, codes >= 0, codes == panel.codes).all() and kept_rules.all()):
                return False
        return True

    rule = schemas.rule("reported states stay, gaps are filled, and no draw makes a forbidden transition", holds)
    return schemas.table("imputations", "", {}, rules=[rule], strict=False)


def _filled_cells(sequences: Sequences, draws: Draws, settings: Settings) -> pd.DataFrame:
    panel = sequences.panel
    gaps = find_gaps(panel, settings)
    gaps = gaps.where(np.argsort(sequences.sheet.first_rows[gaps.unit], kind="stable"))
    units, periods = gaps.cells()
    drawn = draws.codes[:, units, periods]
    votes = np.stack([(drawn == state).sum(axis=0, dtype=np.int16) for state in range(len(panel.states))])
    empty = drawn[0] == MISSING
    sources = ["left empty", *(f"{settings.method}, {name}" for name in draws.fallbacks), settings.method]
    conditions = [empty, *(cells[units, periods] for cells in draws.fallbacks.values())]
    columns: dict[str, object] = {
        "unit": _labels(panel.units, units),
        "period": _labels(panel.periods, periods),
        "gap_type": _labels(TYPES, np.repeat(gaps.type, gaps.length)),
        "source": _labels(sources, np.select(conditions, list(range(len(conditions))), len(conditions))),
        "state": _labels(panel.states, np.where(empty, -1, votes.argmax(axis=0))),
        "agreement": np.where(empty, np.nan, votes.max(axis=0) / len(drawn)),
    }
    return finished(columns, FILLED)


def _labels(names: object, positions: NDArray) -> pd.api.extensions.ExtensionArray:
    return pd.array(names, dtype="str").take(positions, allow_fill=True)
