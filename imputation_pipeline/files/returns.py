"""Read a file of returns, in which each sheet may be a return of its own."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files.accounts import Account, record
from imputation_pipeline.files.archives import Member
from imputation_pipeline.files.columns import Column, InputTable
from imputation_pipeline.files.grid import Grid, is_blank, listed
from imputation_pipeline.files.header import HEAD_ROWS
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.read import opened, tidied, typed
from imputation_pipeline.files.sheets import Sheet, note_choice, sheet_grid
from imputation_pipeline.settings import Reading


def read_returns(
    member: Member, name: str, columns: Sequence[Column], reading: Reading
) -> dict[str, InputTable | InputError]:
    """Each table of the file, or what kept it from being read. `columns` have roles.

    `name` is the file's path within the survey. Where several sheets are tables, each is called 'name [sheet]'.
    """
    wanted, account = Wanted(columns, reading), Account(str(member))
    try:
        content = opened(member.read_bytes(), member, wanted, reading, account)
        if not isinstance(content, Grid):
            return _Workbook(content, name, wanted, reading, account).tables()
        table = typed(tidied(content, wanted, name), wanted, reading)
    except InputError as error:
        return {name: error}
    record(account)
    return {name: table}


class _Workbook:
    def __init__(self, sheets: list[Sheet], name: str, wanted: Wanted, reading: Reading, account: Account) -> None:
        self.sheets, self.name, self.wanted, self.reading, self.account = sheets, name, wanted, reading, account
        self.accounts: dict[str, Account] = {}

    def tables(self) -> dict[str, InputTable | InputError]:
        """A sheet that cannot be read is a fault if it looks like a return, and is otherwise passed over."""
        candidates = [sheet for sheet in self.sheets if sheet.is_table] or self.sheets[:1]
        outcomes = {sheet.name: self._read(sheet, is_alone=len(candidates) == 1) for sheet in candidates}
        read = {name: table for name, table in outcomes.items() if isinstance(table, InputTable)}
        failed = self._unread_returns(candidates, read)
        if not read:
            return {self.name: outcomes[(failed or list(outcomes))[0]]}
        read = self._without_overlaps(read)
        self._record(read, failed)
        kept = {**read, **{sheet: outcomes[sheet] for sheet in failed}}
        return {self.name if len(kept) == 1 else f"{self.name} [{sheet}]": table for sheet, table in kept.items()}

    def _unread_returns(self, candidates: list[Sheet], read: dict[str, InputTable]) -> list[str]:
        widths = {_width(sheet) for sheet in candidates if sheet.name in read}
        return [sheet.name for sheet in candidates if sheet.name not in read and self._is_return(sheet, widths)]

    def _record(self, read: dict[str, InputTable], failed: list[str]) -> None:
        """Record how each sheet was read. The notes on the whole workbook are added to the first table of `read`."""
        note_choice([sheet for sheet in self.sheets if sheet.name not in failed], list(read), self.account)
        first = next(iter(read))
        read[first] = replace(read[first], notes=(*self.account.notes, *read[first].notes))
        for sheet in read:
            record(self.accounts[sheet])

    def _read(self, sheet: Sheet, is_alone: bool) -> InputTable | InputError:
        file = self.account.file if is_alone else f"{self.account.file} [{sheet.name}]"
        account = self.accounts[sheet.name] = Account(file, list(self.account.facts))
        if is_alone:
            account.fact(f"sheet '{sheet.name}'")
        try:
            grid = tidied(sheet_grid(sheet, self.wanted, account), self.wanted, self.name)
            return typed(grid, self.wanted, self.reading)
        except InputError as error:
            return error

    def _is_return(self, sheet: Sheet, widths: set[int]) -> bool:
        """It names a figure, or has the shape of the sheets that were read without being a list of units."""
        found = set().union(*(self.wanted.found_in(row) for row in sheet.rows[:HEAD_ROWS]))
        if self.wanted.words.mentions_total(sheet.name) or sheet.is_hidden:
            return False
        return self.wanted.period in found or (_width(sheet) in widths and found != {self.wanted.unit})

    def _without_overlaps(self, read: dict[str, InputTable]) -> dict[str, InputTable]:
        """Sheets that report the same days are a hidden copy, a total, or one sheet for each part."""
        if not self._overlapping(read):
            return read
        read = self._without_copies(read)
        clashing = self._overlapping(read)
        return self._as_parts(read, clashing) if clashing else read

    def _without_copies(self, read: dict[str, InputTable]) -> dict[str, InputTable]:
        """Leave out the hidden sheets and the totals that repeat days of the proper sheets."""
        extra = {sheet.name for sheet in self.sheets if sheet.is_hidden or self.wanted.words.is_total(sheet.name)}
        proper = {name: table for name, table in read.items() if name not in extra}
        return {name: table for name, table in read.items() if name in proper or not self._overlapping(proper, table)}

    def _as_parts(self, read: dict[str, InputTable], clashing: list[str]) -> dict[str, InputTable]:
        """Sheets may share days if each has a column of origins, or if each is named after an origin."""
        part = self.wanted.part
        with_parts = [name for name in clashing if part and part.name in read[name].frame]
        if part and not with_parts and all(map(self.wanted.words.is_origin, clashing)):
            self.account.note("taken from outside the table", f"The {part.name} is the name of each sheet.")
            return read | {name: _with_column(read[name], part.name, name) for name in clashing}
        if len(with_parts) < len(clashing):
            raise InputError(
                f"sheets {listed(clashing)} report the same days, so they could be versions of one return, "
                "or could each count different guests",
                file=self.account.file,
                remedy="If they count different guests, give every sheet a column with its origin. "
                "If they are versions, choose one with `sheet` (--sheet).",
            )
        return read

    def _overlapping(self, tables: dict[str, InputTable], other: InputTable | None = None) -> list[str]:
        """The sheets that share a unit's day with one another, or with `other`."""
        if not tables:
            return []
        days = pd.concat({name: self._days(table) for name, table in tables.items()})
        shared = days.duplicated(keep=False) if other is None else days.isin(self._days(other))
        return list(days.index.get_level_values(0)[shared].unique())

    def _days(self, table: InputTable) -> pd.Series:
        assert self.wanted.unit and self.wanted.period
        keys = table.frame[[self.wanted.unit.name, self.wanted.period.name, self.wanted.figures[0].name]].dropna()
        return pd.util.hash_pandas_object(keys.iloc[:, :2], index=False).drop_duplicates()


def _width(sheet: Sheet) -> int:
    return max(sum(not is_blank(cell) for cell in row) for row in sheet.rows[:HEAD_ROWS])


def _with_column(table: InputTable, name: str, value: str) -> InputTable:
    return replace(table, frame=table.frame.assign(**{name: value}))
