"""Tell a row of units under the header from a first record."""

import re

import numpy as np

from imputation_pipeline.files.grid import Grid, distinct
from imputation_pipeline.files.labels import is_missing_mark, label, row_texts
from imputation_pipeline.files.numbers import readings

_DASHES = frozenset({"-", "--", "–", "—", "−"})
"""Each stands for 'no unit' in a row of units, and for 'no value' in a record."""
_MEASURE = r"(?:[kmc]?[gm][²³23]?|ha|t|tonnes|years|days|hours|nights|persons|number|kwh|°c|eur|usd|€|\$)"
_UNIT = re.compile(rf"\(\D+\)|\[\D+\]|%|(?:1[ ,.]?000 )?{_MEASURE}(?:/{_MEASURE})?", re.IGNORECASE)
_ROWS_TRIED = 20


def starts_with_units(grid: Grid) -> bool:
    """Whether the first row names units above figures, and is otherwise empty or has only dashes."""
    if len(grid.rows) < 2:
        return False
    cells = row_texts(grid, 0)
    named = {at: cell for at, cell in enumerate(cells) if cell not in _DASHES and not is_missing_mark(cell)}
    if not named or not all(map(_UNIT.fullmatch, named.values())):
        return False
    below = map(grid.row, range(1, min(len(grid.rows), _ROWS_TRIED)))
    return any(readings(row[at]) for row in below for at in named)


def starts_with_dashes(grid: Grid) -> bool:
    """Whether the first row has dashes and nothing else. In a single column, that is just a gap."""
    if len(grid.rows) < 2 or len(grid.columns) < 2:
        return False
    filled = set(row_texts(grid, 0)) - {""}
    return bool(filled) and filled <= _DASHES


def marks_beside(grid: Grid, rows: list[int]) -> list[set[str]]:
    """For each column, the dashes and other marks of a gap outside these rows. An empty cell counts as ''."""
    found = []
    for cells in grid.columns:
        values, codes = distinct(cells)
        texts = (label(values[code]).strip() for code in np.unique(np.delete(codes, rows)))
        found.append({text for text in texts if text in _DASHES or is_missing_mark(text)})
    return found


def has_dash(marks: list[set[str]]) -> bool:
    return any(column & _DASHES for column in marks)
