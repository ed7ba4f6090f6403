"""Workbooks for readers: a title, plain labels with units, rounded figures, and footnotes. Text is never a formula."""

import datetime
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd
import xlsxwriter

WHOLE, ONE_DECIMAL, TWO_DECIMALS, SHARE = "#,##0", "#,##0.0", "#,##0.00", "0%"
SIGNED, DAY, TEXT = "+#,##0.00;-#,##0.00;0.00", "yyyy-mm-dd", "@"
_BLUE, _PALE, _GREY = "#0072B2", "#E8F0F7", "#55606C"
_FOOTNOTE_WIDTH = 110


@dataclass(frozen=True)
class Column:
    label: str
    form: str = TEXT
    """An Excel number format; empty for the one that the sheet gives each row."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """`rows` has a column for each of `columns`. A sheet without a title is plain data, with its header in row 1."""

    name: str
    columns: Sequence[Column]
    rows: pd.DataFrame
    title: str = ""
    subtitle: str = ""
    footnotes: Sequence[str] = ()
    bold: Sequence[bool] = ()
    """For each row, whether it is a total."""
    forms: Sequence[str] = ()
    """For each row, the number format of the columns that have none."""
    labels: int = 1
    """The leading columns that stay in view."""


def workbook(sheets: Sequence[Sheet], opens_at: int = 0) -> bytes:
    """The content of an .xlsx file. The same sheets give the same bytes."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"title": sheets[opens_at].title, "created": datetime.datetime(2000, 1, 1)})
        styles = cache(lambda **properties: book.add_format({"font_name": "Arial", "font_size": 10} | properties))
        pages = [_write(book.add_worksheet(sheet.name), sheet, styles) for sheet in sheets]
        pages[opens_at].activate()
    return content.getvalue()


def _write(page: Any, sheet: Sheet, style: Any) -> Any:
    header = 3 if sheet.title else 0
    if sheet.title:
        page.hide_gridlines(2)
        page.write_string(0, 0, sheet.title, style(bold=True, font_size=14, font_color=_BLUE))
        page.write_string(1, 0, sheet.subtitle, style(font_color=_GREY))
        page.set_row(header, 44)
    widths = [
        _width(column, cells, bool(sheet.title))
        for column, (_, cells) in zip(sheet.columns, sheet.rows.items(), strict=True)
    ]
    for place, (column, width) in enumerate(zip(sheet.columns, widths, strict=True)):
        page.set_column(place, place, width)
        heading = style(bold=True, bg_color=_PALE, bottom=1, text_wrap=True, **_aligned(column, place), valign="bottom")
        page.write_string(header, place, column.label, heading)
    for at, row in enumerate(sheet.rows.astype(object).itertuples(index=False)):
        bold = bool(len(sheet.bold) and sheet.bold[at])
        for place, (column, cell) in enumerate(zip(sheet.columns, row, strict=True)):
            look = style(num_format=column.form or sheet.forms[at], bold=bold, **_aligned(column, place))
            _write_cell(page, header + 1 + at, place, cell, look)
    _write_footnotes(page, header + len(sheet.rows) + 2, sheet.footnotes, widths, style)
    page.freeze_panes(header + 1, sheet.labels)
    page.set_paper(9)  # A4
    page.set_landscape()
    page.fit_to_pages(1, 0)
    page.repeat_rows(header)
    return page


def _write_cell(page: Any, row: int, place: int, cell: Any, style: Any) -> None:
    if pd.isna(cell):
        return
    if isinstance(cell, str):
        page.write_string(row, place, cell, style)
    elif isinstance(cell, bool):
        page.write_boolean(row, place, cell, style)
    elif isinstance(cell, datetime.date):
        page.write_datetime(row, place, cell, style)
    else:
        page.write_number(row, place, cell, style)


def _write_footnotes(page: Any, first_row: int, footnotes: Sequence[str], widths: list[float], style: Any) -> None:
    """Each is wrapped across as many columns as make a readable line."""
    last = next(
        (at for at in range(1, len(widths)) if sum(widths[: at + 1]) >= _FOOTNOTE_WIDTH), max(len(widths) - 1, 1)
    )
    small = style(font_size=9, font_color=_GREY, text_wrap=True, valign="top")
    for row, footnote in enumerate(footnotes, first_row):
        page.merge_range(row, 0, row, last, "", small)
        page.write_string(row, 0, footnote, small)
        page.set_row(row, 2 + 12 * (1 + len(footnote) // sum(widths[: last + 1])))


def _aligned(column: Column, place: int) -> dict[str, object]:
    """Text is indented, so that it does not run into a figure on its left."""
    return {"align": "left", "indent": min(place, 1)} if column.form == TEXT else {"align": "right"}


def _width(column: Column, cells: pd.Series, wraps: bool) -> float:
    """In characters: wide enough for the longest label or figure."""
    heading = max(map(len, column.label.split() if wraps else [column.label]), default=0)
    if column.form == TEXT:
        longest = max((len(str(cell)) for cell in cells.dropna().unique()), default=0)
    else:
        largest = pd.to_numeric(cells.astype(object), errors="coerce").abs().max()
        longest = max(11, len(f"{largest:,.2f}") if column.form != DAY else 0)
    return min(max(heading, longest) + 3, 60)
