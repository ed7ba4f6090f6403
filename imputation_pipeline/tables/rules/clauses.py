"""Rules as clauses. A record obeys a rule if it meets at least one literal in each of the rule's clauses.

`if A then B` is the one clause (not A, B). Whether a number is empty is a further column of 0 and 1, its flag.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from imputation_pipeline.tables.rules.fields import Field
from imputation_pipeline.tables.rules.language.formulas import (
    AllOf,
    Among,
    AnyOf,
    Comparison,
    Constant,
    Empty,
    Formula,
    Not,
    Product,
    Rule,
    Statement,
    names_in,
)

MOST_CLAUSES = 2000
EMPTY = -1
"""The code of a category that is left empty."""

Signed = tuple[Statement, bool]
"""A statement, and whether it is asserted or denied."""


@dataclass(frozen=True)
class Levels:
    """A category or a flag has one of these codes."""

    column: str
    codes: frozenset[int]


Literal = Comparison | Levels


@dataclass(frozen=True)
class Clause:
    literals: tuple[Literal, ...]
    rule: int | None
    """Its rule's position, or None for a clause that only says what values a column can take."""


def flag_of(column: str) -> str:
    return f"{column}\nis empty"


class Translation:
    """The clauses of bound rules. Products and constants are no clauses, and are left to others."""

    def __init__(self, rules: Sequence[Rule], fields: Sequence[Field]) -> None:
        self.rules, self.fields = rules, {field.name: field for field in fields}
        signed = _signed_clauses(rules)
        demanded = {name for _, clause in signed for name in _emptied_by(clause)}
        self.skippable = [field.name for field in fields if field.name in demanded]
        """The columns that some rule wants to be empty."""
        self.domains = self._domains()
        """The codes that each category, 0/1 column and flag can have."""
        self.clauses = self._stated(signed)
        self.clauses += self._zero_where_empty()
        self.clauses += [Clause((Levels(name, codes),), None) for name, codes in self.domains.items()]

    def _stated(self, signed: list[tuple[int, tuple[Signed, ...]]]) -> list[Clause]:
        """The rules' own clauses, and then those that allow an empty cell only where a rule demands one."""
        clauses = []
        demands: dict[str, list[tuple[int, tuple[Literal, ...]]]] = {name: [] for name in self.skippable}
        for position, clause in signed:
            literals = self._merged(self._literals(clause))
            if literals is None:
                continue
            clauses.append(Clause(literals, position))
            for name in demands.keys() & _emptied_by(clause):
                demands[name].append((position, literals))
        for name, own in demands.items():
            clauses += self._only_where_demanded(name, own)
        return clauses

    def _domains(self) -> dict[str, frozenset[int]]:
        domains = {name: frozenset(range(field.levels)) for name, field in self.fields.items() if field.levels}
        for name in self.skippable:
            if self.fields[name].labels is None:
                domains[flag_of(name)] = frozenset((0, 1))
            else:
                domains[name] |= {EMPTY}
        return domains

    def _empty(self, name: str) -> Levels:
        if self.fields[name].labels is None:
            return Levels(flag_of(name), frozenset((1,)))
        return Levels(name, frozenset((EMPTY,)))

    def _negated(self, literal: Literal) -> Literal:
        if isinstance(literal, Levels):
            return Levels(literal.column, self.domains[literal.column] - literal.codes)
        return literal.negated()

    def _literals(self, clause: Sequence[Signed]) -> Iterator[Literal | bool]:
        """An empty number passes any limit, and counts as 0 in a sum. An empty category passes a list of categories."""
        alone = len({name for statement, _ in clause for name in names_in(statement)}) == 1
        for statement, asserted in clause:
            if isinstance(statement, Comparison):
                yield from self._of_comparison(statement if asserted else statement.negated())
            elif isinstance(statement, Among):
                yield self._signed(self._among(statement), asserted)
                if alone and statement.column in self.skippable:
                    yield self._empty(statement.column)
            elif statement.column in self.skippable:
                yield self._signed(self._empty(statement.column), asserted)
            else:
                yield not asserted

    def _of_comparison(self, comparison: Comparison) -> list[Literal]:
        if _is_sum(comparison):
            return [comparison]
        return [comparison, *(self._empty(name) for name in names_in(comparison) if name in self.skippable)]

    def _among(self, statement: Among) -> Levels:
        known = self.fields[statement.column].labels or ()
        return Levels(statement.column, frozenset(known.index(text) for text in statement.labels))

    def _signed(self, literal: Literal, asserted: bool) -> Literal:
        return literal if asserted else self._negated(literal)

    def _merged(self, literals: Iterable[Literal | bool]) -> tuple[Literal, ...] | None:
        """Each literal once, or None if the clause always holds."""
        comparisons, codes = dict[Comparison, None](), dict[str, frozenset[int]]()
        for literal in literals:
            if literal is True:
                return None
            if isinstance(literal, Comparison):
                comparisons[literal] = None
            elif isinstance(literal, Levels) and literal.codes:
                codes[literal.column] = codes.get(literal.column, frozenset()) | literal.codes
        if any(allowed == self.domains[name] for name, allowed in codes.items()):
            return None
        return *comparisons, *(Levels(name, allowed) for name, allowed in codes.items())

    def _only_where_demanded(self, name: str, demands: list[tuple[int, tuple[Literal, ...]]]) -> list[Clause]:
        """A gap stays empty only where the condition of one of its skip rules holds. Any other gap is filled."""
        empty = self._empty(name)
        conditions = [[self._negated(literal) for literal in clause if literal != empty] for _, clause in demands]
        if math.prod(map(len, conditions)) > MOST_CLAUSES:
            raise self.rules[demands[-1][0]].refusal(f"too many conditions decide whether '{name}' is empty")
        merged = (self._merged((self._negated(empty), *choice)) for choice in itertools.product(*conditions))
        return [Clause(literals, None) for literals in dict.fromkeys(merged) if literals is not None]

    def _zero_where_empty(self) -> list[Clause]:
        literals = (literal for clause in self.clauses for literal in clause.literals)
        summed = {name for one in literals if isinstance(one, Comparison) and _is_sum(one) for name in names_in(one)}
        return [
            Clause((self._negated(self._empty(name)), Comparison(((name, 1),), "==", 0)), None)
            for name in self.skippable
            if name in summed
        ]


def _signed_clauses(rules: Sequence[Rule]) -> list[tuple[int, tuple[Signed, ...]]]:
    """The clauses of all rules, each with its rule's position."""
    return [
        (position, clause)
        for position, rule in enumerate(rules)
        if not isinstance(rule.formula, Product | Constant)
        for clause in _conjunction(rule.formula, True, rule)
    ]


def _is_sum(comparison: Comparison) -> bool:
    return comparison.operator == "==" and len(comparison.terms) > 1


def _emptied_by(clause: Sequence[Signed]) -> list[str]:
    """The columns that a clause can want empty. `is.na(x) | x >= 0` merely excuses a gap, and is not among them."""
    mentions = [name for statement, _ in clause for name in names_in(statement)]
    wanted = [statement.column for statement, asserted in clause if asserted and isinstance(statement, Empty)]
    return [name for name in wanted if mentions.count(name) == 1]


def _conjunction(formula: Formula, asserted: bool, rule: Rule) -> list[tuple[Signed, ...]]:
    """The formula, or its denial, in conjunctive normal form."""
    if isinstance(formula, Not):
        return _conjunction(formula.part, not asserted, rule)
    if not isinstance(formula, AllOf | AnyOf):
        return [((formula, asserted),)]
    parts = [_conjunction(part, asserted, rule) for part in formula.parts]
    is_choice = isinstance(formula, AnyOf) == asserted
    if (math.prod if is_choice else sum)(map(len, parts)) > MOST_CLAUSES:
        raise rule.refusal("it has too many combinations of `and` and `or`", "Split it into several rules.")
    if is_choice:
        return [tuple(dict.fromkeys(itertools.chain(*choice))) for choice in itertools.product(*parts)]
    return list(itertools.chain(*parts))
