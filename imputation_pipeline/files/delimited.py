"""Text files with a separator. Arrow splits a regular file; the `csv` module takes ragged or multi-line rows."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice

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
_DECLARED = re.compile(rb'"?sep=([^"\r\n\x80-\xff])"?[,;\t]*(\r\n?|\n)', re.IGNORECASE)
_QUOTED_GROUP = re.compile(rb'"-?[1-9]\d{0,2}\.\d{3}"')
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_EDGE_SPACES = re.compile(rb"(?<![^\r\n]) +|(?<! ) +(?=[\r\n])")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_NO_NUMBER = ["", "NA"]
_UNCLOSED = "Close the quotation mark, or remove it."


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

    def regularity(separator: str) -> float:
        if not any(separator in line for line in lines):
            return 0
        try:
            widths = [len(row) for row in csv.reader(lines[:HEAD_ROWS], delimiter=separator, skipinitialspace=True)]
        except csv.Error:
            return 0
        split = [width for width in widths if width > 1]
        return len(split) + max(Counter(split).values(), default=0) / (len(widths) + 1)

    if given and any(given in line for line in lines):
        return given
    scores = {separator: regularity(separator) for separator in _SEPARATORS}
    # A title or a comment with a comma in it must not outvote the table below it.
    filled = [line for line in lines[:HEAD_ROWS] if line.strip()]
    first = next((line for line in filled if any(mark in line for mark in "\t;|")), "")
    for separator in "\t;|":
        below = filled[filled.index(first) :] if separator in first else []
        whole = all(line.count(separator) >= first.count(separator) for line in below)
        if len(below) > 1 and whole and "," not in first and scores[separator] >= 2:
            return separator
    best = max(scores, key=scores.__getitem__)
    if not any(best in line for line in filled[:1]) and _is_spaced(filled, has_rival=scores[best] >= 1):
        return " "
    return best if scores[best] >= 1 else ","


def _is_spaced(lines: list[str], has_rival: bool) -> bool:
    """Whether spaces part the lines into columns, rather than the words of one column of names."""
    try:
        rows = list(csv.reader((line.strip() for line in lines), delimiter=" ", skipinitialspace=True))
    except csv.Error:
        return False
    if len(rows) < 2 or any(re.search(r"[\t;|]", line) for line in lines):
        return False
    width, count = Counter(map(len, rows)).most_common(1)[0]
    alike = [row for row in rows if len(row) == width]
    has_numbers = any(2 * sum(bool(readings(cell)) for cell in column) >= count for column in zip(*alike, strict=True))
    if has_rival or len(rows[0]) < 2:
        return count == len(rows) > 2 and width > 1 and has_numbers
    return width > 1 and 2 * count > len(rows) and (has_numbers or (width > 2 and count == len(rows)))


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
    account, width = grid.account, len(grid.headers)
    records = _records(_lines(data), separator, account)
    numbered = enumerate(islice(records, skipped, None), skipped + 1)
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    short, suspects, count = [], [], 0
    while batch := list(islice(numbered, 50_000)):
        _check_filled(count + len(batch), width, len(data), account)
        for number, cells in batch:
            text = separator.join(cells)
            if "\n" in text or "\r" in text:
                suspects += [
                    (number, header)
                    for header, cell in zip(grid.headers, cells, strict=False)
                    if len(cell.splitlines()) > 1 and cell.count(separator) >= width - 1
                ]
            if len(cells) > width and any(cell.strip() for cell in cells[width:]):
                grid.overlong[number] = text
                cells.clear()
            elif 1 < len(cells) < width and any(grid.headers[len(cells) :]) and any(cells):
                short.append(number)
            cells[width:] = []
            cells += [""] * (width - len(cells))
        count += len(batch)
        for chunk, column in zip(chunks, zip(*(cells for _, cells in batch), strict=True), strict=True):
            chunk.append(pa.array(column, pa.large_string()))
    if suspects:
        _check_quotes(data, separator, suspects, account)
    if len(grid.overlong) > max(count / 2, 1):
        raise InputError(
            f"most rows have more cells than the header's {width}",
            file=account.file,
            row=min(grid.overlong),
            remedy=f"Name every column, quote cells that hold {separator!r}, or set `delimiter` (--delimiter).",
        )
    if short and separator == " ":
        cause = "has fewer cells than the header, and spaces do not show which are missing"
        raise InputError(cause, file=account.file, row=short[0], remedy="Write NA in each gap, or save it as CSV.")
    if short:
        message = f"Row {listed(short)}: fewer cells than the header has; the last columns were taken as empty."
        account.note("short rows", message, "warning")
    return [pa.chunked_array(chunk) if chunk else strings([]) for chunk in chunks]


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
            "a quotation mark is opened and not closed, so the next rows would vanish into this cell",
            file=account.file,
            row=row,
            column=column,
            remedy=_UNCLOSED,
        ) from None
    message = f"Row {listed([row for row, _ in suspects])}: a quoted cell spans several lines and was read as one cell."
    account.note("cells of several lines", message, "warning")


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
