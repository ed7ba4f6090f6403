"""Choose among a workbook's sheets, and lay each out as a grid in which a merged cell holds for all its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.grid import Grid, from_objects, is_blank, listed, strings
from imputation_pipeline.files.header import HEAD_ROWS, find_header
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.numbers import readings


class Merged(NamedTuple):
    """The first and last row of a merged cell, and its first column, from 0."""

    top: int
    bottom: int
    column: int


@dataclass
class Sheet:
    name: str
    rows: list[list[Any]]
    """All of one length."""
    merged: list[Merged] = field(default_factory=list)
    is_hidden: bool = False

    @property
    def is_table(self) -> bool:
        return sum(sum(not is_blank(cell) for cell in row) > 1 for row in self.rows[:HEAD_ROWS]) > 1


def filled_sheets(
    names: Sequence[str], load: Callable[[str], Sheet], given: str | None, account: Account
) -> list[Sheet]:
    """The sheet that was named, or else all that hold anything."""
    if named := next((name for name in names if given and name.strip().casefold() == given.strip().casefold()), None):
        names = [named]
    elif given and len(names) > 1:
        remedy = suggestion(given, names) or f"Its sheets are {listed(names, 20)}."
        raise InputError(f"has no sheet '{given}'", file=account.file, remedy=remedy)
    elif given and names:
        account.note("sheet chosen", f"Read sheet '{names[0]}'; there is no sheet '{given}'.")
    if sheets := [sheet for sheet in map(load, names) if sheet.rows]:
        return sheets
    raise InputError("is empty", file=account.file)


def chosen_sheets(sheets: list[Sheet], wanted: Wanted, account: Account) -> list[Sheet]:
    """The tables that have the columns that are needed. A hidden one counts only if no visible one does."""
    tables = [sheet for sheet in sheets if sheet.is_table] or sheets
    fitting = [sheet for sheet in tables if any(map(wanted.suffices, sheet.rows[:HEAD_ROWS]))] or tables
    chosen = [sheet for sheet in fitting if not sheet.is_hidden] or fitting
    note_choice(sheets, [sheet.name for sheet in chosen], account)
    return chosen


def note_choice(sheets: list[Sheet], read: list[str], account: Account) -> None:
    def shown(sheet: Sheet) -> str:
        return f"'{sheet.name}'" + " (hidden)" * sheet.is_hidden

    others = [sheet for sheet in sheets if sheet.name not in read]
    chosen = [sheet for sheet in sheets if sheet.name in read]
    has_hidden = any(sheet.is_hidden for sheet in chosen)
    if len(sheets) > 1 or has_hidden:
        aside = f"; passed over {listed(list(map(shown, others)), 20)}" if others else ""
        level = "warning" if has_hidden or any(sheet.is_table for sheet in others) else "info"
        chosen.sort(key=lambda sheet: not sheet.is_hidden)
        account.note("sheet chosen", f"Read sheet {listed(list(map(shown, chosen)), 12)}{aside}.", level)


def sheet_grid(sheet: Sheet, wanted: Wanted, account: Account) -> Grid:
    header = find_header(sheet.rows[:HEAD_ROWS], wanted, account)
    _unmerge(sheet, header.rows, header.names, wanted, account)
    body = sheet.rows[header.rows :]
    columns = [from_objects(column) for column in zip(*body, strict=True)] or [strings([]) for _ in header.names]
    rows = pd.RangeIndex(header.rows + 1, len(sheet.rows) + 1)
    return Grid(account, header.names, columns, rows, above=header.above, sheet=sheet.name)


def _unmerge(sheet: Sheet, first_row: int, names: list[str], wanted: Wanted, account: Account) -> None:
    """A cell that is merged downwards holds for each of its rows. A count of guests or rooms is not repeated."""
    headers: dict[str, None] = {}
    for top, bottom, column in sheet.merged:
        rows = range(top + 1, min(bottom + 1, len(sheet.rows)))
        if top < first_row or not rows or column >= len(names) or is_blank(value := sheet.rows[top][column]):
            continue
        if wanted.figures and readings(value) and not wanted.is_key(names[column]):
            _check_merged_figure(names[column], top, wanted, account)
            continue
        headers[names[column]] = None
        for row in rows:
            sheet.rows[row][column] = value
    if headers:
        account.fact("merged cells")
        account.note(
            "merged cells", f"Column {listed(list(headers))}: the value of a merged cell was used for each of its rows."
        )


def _check_merged_figure(header: str, row: int, wanted: Wanted, account: Account) -> None:
    figure = wanted.figure_named(header)
    if figure and figure.role == "by_part":
        raise InputError(
            "a figure is merged over several rows, so it could be the figure of each row or their sum",
            file=account.file,
            row=row + 1,
            column=header,
            remedy="Give each row its own figure.",
        )
    message = f"Column {header}: a figure that is merged over several rows counts once."
    account.note("merged cells", message, "info" if figure else "warning")
