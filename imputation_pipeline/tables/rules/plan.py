"""What the rules settle before a method fills a table, and how the method's values are then made to obey them."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline.results import Note
from imputation_pipeline.tables.coding import canonical_order
from imputation_pipeline.tables.methods.base import MOST_CODES, Z90, Filled, Floats, Indices, Mask
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules import completing, fields, rounding, solving
from imputation_pipeline.tables.rules.constants import Shared, shared_by_units
from imputation_pipeline.tables.rules.fields import SIGNIFICANT_DIGITS
from imputation_pipeline.tables.rules.ratios import THOUSAND
from imputation_pipeline.tables.rules.records import Records
from imputation_pipeline.tables.rules.solving import Guess
from imputation_pipeline.tables.rules.system import FAIL, MISS, System
from imputation_pipeline.tables.settings import Settings

DEDUCED = "identity"
"""The source of a value that the rules leave no choice about."""


@dataclass
class Plan:
    table: Table
    system: System
    records: Records
    settings: Settings
    declared: bool
    """Whether the rules come from a file. Otherwise they were found in the table, and no reported value changes."""
    known: Floats
    """(records, fields): the reported values after corrections. NaN is a gap or a located error."""
    informing: Mask
    """The records that models may learn from."""
    seen: Floats
    """The fields of such records, from which the usual ranges and spreads are taken."""
    reasons: NDArray[np.object_] | None = None
    """(records, fields): why a reported value does not stand, or None."""
    oversized: pd.DataFrame | None = None
    """By record and column: amounts that seem 1,000 times too large, and the gaps in their sums."""
    modelled: Filled | None = None
    """The fields as the model of whole records fills them, if that takes the method's place."""
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def without_rules(cls, table: Table, settings: Settings) -> "Plan":
        count = len(table.frame)
        nothing = np.empty((count, 0))
        records = Records(nothing, nothing, np.zeros(count, dtype=int), np.ones(count), nothing, nothing)
        return cls(table, System.of((), ()), records, settings, False, nothing, np.ones(count, dtype=bool), nothing)

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.system.fields]

    @cached_property
    def shared(self) -> tuple[Shared, ...]:
        return shared_by_units(self.system, self.table.frame)

    @cached_property
    def order(self) -> Indices:
        """An order of the records that depends on their contents alone."""
        return canonical_order(self.records.values, self.table.frame.drop(columns=self.names))

    @cached_property
    def start(self) -> Floats:
        """The states of the records, with the gaps filled that another record of the same unit answers."""
        known = self.known.copy()
        for rule in self.shared:
            known[:, rule.field] = np.where(np.isnan(known[:, rule.field]), rule.commonest(known), known[:, rule.field])
        return self.system.state(known)

    @cached_property
    def deduced(self) -> Floats:
        """The same with every cell that the rules force."""
        if not self.names:
            return self.start
        state = solving.deduced(self._systems[-1], self.start)
        return rounding.tidied(self.system, state, np.isnan(self.start) & ~np.isnan(state))

    @cached_property
    def open(self) -> Mask:
        """(records, fields): the cells that need a guess."""
        return np.asarray(np.isnan(self.deduced[:, : len(self.names)]) & ~self.system.empty(self.deduced))

    def with_values(self, values: Floats, frame: pd.DataFrame | None = None) -> pd.DataFrame:
        return fields.written(self.system.fields, self.table.frame if frame is None else frame, values)

    @property
    def equations(self) -> list[list[str]]:
        """The columns of each sum and product."""
        groups = [[j for j, _ in atom.terms] for atom in self.system.balances]
        groups += [equation.columns.tolist() for equation in self.system.products.each]
        return [[self.names[j] for j in group] for group in groups]

    def in_usual_unit(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With the oversized amounts divided, so that models can fill the rest of their rows."""
        if self.oversized is None:
            return frame
        return frame.assign(
            **{name: frame[name] / np.where(cells, THOUSAND, 1) for name, cells in self.oversized.items()}
        )

    def in_reported_unit(self, values: Floats) -> Floats:
        """The way back, for (…, records, fields)."""
        if self.oversized is None:
            return values
        return np.asarray(values * np.where(self.oversized.reindex(columns=self.names, fill_value=False), THOUSAND, 1))

    def followers(self, spared: Collection[str] = ()) -> list[str]:
        """For each sum and product, a column that can follow from the others, so that it need not be drawn.

        It is the one with most gaps, because it has least to tell about the others.
        """
        gaps, sizes = self.open.sum(axis=0), np.nansum(np.abs(self.known), axis=0)
        chosen = [
            equation.result for equation in self.system.products.each if self.names[equation.result] not in spared
        ]
        for atom in self.system.balances:
            columns = [j for j, _ in atom.terms]
            candidates = [j for j in columns if j not in chosen and self.names[j] not in spared]
            for j in sorted(candidates, key=lambda j: (-gaps[j], -sizes[j])):
                if self._follow_together([*chosen, j]):
                    chosen.append(j)
                    break
        return [self.names[j] for j in chosen]

    def _follow_together(self, columns: list[int]) -> bool:
        matrix = [[dict(atom.terms).get(j, 0) for j in columns] for atom in self.system.balances]
        matrix += [[j in equation.columns for j in columns] for equation in self.system.products.each]
        return bool(np.linalg.matrix_rank(np.array(matrix, dtype=float)) == len(columns))

    def obeyed(self, proposed: Filled, guess: Guess | None = None) -> Filled:
        """A method's values for the fields, moved as little as the rules allow. A cell without a value follows."""
        system, count = self.system, len(self.names)
        following = self.open & np.isnan(proposed.values)
        guess = guess or self._guess(proposed.values, (proposed.high - proposed.low) / (2 * Z90), proposed.probability)
        state = self._completed(guess, draw=False)
        values, low, high = system.values(state), proposed.low, proposed.high
        if following.any():
            padded = np.pad(following, [(0, 0), (0, system.width - count)])
            margin = Z90 * completing.inherited_spread(self._systems[-1], self.deduced, guess, padded)[:, :count]
            low, high = np.where(following, values - margin, low), np.where(following, values + margin, high)
        low, high = (completing.within_reach(self._systems[-1], self.deduced, state, end) for end in (low, high))
        is_amount = ~system.discrete[:count]
        low = np.where(self.open, np.minimum(low, values), values) + np.where(is_amount, 0, np.nan)
        high = np.where(self.open, np.maximum(high, values), values) + np.where(is_amount, 0, np.nan)
        moved = self.open & ~(np.abs(values - proposed.values) <= 0.51 * system.steps[:count])
        source, detail = proposed.source.copy(), proposed.detail.copy()
        source[moved] = f"{self.settings.method}_balanced"
        detail[following] = "follows from the row's other values"
        source[~self.open], detail[~self.open] = DEDUCED, "follows from the row's reported values"
        detail[np.isnan(self.known) & ~np.isnan(self.start[:, :count])] = "reported in another row of the same unit"
        probability = np.where(self.open, np.where(moved, np.nan, proposed.probability), np.where(is_amount, np.nan, 1))
        return Filled(values, source, detail, low, high, probability)

    def obeyed_draws(self, draws: Floats) -> Floats:
        """(imputations, records, fields), each moved until it obeys the rules."""
        spread = np.hypot(draws.std(axis=0), 0.1 * np.abs(draws).mean(axis=0))
        sure = np.full(spread.shape, 0.99)
        return np.array(
            [self.system.values(self._completed(self._guess(one, spread, sure), draw=True)) for one in draws]
        )

    def verdicts(self, values: Floats, empty: Mask) -> np.ndarray:
        """(records, rules), as `System.verdicts`, and with the rules about units."""
        verdicts = self.system.verdicts(self.system.state(values, empty))
        for rule in self.shared:
            verdicts[:, rule.rule] = FAIL * rule.broken(values) + MISS * (np.isnan(values) & ~empty)[:, rule.field]
        return verdicts

    @cached_property
    def _systems(self) -> list[System]:
        """The rules together with the limits that filled values should keep if they can, and then the rules alone."""
        system = self.system if self.declared else self.system.forgiving()
        if self.settings.round is False:
            digits = SIGNIFICANT_DIGITS - np.log10(np.abs(np.nan_to_num(self.seen)).max(axis=0) + 1).astype(int)
            finer = (
                one if one.levels else replace(one, decimals=max(n, one.decimals))
                for one, n in zip(system.fields, digits, strict=True)
            )
            system = replace(system, fields=tuple(finer))
        seen = pd.DataFrame(self.seen)
        lowest, highest = seen.min().to_numpy(), seen.max().to_numpy()
        is_scale = (seen.nunique() <= np.minimum(MOST_CODES, seen.count() / 4)).to_numpy() | self.settings.clip
        low = np.where(is_scale, lowest, np.where(lowest >= 0, 0, -np.inf))
        high = np.where(is_scale, highest, np.where(highest <= 0, 0, np.inf))
        return [completing.preferring(system, low, high), system]

    def _guess(self, centre: Floats, spread: Floats, probability: Floats) -> Guess:
        """From a method's values. A cell for which it has none is so loosely held that it follows the others."""
        seen = pd.DataFrame(self.seen)
        usual, deviation = seen.median().fillna(0).to_numpy(), seen.std().fillna(1).to_numpy()
        spread = np.where(np.isnan(spread), np.minimum(deviation, np.abs(centre) + 0.1 * deviation), spread)
        spread = np.maximum(spread, 1e-3 * deviation) * np.where(centre == 0, 1e-3, 1)  # a zero moves only if it must
        loose = 1e3 * np.maximum(deviation + np.abs(usual), np.nansum(np.abs(self.known), axis=1, keepdims=True))
        chances = np.ones((len(centre), len(self.system.levels)))
        for at, (j, code) in enumerate(self.system.levels):
            if j < len(self.names) and code >= 0:
                counts, sure = seen[j].value_counts(), np.nan_to_num(probability[:, j], nan=0.9).clip(0.01, 0.99)
                others = counts.sum() - counts.reindex(centre[:, j]).fillna(0).to_numpy()
                unchosen = np.minimum((1 - sure) * (counts.get(code, 0) + 0.01) / (others + 0.01), 0.99 * sure)
                chances[:, at] = np.where(
                    np.isnan(centre[:, j]), 1, np.where(np.rint(centre[:, j]) == code, sure, unchosen)
                )
        is_given = ~np.isnan(centre)
        return Guess.of(self.system, np.where(is_given, centre, usual), np.where(is_given, spread, loose), chances)

    def _completed(self, guess: Guess, *, draw: bool) -> Floats:
        """The completed states. A unit that never reported a constant gets one value for it in all its records."""
        state = self.deduced.copy()
        found = completing.completed(self._systems, state, guess)
        for rule in self.shared:
            values = self.system.values(found)
            forced = rule.commonest(self.system.values(self.deduced))
            agreed = rule.first(values, self.order) if draw else rule.commonest(values)
            trial, rows = state.copy(), np.flatnonzero(self.open[:, rule.field] & ~np.isnan(values[:, rule.field]))
            trial[rows, rule.field] = np.where(np.isnan(forced), agreed, forced)[rows]
            rows = rows[solving.solve(self._systems[-1], trial[rows]).feasible]
            state[rows] = trial[rows]
            found[rows] = completing.completed(self._systems, state[rows], guess[rows])
        return found
