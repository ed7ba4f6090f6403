"""Find the table on the page: below its title, above its totals and footnotes, without empty rows and columns."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from imputation_pipeline.errors import InputError
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.grid import Cells, Grid, blanks, distinct, is_blank, listed
from imputation_pipeline.files.labels import is_missing_mark, label
from imputation_pipeline.files.naming import Wanted, header_key
from imputation_pipeline.files.numbers import readings

HEAD_ROWS = 60
"""The header is looked for in this many rows."""

_TOTAL = re.compile(r"(grand_|sub_?)?(tota(l|ls|les|le|is|ux|al)|sum|suma|soma|somme|summe|(ins)?gesamt|guztira)(_|$)")
_FOOTNOTE = re.compile(
    r"(sources?|notes?|fuentes?|notas?|fonte|quelle|iturria)\s*:|[#*©]\s|```|\(?\d\)\s", re.IGNORECASE
)
_UNIT = re.compile(r"\(\D+\)|\[\D+\]|%|[kmc]?[gm]|km|ha|t|tonnes|years|days|nights|persons|eur|usd|€|\$", re.IGNORECASE)


def header_position(head: Sequence[Sequence[Any]], wanted: Wanted, account: Account) -> int:
    """The row with most of the known names, or else the first that spans the table. What is above it is noted."""
    filled = [{at for at, cell in enumerate(row) if not is_blank(cell)} for row in head]
    rows = [position for position, cells in enumerate(filled) if cells]
    if not rows:
        raise InputError("is empty", file=account.file)
    top = _by_name(head, rows, wanted)
    if top is None:
        top = _by_shape(head, filled, rows)
        _check_named([head[top][at] for at in sorted(filled[top])], top, account)
    if above := [position for position in rows if position < top]:
        title = " ".join(label(head[above[0]][at]).strip() for at in sorted(filled[above[0]]))
        account.note(
            "title passed over",
            f"The header is in row {top + 1}. Passed over row {listed([row + 1 for row in above])}: '{title[:80]}'.",
            "warning" if any(len(filled[row]) > max(len(filled[top]) / 2, 2) for row in above) else "info",
        )
    if top:
        account.fact(f"header in row {top + 1}")
    return top


def _by_name(head: Sequence[Sequence[Any]], rows: list[int], wanted: Wanted) -> int | None:
    best, most = None, 1
    for position in rows if len(wanted.columns) > 1 else []:
        found = len(wanted.found_in(head[position]))
        if found > most:
            best, most = position, found
            if wanted.suffices(head[position]):
                break
    return best


def _by_shape(head: Sequence[Sequence[Any]], filled: list[set[int]], rows: list[int]) -> int:
    def is_comment(position: int) -> bool:
        first = str(head[position][0])
        return first.startswith("#") and (":" in first or len(filled[position]) < width)

    width = max(len(filled[position]) for position in rows)
    wide = [position for position in rows if len(filled[position]) > width / 2 and not is_comment(position)] or rows
    for place, position in enumerate(wide[:-1]):
        # A row of group names, or a line such as "Source: | INE", gives way to a fuller row of names below it.
        below, body = wide[place + 1], wide[place + 2 :]
        names = [head[below][at] for at in filled[below]]
        gained = filled[below] - filled[position] - {min(filled[below])}
        recurs = any(head[row][at] == head[below][at] for row in body for at in filled[below] & filled[row])
        worded = all(isinstance(name, str) and not readings(name) for name in names) and len(set(names)) == len(names)
        is_pair = str(head[position][min(filled[position])]).rstrip().endswith(":") and len(filled[position]) == 2
        if not is_pair and not (gained and worded and body and not recurs):
            return position
    return wide[-1]


def _check_named(names: list[Any], top: int, account: Account) -> None:
    """Numbers can head columns if they count periods; otherwise the first row of data would be lost as a header."""
    values = [next(iter(readings(name).values()), None) for name in names]
    if len(values) > 1 and None not in values:
        numbers = np.array(values, float)
        if (np.diff(numbers) != 1).any():
            raise InputError(
                "has no header: its first row holds only numbers",
                file=account.file,
                row=top + 1,
                remedy="Add a row with the columns' names.",
            )


def trim(grid: Grid) -> None:
    """Drop empty rows, columns with neither name nor values, repeated headers, units and footnotes."""
    account = grid.account
    used = [at for at, header in enumerate(grid.headers) if header or not blanks(grid.columns[at]).all()]
    for position in used:
        if not grid.headers[position]:
            grid.headers[position] = f"column_{position + 1}"
            account.note("column without a name", f"Column {position + 1} was named column_{position + 1}.")
    grid.headers, grid.columns = [grid.headers[at] for at in used], [grid.columns[at] for at in used]

    _drop_empty_rows(grid)

    first_header = grid.headers[0]
    first = grid.columns[0]
    alike = (
        first.to_numpy() == first_header
        if isinstance(first, pd.Series)
        else pc.equal(first, first_header).fill_null(False)
    )
    suspects = np.flatnonzero(np.asarray(alike)).tolist() if len(grid.columns) > 1 else []
    repeated = [at for at in suspects if [label(cell).strip() for cell in grid.row(at)] == grid.headers]
    _drop(grid, repeated, "repeated header passed over", "the header again")
    if len(grid.rows) > 1 and _holds_units(grid.row(0), grid.row(1)):
        _drop(grid, [0], "units passed over", "units of measure")
    _drop(grid, _footnotes(grid), "footnote passed over", "a note below the table")


def _drop_empty_rows(grid: Grid) -> None:
    empty = ~grid.rows.isin(grid.overlong) if grid.overlong else np.ones(len(grid.rows), bool)
    for cells in sorted(grid.columns, key=lambda cells: 0 if isinstance(cells, pd.Series) else cells.null_count):
        empty &= blanks(cells)  # the fullest column comes first, and mostly settles it
        if not empty.any():
            return
    if not empty.all() and (len(grid.columns) == 1 or _could_be_records(grid, empty)):
        message = f"Row {listed(grid.rows[empty].tolist())}: empty, and kept as a record without any value."
        grid.account.note("empty rows kept", message, "warning" if len(grid.columns) > 1 else "info")
        return
    if inner := grid.rows[empty & (grid.rows < grid.rows[~empty].to_numpy().max(initial=0))].tolist():
        grid.account.note("empty rows passed over", f"Row {listed(inner)}: empty, and passed over.")
    grid.keep(~empty)


def _could_be_records(grid: Grid, empty: np.ndarray) -> bool:
    """Whether every column has so many gaps that this many rows may lack all their values by chance."""
    expected = len(empty) * np.prod([blanks(cells)[~empty].mean() for cells in grid.columns])
    return not grid.has_blank_lines and bool(expected > 0.002 and empty.sum() < 1.5 + 5 * expected)


def _drop(grid: Grid, positions: list[int], topic: str, what: str, level: str = "info") -> None:
    if positions:
        text = " ".join(label(cell).strip() for cell in grid.row(positions[0]) if not is_blank(cell))
        rows = listed(grid.rows[positions].tolist())
        grid.account.note(topic, f"Row {rows}: passed over as {what} ('{text[:80]}').", level)
        grid.keep(~np.isin(np.arange(len(grid.rows)), positions))


def _holds_units(first: list[Any], second: list[Any]) -> bool:
    pairs = [(label(cell).strip(), below) for cell, below in zip(first, second, strict=True)]
    units = [(cell, below) for cell, below in pairs if not is_missing_mark(cell)]
    return all(_UNIT.fullmatch(cell) for cell, _ in units) and any(readings(below) for _, below in units)


def _footnotes(grid: Grid) -> list[int]:
    """Last rows with one cell of prose, that start like a note or stand apart. A bare identifier is a row of data."""
    lone = []
    for position in range(len(grid.rows) - 1, max(len(grid.rows) - 30, 0), -1):
        cells = [cell for cell in grid.row(position) if not is_blank(cell)]
        if len(grid.columns) == 1 or len(cells) != 1 or not isinstance(cells[0], str):
            break
        lone.append((position, cells[0].strip()))
    for position, text in reversed(lone):
        apart = grid.rows[position] - grid.rows[position - 1] > 1
        if _FOOTNOTE.match(text) or (apart and len(text.split()) > 2):
            return list(range(position, len(grid.rows)))
    return []


def drop_totals(grid: Grid, assigned: dict[int, Column]) -> None:
    """Drop the last row if it sums the others, or is called a total and cannot be a row of data."""
    count = len(grid.rows)
    if count < 2 or len(grid.columns) < 2:
        return
    last = grid.row(count - 1)
    filled = [at for at, cell in enumerate(last) if not is_missing_mark(label(cell).strip())]
    figures = [at for at in filled if readings(last[at])]
    words = [at for at in filled if at not in figures]
    named = next((at for at in words if _TOTAL.match(header_key(label(last[at])))), None)
    if named is None and (words or 0 in filled or len(figures) < 2 or count < 4):
        return
    if named is not None and last[named] in distinct(grid.columns[named][:-1])[0]:
        return  # a category, such as both sexes together
    sums = [_is_sum(last[at], grid.columns[at][:-1]) for at in figures]
    right, wrong = sums.count(True), sums.count(False)
    if named is None:
        is_total = all(sums)
    else:
        is_bare = bool(_TOTAL.fullmatch(header_key(label(last[named]))))
        has_no_date = any(item.required and item.kind == "date" and at not in filled for at, item in assigned.items())
        is_misplaced = named in assigned and assigned[named].kind in ("date", "number", "integer")
        adds_up = count > 2 and right >= max(wrong, 1)
        is_total = adds_up or has_no_date or is_misplaced or (is_bare and len(words) == 1 and not wrong)
        if is_bare and not is_total:
            message = f"Row {grid.rows[-1]} is called '{last[named]}' but does not sum the rows above. It was kept."
            grid.account.note("row called a total was kept", message, "warning")
    if is_total:
        what = "a totals row, although the rows above do not add up to it" if wrong else "a totals row"
        _drop(grid, [count - 1], "totals row passed over", what, "warning" if wrong else "info")


def _is_sum(total: Any, cells: Cells) -> bool | None:
    """Under either decimal mark, and but for rounding. None if the column holds no numbers, or only zeros."""
    values, codes = distinct(cells)
    read = [readings(value) for value in values]
    verdict = None
    for mark, stated in readings(total).items():
        numbers = np.array([value.get(mark, 0.0) for value in read])[codes]
        if numbers.any():
            whole = (numbers % 1 == 0).all()
            decimals = len(label(total).strip().partition(mark)[2])
            slack = 0 if whole else 0.5 * 10.0**-decimals + 1e-6 * abs(stated)
            verdict = verdict or bool(abs(numbers.sum() - stated) <= slack)
    return verdict
