"""The paper's four steps: describe the gaps, impute, build a typology, and pool a regression on it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note, notes_table
from imputation_pipeline.sequences.clustering import Clustering, cluster, unit_labels
from imputation_pipeline.sequences.describing import count_gaps
from imputation_pipeline.sequences.encoding import Sequences, encode
from imputation_pipeline.sequences.filling import fill
from imputation_pipeline.sequences.input_checks import check_input
from imputation_pipeline.sequences.panel import Shift
from imputation_pipeline.sequences.pooled_regression import Regression, regress
from imputation_pipeline.sequences.reading import Data
from imputation_pipeline.sequences.result import Result
from imputation_pipeline.sequences.schemas import MIDS
from imputation_pipeline.sequences.sensitivity import Sensitivity, analyse
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.transitions import state_number

TYPOLOGY_SETTINGS = (
    "clusters",
    "clustering",
    "most_clusters",
    "distance",
    "indel_cost",
    "substitution_cost",
    "formula",
)
_TYPOLOGY_TOPICS = ("typology", "regression", "separation", "sensitivity")


def impute(data: Data, settings: Settings | None = None) -> Result:
    """Fill the gaps in categorical sequences several times over, and analyse the copies if the settings ask for it.

    `data` has a row per unit and a column per period, or is in long form. States are labels, even if they are numbers.

    >>> frame = pd.DataFrame({"id": [1, 2], "may": ["work", "work"], "june": ["work", None]})
    >>> impute(frame, Settings(method="mict", imputations=1)).imputations.june.tolist()
    ['work', 'work']
    """
    settings = settings or Settings()
    sequences = encode(data, settings)
    notes = check_input(sequences, settings)
    gaps = count_gaps(sequences.panel, settings)
    imputations, filled, fill_notes = fill(sequences, settings)
    result = Result(
        gaps=gaps,
        imputations=imputations,
        filled=filled,
        rejected=sequences.rejected,
        notes=notes_table([*notes, *fill_notes]),
        settings=settings,
        sequences=sequences,
    )
    return _analysed(result)


def add_typology(result: Result, **changes: Any) -> Result:
    """The same imputations with a new typology and regression, as in `add_typology(result, clusters=8)`."""
    for name in changes.keys() - TYPOLOGY_SETTINGS:
        raise InputError(
            f"'{name}' is not a setting of the typology",
            remedy=f"The typology's settings are {', '.join(TYPOLOGY_SETTINGS)}.",
        )
    settings = result.settings.replace(**{"clusters": result.settings.clusters or "auto"} | changes)
    check_input(result.sequences, settings)
    notes = result.notes[~result.notes.topic.isin(_TYPOLOGY_TOPICS)]
    return _analysed(replace(result, settings=settings, notes=notes))


def shifted_imputations(result: Result, state: str, shift: float) -> pd.DataFrame:
    """The imputations again, with the odds of `state` multiplied by `shift` in every missing period."""
    settings = result.settings.replace(shifts=[shift])
    number = state_number(str(state), result.sequences.panel.states)
    return fill(result.sequences, settings, Shift(number, settings.shifts[0])).imputations


def to_mids(result: Result) -> pd.DataFrame:
    """The input as `.imp` 0 above its imputations. It has a unit's cluster only where all imputations agree."""
    return mids_table(result.sequences, result.imputations, result.typology)


def mids_table(sequences: Sequences, imputations: pd.DataFrame, typology: pd.DataFrame | None) -> pd.DataFrame:
    codes, rows = sequences.panel.codes, len(sequences.sheet.frame)
    draws = np.concatenate([codes[None], sequences.unstacked(imputations)])
    table = sequences.stacked(draws)
    table.insert(0, ".imp", np.repeat(np.arange(len(draws)), rows))
    table.insert(1, ".id", np.tile(np.arange(rows) + 1, len(draws)))
    if typology is not None:
        labels = unit_labels(sequences, typology)
        labels = np.vstack([np.where(np.ptp(labels, axis=0) == 0, labels[0], 0), labels])
        by_row = labels[:, sequences.sheet.by_row(np.indices(codes.shape)[0])[:, 0]].ravel()
        table["cluster"] = pd.Series(by_row, dtype="Int64").mask(by_row == 0)
    return schemas.checked(table, MIDS)


def _analysed(result: Result) -> Result:
    """The result with each analysis of its imputations that the settings ask for."""
    sequences, settings = result.sequences, result.settings
    if settings.builds_typology:
        clustering = cluster(sequences, result.imputations, settings)
        result = _with(_with(result, clustering), regress(sequences, clustering.typology, settings))
    result = _with(result, analyse(sequences, result.typology, settings))
    return replace(result, mids=to_mids(result)) if settings.mids else result


def _with(result: Result, made: Clustering | Regression | Sensitivity) -> Result:
    earlier = [Note(*note) for note in result.notes.itertuples(index=False)]
    return replace(result, **made._asdict() | {"notes": notes_table([*earlier, *made.notes])})
