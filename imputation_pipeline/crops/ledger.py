"""The running record of rows set aside and decisions taken."""

from collections.abc import Iterable

import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.results import REJECTED, Note, notes_table

MOST_NAMED = 8


class Ledger:
    """Collects the `rejected` and `notes` tables of one stage."""

    def __init__(self) -> None:
        self._rejected = [schemas.empty(REJECTED)]
        self._notes: list[Note] = []

    def note(self, level: str, topic: str, subject: str | None, message: str) -> None:
        self._notes.append(Note(level, topic, subject, message))

    def note_countries(self, level: str, topic: str, cells: pd.DataFrame, message: str) -> None:
        """One note for each commodity in `cells`. The names of its countries take the place of {} in `message`."""
        for item, names in cells.groupby("item").area.unique().items():
            more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
            self.note(level, topic, item, message.format("; ".join(names[:MOST_NAMED]) + more))

    def extend(self, rejected: pd.DataFrame | None, notes: Iterable[Note]) -> None:
        self._notes.extend(notes)
        if rejected is not None and len(rejected):
            self._rejected.append(rejected)

    def reject(self, figures: pd.DataFrame, reason: str, remedy: str, column: str | None = None) -> None:
        """Record the input row of each figure, once."""
        if len(figures):
            rows = figures.drop_duplicates(["file", "row"]).sort_values(["file", "row"])
            value = rows[column].astype("str") if column else None
            found = rows[["file", "row"]].assign(column=column, value=value, reason=reason, remedy=remedy)
            self._rejected.append(schemas.typed(found, REJECTED))

    def without(
        self, figures: pd.DataFrame, faulty: pd.Series, reason: str, remedy: str, column: str | None = None
    ) -> pd.DataFrame:
        """The figures that are not `faulty`. The others are recorded."""
        if not faulty.any():
            return figures
        self.reject(figures[faulty], reason, remedy, column)
        return figures[~faulty]

    def rejected(self) -> pd.DataFrame:
        return schemas.checked(schemas.typed(pd.concat(self._rejected), REJECTED), REJECTED)

    def notes(self) -> pd.DataFrame:
        return notes_table(self._notes)
