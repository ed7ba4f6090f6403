"""Text files with a separator. Arrow splits a regular file; the `csv` module takes ragged or multi-line rows."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import dropwhile, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import limits
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.conventions import DECIMAL
from imputation_pipeline.files.decoding import as_utf8
from imputation_pipeline.files.grid import Cells, Grid, listed, strings
from imputation_pipeline.files.header import HEAD_ROWS, find_header
from imputation_pipeline.files.labels import GUARDED
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.numbers import readings
from imputation_pipeline.settings import Reading

HEAD_BYTES = 1 << 20
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SURE_SEPARATORS = "\t;|"
"""Unlike commas, these seldom stand in titles or numbers."""
_DECLARED = re.compile(rb'"?sep=([^"\r\n\x80-\xff])"?[,;\t]*(\r\n?|\n)', re.IGNORECASE)
_QUOTED_GROUP = re.compile(rb'"-?[1-9]\d{0,2}\.\d{3}"')
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_EDGE_SPACES = re.compile(rb"(?<![^\r\n]) +|(?<! ) +(?=[\r\n])")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_NO_NUMBER = ["", "NA"]
_UNCLOSED = "Close the quotation mark, or remove it."

NumberedRows = list[tuple[int, list[str]]]


def read_delimited(data: bytes, wanted: Wanted, reading: Reading, account: Account) -> Grid:
    data, separator = _text_and_separator(data, reading, account)
    lines = _first_lines(data)
    head = list(islice(_records(iter(lines), separator, account), HEAD_ROWS))
    limits.check_table(0, max(map(len, head), default=0), account.file)
    header = find_header(head, wanted, account)
    headers = [re.sub(GUARDED, r"\1", name) for name in header.names]

    grid = Grid(account, headers, [], pd.RangeIndex(0), above=header.above)
    grid.point_is_decimal = separator in ", " and not _QUOTED_GROUP.search(data, 0, HEAD_BYTES)
    grid.has_blank_lines = any(not line.strip("\r\n") for line in lines)
    is_padded = separator == " " or any(f'{separator} "' in line for line in lines)
    numeric = _plain_columns(head[header.rows :], grid, wanted, data) if reading.decimal != "," else set()
    regular = None if is_padded else _regular(data, separator, header.rows, grid, numeric)
    grid.columns = regular or _irregular(data, separator, header.rows, grid)
    grid.rows = pd.RangeIndex(header.rows + 1, header.rows + 1 + len(grid.columns[0]))
    return grid


def _text_and_separator(data: bytes, reading: Reading, account: Account) -> tuple[bytes, str]:
    """The content as UTF-8, with one line end after the last row."""
    data = as_utf8(data, reading.encoding, account)
    if not re.search(rb"[^\0\x1a\r\n]\r?\n\Z", data[-3:]):
        data = data.rstrip(b"\0\x1a\r\n") + b"\n"
    if data[:200].lstrip()[:2].lower() in (b"<?", b"<!", b"<h", b"<t", b'{"', b"[{", b"{\n", b"[\n"):
        raise InputError("is XML or JSON, and not a table", file=account.file, remedy="Save it as CSV or Excel.")
    if declared := _DECLARED.match(data):  # a spreadsheet does not show this line, so it is not counted
        data = data[declared.end() :]
    separator = declared[1].decode() if declared else _separator(_first_lines(data), reading.delimiter)
    account.facts.insert(0, f"text separated by {(_SEPARATORS | {' ': 'spaces'}).get(separator, repr(separator))}")
    return (_EDGE_SPACES.sub(b"", data) if separator == " " else data), separator


def _first_lines(data: bytes) -> list[str]:
    return [line[0].decode(errors="ignore") for line in islice(_LINE.finditer(data, 0, HEAD_BYTES), 4 * HEAD_ROWS)]


def _count_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    blocks = (codes[start : start + HEAD_BYTES] for start in range(0, len(codes), HEAD_BYTES))
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def _separator(lines: list[str], given: str | None) -> str:
    """The one that gives most rows the same number of cells. Commas lose a tie, since they also stand in numbers."""
    if given and any(given in line for line in lines):
        return given
    scores = {separator: _regularity(lines, separator) for separator in _SEPARATORS}
    filled = [line for line in lines[:HEAD_ROWS] if line.strip()]
    for separator in _SURE_SEPARATORS:
        if scores[separator] >= 2 and _splits_all_below_title(filled, separator):
            return separator
    best = max(scores, key=scores.__getitem__)
    is_in_first_line = bool(filled) and best in filled[0]
    if not is_in_first_line and _is_spaced(filled, has_rival=scores[best] >= 1):
        return " "
    return best if scores[best] >= 1 else ","


def _regularity(lines: list[str], separator: str) -> float:
    """The number of rows that the separator splits, plus a fraction that grows as their widths agree."""
    if not any(separator in line for line in lines):
        return 0
    try:
        widths = [len(row) for row in csv.reader(lines[:HEAD_ROWS], delimiter=separator, skipinitialspace=True)]
    except csv.Error:
        return 0
    split = [width for width in widths if width > 1]
    return len(split) + max(Counter(split).values(), default=0) / (len(widths) + 1)


def _splits_all_below_title(lines: list[str], separator: str) -> bool:
    """A title or a comment with a comma in it must not outvote the table below it."""
    table = list(dropwhile(lambda line: not _has_sure_separator(line), lines))
    if len(table) < 2 or separator not in table[0] or "," in table[0]:
        return False
    return all(line.count(separator) >= table[0].count(separator) for line in table)


def _has_sure_separator(line: str) -> bool:
    return any(separator in line for separator in _SURE_SEPARATORS)


def _is_spaced(lines: list[str], has_rival: bool) -> bool:
    """Whether spaces part the lines into columns, rather than the words of one column of names."""
    try:
        rows = list(csv.reader((line.strip() for line in lines), delimiter=" ", skipinitialspace=True))
    except csv.Error:
        return False
    if len(rows) < 2 or any(map(_has_sure_separator, lines)):
        return False
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if width < 2:
        return False
    has_numbers, all_agree = _has_column_of_numbers([row for row in rows if len(row) == width]), count == len(rows)
    if has_rival or len(rows[0]) < 2:
        return all_agree and count > 2 and has_numbers
    return 2 * count > len(rows) and (has_numbers or (all_agree and width > 2))


def _has_column_of_numbers(rows: list[list[str]]) -> bool:
    return any(2 * sum(bool(readings(cell)) for cell in column) >= len(rows) for column in zip(*rows, strict=True))


def _records(lines: Iterator[str], separator: str, account: Account) -> Iterator[list[str]]:
    done = 0
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            done += 1
            yield cells
    except csv.Error:
        raise InputError(
            f"a cell is longer than the limit of {csv.field_size_limit():,} characters",
            file=account.file,
            row=done + 1,
            remedy=f"If it starts with a quotation mark that is never closed: {_UNCLOSED.lower()}",
        ) from None


def _plain_columns(records: list[list[str]], grid: Grid, wanted: Wanted, data: bytes) -> set[int]:
    """The columns of a long file that Arrow may read as numbers at once, since their first cells leave no doubt.

    One column always stays text, so that a row of marks such as NA is still told from an empty one.
    """
    if len(data) <= HEAD_BYTES:
        return set()
    kinds = {at: column.kind for column, positions in wanted.places(grid.headers).items() for at in positions}
    plain, has_points = set(), b"." in data
    for position, cells in enumerate(zip(*records, strict=False)):
        kind, filled = kinds.get(position, wanted.others), set(cells) - set(_NO_NUMBER)
        if kind in ("number", "count", "auto") and filled and all(map(_PLAIN_NUMBER.fullmatch, filled)):
            are_decimals = sum(list(readings(cell)) == ["."] for cell in filled) >= 3
            if are_decimals or (kind != "auto" and not has_points):
                plain.add(position)
    return plain if len(plain) < len(grid.headers) else plain - {0}


def _regular(data: bytes, separator: str, skipped: int, grid: Grid, numeric: set[int]) -> list[Cells] | None:
    """The columns below the header, if every line is one row of the header's width."""
    # A regular file has fewer cells than bytes, and without quotation marks each line is a row.
    has_quotes = b'"' in data
    lines = _count_lines(data) if has_quotes or len(data) > limits.CELLS else 0
    limits.check_table(lines, len(grid.headers), grid.account.file)
    types = [pa.float64() if position in numeric else pa.string() for position in range(len(grid.headers))]
    table = _split(data, separator, skipped, types, has_quotes)
    if table is None:
        return _regular(data, separator, skipped, grid, set()) if numeric else None
    above = data[:HEAD_BYTES].split(b"\n", skipped)[:skipped]
    if has_quotes and (table.num_rows != lines - skipped or any(line.count(b'"') % 2 for line in above)):
        return None
    if numeric and b"." in data:
        grid.account.fact(DECIMAL.names["."])
    return [_as_series(cells) if position in numeric else cells for position, cells in enumerate(table.columns)]


def _split(data: bytes, separator: str, skipped: int, types: list[pa.DataType], has_quotes: bool) -> pa.Table | None:
    names = [str(position) for position in range(len(types))]
    is_text = pa.float64() not in types  # or else NA would be null among labels too
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                skip_rows=skipped, column_names=names, block_size=HEAD_BYTES, use_threads=len(data) > HEAD_BYTES
            ),
            pyarrow.csv.ParseOptions(delimiter=separator, quote_char=has_quotes and '"', ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)),
                check_utf8=False,
                strings_can_be_null=is_text,
                null_values=[""] if is_text else _NO_NUMBER,
            ),
        )
    except (pa.ArrowInvalid, ValueError):
        return None


def _as_series(numbers: pa.ChunkedArray) -> pd.Series:
    return pd.Series(np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in numbers.chunks]), copy=False)


def _irregular(data: bytes, separator: str, skipped: int, grid: Grid) -> list[Cells]:
    """The columns below the header. Short rows are padded, and overlong ones are emptied and kept in the grid."""
    account, width = grid.account, len(grid.headers)
    records = _records(_lines(data), separator, account)
    numbered = enumerate(islice(records, skipped, None), skipped + 1)
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    short, suspects, count = [], list[tuple[int, str]](), 0
    while batch := list(islice(numbered, 50_000)):
        count += len(batch)
        _check_filled(count, width, len(data), account)
        suspects += _cells_that_hold_rows(batch, separator, grid.headers)
        short += _bring_to_width(batch, separator, grid)
        for chunk, column in zip(chunks, zip(*(cells for _, cells in batch), strict=True), strict=True):
            chunk.append(pa.array(column, pa.large_string()))
    if suspects:
        _check_quotes(data, separator, suspects, account)
    _check_overlong(count, separator, grid)
    if short:
        _report_short(short, separator, account)
    return [pa.chunked_array(chunk) if chunk else strings([]) for chunk in chunks]


def _cells_that_hold_rows(batch: NumberedRows, separator: str, headers: list[str]) -> Iterator[tuple[int, str]]:
    """The row and header of each cell that has several lines, and as many separators as a row has."""
    for number, cells in batch:
        text = "".join(cells)
        if "\n" in text or "\r" in text:
            for header, cell in zip(headers, cells, strict=False):
                if len(cell.splitlines()) > 1 and cell.count(separator) >= len(headers) - 1:
                    yield number, header


def _bring_to_width(batch: NumberedRows, separator: str, grid: Grid) -> list[int]:
    """Give every row as many cells as the header has. Returns the rows that ended before a named column."""
    width, short = len(grid.headers), []
    for number, cells in batch:
        if len(cells) > width and any(cell.strip() for cell in cells[width:]):
            grid.overlong[number] = separator.join(cells)
            cells.clear()
        elif 1 < len(cells) < width and any(grid.headers[len(cells) :]) and any(cells):
            short.append(number)
        cells[width:] = []
        cells += [""] * (width - len(cells))
    return short


def _check_overlong(rows: int, separator: str, grid: Grid) -> None:
    if len(grid.overlong) > max(rows / 2, 1):
        raise InputError(
            f"most rows have more cells than the header, which has {len(grid.headers)}",
            file=grid.account.file,
            row=min(grid.overlong),
            remedy=f"Name every column, quote cells that hold {separator!r}, or set `delimiter` (--delimiter).",
        )


def _report_short(rows: list[int], separator: str, account: Account) -> None:
    if separator == " ":
        cause = "has fewer cells than the header, and spaces as separators do not show which cells are missing"
        raise InputError(cause, file=account.file, row=rows[0], remedy="Write NA in each gap, or save it as CSV.")
    message = f"Row {listed(rows)}: fewer cells than the header has, so the last columns were read as empty."
    account.note("short rows", message, "warning")


def _check_filled(rows: int, width: int, size: int, account: Account) -> None:
    limits.check_table(rows, width, account.file)
    if rows * width > max(limits.SPARSE_CELLS, 10 * size):
        cause = f"has a header of {width:,} columns, but its rows are nearly empty"
        raise InputError(cause, file=account.file, remedy="Look for stray separators at the end of the header.")


def _check_quotes(data: bytes, separator: str, suspects: list[tuple[int, str]], account: Account) -> None:
    """A cell of several lines that look like rows is a fault if the file's quotation marks do not pair up."""
    (row, column), *_ = suspects
    try:
        deque(csv.reader(_lines(data), delimiter=separator, skipinitialspace=True, strict=True), maxlen=0)
    except csv.Error:
        raise InputError(
            "a quotation mark is opened and not closed, so the next rows would be read as part of this cell",
            file=account.file,
            row=row,
            column=column,
            remedy=_UNCLOSED,
        ) from None
    message = f"Row {listed([row for row, _ in suspects])}: a quoted cell spans several lines and was read as one cell."
    account.note("cells of several lines", message, "warning")


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
