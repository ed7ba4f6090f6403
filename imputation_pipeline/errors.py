"""The two errors that a caller is meant to catch, and the wording that they share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the place, the cause and, where there is one, the remedy."""

    def __init__(
        self,
        cause: str,
        *,
        file: object = None,
        row: int | None = None,
        column: str | None = None,
        remedy: str | None = None,
    ) -> None:
        self.cause, self.row, self.column, self.remedy = cause, row, column, remedy
        self.file = None if file is None else str(file)
        parts = [self.file, None if row is None else f"row {row}", None if column is None else f"column {column}"]
        place = ", ".join(part for part in parts if part)
        message = f"{place}: {cause}" if place else cause
        super().__init__(f"{message.rstrip('.')}. {remedy}" if remedy else message)


class CheckFailed(RuntimeError):
    """A computed table broke its schema or one of its identities, and was not written."""


def suggestion(word: object, known: Iterable[object]) -> str | None:
    """'Did you mean ...?' for the known name nearest to `word`, if any is near."""
    names = {str(name).lower(): str(name) for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f"Did you mean '{names[nearest[0]]}'?" if nearest else None
