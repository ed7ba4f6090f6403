"""Match the names and categories in rules to those of a table, and refuse a rule that the table cannot answer."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd

from imputation_pipeline.errors import suggestion
from imputation_pipeline.files import header_key
from imputation_pipeline.results import Note
from imputation_pipeline.tables.coding import labels
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules import fields
from imputation_pipeline.tables.rules.fields import Field
from imputation_pipeline.tables.rules.language.formulas import (
    AllOf,
    Among,
    AnyOf,
    Comparison,
    Constant,
    Formula,
    Not,
    Product,
    Rule,
    Unusable,
)
from imputation_pipeline.tables.schemas import MODELLED

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_TRUTHS = {"TRUE": ("true", "1"), "FALSE": ("false", "0")}


@dataclass(frozen=True)
class Bound:
    rules: tuple[Rule, ...]
    """With the table's own headers and labels. Only categories are in an `Among`, and only numbers are compared."""
    fields: tuple[Field, ...]
    """The columns that the rules constrain, in the table's order."""
    notes: tuple[Note, ...]


def bind(rules: Iterable[Rule], table: Table) -> Bound:
    binder, bound = _Binder(table), []
    for rule in rules:
        try:
            bound.append(replace(rule, formula=binder.formula(rule.formula)))
        except Unusable as fault:
            raise rule.refusal(fault.cause, fault.remedy) from None
    named = {name for rule in bound for name in rule.columns}
    described = fields.describe(table, [name for name in table.frame if name in named], binder.unseen)
    return Bound(tuple(bound), described, tuple(binder.notes))


def header_for(name: str, headers: Iterable[str]) -> str | None:
    """The header that a rule means, whatever its case, and with R's dots for spaces."""
    headers = list(headers)
    alike = [name] if name in headers else [header for header in headers if header_key(header) == header_key(name)]
    return alike[0] if len(alike) == 1 else None


class _Binder:
    def __init__(self, table: Table) -> None:
        self.frame, self.columns = table.frame, table.columns.set_index("column")
        self.seen = {name: sorted(labels(table.frame[name].dropna()).unique()) for name in table.of_kind("category")}
        self.unseen: dict[str, set[str]] = {}
        self.notes: list[Note] = []

    def formula(self, formula: Formula) -> Formula:
        if isinstance(formula, Not):
            return Not(self.formula(formula.part))
        if isinstance(formula, AllOf | AnyOf):
            return type(formula)(tuple(map(self.formula, formula.parts)))
        if isinstance(formula, Comparison):
            return self.comparison(formula)
        if isinstance(formula, Among):
            return self.among(self.column(formula.column), formula.labels)
        if isinstance(formula, Product):
            powers = tuple((self.number(name), power) for name, power in formula.powers)
            return replace(formula, column=self.number(formula.column), powers=powers)
        if isinstance(formula, Constant):
            return Constant(self.column(formula.column), self.header(formula.unit))
        return replace(formula, column=self.column(formula.column))

    def header(self, name: str) -> str:
        if (header := header_for(name, self.frame.columns)) is None:
            remedy = suggestion(name, self.frame.columns) or "A category needs quotation marks."
            raise Unusable(f"the table has no column '{name}'", remedy)
        return header

    def column(self, name: str) -> str:
        header = self.header(name)
        kind, reason = self.columns.loc[header, ["kind", "reason"]]
        if kind == "empty":
            raise Unusable(f"the column '{header}' has no reported value", "Leave out the rules on this column.")
        if kind not in MODELLED:
            remedy = "Name it in `numeric` or `categorical`, and in no other setting."
            raise Unusable(f"the column '{header}' is passed through ({reason})", remedy)
        return header

    def number(self, name: str) -> str:
        header = self.column(name)
        if header in self.seen or not pd.api.types.is_numeric_dtype(self.frame[header]):
            raise Unusable(f"the column '{header}' does not hold numbers", "If it does, name it in `numeric`.")
        return header

    def comparison(self, comparison: Comparison) -> Formula:
        [(name, factor), *others] = comparison.terms
        header = self.column(name)
        if not others and header in self.seen and all(map(_NUMBER.fullmatch, self.seen[header])):
            return self.compared_codes(header, factor, comparison)
        terms: dict[str, float] = {}
        for name, factor in comparison.terms:
            terms[self.number(name)] = terms.get(self.number(name), 0) + factor
        if not all(terms.values()):
            raise Unusable("one column stands on both sides, in two spellings")
        return replace(comparison, terms=tuple(terms.items()))

    def compared_codes(self, header: str, factor: float, comparison: Comparison) -> Formula:
        """A comparison of numeric codes is a choice among them."""
        if comparison.operator in ("==", "!="):
            among = self.among(header, (f"{comparison.limit / factor:.15g}",))
            return among if comparison.operator == "==" else Not(among)
        excess = {code: factor * float(code) - comparison.limit for code in self.seen[header]}
        allowed = [code for code, over in excess.items() if over < 0 or (over == 0 and comparison.operator == "<=")]
        return Among(header, tuple(allowed))

    def among(self, header: str, wanted: tuple[str, ...]) -> Formula:
        if header in self.seen:
            return Among(header, tuple(self.label(header, text) for text in wanted))
        numbers = [_TRUTHS[text][1] if text in _TRUTHS else text for text in wanted]
        if not all(map(_NUMBER.fullmatch, numbers)):
            raise Unusable(f"the column '{header}' holds numbers, and not categories")
        return AnyOf(tuple(Comparison(((self.number(header), 1),), "==", float(text)) for text in numbers))

    def label(self, header: str, text: str) -> str:
        """The table's spelling of a category. One that does not occur may be a slip in the rule, so it is noted."""
        seen = self.seen[header]
        if text in seen:
            return text
        alike = [known for known in seen if known.lower() in _TRUTHS.get(text, ()) or _same_number(known, text)]
        if alike:
            return alike[0]
        self._refuse_other_kind(header, text)
        self._note_unseen(header, text)
        return text

    def _refuse_other_kind(self, header: str, text: str) -> None:
        """Refuse true or false for a column that holds neither, and a text for a column of numbers."""
        seen = self.seen[header]
        if text in _TRUTHS:
            if not all(known.lower() in (*_TRUTHS["TRUE"], *_TRUTHS["FALSE"]) for known in seen):
                raise Unusable(f"the column '{header}' is neither true nor false", f'Compare it, as in == "{seen[0]}".')
        elif pd.api.types.is_numeric_dtype(self.frame[header]) and not _NUMBER.fullmatch(text):
            raise Unusable(f"the column '{header}' cannot hold the text '{text}'")

    def _note_unseen(self, header: str, text: str) -> None:
        if text in self.unseen.setdefault(header, set()):
            return
        self.unseen[header].add(text)
        hint = None if _NUMBER.fullmatch(text) else suggestion(text, self.seen[header])
        message = f"A rule names the category '{text}', which no record has. {hint or ''}".strip()
        self.notes.append(Note("warning" if hint else "info", "unknown category", header, message))


def _same_number(first: str, second: str) -> bool:
    return bool(_NUMBER.fullmatch(first) and _NUMBER.fullmatch(second)) and float(first) == float(second)
