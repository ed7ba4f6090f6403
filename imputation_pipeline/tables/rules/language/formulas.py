"""What a rule says, whatever the dialect that it was written in."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note

Operator = Literal["<=", "<", "==", "!="]


class Unusable(Exception):
    """A rule cannot be used, for the reason given. Whoever knows the rule's place turns this into an `InputError`."""

    def __init__(self, cause: str, remedy: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy

    def at(self, file: str, line: int, text: str = "") -> InputError:
        quoted = f" in `{text if len(text) <= 100 else text[:99] + '…'}`" if text else ""
        return InputError(f"line {line}: {self.cause}{quoted}", file=file, remedy=self.remedy)


@dataclass(frozen=True)
class Comparison:
    """Σ factor × column, compared with `limit`. An equation is also met if it misses by no more than `within`."""

    terms: tuple[tuple[str, float], ...]
    operator: Operator
    limit: float
    within: float = 0

    def negated(self) -> "Comparison":
        if self.operator in ("==", "!="):
            return Comparison(self.terms, "!=" if self.operator == "==" else "==", self.limit, self.within)
        terms = tuple((name, -factor) for name, factor in self.terms)
        return Comparison(terms, "<" if self.operator == "<=" else "<=", -self.limit, -self.within)


@dataclass(frozen=True)
class Among:
    """The column holds one of these categories."""

    column: str
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Empty:
    """The question does not apply, so the cell has no value and gets none."""

    column: str


@dataclass(frozen=True)
class Product:
    """column = factor × Π other ** power, give or take `within`."""

    column: str
    factor: float
    powers: tuple[tuple[str, int], ...]
    within: float = 0


@dataclass(frozen=True)
class Constant:
    """All records that agree in `unit` agree in `column`."""

    column: str
    unit: str


@dataclass(frozen=True)
class Not:
    part: "Formula"


@dataclass(frozen=True)
class AllOf:
    parts: tuple["Formula", ...]


@dataclass(frozen=True)
class AnyOf:
    parts: tuple["Formula", ...]


Statement = Comparison | Among | Empty | Product | Constant
Formula = Statement | Not | AllOf | AnyOf


def statements(formula: Formula) -> Iterator[Statement]:
    """The plain statements that a formula joins."""
    if isinstance(formula, Not):
        yield from statements(formula.part)
    elif isinstance(formula, AllOf | AnyOf):
        for part in formula.parts:
            yield from statements(part)
    else:
        yield formula


def names_in(statement: Statement) -> list[str]:
    """The columns that a statement constrains. The unit of a `Constant` is not one of them."""
    if isinstance(statement, Comparison):
        return [name for name, _ in statement.terms]
    if isinstance(statement, Product):
        return [statement.column, *(name for name, _ in statement.powers)]
    return [statement.column]


@dataclass(frozen=True)
class Rule:
    name: str
    """The name that the file gives it, or else its place, such as 'line 4'."""
    text: str
    formula: Formula
    file: str
    line: int

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for statement in statements(self.formula) for name in names_in(statement)))

    def refusal(self, cause: str, remedy: str | None = None) -> InputError:
        return Unusable(cause, remedy).at(self.file, self.line, self.text)


@dataclass(frozen=True)
class RuleSet:
    rules: tuple[Rule, ...]
    sources: dict[str, str]
    """The text of the rule file, and then of each file that it includes, by name."""
    notes: tuple[Note, ...] = ()
