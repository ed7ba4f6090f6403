"""Clear the page around a table: empty rows and columns, repeated headers, units and footnotes."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import units
from imputation_pipeline.files.grid import Cells, Grid, blanks, is_blank, listed
from imputation_pipeline.files.labels import label, row_texts
from imputation_pipeline.files.naming import Wanted

_FOOTNOTE = re.compile(
    r"(sources?|notes?|fuentes?|notas?|fonte|quelle|iturria)\s*:|[#*©]\s|```|\(?\d\)\s", re.IGNORECASE
)
_FOOTNOTE_ROWS = 30


def trim(grid: Grid, wanted: Wanted) -> None:
    _drop_empty_columns(grid)
    _drop_empty_rows(grid)
    repeated = _repeated_headers(grid, wanted)
    under_repeated = grid.rows[[at + 1 for at in repeated if at + 1 < len(grid.rows)]]
    pass_over(grid, repeated, "repeated header passed over", "a repeat of the header")
    _drop_units(grid, np.flatnonzero(grid.rows.isin(under_repeated)).tolist() if repeated else [])
    pass_over(grid, _footnotes(grid), "footnote passed over", "a note below the table")


def pass_over(grid: Grid, positions: list[int], topic: str, what: str, level: str = "info") -> None:
    """Drop some rows, with a note that quotes the first."""
    if positions:
        text = " ".join(label(cell).strip() for cell in grid.row(positions[0]) if not is_blank(cell))
        rows = listed(grid.rows[positions].tolist())
        grid.account.note(topic, f"Row {rows}: passed over as {what} ('{text[:80]}').", level)
        grid.keep(~np.isin(np.arange(len(grid.rows)), positions))


def _drop_empty_columns(grid: Grid) -> None:
    """A column with values but no header is named after its place."""
    used = [at for at, header in enumerate(grid.headers) if header or not blanks(grid.columns[at]).all()]
    for position in used:
        if not grid.headers[position]:
            grid.headers[position] = f"column_{position + 1}"
            grid.account.note(
                "column without a name", f"Column {position + 1} has no header, so it was named column_{position + 1}."
            )
    grid.headers, grid.columns = [grid.headers[at] for at in used], [grid.columns[at] for at in used]


def _drop_empty_rows(grid: Grid) -> None:
    empty = _empty_rows(grid)
    if not empty.any():
        return
    if not empty.all() and (len(grid.columns) == 1 or _could_be_records(grid, empty)):
        rows = listed(grid.rows[empty].tolist())
        message = f"Row {rows}: empty, and kept as a record without any value, since every column has gaps."
        grid.account.note("empty rows kept", message, "warning" if len(grid.columns) > 1 else "info")
        return
    last_filled = grid.rows[~empty].to_numpy().max(initial=0)
    if inner := grid.rows[empty & (grid.rows < last_filled)].tolist():
        grid.account.note("empty rows passed over", f"Row {listed(inner)}: empty, and passed over.")
    grid.keep(~empty)


def _empty_rows(grid: Grid) -> np.ndarray:
    empty = ~grid.rows.isin(grid.overlong) if grid.overlong else np.ones(len(grid.rows), bool)
    for cells in sorted(grid.columns, key=_most_blanks):
        empty &= blanks(cells)  # the fullest column comes first, and mostly settles it
        if not empty.any():
            break
    return empty


def _most_blanks(cells: Cells) -> int:
    """Arrow knows its number of empty cells without counting. A series might be all empty."""
    return len(cells) if isinstance(cells, pd.Series) else cells.null_count


def _could_be_records(grid: Grid, empty: np.ndarray) -> bool:
    """Whether every column has so many gaps that this many rows may lack all their values by chance."""
    expected = len(empty) * np.prod([blanks(cells)[~empty].mean() for cells in grid.columns])
    return not grid.has_blank_lines and bool(expected > 0.002 and empty.sum() < 1.5 + 5 * expected)


def _repeated_headers(grid: Grid, wanted: Wanted) -> list[int]:
    """A header that comes again with other columns is refused, since the rows below it would be misread."""
    repeated = []
    for position in _rows_starting_like_header(grid):
        cells = row_texts(grid, position)
        if _is_same_header(cells, grid.headers):
            repeated.append(position)
        elif _is_other_header(cells, grid.headers, wanted):
            raise InputError(
                "a second header starts here, with other columns than the first",
                file=grid.account.file,
                row=int(grid.rows[position]),
                remedy="Put each table on a sheet or in a file of its own.",
            )
    return repeated


def _is_same_header(cells: list[str], headers: list[str]) -> bool:
    """Most of the names come again in their places, and the other cells are empty."""
    agrees = all(cell in ("", header) for cell, header in zip(cells, headers, strict=True))
    return agrees and 2 * sum(map(bool, cells)) > len(cells)


def _is_other_header(cells: list[str], headers: list[str], wanted: Wanted) -> bool:
    """The same names in another order. In returns, any full row that starts with the header's first name."""
    is_full = len(cells) > 2 and all(cells[:3])
    return sorted(cells) == sorted(headers) or (is_full and bool(wanted.figures))


def _rows_starting_like_header(grid: Grid) -> list[int]:
    if len(grid.columns) == 1:
        return []
    cells, header = grid.columns[0], grid.headers[0]
    if isinstance(cells, pd.Series):
        return np.flatnonzero(cells.to_numpy() == header).tolist()
    alike = pc.equal(cells, header)
    return np.flatnonzero(np.asarray(alike.fill_null(False))).tolist() if pc.any(alike).as_py() else []


def _drop_units(grid: Grid, under_repeated: list[int]) -> None:
    """The row of units under the header, and its copies under the header's repeats."""
    has_names = units.starts_with_units(grid)
    if not has_names and not units.starts_with_dashes(grid):
        return
    rows = sorted({0, *(at for at in under_repeated if grid.row(at) == grid.row(0))})
    marks = [] if has_names else units.marks_beside(grid, rows)
    dashes_mark_gaps = units.has_dash(marks)
    if dashes_mark_gaps and all(marks):
        message = (
            f"Row {listed(grid.rows[rows].tolist())}: only dashes. Other rows have dashes too, so it was kept as a "
            "record. If it is a row of units, delete it."
        )
        grid.account.note("empty rows kept", message, "warning")
    else:
        pass_over(grid, rows, "units passed over", "units of measure", "warning" if dashes_mark_gaps else "info")


def _footnotes(grid: Grid) -> list[int]:
    """Last rows with one cell of prose, that start like a note or stand apart. A bare identifier is a row of data."""
    for position, text in _lone_last_cells(grid):
        stands_apart = grid.rows[position] - grid.rows[position - 1] > 1
        is_prose = len(text.split()) > 2
        if _FOOTNOTE.match(text) or (stands_apart and is_prose):
            return list(range(position, len(grid.rows)))
    return []


def _lone_last_cells(grid: Grid) -> list[tuple[int, str]]:
    """The rows at the end that hold one text and nothing else, from the top down."""
    lone: list[tuple[int, str]] = []
    for position in range(len(grid.rows) - 1, max(len(grid.rows) - _FOOTNOTE_ROWS, 0), -1):
        cells = [cell for cell in grid.row(position) if not is_blank(cell)]
        if len(grid.columns) == 1 or len(cells) != 1 or not isinstance(cells[0], str):
            break
        lone.insert(0, (position, cells[0].strip()))
    return lone
