"""What a domain asks of the reader, and what it gets back."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note

Kind = Literal["text", "code", "number", "count", "integer", "date", "auto"]
"""`code` is text in which only an empty cell is missing, so that NA stays Namibia. `count` is a number that is
expected to be whole, so that 1.800 is 1800. `auto` is number or text."""

Role = Literal["unit", "period", "part", "by_part", "of_whole"]
"""What a column does in a table of returns, which has a row for each unit, period and part (such as an origin).

A figure is given `by_part`, or once `of_whole` for all parts. With roles the reader can undo other layouts and
tell subtotals from returns.
"""


class Identifiers:
    """The identifiers that exist, so that one which lost its leading zeros or changed case can be matched."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = frozenset(names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def fitting(self, text: str) -> list[str]:
        """The identifier itself, or else those that differ from it only in leading zeros or case."""
        return [text] if text in self._names else self._by_key.get(self._key(text), [])

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        alike = defaultdict(list)
        for name in sorted(self._names):
            alike[self._key(name)].append(name)
        return dict(alike)

    @staticmethod
    def _key(text: str) -> str:
        return text.lstrip("0") if text.isdecimal() else text.casefold()


@dataclass(frozen=True)
class Column:
    """A column that a domain knows by name. Headers match it whatever their case, spaces and accents."""

    name: str
    kind: Kind
    required: bool = False
    aliases: tuple[str, ...] = ()
    role: Role | None = None
    known: Identifiers | None = field(default=None, compare=False, repr=False)
    """The values that a column of identifiers can have."""


@dataclass(frozen=True)
class InputTable:
    """A table as read."""

    name: str
    """The file, or what the data frame is called in messages."""
    frame: pd.DataFrame
    """Indexed by row, as a spreadsheet would number it. Optional columns that the input lacks are absent.

    Where returns had their days or origins across the columns, several records have the same row."""
    problems: pd.DataFrame
    """Cells that could not be read and are empty in `frame`, in the layout of the `rejected` table."""
    notes: tuple[Note, ...] = ()
    """What was passed over or assumed, such as a title or a code page. A clean file has none."""
    facts: tuple[str, ...] = ()
    """Its format and conventions, a few words each."""
    problem_positions: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """For each of `problems`, the position of its record in `frame`."""

    def strict(self) -> pd.DataFrame:
        """The frame, or an `InputError` for the first cell that could not be read."""
        if len(self.problems):
            first = self.problems.iloc[0]
            more = f" ({len(self.problems) - 1:,} more cells cannot be read)" if len(self.problems) > 1 else ""
            raise InputError(
                f"{first.reason}: {first.value!r}{more}",
                file=self.name,
                row=int(first.row),
                column=first.column if isinstance(first.column, str) else None,
                remedy=first.remedy,
            )
        return self.frame
