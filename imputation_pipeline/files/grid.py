"""A table before its cells are typed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imputation_pipeline.files.accounts import Account

Cells: TypeAlias = pa.ChunkedArray | pd.Series
"""A column: Arrow strings if it is all text, otherwise a series of any type."""

_LONG, _HEAD = 200_000, 10_000


@dataclass
class Grid:
    account: Account
    headers: list[str]
    columns: list[Cells]
    rows: pd.Index
    """The number that a spreadsheet shows beside each row."""
    point_is_decimal: bool = False
    """Whether the format itself says that 1.234 is about one."""
    has_blank_lines: bool = False
    """Whether some lines hold not even a separator, and so are there for the eye."""
    overlong: dict[int, str] = field(default_factory=dict)
    """Rows with more cells than the header, by number. They are empty in `columns`."""
    above: list[list[str]] = field(default_factory=list)
    """The lines above the header."""
    sheet: str | None = None
    is_page: bool = True
    """Whether it is laid out for the eye, and so may have titles, totals and notes."""

    def keep(self, wanted: np.ndarray) -> None:
        self.rows = self.rows[wanted]
        self.columns = [
            cells[wanted] if isinstance(cells, pd.Series) else cells.filter(wanted) for cells in self.columns
        ]

    def put(self, header: str, cells: Cells) -> None:
        self.headers, self.columns = [*self.headers, header], [*self.columns, cells]

    def remove(self, positions: Collection[int]) -> None:
        kept = [at for at in range(len(self.headers)) if at not in positions]
        self.headers, self.columns = [self.headers[at] for at in kept], [self.columns[at] for at in kept]

    def row(self, position: int) -> list[Any]:
        return [_cell(cells, position) for cells in self.columns]


def _cell(cells: Cells, position: int) -> Any:
    if not isinstance(cells, pd.Series):
        return cells[position].as_py()
    return None if pd.isna(cell := cells.iloc[position]) else cell


def strings(values: Sequence[str | None]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(values, pa.large_string())])


def taken(cells: Cells, positions: np.ndarray) -> Cells:
    if isinstance(cells, pd.Series):
        return cells.iloc[positions]
    first = int(positions.min(initial=len(cells)))  # Arrow would join all chunks, however few cells are taken
    return cells.slice(first, int(positions.max(initial=first)) + 1 - first).take(positions - first)


def as_objects(cells: Cells) -> np.ndarray:
    """The cells as Python values, with None for an empty one."""
    values, codes = distinct(cells)
    return np.array([None if is_blank(value) else value for value in values], object)[codes]


def from_objects(values: Sequence[Any] | np.ndarray) -> Cells:
    is_text = set(map(type, values)) <= {str, type(None)}
    return strings(list(values)) if is_text else pd.Series(values, dtype=object)


def sample(cells: Cells, most: int = 30) -> list[Any]:
    """Some of the different values of a column, from its start unless that is empty."""
    head = cells.iloc[: 10 * most] if isinstance(cells, pd.Series) else cells[: 10 * most]
    for part in (head, cells):
        if values := [value for value in distinct(part)[0] if not is_blank(value)]:
            return values[:most]
    return []


def stacked(grids: Sequence[Grid]) -> Grid:
    """Grids with the same headers, one below the other."""
    columns = [
        from_objects(np.concatenate([as_objects(cells) for cells in parts]))
        for parts in zip(*(grid.columns for grid in grids), strict=True)
    ]
    return replace(grids[0], columns=columns, rows=pd.Index(np.concatenate([grid.rows for grid in grids])))


def distinct(cells: Cells) -> tuple[list[Any], np.ndarray]:
    """The different values, and each cell's position among them. The last value is None, for the empty cells."""
    if isinstance(cells, pd.Series):
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return [*cells.cat.categories, None], cells.cat.codes.to_numpy()
        codes, values = pd.factorize(cells)
        return [*values, None], codes
    return (len(cells) > _LONG and _distinct_of_long(cells)) or _encoded(cells)


def _encoded(cells: pa.ChunkedArray) -> tuple[list[Any], np.ndarray]:
    encoded = pc.dictionary_encode(cells).combine_chunks()
    indices = encoded.indices
    return [*encoded.dictionary.to_pylist(), None], (
        indices.fill_null(-1) if indices.null_count else indices
    ).to_numpy()


def _distinct_of_long(cells: pa.ChunkedArray) -> tuple[list[Any], np.ndarray] | None:
    """In half the time, for a column that is sorted into runs or whose first cells show all its values."""
    head = cells[:_HEAD].combine_chunks()
    if 20 * len(pc.run_end_encode(head).values) < len(head):
        runs = pc.run_end_encode(cells).chunks
        values, codes = _encoded(pa.chunked_array([run.values for run in runs], cells.type))
        return values, np.repeat(codes, np.concatenate([np.diff(run.run_ends, prepend=0) for run in runs]))
    known = pc.unique(head).drop_null()
    if 4 * len(known) > len(head) or pc.index_in(cells[-_HEAD:], known).null_count > cells[-_HEAD:].null_count:
        return None
    codes = pc.index_in(cells, known)
    if codes.null_count > cells.null_count:
        return None
    return [*known.to_pylist(), None], (codes.fill_null(-1) if codes.null_count else codes).to_numpy()


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else cell is None


def blanks(cells: Cells) -> np.ndarray:
    if isinstance(cells, pd.Series):
        if cells.dtype != object:
            return cells.isna().to_numpy()
        return np.fromiter(map(is_blank, cells.to_numpy()), bool, len(cells))
    if not cells.null_count and pc.min(pc.binary_length(cells)).as_py() and all(map(_is_visible, cells.chunks)):
        return np.zeros(len(cells), bool)
    return np.asarray(pc.or_(pc.utf8_is_space(cells), pc.equal(cells, "")).fill_null(True))


def _is_visible(cells: pa.Array) -> bool:
    """A quick look at the bytes: True only if all are ASCII signs that leave a mark."""
    codes = np.frombuffer(cells.buffers()[2] or b"", np.uint8)
    return bool(codes.min(initial=255) >= ord("!") and codes.max(initial=0) <= ord("~"))


def listed(items: Sequence[object], most: int = 5) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")
