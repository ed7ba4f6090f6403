"""Excel and OpenDocument workbooks: their sheets, with the cells in their stored types."""

import io
import re
import zipfile
from collections import defaultdict

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import limits
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.archives import explaining_damage
from imputation_pipeline.files.grid import listed
from imputation_pipeline.files.sheets import Merged, Sheet, filled_sheets

_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c (?:[^<>/]* )?r="([A-Z]{1,7})(\d{1,12})"[^<>/]*>')
_ERROR_CELL = re.compile(rb' r="([A-Z]+\d+)"[^<>]* t="e"')
_UNCOMPUTED_CELL = re.compile(rb' r="([A-Z]+\d+)"[^<>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_OPEN_DOCUMENT_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)((?:\s[^<>]*)?)/?>")
_XLS_CELL = re.compile(rb"(?s)(?:\xfd\x00\x0a|\x7e\x02\x0a|\x03\x02\x0e|\x05\x02\x08)\x00(..)(.)\x00")
"""The record of a text, a short or long number or a truth value: its type and length, then its row and column."""
_LEAST_CELL_BYTES = 6
_TRUSTED_BYTES = 20_000_000
"""Of a sheet this large, the stated extent is believed if it is plausible, to save a pass over its cells."""


def read_workbook(data: bytes, given: str | None, account: Account) -> list[Sheet]:
    size, merged_by_place = _inspect_package(data, account) if data.startswith(b"PK") else _inspect_xls(data, account)

    def load(name: str) -> Sheet:
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        limits.check_sheet(
            last_row + 1, last_column + 1, size // _LEAST_CELL_BYTES, (last_row + 1, last_column + 1), account.file
        )
        ranges = sheet.merged_cell_ranges or []
        merged = [Merged(top, bottom, column) for (top, column), (bottom, _) in ranges]
        merged += merged_by_place.get(book.sheet_names.index(name), [])
        return Sheet(name, sheet.to_python(skip_empty_area=False) if sheet.end else [], merged, is_hidden[name])

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        is_hidden = {sheet.name: sheet.visible != SheetVisibleEnum.Visible for sheet in sheets}
        return filled_sheets(list(is_hidden), load, given, account)
    except BaseException as error:
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":  # which Rust raises
            raise
        raise InputError(
            f"cannot be opened as a workbook ({error})",
            file=account.file,
            remedy="Save it anew as .xlsx, without a password.",
        ) from None


def _inspect_package(data: bytes, account: Account) -> tuple[int, dict[int, list[Merged]]]:
    """Check the limits before a sheet is laid out in memory. Gives the unpacked size, and merged cells of .ods."""
    merged = {}
    with explaining_damage(account.file), zipfile.ZipFile(io.BytesIO(data)) as package:
        parts = package.infolist()
        size = sum(part.file_size for part in parts)
        limits.check_unpacked(size, len(data), len(parts), account.file)
        for part in parts:
            is_sheet = part.filename.startswith("xl/worksheets/") and part.filename.endswith(".xml")
            if is_sheet or part.filename == "content.xml":
                with package.open(part) as file:
                    content = file.read(part.file_size)
                if is_sheet:
                    _check_extent(content, account)
                    _note_formulas_without_value(content, account)
                else:
                    merged = _inspect_open_document(content, account)
    return size, merged


def _inspect_xls(data: bytes, account: Account) -> tuple[int, dict[int, list[Merged]]]:
    """An .xls is laid out in memory as it is opened, so its cells are looked for in its bytes first."""
    for cell in _XLS_CELL.finditer(data):
        row, column = int.from_bytes(cell[1], "little") + 1, cell[2][0] + 1
        limits.check_sheet(row, column, len(data) // _LEAST_CELL_BYTES, (row, column), account.file)
    return len(data), {}


def _note_formulas_without_value(sheet: bytes, account: Account) -> None:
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
    """Formatting alone can stretch the stated extent, so the cells decide."""
    stated = _DIMENSION.search(sheet, 0, 4000)
    area = _column_number(stated[1]) * int(stated[2]) if stated else len(sheet)
    if len(sheet) > _TRUSTED_BYTES and area <= min(len(sheet) / 10, limits.SHEET_CELLS):
        return
    extent = _Extent()
    numbers: dict[bytes, int] = {}
    for cell in _FILLED_CELL.finditer(sheet):
        if cell[1] not in numbers:
            numbers[cell[1]] = _column_number(cell[1])
        extent.add(int(cell[2]), numbers[cell[1]])
    extent.check(account)


class _Extent:
    """How far a sheet's filled cells reach. Rows and columns count from 1."""

    def __init__(self) -> None:
        self.cells, self.lowest, self.rightmost = 0, (0, 0), (0, 0)

    def add(self, row: int, column: int, cells: int = 1) -> None:
        self.cells += cells
        if row >= self.lowest[0]:
            self.lowest = row, column
        if column >= self.rightmost[1]:
            self.rightmost = row, column

    def check(self, account: Account) -> None:
        rows, columns = self.lowest[0], self.rightmost[1]
        farthest = self.lowest if rows > self.cells else self.rightmost
        limits.check_sheet(rows, columns, self.cells, farthest, account.file)


def _inspect_open_document(content: bytes, account: Account) -> dict[int, list[Merged]]:
    """Check each sheet's extent, and give its merged cells by the sheet's position."""
    merged, extents = defaultdict(list), [_Extent()]
    row = height = column = 0
    for tag in _OPEN_DOCUMENT_TAG.finditer(content):
        kind, attributes = tag.groups()
        if kind == b"table":
            extents.append(_Extent())
            row = height = 0
        elif kind == b"table-row":
            row, height, column = row + height, _repeats(attributes, b"rows-repeated"), 0
        else:
            if (spanned := _repeats(attributes, b"rows-spanned")) > 1:
                merged[len(extents) - 2].append(Merged(row, row + spanned - 1, column))
            column += _repeats(attributes, b"columns-repeated")
            if b"value-type" in attributes:
                extents[-1].add(row + height, column)
    for extent in extents:
        extent.check(account)
    return merged


def _repeats(attributes: bytes, name: bytes) -> int:
    found = re.search(name + rb'="(\d{1,12})"', attributes) if name in attributes else None
    return int(found[1]) if found else 1


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
