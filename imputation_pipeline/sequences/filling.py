"""Run a method, check what it drew, and say where each state came from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.sequences import tables
from imputation_pipeline.sequences.encoding import Sequences
from imputation_pipeline.sequences.gaps import TYPES, find_gaps
from imputation_pipeline.sequences.panel import MISSING, PADDING, Draws, Panel
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.transitions import allowed_transitions, contradictions

MOST_DRAWN_CELLS = 1_000_000_000

_MICT_ONLY = ("model", "trees", "radius", "past_distribution", "future_distribution", "use_imputed")


class Filling(NamedTuple):
    imputations: pd.DataFrame
    filled: pd.DataFrame
    notes: list[Note]


def fill(sequences: Sequences, settings: Settings) -> Filling:
    panel, notes = sequences.panel, edit(sequences, settings)
    draws = draw(panel, settings)
    imputations = sequences.stacked(draws.codes)
    imputations.insert(0, "imputation", np.repeat(np.arange(settings.imputations) + 1, len(sequences.sheet.frame)))
    schemas.checked(imputations, tables.IMPUTATIONS)
    schemas.checked(imputations, _against_input(sequences, settings))
    return Filling(imputations, _filled_cells(sequences, draws, settings), [*notes, *draws.notes])


def draw(panel: Panel, settings: Settings) -> Draws:
    if not (panel.codes == MISSING).any():
        return Draws(np.stack([panel.codes] * settings.imputations))
    seed = np.random.SeedSequence(settings.seed)
    if settings.method == "semi-markov":
        from imputation_pipeline.sequences import semi_markov

        return semi_markov.draw(panel, settings, seed)
    from imputation_pipeline.sequences import mict

    return mict.draw(panel, settings, seed)


def edit(sequences: Sequences, settings: Settings) -> list[Note]:
    """Refuse what cannot be imputed, and note what can but deserves a look."""
    sheet, panel = sequences.sheet, sequences.panel
    own = ["imputation", *(["cluster"] if settings.builds_typology else []), *([".imp", ".id"] * settings.mids)]
    for name in sheet.frame:
        if name.lower() in own:
            remedy = f"Give it another name, for instance by --rename {name}=own_{name}."
            raise InputError("the output has a column of this name", file=sheet.name, column=name, remedy=remedy)
    if panel.codes.size * settings.imputations > MOST_DRAWN_CELLS:
        cause = f"{settings.imputations} imputations of {panel.codes.size:,} cells exceed {MOST_DRAWN_CELLS:,} cells"
        raise InputError(cause, file=sheet.name, remedy="Lower `imputations`.")
    return [*sequences.notes, *_broken_rules(sequences, settings), *_blind_spots(panel), *_idle_settings(settings)]


def _broken_rules(sequences: Sequences, settings: Settings) -> Iterator[Note]:
    if not (settings.forbidden or settings.absorbing):
        return
    panel = sequences.panel
    broken = contradictions(panel.codes, allowed_transitions(panel.states, settings))
    for unit, earlier, later in zip(*broken, strict=True):
        ends = " to ".join(f"'{panel.states[panel.codes[unit, at]]}' in {panel.periods[at]}" for at in (earlier, later))
        if later > earlier + 1:
            remedy = "Correct the states, or relax `forbidden` or `absorbing`."
            raise sequences.sheet.error(f"no allowed path leads from {ends}", unit, later, remedy)
        message = f"The move from {ends} is ruled out by the settings, but was reported and so stays."
        yield Note("warning", "forbidden transition reported", str(panel.units[unit]), message)


def _blind_spots(panel: Panel) -> Iterator[Note]:
    reported, missing = panel.codes >= 0, panel.codes == MISSING
    for unit in panel.units[missing.any(axis=1) & ~reported.any(axis=1)]:
        yield Note("warning", "unit without a state", str(unit), "No state was reported; any that it has is imputed.")
    for at in np.flatnonzero(missing.any(axis=0) & ~reported.any(axis=0)):
        message = "No unit reported this period; its states rest on the other periods alone."
        yield Note("warning", "period without a state", panel.periods[at], message)


def _idle_settings(settings: Settings) -> Iterator[Note]:
    idle = {"semi-markov": _MICT_ONLY, "mict": ("radius",), "mict-timing": ()}[settings.method]
    for name in idle:
        if getattr(settings, name) != Settings.model_fields[name].default:
            yield Note("warning", "idle setting", name, f"This setting has no effect on method '{settings.method}'.")


def _against_input(sequences: Sequences, settings: Settings) -> schemas.Schema:
    """What the imputations must satisfy, given this input."""
    panel = sequences.panel
    gaps = find_gaps(panel, settings)
    drawn = np.zeros(panel.codes.shape, bool)
    drawn[gaps.where(gaps.to_fill(settings)).cells()] = True
    allowed = allowed_transitions(panel.states, settings)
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
    return tables.finished(columns, tables.FILLED)


def _labels(names: object, positions: NDArray) -> pd.api.extensions.ExtensionArray:
    return pd.array(names, dtype="str").take(positions, allow_fill=True)
