"""Find the rows of an ordinary table that sum other rows, by their label or by their arithmetic alone."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.grid import Cells, Grid, distinct, sample, taken
from imputation_pipeline.files.labels import is_missing_mark, label
from imputation_pipeline.files.layout import pass_over
from imputation_pipeline.files.numbers import plain_numbers, readings
from imputation_pipeline.files.sums import STALE, TOPIC
from imputation_pipeline.files.unread import holds_numbers
from imputation_pipeline.files.words import Words

_END_ROWS = 200
"""A long table is searched only if this many rows at one of its ends show a sign of totals."""
_WORD = re.compile(r"[^\W\d_]{2}")
_MOST_COLUMNS = 40
_ENOUGH_TERMS = 5


@dataclass(frozen=True)
class Verdict:
    """In how many columns a row is the sum of some others, may be their average, or is neither."""

    right: int = 0
    averaged: int = 0
    wrong: int = 0
    terms: int = 0
    """The figures other than zero that make up the right sums, where those reach ten."""
    parts: int = 0
    """The rows that it was compared with."""

    @property
    def bears_out_label(self) -> bool:
        return self.right >= max(self.wrong, 1)

    @property
    def is_flawless(self) -> bool:
        return not self.wrong and self.right >= max(self.averaged, 1)


class Figures:
    """A table's columns of numbers, each under both decimal marks. The first column holds the rows' labels."""

    def __init__(self, grid: Grid) -> None:
        columns = [cells for cells in grid.columns[1 : 1 + _MOST_COLUMNS] if holds_numbers(sample(cells, 12))]
        self.columns = [_under_both_marks(cells) for cells in columns]

    @cached_property
    def fullest(self) -> np.ndarray:
        """The column with most figures above zero."""
        return max((ways[0] for ways in self.columns), key=lambda values: np.count_nonzero(values > 0))

    def judge(self, row: int, parts: np.ndarray) -> Verdict:
        found: Counter[str] = Counter()
        for ways in self.columns:
            outcomes = {_outcome(values[row], values[parts]): values for values in ways}
            outcome = next((name for name in ("right", "averaged", "wrong") if name in outcomes), None)
            if outcome:
                found[outcome] += 1
            if outcome == "right" and abs(outcomes[outcome][row]) >= 10:
                found["terms"] += int(np.count_nonzero(np.nan_to_num(outcomes[outcome][parts])))
        return Verdict(**found, parts=len(parts))


def _under_both_marks(cells: Cells) -> list[np.ndarray]:
    if isinstance(cells, pd.Series) and cells.dtype == float:
        return [np.where(np.isinf(cells), np.nan, cells)]
    if not isinstance(cells, pd.Series) and (plain := plain_numbers(cells, point_is_decimal=False)):
        return [plain[0]]
    values, codes = distinct(cells)
    read = [readings(value) for value in values]
    point, comma = (np.array([ways.get(mark, np.nan) for ways in read]) for mark in ".,")
    gaps = np.isnan(point).sum() - np.isnan(comma).sum()
    ways = [point] if gaps < 0 or np.array_equal(point, comma, equal_nan=True) else [comma] if gaps else [point, comma]
    return [way[codes] for way in ways]


def _outcome(stated: float, parts: np.ndarray) -> str | None:
    """None if the column says nothing: it is empty, or its gaps may hold the difference."""
    given = parts[~np.isnan(parts)]
    if np.isnan(stated) or not given.any():
        return None
    if abs(given.sum() - stated) <= _slack(stated, given):
        return "right"
    if given.min() <= stated <= given.max():
        return "averaged"
    return None if len(given) < len(parts) and stated > given.sum() else "wrong"


def _slack(stated: float, parts: np.ndarray) -> float:
    """What rounding may do to a sum. Whole numbers add up exactly."""
    if not (parts % 1).any():
        return 0
    decimals = len(np.format_float_positional(stated, trim="-").partition(".")[2])
    return min(0.5 * 10.0**-decimals * np.sqrt(len(parts)), 0.005 * abs(stated)) + 1e-9 * abs(stated)


def drop_totals(grid: Grid, assigned: dict[int, Column], words: Words) -> None:
    if len(grid.rows) < 2 or len(grid.columns) < 2 or not _shows_signs(grid, words):
        return
    _drop_called_totals(grid, assigned, words)
    _drop_other_totals(grid)


def _shows_signs(grid: Grid, words: Words) -> bool:
    """Whether a row near either end is called a total, or the outermost row sums or dwarfs its neighbours."""
    count = len(grid.rows)
    if count <= _END_ROWS:
        return True
    for positions in (np.arange(_END_ROWS), np.arange(count - 1, count - 1 - _END_ROWS, -1)):
        end = replace(grid, columns=[taken(cells, positions) for cells in grid.columns[: 1 + _MOST_COLUMNS]])
        columns = [np.nan_to_num(ways[0]) for ways in Figures(end).columns if ways[0][0] > 0]
        sums = [
            values[0] >= 2 * values[1:].max() or np.isclose(values[1:].cumsum(), values[0]).any() for values in columns
        ]
        if (sums and 2 * sum(sums) >= len(sums)) or _total_labels(end, words):
            return True
    return False


def _total_labels(grid: Grid, words: Words) -> dict[int, tuple[int, str]]:
    """The rows with a label that mentions a total, each with that label's column and text."""
    found: dict[int, tuple[int, str]] = {}
    for position, cells in enumerate(grid.columns[:_MOST_COLUMNS]):
        values, codes = distinct(cells)
        for code, value in enumerate(values):
            if isinstance(value, str) and _WORD.search(value) and words.mentions_total(value):
                found |= {row: (position, value) for row in np.flatnonzero(codes == code).tolist() if row not in found}
    return dict(sorted(found.items()))


def _drop_called_totals(grid: Grid, assigned: dict[int, Column], words: Words) -> None:
    """A row that is called a total goes if it adds up, or if it cannot be a record. A category of that name stays."""
    labels = _total_labels(grid, words)
    if not labels or len(labels) > 0.6 * len(grid.rows):
        return
    verdicts = _best_verdicts(Figures(grid), list(labels), len(grid.rows))
    uses = Counter(labels.values())
    that_add_up = _labels_that_add_up(labels, verdicts, words)
    sound: list[int] = []
    stale: list[int] = []
    for row, (column, text) in labels.items():
        verdict, is_bare, is_only = verdicts[row], words.is_total(text), uses[column, text] == 1
        is_outermost = is_only and row in (0, len(grid.rows) - 1)
        if (column, text) in that_add_up:
            (sound if verdict.bears_out_label else stale).append(row)
        elif is_outermost and _cannot_be_record(grid, row, column, assigned, is_bare, verdict):
            (stale if verdict.wrong or verdict.averaged else sound).append(row)
        elif is_bare and is_only and (is_outermost or column == 0):
            message = f"Row {grid.rows[row]} is called '{text}' but does not sum the other rows. It was kept."
            grid.account.note("row called a total was kept", message, "warning")
    stale_rows = grid.rows[stale]
    pass_over(grid, sound, TOPIC, "a totals row")
    pass_over(grid, grid.rows.get_indexer(stale_rows).tolist(), TOPIC, f"a totals row, {STALE}", "warning")


def _labels_that_add_up(
    labels: dict[int, tuple[int, str]], verdicts: dict[int, Verdict], words: Words
) -> set[tuple[int, str]]:
    """The labels, each with its column, of which most rows are sums."""
    sums = [row for row in labels if verdicts[row].bears_out_label]
    uses, borne_out = Counter(labels.values()), Counter(labels[row] for row in sums)
    # One row that mentions a total and equals its neighbour, such as a hotel "All Saints", does so by chance.
    is_beyond_chance = sum(verdicts[row].parts for row in sums) > 1
    mostly_sums = (name for name in uses if 2 * borne_out[name] > uses[name])
    return {name for name in mostly_sums if is_beyond_chance or words.is_total(name[1])}


def _best_verdicts(figures: Figures, rows: list[int], count: int) -> dict[int, Verdict]:
    """Each row against the records above it, those below it, and all records. Other such rows are no records."""
    records = np.setdiff1d(np.arange(count), rows)
    bounds = [-1, *rows, count]
    verdicts = {}
    for before, row, after in zip(bounds, rows, bounds[2:], strict=False):
        blocks = [np.arange(before + 1, row), np.arange(row + 1, after)]
        if row in (rows[0], rows[-1]):
            blocks.append(records)
        judged = [figures.judge(row, parts) for parts in blocks if len(parts)]
        verdicts[row] = max(
            judged, key=lambda verdict: (verdict.right, -verdict.wrong, verdict.parts), default=Verdict()
        )
    return verdicts


def _cannot_be_record(
    grid: Grid, row: int, label_at: int, assigned: dict[int, Column], is_bare: bool, verdict: Verdict
) -> bool:
    cells = grid.row(row)
    filled = [at for at, cell in enumerate(cells) if not is_missing_mark(label(cell).strip())]
    has_no_date = any(item.required and item.kind == "date" and at not in filled for at, item in assigned.items())
    is_misplaced = label_at in assigned and assigned[label_at].kind in ("date", "number", "count", "integer")
    has_other_words = any(at != label_at and not readings(cells[at]) for at in filled)
    says_nothing_else = is_bare and not has_other_words and not (verdict.wrong or verdict.averaged)
    return has_no_date or is_misplaced or says_nothing_else


def _drop_other_totals(grid: Grid) -> None:
    """Rows under any label or none, where the sums are too many or too long to be chance."""
    figures, rows = Figures(grid), np.arange(len(grid.rows))
    if not figures.columns:
        return
    found = _subtotals(figures, rows) or _subtotals(figures, rows[::-1])
    records = np.setdiff1d(rows, found)
    for row in _possible_grand_totals(figures, records):
        verdict = figures.judge(row, records[records != row])
        is_bare_sum = not _has_label(grid, row) and verdict.right > 1 and len(records) > 3
        if verdict.is_flawless and (verdict.terms >= _ENOUGH_TERMS or is_bare_sum):
            found.append(row)
            break
        if verdict.is_flawless and verdict.terms > 2 and len(records) > 3:
            message = f"Row {grid.rows[row]} equals the sum of the others, which may be chance. It was kept."
            grid.account.note("possible totals kept", message, "warning")
    level = "warning" if any(_has_label(grid, row) for row in found) else "info"
    pass_over(grid, sorted(found), TOPIC, "a sum of other rows", level)


def _has_label(grid: Grid, row: int) -> bool:
    return not is_missing_mark(label(grid.row(row)[0]).strip())


def _possible_grand_totals(figures: Figures, records: np.ndarray) -> list[int]:
    """The last record, the first, and the largest."""
    largest = records[np.nan_to_num(figures.fullest[records]).argmax()]
    return list(dict.fromkeys(map(int, (records[-1], records[0], largest))))


def _subtotals(figures: Figures, order: np.ndarray) -> list[int]:
    """The rows that each close a block with its sum, from the start of `order`.

    Either such blocks make up the table, but for a last grand total, or each of the sums is beyond chance by itself.
    """
    verdicts: dict[int, Verdict] = {}
    start, running, terms = 0, 0.0, 0
    for at, value in enumerate(np.nan_to_num(figures.fullest[order]).tolist()):
        closes = at > start and value != 0 and abs(value - running) <= 1e-3 * abs(value)
        if closes and (verdict := figures.judge(order[at], order[start:at])).is_flawless:
            verdicts[int(order[at])] = verdict
            terms += verdict.terms if at - start > 1 else 0
            start, running = at + 1, 0.0
        else:
            running += value
    if len(verdicts) > 1 and start >= len(order) - 1 and terms >= _ENOUGH_TERMS:
        return list(verdicts)
    return [row for row, verdict in verdicts.items() if verdict.right > 1 and verdict.terms >= 3 * verdict.right]
