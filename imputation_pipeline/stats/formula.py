"""Model formulas, parsed and never executed, and the design matrices that they give.

>>> frame = pd.DataFrame({"area": [50, 100], "side": ["north", "south"]})
>>> design = parse("rent ~ I(1/area) + side").design(frame)
>>> design.names
('Intercept', 'I(1/area)', 'side[south]')
>>> design.matrix(frame).tolist()
[[1.0, 0.02, 0.0], [1.0, 0.01, 1.0]]
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.stats.formula_syntax import FUNCTIONS, Factor, Node, Parser, Term

MOST_LEVELS, MOST_COLUMNS = 500, 2_000
INTERCEPT = "Intercept"

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}

Part = tuple[Factor, str | None]
"""A numeric factor with None, or a categorical one with the level that it indicates."""


@dataclass(frozen=True)
class Design:
    """A formula's columns with their levels fixed, so that every frame gives the same ones."""

    parts: tuple[tuple[Part, ...], ...]
    """Per column, what is multiplied to make it; nothing for the intercept."""
    levels: Mapping[Factor, tuple[str, ...]]
    """Per categorical factor, the reference level first."""

    @property
    def names(self) -> tuple[str, ...]:
        """Such as `Intercept`, `log(area)`, `region[south]` and `age:region[south]`."""
        return tuple(
            ":".join(factor.label + ("" if level is None else f"[{level}]") for factor, level in column) or INTERCEPT
            for column in self.parts
        )

    @property
    def uses(self) -> tuple[frozenset[str], ...]:
        """Per column, the input columns that it is made from."""
        return tuple(frozenset(_columns(factor for factor, _ in column)) for column in self.parts)

    def matrix(self, frame: pd.DataFrame, *, file: object = None, strict: bool = True) -> np.ndarray:
        """Floats, rows × `names`; NaN where an input is missing.

        A value that a term cannot take (1/0, an unknown level) is an `InputError` that names `file` and the row's
        index label. With `strict=False` it is NaN too.
        """
        factors = dict.fromkeys(factor for column in self.parts for factor, _ in column)
        _require(_columns(factors), frame.columns, file)
        values = {factor: _values(factor, frame, self.levels.get(factor), file, strict) for factor in factors}
        matrix = np.ones((len(frame), len(self.parts)), order="F")
        for position, column in enumerate(self.parts):
            for factor, level in column:
                found = values[factor]
                if level is not None:
                    found = np.where(np.isnan(found), np.nan, found == self.levels[factor].index(level))
                matrix[:, position] *= found
        return matrix


@dataclass(frozen=True)
class Formula:
    text: str
    left: Factor | None
    terms: tuple[Term, ...]
    intercept: bool

    @property
    def response(self) -> str | None:
        """What stands left of `~`: a column's name, or an expression as written, such as `log(rent)`."""
        return self.left.label if self.left else None

    @property
    def response_columns(self) -> tuple[str, ...]:
        return _columns([self.left] if self.left else [])

    @property
    def columns(self) -> tuple[str, ...]:
        """The input columns that the terms use, in order of first mention."""
        return _columns(factor for term in self.terms for factor in term)

    def response_values(self, frame: pd.DataFrame, *, file: object = None) -> np.ndarray:
        """The response as floats, one per row; NaN where it is missing."""
        if self.left is None:
            raise InputError("the formula has no response", remedy="Write it as in: y ~ x + z.")
        _require(self.response_columns, frame.columns, file)
        return _values(self.left, frame, None, file, True)

    def design(self, *frames: pd.DataFrame, file: object = None) -> Design:
        """The design columns for these frames, of which at least one must have each input column.

        Text columns and those in `C()` become indicators of each level but the reference, which is the first in
        sorted order unless named as in `C(region, 'north')`. Where the model lacks the rest of the term (`x:g`
        without `x`, or `g` without an intercept), every level gets an indicator.
        """
        _require(self.columns, [name for frame in frames for name in frame.columns], file)
        factors = dict.fromkeys(factor for term in self.terms for factor in term)
        levels = {factor: found for factor in factors if (found := _levels(factor, frames, file)) is not None}
        spanned = {frozenset(term) for term in self.terms}
        if self.intercept:
            spanned.add(frozenset())
        parts: list[tuple[Part, ...]] = [()] if self.intercept else []
        for term in self.terms:
            choices = _choices(term, levels, spanned)
            if len(parts) + math.prod(map(len, choices)) > MOST_COLUMNS:
                raise InputError(f"the formula gives more than {MOST_COLUMNS:,} columns", remedy="Use fewer terms.")
            parts += itertools.product(*choices)
        return Design(tuple(parts), levels)


def _choices(
    term: Sequence[Factor], levels: Mapping[Factor, Sequence[str]], spanned: set[frozenset[Factor]]
) -> list[list[Part]]:
    """For each factor of a term, the parts from which the term's columns are multiplied. Adds to `spanned`."""
    choices: list[list[Part]] = []
    for factor in term:
        if factor not in levels:
            choices.append([(factor, None)])
            continue
        rest = frozenset(term) - {factor}
        with_indicator = levels[factor][1:] if rest in spanned else levels[factor]
        choices.append([(factor, level) for level in with_indicator])
        spanned.add(rest)
    return choices


def parse(text: str) -> Formula:
    """A formula such as `log(y) ~ x + I(x**2) + C(region) + x:z`, or an `InputError` that says what is wrong."""
    left, terms, intercept = Parser(text).formula()
    if not terms and not intercept:
        raise InputError("the formula has no terms")
    return Formula(text, left, tuple(terms), intercept)


def label(value: object) -> str:
    """A value as the name of a level, so that 1, 1.0 and "1" are the same one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def _columns(factors: Iterable[Factor]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for factor in factors for name in factor.node.columns()))


def _require(wanted: Iterable[str], present: Iterable[str], file: object) -> None:
    known = list(dict.fromkeys(present))
    for name in wanted:
        if name not in known:
            listed = f"The columns are {', '.join(map(str, known[:20]))}{', …' if len(known) > 20 else '.'}"
            cause = f"the formula uses '{name}', which is not a column"
            raise InputError(cause, file=file, remedy=suggestion(name, known) or listed)


def _levels(factor: Factor, frames: Iterable[pd.DataFrame], file: object) -> tuple[str, ...] | None:
    """The levels of a categorical factor, the reference first; None for a numeric one."""
    if factor.node.operation != "column":
        return None
    name = factor.node.value
    seen = [frame[name].dropna() for frame in frames if name in frame]
    if not factor.categorical and all(cells.empty or pd.api.types.is_numeric_dtype(cells) for cells in seen):
        return None
    found = pd.Series(sorted({label(value) for cells in seen for value in cells.unique()}), dtype=object)
    if len(found) > MOST_LEVELS:
        cause = f"has {len(found):,} different labels; the limit for a categorical term is {MOST_LEVELS}"
        raise InputError(cause, file=file, column=name, remedy="If it holds numbers, remove the text among them.")
    levels = list(found.iloc[np.argsort(pd.to_numeric(found, errors="coerce").to_numpy(float), kind="stable")])
    if factor.reference is not None:
        if factor.reference not in levels:
            cause = f"has no level '{factor.reference}'"
            raise InputError(cause, file=file, column=name, remedy=suggestion(factor.reference, levels))
        levels.sort(key=lambda level: level != factor.reference)
    return tuple(levels)


def _values(
    factor: Factor, frame: pd.DataFrame, levels: tuple[str, ...] | None, file: object, strict: bool
) -> np.ndarray:
    """A factor's numbers, or the positions of its levels, as floats."""
    names = _columns([factor])
    if levels is None:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(_evaluated(factor.node, frame, file), len(frame))
    else:
        codes, seen = pd.factorize(frame[names[0]])
        positions = {level: position for position, level in enumerate(levels)}
        values = np.array([*(positions.get(label(value), np.nan) for value in seen), np.nan])[codes]
    unusable = ~np.isfinite(values)
    if strict and unusable.any():
        faults = unusable & frame[list(names)].notna().all(axis=1).to_numpy()
        if faults.any():
            first = int(faults.argmax())
            given = ", ".join(f"{name} = {label(frame[name].iloc[first])}" for name in names) or "any row"
            cause = f"{given} is an unknown level" if levels else f"{factor.label} cannot be computed for {given}"
            remedy = "Correct the value, or change the term."
            raise InputError(cause, file=file, row=frame.index[first], column=", ".join(names) or None, remedy=remedy)
    return np.where(unusable, np.nan, values)


def _evaluated(node: Node, frame: pd.DataFrame, file: object) -> Any:
    if node.operation == "number":
        return node.value
    if node.operation == "column":
        return _numbers(frame[node.value], file)
    operands = [_evaluated(operand, frame, file) for operand in node.operands]
    result = (_ARITHMETIC | FUNCTIONS)[node.operation](*operands)
    # A comparison or a power of 0 would otherwise turn a missing value into a number.
    return np.where(np.isnan(operands[0]) | np.isnan(operands[-1]), np.nan, result)


def _numbers(cells: pd.Series, file: object) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float, na_value=np.nan)
    numbers = pd.to_numeric(cells.astype(object), errors="coerce")
    faults = cells[(numbers.isna() & cells.notna()).to_numpy()]
    if len(faults):
        cause = f"the formula needs a number, not {faults.iloc[0]!r}"
        raise InputError(cause, file=file, row=faults.index[0], column=str(cells.name), remedy="Correct the value.")
    return numbers.to_numpy(float, na_value=np.nan)
