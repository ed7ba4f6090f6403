"""Find the fewest and likeliest fields to change in each record that cannot pass (Fellegi and Holt, 1976, with costs).

The solver names reported cells of which at least one must change. The search frees each of them in turn and asks
again, so it meets every smallest set of fields and few others. All records go through each size together.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules import slips
from imputation_pipeline.tables.rules.fields import differing
from imputation_pipeline.tables.rules.model import RecordModel
from imputation_pipeline.tables.rules.rounding import on_grid
from imputation_pipeline.tables.rules.solving import Solution, solve
from imputation_pipeline.tables.rules.system import System

MOST_FIELDS = 5
MOST_OPEN_SETS = 40
"""Of one record and one size, only this many sets that do not yet work are extended: those that break fewest rules."""
FIELD_COST, SLIP_COST, EXCHANGE_COST = 7, 2, 3
DENSITY_WEIGHT = 0.5
CELLS_AT_ONCE = 30_000


@dataclass(frozen=True)
class Trials:
    """Variants of failing records, in which some reported cells are freed, as NaN, or exchanged."""

    owners: Indices
    values: Floats

    def __getitem__(self, rows: Any) -> "Trials":
        return Trials(self.owners[rows], self.values[rows])

    def __add__(self, other: "Trials") -> "Trials":
        return Trials(np.concatenate([self.owners, other.owners]), np.vstack([self.values, other.values]))

    def __len__(self) -> int:
        return len(self.owners)


@dataclass(frozen=True)
class Search:
    system: System
    model: RecordModel
    reported: Floats
    values: Floats
    """(records, fields), after the plain errors were corrected."""
    locked: Mask
    """The fields that are changed only if nothing else helps."""

    def locate(self, rows: Indices) -> tuple[Floats, Mask]:
        """These records with their errors freed or exchanged, and which of them had too many to be told apart."""
        located, trials = self.values.copy(), Trials(rows, self.values[rows])
        waiting = np.isin(np.arange(len(located)), rows)
        solution = self._solve(trials)
        for size in range(1, MOST_FIELDS + 1):
            extended = self._extended(trials, solution.conflict)
            trials = extended + self._exchanged(trials, solution.conflict) if size == 1 else extended
            solution = self._solve(trials)
            best = self._cheapest(trials[solution.feasible], solution, np.flatnonzero(solution.feasible))
            located[best.owners], waiting[best.owners] = best.values, False
            kept = self._most_promising(trials, np.flatnonzero(waiting[trials.owners]))
            trials, solution = trials[kept], solution[kept]
            if not len(trials):
                break
        located[waiting] = self._blanked(self.values[waiting])
        return located[rows], waiting[rows]

    def _solve(self, trials: Trials) -> Solution:
        return solve(self.system, self.system.state(trials.values))

    def _blamed(self, conflict: Mask) -> Mask:
        blamed = conflict[:, : len(self.system.fields)].copy()
        blamed[:, self.system.flagged] |= conflict[:, len(self.system.fields) :]
        return blamed

    def _extended(self, trials: Trials, conflict: Mask) -> Trials:
        """Each trial with one more of its blamed cells freed, every set once."""
        untouched = trials.values == self.values[trials.owners]
        parents, columns = np.nonzero(self._blamed(conflict) & untouched & ~self.locked)
        children = trials[parents]
        children.values[np.arange(len(parents)), columns] = np.nan
        changes = np.packbits(
            np.hstack([np.isnan(children.values), children.values == self.values[children.owners]]), axis=1
        )
        keys = np.ascontiguousarray(np.hstack([children.owners.astype(">u4")[:, None].view(np.uint8), changes]))
        return children[np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True)[1]]

    def _exchanged(self, trials: Trials, conflict: Mask) -> Trials:
        """Each record with two amounts that are neighbours on the form in each other's place, where that helps."""
        amounts = ~self.system.discrete[: len(self.system.fields)] & ~self.locked & ~np.isnan(trials.values)
        pairs = np.vstack([slips.neighbours(amounts), slips.neighbours(amounts & (trials.values != 0))])
        rows, first, second = np.unique(pairs, axis=0).T
        swapped, each = trials[rows], np.arange(len(rows))
        swapped.values[each, first], swapped.values[each, second] = (
            trials.values[rows, second],
            trials.values[rows, first],
        )
        before, after = self.system.failures(trials.values)[rows], self.system.failures(swapped.values)
        blamed = self._blamed(conflict)
        return swapped[(after < before) | ((after == 0) & (blamed[rows, first] | blamed[rows, second]))]

    def _cheapest(self, trials: Trials, solution: Solution, rows: Indices) -> Trials:
        """Each record's likeliest repair. Of equally likely ones, it is the one with the earliest column."""
        contested = np.bincount(trials.owners, minlength=1)[trials.owners] > 1
        costs = np.zeros(len(trials))
        costs[contested] = self._costs(
            trials[contested], solution.state[rows[contested]], solution.determined[rows[contested]]
        )
        first_changed = differing(trials.values, self.values[trials.owners]).argmax(axis=1)
        order = np.lexsort([first_changed, costs.round(9), trials.owners])
        return trials[order[np.unique(trials.owners[order], return_index=True)[1]]]

    def _costs(self, trials: Trials, some_state: Floats, determined: Mask) -> Floats:
        system, state = self.system, self.system.state(trials.values)
        guess = self.model.first_guess(
            system.values(np.where(determined, on_grid(some_state, system.decimals + 3), state)), trials.owners
        )
        repaired = system.values(on_grid(solve(system, state, guess).state, system.decimals))
        before, reported = self.values[trials.owners], self.reported[trials.owners]
        changed = differing(trials.values, before)
        rows, columns = np.nonzero(changed & np.isnan(trials.values))
        old, new = reported[rows, columns], repaired[rows, columns]
        slip = np.where(system.discrete[columns], slips.NO_SLIP, slips.kind_of_slip(old, new, system.decimals[columns]))
        # Answering a question that does not apply is as common as a slip. A cell that was already corrected is cheap.
        costs = np.where((slip == slips.NO_SLIP) & ~np.isnan(new), FIELD_COST, SLIP_COST) - SLIP_COST * (
            old != before[rows, columns]
        )
        # A rounding difference goes to the largest field, to which it matters least.
        costs = np.where(slip == slips.ROUNDING, 1 - np.log1p(np.abs(np.nan_to_num(new))) / 50, costs)
        exchanges = (changed & ~np.isnan(trials.values)).sum(axis=1) / 2
        surprise = self.model.surprise(repaired, trials.owners)
        return np.bincount(rows, costs, len(trials)) + EXCHANGE_COST * exchanges + DENSITY_WEIGHT * surprise

    def _most_promising(self, trials: Trials, rows: Indices) -> Indices:
        rows = rows[np.lexsort([self.system.failures(trials.values[rows]), trials.owners[rows]])]
        owners = trials.owners[rows]
        return rows[np.arange(len(rows)) - np.searchsorted(owners, owners) < MOST_OPEN_SETS]

    def _blanked(self, values: Floats) -> Floats:
        """Free all blamed cells until the record can pass, and then put back each one that it can pass with."""
        blanked = values.copy()
        for _ in self.system.fields:
            solution = solve(self.system, self.system.state(blanked))
            blamed = self._blamed(solution.conflict) & ~np.isnan(blanked) & ~solution.feasible[:, None]
            if not blamed.any():
                break
            blanked[blamed & ~(self.locked & (blamed & ~self.locked).any(axis=1, keepdims=True))] = np.nan
        for j in np.flatnonzero(differing(blanked, values).any(axis=0))[::-1]:
            trial = blanked.copy()
            trial[:, j] = values[:, j]
            passes = solve(self.system, self.system.state(trial)).feasible
            blanked[passes] = trial[passes]
        return blanked
