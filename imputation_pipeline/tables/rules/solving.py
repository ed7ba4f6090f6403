"""Complete records under the rules: as near to a guess as they allow, and what they leave no choice about."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Mask
from imputation_pipeline.tables.rules.system import System

WIDEST_SPREADS = 1e6
"""Within a record, no cell is held more than this many times tighter than another of the same sum."""


@dataclass(frozen=True)
class Guess:
    """What a model expects of the open cells of some states."""

    centre: Floats
    spread: Floats
    """Standard deviations. Both arrays are (records, width)."""
    surprise: Floats
    """(records, levels): −2 log of the odds of each of `System.levels` against its column's likeliest."""

    @classmethod
    def of(cls, system: System, centre: Floats, spread: Floats, chances: Floats | None = None) -> "Guess":
        """From the centres and spreads of the fields, and the probabilities of `System.levels`."""
        flags = np.ones((len(centre), len(system.flagged)))
        # A code starts between the codes and is free to move, so that only its surprise decides.
        centre = np.where(system.discrete, 0.37, np.hstack([centre, flags]))
        spread = np.where(system.discrete, 1e6, np.maximum(np.hstack([spread, flags]), 1e-3 * system.steps))
        for block in np.flatnonzero(np.bincount(system.blocks) > 1):
            own = np.flatnonzero((system.blocks == block) & ~system.discrete[: len(system.fields)])
            spread[:, own] = np.maximum(
                spread[:, own], spread[:, own].max(axis=1, keepdims=True, initial=0) / WIDEST_SPREADS
            )
        surprise = np.zeros((len(centre), len(system.levels))) if chances is None else -2 * np.log(chances + 1e-9)
        columns = np.array([column for column, _ in system.levels], dtype=int)
        for column in np.unique(columns):
            own = np.flatnonzero(columns == column)
            surprise[:, own] -= surprise[:, own].min(axis=1, keepdims=True)
        return cls(centre, spread, surprise)

    @classmethod
    def plain(cls, system: System, records: int) -> "Guess":
        """For finding out whether records can be completed at all."""
        return cls.of(system, np.zeros((1, len(system.fields))), np.ones((1, len(system.fields))))[
            np.zeros(records, int)
        ]

    def __getitem__(self, rows: Any) -> "Guess":
        return Guess(self.centre[rows], self.spread[rows], self.surprise[rows])

    def put(self, rows: Any, part: "Guess") -> None:
        self.centre[rows], self.spread[rows], self.surprise[rows] = part.centre, part.spread, part.surprise


@dataclass
class Solution:
    state: Floats
    """Completed where that is possible."""
    distance: Floats
    """From the guess; infinite for a record that cannot be completed."""
    conflict: Mask
    """Of such a record: reported cells of which at least one must change."""
    determined: Mask
    """The open cells to which the equations leave one value."""

    @property
    def feasible(self) -> Mask:
        return np.asarray(np.isfinite(self.distance))

    def __getitem__(self, rows: Any) -> "Solution":
        return Solution(self.state[rows], self.distance[rows], self.conflict[rows], self.determined[rows])

    def put(self, rows: Any, part: "Solution") -> None:
        for name in ("state", "distance", "conflict", "determined"):
            getattr(self, name)[rows] = getattr(part, name)


def solve(system: System, state: Floats, guess: Guess | None = None) -> Solution:
    """The completion of each state that is nearest to the guess.

    A product with several open cells is only approached. It holds once all but one of them have been fixed.
    """
    guess = guess or Guess.plain(system, len(state))
    return _with_products(system, state, guess) if system.products.each else _linear(system, state, guess)


def deduced(system: System, state: Floats) -> Floats:
    """The states with each open cell filled that can have only one value. A record that fails stays as it is."""
    found, rows = state.copy(), np.flatnonzero(np.isnan(state).any(axis=1))
    first = solve(system, state[rows])
    rows, point, certain = rows[first.feasible], first.state[first.feasible], first.determined[first.feasible]
    doubtful = np.isnan(state[rows]) & ~certain
    for equation in system.products.each:
        doubtful[:, equation.columns] = False
    # Inequalities and conditions can pin a cell too. It is pinned if pulling at it moves it in neither direction.
    for j in range(system.width):
        for direction in (1, -1):
            pulled = np.flatnonzero(doubtful[:, j])
            far = point[pulled, j] + direction * 10 * (np.abs(point[pulled]).max(axis=1, initial=0) + 1)
            moved = pulled_to(system, state[rows[pulled]], point[pulled], j, far)
            doubtful[pulled] &= np.abs(moved - point[pulled]) <= 1e-3 * system.steps + 1e-9 * np.abs(point[pulled])
    found[rows] = np.where(certain | doubtful, point, state[rows])
    return found


def pulled_to(system: System, state: Floats, point: Floats, j: int, target: Floats) -> Floats:
    """The completions in which column `j` comes as near to `target` as the linear rules allow."""
    size = np.maximum(np.abs(point).max(axis=1, initial=0), np.abs(target)) + 1
    centre, spread = point.copy(), np.repeat(size[:, None], system.width, axis=1)
    centre[:, j], spread[:, j] = target, 1e-5 * size
    return _linear(system, state, Guess(centre, spread, np.zeros((len(state), len(system.levels))))).state


def _with_products(system: System, state: Floats, guess: Guess) -> Solution:
    """Sums and products take turns in filling the cells that they determine."""
    known, centre = state, guess.centre
    for _ in range(system.width + 1):
        before = known
        for equation in system.products.each:
            known = equation.solved(known)
            centre = equation.approached(known, centre, guess.spread)
        solution = _linear(system, known, Guess(centre, guess.spread, guess.surprise))
        known = np.where(solution.determined, solution.state, known)
        if np.isnan(known).sum() == np.isnan(before).sum():
            break
    for equation in system.products.each:
        excused = system.products.lenient & (equation.open(state) == 0)
        broken = equation.broken(known) & ~excused
        solution.distance[broken] = np.inf
        solution.conflict[np.ix_(broken, equation.columns)] = True
    solution.determined = np.isnan(state) & ~np.isnan(known) & solution.feasible[:, None]
    # A cell that was computed on the way passes the blame on to whatever it may have been computed from.
    named = system.touches.astype(np.float32)
    linked = (solution.conflict & np.isnan(state) & ~np.isnan(known))[:, : len(system.fields)]
    for _ in system.products.each:
        blamed = linked.astype(np.float32) @ named.T @ named > 0
        solution.conflict[:, : len(system.fields)] |= blamed
        linked = blamed & np.isnan(state[:, : len(system.fields)])
    return solution


def _linear(system: System, state: Floats, guess: Guess) -> Solution:
    """Filled values meet a rule exactly if they can, and use its tolerance only if they must."""
    solution = _run(system, state, guess, exact=True)
    if system.arrays.within.any() and len(rows := np.flatnonzero(~solution.feasible)):
        solution.put(rows, _run(system, state[rows], guess[rows], exact=False))
    solution.determined &= solution.feasible[:, None]
    return solution


def _run(system: System, state: Floats, guess: Guess, *, exact: bool) -> Solution:
    solution = Solution(
        np.array(state, float, order="C"), np.full(len(state), np.inf), *np.zeros((2, *state.shape), bool)
    )
    if not len(state):
        return solution
    from imputation_pipeline.tables.rules import solver_loops as loops  # numba is slow to load

    given = (np.ascontiguousarray(part, float) for part in (guess.centre, guess.spread, guess.surprise))
    loops.solve_all(
        system.arrays, exact, solution.state, *given, solution.distance, solution.conflict, solution.determined,
        *loops.workspace(system.arrays, system.width),
    )  # fmt: skip
    return solution
