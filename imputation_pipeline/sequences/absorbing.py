"""States that nothing ever follows, such as death. Unless they are noticed, the imputations bring the dead to life."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from imputation_pipeline.results import Note
from imputation_pipeline.sequences.panel import Panel
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.transitions import allowed_transitions, contradictions

SHOWN, SUGGESTED = 1e-4, 0.05
"""Data that an ordinary state would give this rarely show that a state is final, or suggest it."""
FEWEST_UNITS = 3


class _Evidence(NamedTuple):
    units: int
    """The units that are in the state before their sequence ends."""
    leaving: int
    """Those that report another state later."""
    silent: int
    """Those whose reports stop with it."""
    chance_of_silence: float
    """Of so many falling silent, at the rate at which units in other states do in the same periods."""
    chance_of_staying: float
    """Of none leaving, at the rate at which units leave the other states in the same periods."""

    @property
    def ends_the_reports(self) -> bool:
        return self.chance_of_silence < SUGGESTED and 2 * self.silent >= self.units

    @property
    def shows_a_final_state(self) -> bool:
        chance = min(self.chance_of_silence if self.ends_the_reports else 1, self.chance_of_staying)
        return not self.leaving and self.units >= FEWEST_UNITS and chance < SHOWN

    @property
    def suggests_a_final_state(self) -> bool:
        """A few units may leave, since a wrong state gets reported now and then."""
        if self.leaving:
            return self.chance_of_silence < SHOWN and self.silent >= 9 * self.leaving and self.ends_the_reports
        return self.ends_the_reports


def with_final_states(panel: Panel, settings: Settings, notes: list[Note]) -> Panel:
    """The panel with the states that its reports show to be absorbing. One that they only suggest gets a warning."""
    found = {
        state: evidence
        for state, evidence in _evidence(panel)
        if state not in (*settings.absorbing, *settings.ordinary) and evidence.units
    }
    marked = replace(panel, final_states=tuple(state for state in found if found[state].shows_a_final_state))
    if settings.forbidden and _dead_ends(marked, settings) > _dead_ends(panel, settings):
        marked = panel
    for state, evidence in found.items():
        if state in marked.final_states and settings.method == "semi-markov":
            message = (
                f"None of the {evidence.units:,} units that reach '{state}' ever leaves that state, so no imputation "
                "leaves it either."
            )
            remedy = (
                "If the state is final, confirm that by listing it under `absorbing`. If units can leave the state, "
                "list it under `ordinary`."
            )
            notes.append(
                Note("warning" if evidence.ends_the_reports else "info", "final state", state, f"{message} {remedy}")
            )
        elif evidence.suggests_a_final_state:
            notes.append(Note("warning", "final state", state, _suggestion(state, evidence, settings)))
    return marked


def _suggestion(state: str, evidence: _Evidence, settings: Settings) -> str:
    follows = (
        f"Only {evidence.leaving:,} of those units moved on to another state"
        if evidence.leaving
        else "No unit moved on to another state"
    )
    method = "" if settings.method == "semi-markov" else ' and use the method "semi-markov"'
    return (
        f"After '{state}', the reports stop for {evidence.silent:,} of the {evidence.units:,} units that reach it. "
        f"{follows}, but the imputations may still leave this state. If the state is final, as death is, list it "
        f"under `absorbing`{method}. Otherwise list it under `ordinary`."
    )


def _dead_ends(panel: Panel, settings: Settings) -> int:
    """A state is not final after all if the way round a forbidden move leads through it."""
    return len(contradictions(panel.codes, allowed_transitions(panel, settings))[0])


def _evidence(panel: Panel) -> Iterator[tuple[str, _Evidence]]:
    unit, period = np.nonzero(panel.codes >= 0)
    state = panel.codes[unit, period]
    followed = np.append(unit[1:] == unit[:-1], False)
    leaves = followed & (np.roll(state, -1) != state)
    has_room = period + 1 < panel.span[1][unit]
    shape = (len(panel.states), len(panel.periods))
    cell = np.ravel_multi_index((state, period), shape)

    def counted(cells: np.ndarray) -> np.ndarray:
        return np.bincount(cell[cells], minlength=np.prod(shape)).reshape(shape)

    def expected(events: np.ndarray, chances: np.ndarray, caution: float) -> np.ndarray:
        """Per state, its events if it had the other states' rate in each period."""
        rate = (events.sum(axis=0) - events + caution) / (chances.sum(axis=0) - chances + 1)
        return (rate * chances).sum(axis=1)

    silences = counted(has_room & ~followed)
    usual_silences = expected(silences, counted(has_room), caution=0.5)
    usual_moves = expected(counted(leaves), counted(followed), caution=0)
    for code, name in enumerate(panel.states):
        own, silent = state == code, int(silences[code].sum())
        units, leaving = (len(np.unique(unit[own & cells])) for cells in (has_room, leaves))
        chance = float(pdtrc(silent - 1, usual_silences[code])) if silent else 1.0
        yield name, _Evidence(units, leaving, silent, chance, float(np.exp(-usual_moves[code])))
