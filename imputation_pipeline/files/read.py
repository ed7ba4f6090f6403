"""Read a file, or take a data frame, into typed columns."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import forms, html_tables, keys, layout, typed_files
from imputation_pipeline.files.accounts import Account, record
from imputation_pipeline.files.archives import Member, only_member
from imputation_pipeline.files.columns import Column, InputTable, Kind
from imputation_pipeline.files.convert import Converter, Fault
from imputation_pipeline.files.decoding import as_utf8
from imputation_pipeline.files.delimited import HEAD_BYTES, read_delimited
from imputation_pipeline.files.grid import Grid, as_objects, listed, stacked
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.records import Records
from imputation_pipeline.files.sheets import Sheet, chosen_sheets, sheet_grid
from imputation_pipeline.files.subtotals import drop_subtotals
from imputation_pipeline.files.totals import drop_totals
from imputation_pipeline.files.unread import report_unread
from imputation_pipeline.settings import Reading

_SIGNATURES = {
    b"PAR1": "Parquet",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"<stata_dta>": "Stata",
}
_ROWS_WORTH_THREADS = 100_000


def read_table(
    path: Path | Member,
    columns: Sequence[Column] = (),
    reading: Reading | None = None,
    *,
    others: Kind | None = "auto",
) -> InputTable:
    """Read a file. Columns not listed are read as `others` under their own headers, or dropped if that is None.

    Text and code columns come as `str`, numbers as `float64`, integers as `Int64` and dates as `datetime64[s]`.
    Units and parts (see `Role`) are categorical.
    """
    reading = reading or Reading()
    member, wanted = only_member(path), Wanted(columns, reading, others)
    account = Account(str(member))
    content = opened(member.read_bytes(), member, wanted, reading, account)
    grids = [content] if isinstance(content, Grid) else _sheet_grids(content, wanted, account)
    grids = [tidied(grid, wanted, member.name) for grid in grids]
    table = typed(grids[0] if len(grids) == 1 else _one_below_another(grids, wanted), wanted, reading)
    record(account)
    return table


def conform(
    frame: pd.DataFrame,
    name: str,
    columns: Sequence[Column] = (),
    reading: Reading | None = None,
    *,
    others: Kind | None = "auto",
) -> InputTable:
    """Type a caller's data frame as `read_table` types a file. Rows are numbered from 1.

    All rows are kept, but for the subtotals of returns. A categorical column of labels stays categorical, and a column
    that has its type already is not copied.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"must be a pandas DataFrame, not {type(frame).__name__}", file=name)
    reading = reading or Reading()
    wanted = Wanted(columns, reading, others)
    grid = typed_files.frame_grid(frame, Account(name), first_row=1)
    return typed(tidied(grid, wanted, name), wanted, reading)


def headers(path: Path | Member, reading: Reading | None = None, columns: Sequence[Column] = ()) -> list[str]:
    """A file's headers, after `rename`. Of a text file only the start is read. `columns` help to find the header."""
    reading = reading or Reading()
    member, wanted = only_member(path), Wanted(columns, reading)
    account, data = Account(str(member)), member.read_bytes(HEAD_BYTES)
    if len(data) == HEAD_BYTES:
        whole_lines = data[: data.rfind(b"\n") + 1]
        is_cut = _format(data, member) == "text" and whole_lines and b"\0" not in data
        data = whole_lines if is_cut else member.read_bytes()
    content = opened(data, member, wanted, reading, account)
    grid = content if isinstance(content, Grid) else _sheet_grids(content, wanted, account)[0]
    if grid.is_page:
        layout.trim(grid, wanted)
    return [wanted.renamed(header) for header in grid.headers]


def _format(data: bytes, member: Member) -> str:
    """What the content is, whatever the name says. Only older Stata files have no signature."""
    unsigned = "Stata" if member.suffix.lower() == ".dta" else "HTML" if html_tables.is_html(data) else "text"
    return next((form for signature, form in _SIGNATURES.items() if data.startswith(signature)), unsigned)


def opened(data: bytes, member: Member, wanted: Wanted, reading: Reading, account: Account) -> Grid | list[Sheet]:
    form = _format(data, member)
    if form == "Parquet":
        return typed_files.read_parquet(data, account)
    if form in ("Stata", "SPSS"):
        return typed_files.read_labelled(data, form, reading.encoding, account)
    if form == "text":
        return read_delimited(data, wanted, reading, account)
    account.fact(form)
    if form == "HTML":
        return html_tables.read_html(as_utf8(data, reading.encoding, account).decode(), reading.sheet, account)
    from imputation_pipeline.files.workbooks import read_workbook

    return read_workbook(data, reading.sheet, account)


def _sheet_grids(sheets: list[Sheet], wanted: Wanted, account: Account) -> list[Grid]:
    chosen = chosen_sheets(sheets, wanted, account)
    account.fact(f"sheet {listed([repr(sheet.name) for sheet in chosen])}")
    return [sheet_grid(sheet, wanted, account) for sheet in chosen]


def tidied(grid: Grid, wanted: Wanted, path: str) -> Grid:
    """The grid with a record in each row. `path` is the file's name, with the folders that may tell what it holds."""
    if grid.is_page:
        layout.trim(grid, wanted)
    if wanted.figures:
        return forms.as_records(grid, wanted, path)
    if grid.is_page:
        drop_totals(grid, {found[0]: column for column, found in wanted.places(grid.headers).items()}, wanted.words)
    return grid


def _one_below_another(grids: list[Grid], wanted: Wanted) -> Grid:
    """Sheets with one header are one table, unless they could be versions of the same records."""
    account, names = grids[0].account, listed([grid.sheet for grid in grids], 20)
    firsts = pd.Series(np.concatenate([as_objects(grid.columns[0]) for grid in grids]))
    if any(grid.headers != grids[0].headers for grid in grids) or not (wanted.required or firsts.is_unique):
        raise InputError(
            f"has tables on several sheets ({names})",
            file=account.file,
            remedy="Set `sheet` (--sheet) to the one that is meant, or put all rows that belong together on one sheet.",
        )
    offset, starts = 0, []
    for grid in grids:
        grid.rows += offset
        starts += [f"row {offset + 1} is the first of '{grid.sheet}'"] if offset else []
        offset = max([offset, *grid.rows[-1:]])
    message = (
        f"Sheets {names} were read as one table. Messages count its rows on from sheet to sheet: {listed(starts, 20)}."
    )
    account.note("sheets stacked", message, "info" if wanted.required else "warning")
    return stacked(grids)


def typed(grid: Grid, wanted: Wanted, reading: Reading) -> InputTable:
    assigned = wanted.assign(grid.headers, grid.account)
    report_unread(grid, assigned, wanted)
    records = Records(grid, {})
    for column, (converter, values) in zip(assigned.values(), _converted(grid, assigned, reading), strict=True):
        records.values[column.name] = values
        records.faults += [(column.name, fault) for fault in converter.faults]
        grid.account.add(converter.grid.account)
        if column.known is not None:
            keys.match_identifiers(records, column)
    if grid.overlong:
        records.faults.append((None, _overlong(grid)))
    if wanted.figures:
        drop_subtotals(records, wanted)
        keys.find_hidden_parts(records, assigned, wanted)
        keys.warn_of_unknown_parts(records, assigned, wanted)
    return records.table()


def _overlong(grid: Grid) -> Fault:
    at = np.flatnonzero(grid.rows.isin(grid.overlong))
    remedy = "Put quotation marks around a cell that holds the separator."
    return Fault(at, [grid.overlong[row] for row in grid.rows[at]], "more cells than the header has", remedy)


def _converted(grid: Grid, assigned: dict[int, Column], reading: Reading) -> Iterator[tuple[Converter, Any]]:
    """Each column with an account of its own, so that those of a long text file can be read side by side."""

    def convert(position: int) -> tuple[Converter, Any]:
        converter = Converter(replace(grid, account=Account(grid.account.file)), position, assigned[position], reading)
        return converter, converter.convert()

    has_objects = any(isinstance(cells, pd.Series) and cells.dtype != float for cells in grid.columns)
    if len(grid.rows) < _ROWS_WORTH_THREADS or has_objects:
        yield from map(convert, assigned)
    else:
        with ThreadPoolExecutor(min(pa.cpu_count(), 8)) as pool:
            yield from pool.map(convert, assigned)
