"""What a domain asks of the reader, and what it gets back."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note

Kind = Literal["text", "code", "number", "integer", "date", "auto"]
"""`code` is text in which only an empty cell is missing, so that NA stays Namibia; `auto` is number or text."""


@dataclass(frozen=True)
class Column:
    """A column that a domain knows by name. Headers match it whatever their case, spaces and accents."""

    name: str
    kind: Kind
    required: bool = False
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class InputTable:
    """A table as read."""

    name: str
    """The file, or what the data frame is called in messages."""
    frame: pd.DataFrame
    """Indexed by row, as a spreadsheet would number it. Optional columns that the input lacks are absent."""
    problems: pd.DataFrame
    """Cells that could not be read and are empty in `frame`, in the layout of the `rejected` table."""
    notes: tuple[Note, ...] = ()
    """What was passed over or assumed, such as a title or a code page. A clean file has none."""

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
