"""From a guess for each open cell to figures that obey the rules as they are written down."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Mask
from imputation_pipeline.tables.rules import rounding
from imputation_pipeline.tables.rules.solving import Guess, pulled_to, solve
from imputation_pipeline.tables.rules.system import Atom, System

RECORDS_AT_ONCE = 20_000


def preferring(system: System, low: Floats, high: Floats) -> System:
    """The system with limits on the open cells of each field. A limit may be infinite."""
    limited = np.flatnonzero((np.isfinite(low) | np.isfinite(high)) & ~system.discrete[: len(system.fields)])
    atoms = [
        Atom(((j, 1),), low[j], high[j]) for j in limited.tolist() if j not in system.skippable and low[j] < high[j]
    ]
    return system.demanding(atoms, lenient=True)


def completed(systems: Sequence[System], state: Floats, guess: Guess) -> Floats:
    """Each state, completed and rounded under the first of the systems that allows it.

    A record that none allows is filled as nearly under the last as its reported values let it be.
    """
    found, rows = state.copy(), np.flatnonzero(np.isnan(state).any(axis=1))
    for batch in np.array_split(rows, 1 + len(rows) // RECORDS_AT_ONCE):
        for system in systems:
            solution = solve(system, state[batch], guess[batch])
            good, batch = batch[solution.feasible], batch[~solution.feasible]
            found[good] = rounding.rounded(system, state[good], guess[good], solution[solution.feasible])
        found[batch] = _nearly(systems[-1], state[batch], guess[batch])
    return found


def _nearly(system: System, state: Floats, guess: Guess) -> Floats:
    """The gaps as they would be if the reported amounts could give way, very unwillingly."""
    gaps = np.isnan(state)
    reluctance = 1e-3 * np.minimum(
        np.abs(state) + system.steps, np.where(gaps, guess.spread, np.inf).min(axis=1, keepdims=True)
    )
    soft = Guess(np.where(gaps, guess.centre, state), np.where(gaps, guess.spread, reluctance), guess.surprise)
    found = solve(system, np.where(system.discrete, state, np.nan), soft).state
    without_rules = solve(system.only([]), state, guess).state
    return np.where(gaps, rounding.on_grid(np.where(np.isnan(found), without_rules, found), system.decimals), state)


def within_reach(system: System, state: Floats, found: Floats, ends: Floats) -> Floats:
    """The ends of intervals, (records, fields), drawn in to the values that the rules allow each open cell."""
    ends = ends.copy()
    for j in np.flatnonzero(~system.discrete[: len(system.fields)]).tolist():
        rows = np.flatnonzero(np.isnan(state[:, j]) & ~np.isnan(ends[:, j]))
        reached = pulled_to(system, state[rows], found[rows], j, ends[rows, j])[:, j]
        ends[rows, j] = np.where(np.isnan(reached), ends[rows, j], reached)
    return rounding.on_grid(ends, system.decimals[: len(system.fields)])


def inherited_spread(system: System, state: Floats, guess: Guess, following: Mask) -> Floats:
    """How uncertain the cells are that merely follow from others: how far they move when each of those does."""
    squares, rows = np.zeros(state.shape), np.flatnonzero(following.any(axis=1))
    state, guess, following = state[rows], guess[rows], following[rows]
    middle = solve(system, state, guess).state
    for j in np.flatnonzero(~system.discrete):
        own = np.flatnonzero(np.isnan(state[:, j]) & ~following[:, j])
        for direction in (1, -1):
            centre = guess.centre[own]
            centre[:, j] += direction * guess.spread[own, j]
            squares[rows[own]] += (
                solve(system, state[own], replace(guess[own], centre=centre)).state - middle[own]
            ) ** 2 / 2
    return np.sqrt(squares)
