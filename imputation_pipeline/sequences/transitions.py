"""Transitions named by the user, and whether the reported states agree with those that are ruled out."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.sequences.panel import Panel
from imputation_pipeline.sequences.settings import Settings


def parse_transition(text: str, states: Sequence[str]) -> tuple[int, int]:
    """The two states of "a->b". Labels match whole, so 1 is not 11."""
    parts = text.split("->")
    if len(parts) != 2:
        raise InputError(f"'{text}' is not a transition", remedy="Write it as FROM->TO.")
    return state_number(parts[0].strip(), states), state_number(parts[1].strip(), states)


def state_number(label: str, states: Sequence[str]) -> int:
    if label not in states:
        known = f"The states are {', '.join(states)}."
        raise InputError(f"no unit is ever in state '{label}'", remedy=suggestion(label, states) or known)
    return states.index(label)


def allowed_transitions(panel: Panel, settings: Settings) -> NDArray[np.bool_]:
    """(from, to). Staying is always allowed. Only `semi-markov` can keep to rules, so the other methods have none."""
    states, final = panel.states, panel.final_states if settings.method == "semi-markov" else ()
    allowed = np.ones((len(states), len(states)), bool)
    for label in (*settings.absorbing, *final):
        allowed[state_number(label, states)] = False
    for text in settings.forbidden:
        origin, destination = parse_transition(text, states)
        if origin == destination:
            raise InputError(f"staying in a state cannot be forbidden ('{text}')", remedy="Name two different states.")
        allowed[origin, destination] = False
    return allowed | np.eye(len(states), dtype=bool)


def contradictions(codes: NDArray, allowed: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Unit, earlier period and later period of each two successive reported states that no allowed path joins."""
    from scipy.sparse.csgraph import shortest_path

    fewest_steps = shortest_path(allowed, unweighted=True)
    unit, period = np.nonzero(codes >= 0)
    state = codes[unit, period]
    broken = np.flatnonzero((unit[1:] == unit[:-1]) & (fewest_steps[state[:-1], state[1:]] > np.diff(period)))
    return unit[broken], period[broken], period[broken + 1]
