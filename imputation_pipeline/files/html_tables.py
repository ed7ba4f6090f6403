"""The tables of a web page, which many programs save under the name of a workbook."""

import re
from html.parser import HTMLParser

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import limits
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.sheets import Merged, Sheet, filled_sheets

_START = re.compile(rb"\s*(<\?xml[^<>]*>\s*)?<(!doctype html|html|head|meta|body|table|div|style)[\s>]", re.IGNORECASE)
_MOST_SPANNED = 1000


def is_html(data: bytes) -> bool:
    return bool(_START.match(data[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")))


def read_html(text: str, given: str | None, account: Account) -> list[Sheet]:
    """Each table is a sheet, called 'table 1', 'table 2' and so on."""
    parser = _PageParser(account)
    try:
        parser.feed(text)
        parser.close()
    except AssertionError:  # what the parser raises for a broken declaration
        raise InputError("is a damaged web page", file=account.file, remedy="Save it as CSV or Excel.") from None
    if not parser.tables:
        raise InputError("is a web page without a table", file=account.file, remedy="Save it as CSV or Excel.")
    tables = {f"table {number}": table for number, table in enumerate(parser.tables, 1)}
    return filled_sheets(list(tables), lambda name: tables[name].sheet(name, account), given, account)


class _Table:
    def __init__(self) -> None:
        self.cells: dict[tuple[int, int], list[str]] = {}
        self.merged: list[Merged] = []
        self.row, self.column = -1, 0
        self.text: list[str] | None = None
        self._covered_until: dict[int, int] = {}

    def start_row(self) -> None:
        self.row, self.column, self.text = self.row + 1, 0, None

    def start_cell(self, rows: int, columns: int) -> None:
        self.row = max(self.row, 0)
        while self._covered_until.get(self.column, -1) >= self.row:
            self.column += 1
        self.text = self.cells[self.row, self.column] = []
        if rows > 1:
            self.merged.append(Merged(self.row, self.row + rows - 1, self.column))
            self._covered_until |= dict.fromkeys(range(self.column, self.column + columns), self.row + rows - 1)
        self.column += columns

    def sheet(self, name: str, account: Account) -> Sheet:
        height, width = self.row + 1, max((column for _, column in self.cells), default=-1) + 1
        limits.check_sheet(height, width, len(self.cells), (height, width), account.file)
        rows = [[""] * width for _ in range(height if width else 0)]
        for (row, column), pieces in self.cells.items():
            rows[row][column] = " ".join("".join(pieces).split())
        return Sheet(name, rows, self.merged)


class _PageParser(HTMLParser):
    """Gathers the cells of every table on a page, also of tables that lie inside others."""

    def __init__(self, account: Account) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self._open: list[_Table] = []
        self._account = account

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append(_Table())
            self._open.append(self.tables[-1])
        elif tag == "tr" and self._open:
            self._open[-1].start_row()
        elif tag in ("td", "th") and self._open:
            self._open[-1].start_cell(*(_span(dict(attrs).get(name)) for name in ("rowspan", "colspan")))
            limits.check_table(0, self._open[-1].column, self._account.file)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag == "table" and self._open:
            self._open.pop()
        elif tag in ("td", "th") and self._open:
            self._open[-1].text = None

    def handle_data(self, data: str) -> None:
        if self._open and self._open[-1].text is not None:
            self._open[-1].text.append(data)


def _span(text: str | None) -> int:
    return min(max(int(text), 1), _MOST_SPANNED) if text and text.isdecimal() and len(text) < 9 else 1
