"""Read a file, or take a data frame, into typed columns."""

import functools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import layout, typed_files
from imputation_pipeline.files.accounts import Account, record
from imputation_pipeline.files.archives import Member, only_member
from imputation_pipeline.files.columns import Column, InputTable, Kind
from imputation_pipeline.files.convert import Converter
from imputation_pipeline.files.delimited import HEAD_BYTES, read_delimited
from imputation_pipeline.files.grid import Grid
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.results import REJECTED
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
    """
    reading = reading or Reading()
    member, wanted = only_member(path), Wanted(columns, reading.rename)
    data = member.read_bytes()
    form = _format(data, member)
    grid = _grid(data, form, member, wanted, reading)
    del data
    assigned = wanted.assign(grid.headers, others, grid.account)
    if form in ("text", "workbook"):
        layout.drop_totals(grid, assigned)
    table = _typed(grid, assigned, reading)
    record(grid.account)
    return table


def conform(
    frame: pd.DataFrame,
    name: str,
    columns: Sequence[Column] = (),
    reading: Reading | None = None,
    *,
    others: Kind | None = "auto",
) -> InputTable:
    """Type a caller's data frame as `read_table` types a file. Rows are numbered from 1, and all of them are kept.

    A categorical column of labels stays categorical, and a column that has its type already is not copied.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"must be a pandas DataFrame, not {type(frame).__name__}", file=name)
    reading = reading or Reading()
    grid = typed_files.frame_grid(frame, Account(name), first_row=1)
    return _typed(grid, Wanted(columns, reading.rename).assign(grid.headers, others, grid.account), reading)


def headers(path: Path | Member, reading: Reading | None = None, columns: Sequence[Column] = ()) -> list[str]:
    """A file's headers, after `rename`. Of a text file only the start is read. `columns` help to find the header."""
    reading = reading or Reading()
    member, wanted = only_member(path), Wanted(columns, reading.rename)
    data = member.read_bytes(HEAD_BYTES)
    form = _format(data, member)
    if len(data) == HEAD_BYTES:
        whole_lines = data[: data.rfind(b"\n") + 1]
        data = whole_lines if form == "text" and whole_lines and b"\0" not in data else member.read_bytes()
    return [wanted.renamed(header) for header in _grid(data, form, member, wanted, reading).headers]


def _format(data: bytes, member: Member) -> str:
    """What the content is, whatever the name says. Only older Stata files have no signature."""
    unsigned = "Stata" if member.suffix.lower() == ".dta" else "text"
    return next((form for signature, form in _SIGNATURES.items() if data.startswith(signature)), unsigned)


def _grid(data: bytes, form: str, member: Member, wanted: Wanted, reading: Reading) -> Grid:
    account = Account(str(member))
    if form == "Parquet":
        return typed_files.read_parquet(data, account)
    if form in ("Stata", "SPSS"):
        return typed_files.read_labelled(data, form, reading.encoding, account)
    if form == "workbook":
        from imputation_pipeline.files.workbooks import read_workbook

        grid = read_workbook(data, wanted, reading, account)
    else:
        grid = read_delimited(data, wanted, reading, account)
    layout.trim(grid)
    return grid


def _typed(grid: Grid, assigned: dict[int, Column], reading: Reading) -> InputTable:
    account, rows = grid.account, grid.rows
    values, faults = {}, []
    for column, (converter, converted) in zip(assigned.values(), _converted(grid, assigned, reading), strict=True):
        values[column.name] = converted
        account.add(converter.grid.account)
        faults += [
            pd.DataFrame({"row": rows[positions], "column": column.name, "value": cells, "reason": why, "remedy": how})
            for positions, cells, why, how in converter.faults
        ]
    if grid.overlong:
        overlong = pd.DataFrame({"row": list(grid.overlong), "value": list(grid.overlong.values())})
        remedy = "Put quotation marks around a cell that holds the separator."
        faults.append(overlong.assign(reason="more cells than the header has", remedy=remedy))
    problems = _no_problems().copy(deep=False)
    if faults:
        problems = schemas.typed(
            pd.concat(faults).assign(file=account.file).sort_values("row", kind="stable"), REJECTED
        )
    account.rows = len(rows)
    return InputTable(account.file, pd.DataFrame(values, index=rows, copy=False), problems, tuple(account.notes))


def _converted(grid: Grid, assigned: dict[int, Column], reading: Reading) -> Iterator[tuple[Converter, Any]]:
    """Each column with an account of its own, so that those of a long text file can be read side by side."""

    def convert(position: int) -> tuple[Converter, Any]:
        converter = Converter(replace(grid, account=Account(grid.account.file)), position, reading)
        return converter, converter.convert(assigned[position].kind)

    if len(grid.rows) < _ROWS_WORTH_THREADS or any(isinstance(cells, pd.Series) for cells in grid.columns):
        yield from map(convert, assigned)
    else:
        with ThreadPoolExecutor(min(pa.cpu_count(), 8)) as pool:
            yield from pool.map(convert, assigned)


@functools.cache
def _no_problems() -> pd.DataFrame:
    return schemas.empty(REJECTED)
