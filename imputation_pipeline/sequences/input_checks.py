"""Checks of the input against the settings, made before any long work starts."""

from collections.abc import Iterator

import numpy as np

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import check_room
from imputation_pipeline.results import NO_GAP, Note
from imputation_pipeline.sequences.encoding import Sequences
from imputation_pipeline.sequences.panel import MISSING, Panel
from imputation_pipeline.sequences.pooled_regression import planned_formula
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.transitions import allowed_transitions, contradictions, state_number

MOST_DRAWN_CELLS = 1_000_000_000

_MICT_ONLY = ("model", "trees", "radius", "past_distribution", "future_distribution", "use_imputed")


def check_input(sequences: Sequences, settings: Settings) -> list[Note]:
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
    copies = settings.imputations + settings.mids
    check_room("imputations", copies * len(sheet.frame), sheet.frame.shape[1] + 1)
    check_room("filled", int((panel.codes == MISSING).sum()))
    if settings.sensitivity is not None:
        state_number(settings.sensitivity, panel.states)
    if settings.formula:
        planned_formula(sequences, settings)
    return [*sequences.notes, *_broken_rules(sequences, settings), *_blind_spots(panel), *_idle_settings(settings)]


def _broken_rules(sequences: Sequences, settings: Settings) -> Iterator[Note]:
    if not (settings.forbidden or settings.absorbing):
        return
    panel = sequences.panel
    broken = contradictions(panel.codes, allowed_transitions(panel, settings))
    for unit, earlier, later in zip(*broken, strict=True):
        ends = " to ".join(f"'{panel.states[panel.codes[unit, at]]}' in {panel.periods[at]}" for at in (earlier, later))
        if later > earlier + 1:
            remedy = "Correct the states, or remove a restriction from `forbidden` or `absorbing`."
            raise sequences.sheet.error(f"no allowed path leads from {ends}", unit, later, remedy)
        message = f"The settings rule out the move from {ends}. The move was kept, because the unit reported it."
        yield Note("warning", "forbidden transition reported", str(panel.units[unit]), message)


def _blind_spots(panel: Panel) -> Iterator[Note]:
    reported, missing = panel.codes >= 0, panel.codes == MISSING
    if not missing.any():
        yield NO_GAP
    for unit in panel.units[missing.any(axis=1) & ~reported.any(axis=1)]:
        yield Note(
            "warning",
            "unit without a state",
            str(unit),
            "This unit reported no state at all, so any state that it has in the output is imputed.",
        )
    for at in np.flatnonzero(missing.any(axis=0) & ~reported.any(axis=0)):
        message = "No unit reported a state in this period, so its imputed states rest on the other periods alone."
        yield Note("warning", "period without a state", panel.periods[at], message)


def _idle_settings(settings: Settings) -> Iterator[Note]:
    idle = {"semi-markov": _MICT_ONLY, "mict": ("radius",), "mict-timing": ()}[settings.method]
    for name in idle:
        if getattr(settings, name) != Settings.model_fields[name].default:
            yield Note("warning", "idle setting", name, f"This setting has no effect on method '{settings.method}'.")
    if settings.sensitivity is None and settings.shifts != Settings.model_fields["shifts"].default:
        yield Note("warning", "idle setting", "shifts", "This setting has no effect until `sensitivity` names a state.")
