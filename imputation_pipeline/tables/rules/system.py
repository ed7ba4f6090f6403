"""Rules as arrays over a table's fields, and the verdict of each rule on each record.

An *atom* is a range, low ≤ Σ factor × cell ≤ high. A clause holds if one of its atoms does. A *state* is a record's
fields followed by the flags that say which numbers are empty; NaN in a state is a cell that is still to be found.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules.clauses import EMPTY, Clause, Levels, Literal, Translation, flag_of
from imputation_pipeline.tables.rules.fields import Field, decimals_of
from imputation_pipeline.tables.rules.language.formulas import Comparison, Constant, Product, Rule
from imputation_pipeline.tables.rules.products import Products

ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE = 1e-6, 1e-13
"""A comparison may miss by the first, plus the second times the sum of its terms' sizes."""
PASS, MISS, FAIL = 0, 1, 2
CELLS_AT_ONCE = 2_000_000


class Atom(NamedTuple):
    terms: tuple[tuple[int, float], ...]
    low: float
    high: float
    within: float = 0
    """By how much reported values may miss the range. Filled values meet it exactly where they can."""


class Arrays(NamedTuple):
    """Atoms and clauses in compressed rows, as the solver takes them."""

    term_starts: Indices
    term_columns: Indices
    term_factors: Floats
    low: Floats
    high: Floats
    within: Floats
    tolerance: Floats
    level: Indices
    """By atom: the position in `System.levels` of the code that it gives a column, or −1."""
    clause_starts: Indices
    clause_atoms: Indices
    lenient: Mask
    """By clause: whether it is passed over in a record that reports all its cells."""


@dataclass(frozen=True)
class System:
    rules: tuple[Rule, ...]
    fields: tuple[Field, ...]
    skippable: tuple[int, ...]
    """The fields that a rule can keep empty."""
    levels: tuple[tuple[int, int], ...]
    """Each column of a state that takes only a few codes, with each of these."""
    atoms: tuple[Atom, ...]
    clauses: tuple[tuple[int, ...], ...]
    owners: tuple[int, ...]
    """By clause: its rule, or −1."""
    lenient: tuple[bool, ...]
    products: Products

    @classmethod
    def of(cls, rules: Sequence[Rule], fields: Sequence[Field], tolerance: float = 0) -> "System":
        """The system of bound rules. Every sum may be off by `tolerance` in reported values."""
        translation = Translation(rules, fields)
        names = [field.name for field in fields]
        flags = [flag_of(name) for name in translation.skippable if flag_of(name) in translation.domains]
        maker = _AtomMaker({name: j for j, name in enumerate(names + flags)}, fields, translation.clauses, tolerance)
        clauses = tuple(maker.positions(clause) for clause in translation.clauses)
        products = {at: rule.formula for at, rule in enumerate(rules) if isinstance(rule.formula, Product)}
        return cls(
            tuple(rules),
            tuple(fields),
            tuple(map(names.index, translation.skippable)),
            tuple((maker.columns[name], code) for name, codes in translation.domains.items() for code in sorted(codes)),
            tuple(maker.atoms),
            clauses,
            tuple(-1 if clause.rule is None else clause.rule for clause in translation.clauses),
            (False,) * len(clauses),
            Products.of(products, fields, translation.skippable, rules),
        )

    def only(self, rules: Sequence[int]) -> "System":
        """The same with just some of its rules in force."""
        wanted = {-1, *rules}
        kept = [at for at, owner in enumerate(self.owners) if owner in wanted]
        clauses, owners, lenient = (
            tuple(part[at] for at in kept) for part in (self.clauses, self.owners, self.lenient)
        )
        return replace(self, clauses=clauses, owners=owners, lenient=lenient, products=self.products.only(wanted))  # type: ignore[arg-type]

    def demanding(self, atoms: Sequence[Atom], *, lenient: bool = False) -> "System":
        """The same with further ranges that must all be met."""
        clauses = tuple((len(self.atoms) + at,) for at in range(len(atoms)))
        return replace(
            self,
            atoms=(*self.atoms, *atoms),
            clauses=self.clauses + clauses,
            owners=self.owners + (-1,) * len(atoms),
            lenient=self.lenient + (lenient,) * len(atoms),
        )

    def denying(self, clause: int) -> "System":
        """The same with the demand that a clause does not hold."""
        atoms, clauses = list(self.atoms), list(self.clauses)
        for atom in (self.atoms[at] for at in self.clauses[clause]):
            margin = atom.within + min(abs(factor) * self.steps[j] for j, factor in atom.terms) / 10
            sides = [Atom(atom.terms, -math.inf, atom.low - margin), Atom(atom.terms, atom.high + margin, math.inf)]
            sides = [side for side in sides if side.low < side.high]
            clauses.append(tuple(range(len(atoms), len(atoms) + len(sides))))
            atoms += sides
        added = len(clauses) - len(self.clauses)
        owners, lenient = self.owners + (-1,) * added, self.lenient + (False,) * added
        return replace(self, atoms=tuple(atoms), clauses=tuple(clauses), owners=owners, lenient=lenient)

    def forgiving(self) -> "System":
        """The same, but that a rule which reported values break on their own does not stand in the way."""
        return replace(self, lenient=(True,) * len(self.clauses), products=replace(self.products, lenient=True))

    @cached_property
    def flagged(self) -> Indices:
        """The fields whose flags follow the fields in a state."""
        return np.array([j for j in self.skippable if self.fields[j].labels is None], dtype=int)

    @property
    def width(self) -> int:
        return len(self.fields) + len(self.flagged)

    @cached_property
    def decimals(self) -> Indices:
        return np.array([*(field.decimals for field in self.fields), *[0] * len(self.flagged)], dtype=int)

    @property
    def steps(self) -> Floats:
        return 10.0**-self.decimals

    @cached_property
    def discrete(self) -> Mask:
        return np.isin(np.arange(self.width), [column for column, _ in self.levels])

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """(atoms, width)."""
        starts = np.cumsum([0, *(len(atom.terms) for atom in self.atoms)])
        columns, factors = np.array([term for atom in self.atoms for term in atom.terms]).reshape(-1, 2).T
        return sparse.csr_array((factors.copy(), columns.astype(int), starts), (len(self.atoms), self.width))

    @cached_property
    def arrays(self) -> Arrays:
        level_of = {Atom(((column, 1),), code, code): at for at, (column, code) in enumerate(self.levels)}
        finest = [min(abs(factor) * self.steps[j] for j, factor in atom.terms) for atom in self.atoms]
        return Arrays(
            self.matrix.indptr.astype(np.intp),
            np.array([j for atom in self.atoms for j, _ in atom.terms], dtype=np.intp),
            np.array([factor for atom in self.atoms for _, factor in atom.terms], dtype=float),
            np.array([atom.low for atom in self.atoms], dtype=float),
            np.array([atom.high for atom in self.atoms], dtype=float),
            np.array([atom.within for atom in self.atoms], dtype=float),
            np.minimum(ABSOLUTE_TOLERANCE, 0.01 * np.array(finest)),
            np.array([level_of.get(atom, -1) for atom in self.atoms], dtype=np.intp),
            np.cumsum([0, *map(len, self.clauses)]).astype(np.intp),
            np.array([atom for clause in self.clauses for atom in clause], dtype=np.intp),
            np.array(self.lenient, dtype=bool),
        )

    @cached_property
    def certain(self) -> list[Atom]:
        """The atoms that every record must meet."""
        return [self.atoms[clause[0]] for clause in self.clauses if len(clause) == 1]

    @cached_property
    def balances(self) -> list[Atom]:
        """The equations between several columns that every record must meet."""
        return [atom for atom in self.certain if atom.low == atom.high and len(atom.terms) > 1]

    @cached_property
    def blocks(self) -> Indices:
        """By field: a number that it shares with the fields to which sums link it."""
        links = np.zeros((len(self.fields),) * 2, dtype=bool)
        for atom in self.balances:
            links[atom.terms[0][0], [j for j, _ in atom.terms]] = True
        return np.asarray(connected_components(links, directed=False)[1])

    @cached_property
    def touches(self) -> Mask:
        """(rules, fields): the columns that each rule names."""
        names = [field.name for field in self.fields]
        return np.array([np.isin(names, rule.columns) for rule in self.rules]).reshape(len(self.rules), len(names))

    @property
    def constants(self) -> dict[int, Constant]:
        return {at: rule.formula for at, rule in enumerate(self.rules) if isinstance(rule.formula, Constant)}

    def state(self, values: Floats, empty: Mask | None = None) -> Floats:
        """The states of records, (records, fields). A gap is still to be found, unless it is marked as `empty`."""
        state = np.hstack([values, np.where(np.isnan(values[:, self.flagged]), np.nan, 0)])
        if empty is not None:
            for j in self.skippable:
                state[empty[:, j], j] = 0 if self.fields[j].labels is None else EMPTY
            state[:, len(self.fields) :][empty[:, self.flagged]] = 1
        return state

    def empty(self, state: Floats) -> Mask:
        """(records, fields): the cells that states leave empty."""
        is_category = np.array([field.labels is not None for field in self.fields], dtype=bool)
        empty = (state[:, : len(self.fields)] == EMPTY) & is_category
        empty[:, self.flagged] = state[:, len(self.fields) :] == 1
        return np.asarray(empty)

    def values(self, state: Floats) -> Floats:
        return np.where(self.empty(state), np.nan, state[:, : len(self.fields)])

    def verdicts(self, state: Floats) -> np.ndarray:
        """(records, rules): `PASS`, `FAIL`, or `MISS` where a gap leaves it open. Constants within units all pass."""
        verdicts = np.zeros((len(state), len(self.rules)), dtype=np.int8)
        size = max(1, CELLS_AT_ONCE // max(len(self.atoms), 1))
        for first in range(0, len(state), size):
            atoms = self.atom_verdicts(state[first : first + size])
            for clause, owner in zip(self.clauses, self.owners, strict=True):
                if owner >= 0:
                    own = verdicts[first : first + size, owner]
                    np.maximum(own, atoms[list(clause)].min(axis=0, initial=FAIL), out=own)
        for product in self.products.each:
            verdicts[:, product.rule] = np.where(product.open(state) > 0, MISS, FAIL * product.broken(state))
        return verdicts

    def failures(self, values: Floats) -> Indices:
        """How many rules each record breaks, whatever its gaps hold."""
        return np.asarray((self.verdicts(self.state(values)) == FAIL).sum(axis=1))

    def atom_verdicts(self, state: Floats) -> np.ndarray:
        """(atoms, records)."""
        arrays, cells = self.arrays, np.ascontiguousarray(state.T)
        sums = self.matrix @ cells
        slack = (arrays.within + arrays.tolerance)[:, None] + RELATIVE_TOLERANCE * (abs(self.matrix) @ np.abs(cells))
        broken = (sums < arrays.low[:, None] - slack) | (sums > arrays.high[:, None] + slack)
        return np.asarray(broken * np.int8(FAIL) + np.isnan(sums) * np.int8(MISS))


class _AtomMaker:
    """Numbers the distinct atoms of clauses."""

    def __init__(self, columns: dict[str, int], fields: Sequence[Field], clauses: list[Clause], tolerance: float):
        self.columns, self.tolerance = columns, tolerance
        self.atoms: dict[Atom, int] = {}
        self.discrete = {field.name for field in fields if field.levels}
        self.decimals = {field.name: field.decimals for field in fields}
        for literal in (literal for clause in clauses for literal in clause.literals):
            if isinstance(literal, Comparison) and literal.operator == "==":  # a part may inherit its total's cents
                names = [name for name, _ in literal.terms]
                self.decimals |= dict.fromkeys(names, max(self.decimals[name] for name in names))

    def positions(self, clause: Clause) -> tuple[int, ...]:
        atoms = dict.fromkeys(atom for literal in clause.literals for atom in self.of(literal))
        return tuple(self.atoms.setdefault(atom, len(self.atoms)) for atom in atoms)

    def of(self, literal: Literal) -> Iterator[Atom]:
        if isinstance(literal, Levels):
            yield from (Atom(((self.columns[literal.column], 1),), code, code) for code in sorted(literal.codes))
            return
        terms, limit = tuple(sorted((self.columns[name], factor) for name, factor in literal.terms)), literal.limit
        if literal.operator == "==":
            is_sum = len(terms) > 1 and not self.discrete.issuperset(name for name, _ in literal.terms)
            yield Atom(terms, limit, limit, max(literal.within, self.tolerance * is_sum))
        elif literal.operator == "<=":
            yield Atom(terms, -math.inf, limit, literal.within)
        elif literal.operator == "<":
            yield Atom(terms, -math.inf, limit + literal.within - self.grain(literal))
        else:
            yield Atom(terms, -math.inf, limit - literal.within - self.grain(literal))
            yield Atom(terms, limit + literal.within + self.grain(literal), math.inf)

    def grain(self, comparison: Comparison) -> float:
        """The least by which reported values can pass a strict comparison: `x > 0` is `x >= step`."""
        steps = [factor * 10.0 ** -self.decimals[name] for name, factor in comparison.terms]
        sizes = np.abs([*steps, comparison.limit, comparison.within])
        finest = 10.0 ** -max(decimals_of(size[None]) for size in sizes)
        return max(finest, min(1e-4, float(sizes[: len(steps)].min())) / 10)
