"""Excel and OpenDocument workbooks: choose the sheet, and take its cells with their stored types."""

import io
import re
import zipfile
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import limits
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.archives import explaining_damage
from imputation_pipeline.files.grid import Cells, Grid, is_blank, listed, strings
from imputation_pipeline.files.labels import label
from imputation_pipeline.files.layout import HEAD_ROWS, header_position
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.settings import Reading

Rows = list[list[Any]]

_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>')
_ERROR_CELL = re.compile(rb' r="([A-Z]+\d+)"[^>]* t="e"')
_UNCOMPUTED_CELL = re.compile(rb' r="([A-Z]+\d+)"[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, wanted: Wanted, reading: Reading, account: Account) -> Grid:
    if data.startswith(b"PK"):
        _inspect_package(data, account)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name, rows = _sheet(book, wanted, reading.sheet, account)
    except CalamineError as error:
        raise InputError(
            f"cannot be opened as a workbook ({error})",
            file=account.file,
            remedy="Save it anew as .xlsx, without a password.",
        ) from None
    account.fact(f"workbook, sheet '{name}'")
    top = header_position(rows[:HEAD_ROWS], wanted, account)
    headers = [label(cell).strip() for cell in rows[top]]
    columns = [_cells(column) for column in zip(*rows[top + 1 :], strict=True)] or [strings([]) for _ in headers]
    return Grid(account, headers, columns, pd.RangeIndex(top + 2, len(rows) + 1))


def _cells(column: tuple[Any, ...]) -> Cells:
    return strings(column) if set(map(type, column)) == {str} else pd.Series(column, dtype=object)


def _sheet(book: CalamineWorkbook, wanted: Wanted, given: str | None, account: Account) -> tuple[str, Rows]:
    """The sheet that was named, or the only visible one that holds a table with the columns that are needed."""

    def rows_of(name: str) -> Rows:
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        limits.check_table(last_row + 1, last_column + 1, account.file, limits.SHEET_CELLS)
        return sheet.to_python(skip_empty_area=False) if sheet.end else []

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if named := next((name for name in names if given and name.strip().casefold() == given.strip().casefold()), None):
        return named, rows_of(named)
    if given and len(names) > 1:
        remedy = suggestion(given, names) or f"Its sheets are {listed(names, 20)}."
        raise InputError(f"has no sheet '{given}'", file=account.file, remedy=remedy)
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    filled = {name: rows for name in visible if (rows := rows_of(name))}
    if not filled:
        raise InputError("is empty", file=account.file)
    tables = [name for name, rows in filled.items() if _is_table(rows)] or list(filled)
    fitting = [name for name in tables if any(map(wanted.suffices, filled[name][:HEAD_ROWS]))] or tables
    if len(fitting) > 1:
        raise InputError(
            f"has tables on several sheets ({listed(fitting, 20)})",
            file=account.file,
            remedy="Set `sheet` (--sheet) to the one that is meant, or save each as a file of its own.",
        )
    (chosen,) = fitting
    if len(filled) > 1 or given:
        others = [name for name in filled if name != chosen]
        aside = f"passed over {listed(others)}" if others else f"there is no sheet '{given}'"
        account.note("sheet chosen", f"Read sheet '{chosen}'; {aside}.", "warning" if len(tables) > 1 else "info")
    return chosen, filled[chosen]


def _is_table(rows: Rows) -> bool:
    return sum(sum(not is_blank(cell) for cell in row) > 1 for row in rows[:HEAD_ROWS]) > 1


def _inspect_package(data: bytes, account: Account) -> None:
    """Check the limits before a sheet is laid out in memory, and find the cells that would pass for empty."""
    with explaining_damage(account.file), zipfile.ZipFile(io.BytesIO(data)) as package:
        parts = package.infolist()
        limits.check_unpacked(sum(part.file_size for part in parts), len(data), len(parts), account.file)
        for part in parts:
            if part.filename.startswith("xl/worksheets/") and part.filename.endswith(".xml"):
                with package.open(part) as file:
                    sheet = file.read(part.file_size)
                _check_extent(sheet, account)
                faulty = _ERROR_CELL.findall(sheet) if b' t="e"' in sheet else []
                faulty += _UNCOMPUTED_CELL.findall(sheet) if b"<f>" in sheet else []
                if faulty:
                    account.note(
                        "formulas without a value",
                        f"Cell {listed([cell.decode() for cell in faulty])}: an error such as #DIV/0!, or a formula "
                        "that was never calculated. Such cells are read as empty.",
                        "warning",
                    )


def _check_extent(sheet: bytes, account: Account) -> None:
    stated = _DIMENSION.search(sheet, 0, 4000)
    if stated and _column_number(stated[1]) * int(stated[2]) <= limits.SHEET_CELLS:
        return
    last_row, last_column = 0, b""  # formatting alone can stretch the stated extent, so look at the cells
    for cell in _FILLED_CELL.finditer(sheet):
        last_row = max(last_row, int(cell[2]))
        last_column = max(last_column, cell[1].rjust(3))
    limits.check_table(last_row, _column_number(last_column.strip()), account.file, limits.SHEET_CELLS)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
