"""What every job hands back: its own tables, the rows set aside, and the decisions taken on the way."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import pandas as pd

from imputation_pipeline import schemas

REJECTED = schemas.table(
    "rejected",
    "Input rows that were set aside, each with its reason.",
    {
        "file": schemas.text("The input file, or the name of the data frame."),
        "row": schemas.integer("Its row as a spreadsheet numbers it; empty for a whole file.", nullable=True),
        "column": schemas.text("The column at fault, if it is one column.", nullable=True),
        "value": schemas.text("What stood there.", nullable=True),
        "reason": schemas.text("The rule that was broken, in the same words for like faults."),
        "remedy": schemas.text("What to do about it.", nullable=True),
    },
    strict=False,
)

NOTES = schemas.table(
    "notes",
    "Warnings, fallbacks and automatic decisions, for the person who signs the result.",
    {
        "level": schemas.text("`warning` deserves a look; `info` is for the record.", values=["warning", "info"]),
        "topic": schemas.text("The kind of note, in the same words for like notes."),
        "subject": schemas.text("The establishment, country, column or unit concerned.", nullable=True),
        "message": schemas.text("What was found, and what was done."),
    },
)

BACKTEST = schemas.table(
    "backtest",
    "Each method's error on reported values that were hidden from it.",
    {
        "method": schemas.text("The method that filled the hidden values."),
        "target": schemas.text("What was scored, such as a variable or a kind of total."),
        "measure": schemas.text("How the error is measured."),
        "scored": schemas.integer("The number of values scored.", minimum=0),
        "error": schemas.number("Lower is better.", nullable=True, minimum=0),
        "coverage": schemas.number("Share of true values inside their 90% interval.", nullable=True, minimum=0),
    },
    key=["method", "target", "measure"],
)


class Note(NamedTuple):
    level: str
    topic: str
    subject: str | None
    message: str


NO_GAP = Note(
    "warning",
    "no gap found",
    None,
    "No gap was found, so nothing was filled. If a mark such as -99 or * stands for a missing value, list it under "
    "`missing` (--missing).",
)

STOPS_A_RUN = "would stop a run"
"""The topic of a fault that `impute check` reads past, to list the other problems too."""


def is_whole_file(rejected: pd.DataFrame) -> pd.Series:
    """Which rows of a `rejected` table stand for a whole file or sheet that was not read."""
    return rejected.row.isna() & rejected.file.notna()


def notes_table(notes: Iterable[Note]) -> pd.DataFrame:
    return schemas.typed(pd.DataFrame(list(notes), columns=list(Note._fields)), NOTES)


def internal() -> Any:
    """Marks a field of a result that serves its report and is not written as a file."""
    return field(repr=False, metadata={"written": False})


@dataclass(frozen=True, kw_only=True, eq=False)
class BaseResult:
    """A job's result. Each data frame is a file of the one-off command and a table in the warehouse."""

    rejected: pd.DataFrame = field(default_factory=lambda: schemas.empty(REJECTED), repr=False)
    notes: pd.DataFrame = field(default_factory=lambda: schemas.empty(NOTES), repr=False)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The result's tables by name, without those that this run did not make."""
        return {name: value for name in self.table_names() if isinstance(value := getattr(self, name), pd.DataFrame)}

    @classmethod
    def table_names(cls) -> list[str]:
        """Every table that a result of this kind can have."""
        return [
            item.name for item in fields(cls) if item.metadata.get("written", True) and "DataFrame" in str(item.type)
        ]
