"""Bring returns in any layout to one: a row for each unit, day and part, and a column for each figure."""

from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import across, dates
from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.context import Context, labelled_facts, unlabelled_facts
from imputation_pipeline.files.day_parts import complete_dates
from imputation_pipeline.files.grid import (
    Cells,
    Grid,
    as_objects,
    blanks,
    distinct,
    listed,
    sample,
    stacked,
    strings,
    taken,
)
from imputation_pipeline.files.labels import label
from imputation_pipeline.files.naming import Wanted

_LEAST_BLANK = 0.25
_MOST_REPEATED = 0.1


def as_records(grid: Grid, wanted: Wanted, path: str) -> Grid:
    """`path` is the file's name, with those of its folders that may tell the unit or the month."""
    forms = [grid] if _is_whole(grid, wanted) else _forms(grid, wanted)
    for form in forms:
        context = Context(form, wanted, path)
        _fill_down(form, wanted)
        across.turn(form, wanted, context)
        if wanted.is_daily:
            complete_dates(form, wanted, context)
        _add_stated(form, wanted, context)
    if any(form.headers != forms[0].headers for form in forms):
        remedy = "Put each form on a sheet of its own."
        raise InputError(
            "holds several forms whose columns or heading lines differ", file=grid.account.file, remedy=remedy
        )
    return forms[0] if len(forms) == 1 else stacked(forms)


def _is_whole(grid: Grid, wanted: Wanted) -> bool:
    places = wanted.places(grid.headers)
    if not all(column in places for column in wanted.required):
        return False
    days = sample(grid.columns[places[wanted.period][0]], 12) if wanted.period and wanted.is_daily else []
    return not days or any(dates.readings(day, wanted.words) for day in days)


def _forms(grid: Grid, wanted: Wanted) -> list[Grid]:
    """A sheet may hold one form below another, each under its own lines such as 'Hotel: B'."""
    is_short = sum(~blanks(cells) for cells in grid.columns[:40]) <= 2
    starts = [_signs(cells) for cells in grid.columns[:3]]
    has_letter, has_colon = (np.logical_or.reduce(found) for found in zip(*starts, strict=True))
    candidates = np.flatnonzero(has_letter & (is_short | has_colon)).tolist()
    lines = {position: line for position in candidates if (line := _line(grid, position, wanted))}
    if not lines:
        return [grid]
    forms, above = [], grid.above
    for start, stop in zip([-1, *lines], [*lines, len(grid.rows)], strict=True):
        above = above + lines.get(start, [])
        if stop > start + 1:
            rows = np.arange(start + 1, stop)
            columns = [taken(cells, rows) for cells in grid.columns]
            forms.append(replace(grid, headers=list(grid.headers), columns=columns, rows=grid.rows[rows], above=above))
        above = above[-60:]
    return forms or [grid]


def _signs(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, whether it holds a letter, and whether a colon."""
    values, codes = distinct(cells)
    texts = [value if isinstance(value, str) else "" for value in values]
    has_letter = np.array([any(map(str.isalpha, text)) for text in texts])
    return has_letter[codes], np.array([":" in text for text in texts])[codes]


def _line(grid: Grid, position: int, wanted: Wanted) -> list[list[str]]:
    """A row that states a unit or month, as labelled lines. A bare unit counts only if no column has units."""
    row = [label(cell).strip() for cell in grid.row(position)]
    if labelled_facts(row, wanted):
        return [row]
    cells = list(filter(None, row))
    if len(cells) != 1 or wanted.words.is_origin(cells[0]):
        return []
    facts = unlabelled_facts(cells[0], wanted)
    if "unit" in facts and wanted.unit in wanted.places(grid.headers):
        return []
    titles = {"unit": wanted.unit.name if wanted.unit else "", "month": "month", "year": "year"}
    return [[f"{titles[name]}:", value] for name, value in facts.items() if name in titles]


def _fill_down(grid: Grid, wanted: Wanted) -> None:
    """A pivot table, or merged cells saved as text, names a unit or day only in the first of its rows."""
    keys = [position for position, header in enumerate(grid.headers[:12]) if wanted.is_key(header)]
    if not any(blanks(grid.columns[position][:1000]).any() for position in keys):
        return
    figures = across.figure_labels(grid, wanted)
    codes = {at: _label_codes(grid, at, wanted) for at in (*keys, figures) if at is not None}
    for position in keys:
        is_part = wanted.part and wanted.column_named(grid.headers[position]) == wanted.part
        if not is_part or figures is not None:  # or else an empty origin is an unknown one
            _carry_down(grid, position, codes)


def _carry_down(grid: Grid, position: int, codes: dict[int, np.ndarray]) -> None:
    """Only where the column is often empty and hardly ever repeats a label, and only into rows with a new label."""
    own, is_blank = codes[position], blanks(grid.columns[position])
    has_new_label = np.zeros(len(own), bool)
    for other in (labels for at, labels in codes.items() if at != position):
        has_new_label |= (other >= 0) & (np.diff(other, prepend=-1) != 0)
    gaps = is_blank & has_new_label
    repeats = np.count_nonzero((own[1:] >= 0) & (own[1:] == own[:-1]))
    if own[0] < 0 or gaps.mean() < _LEAST_BLANK or repeats > _MOST_REPEATED * np.count_nonzero(own >= 0):
        return
    rows = np.arange(len(own))
    last_filled = np.maximum.accumulate(np.where(is_blank, 0, rows))
    grid.columns[position] = taken(grid.columns[position], np.where(gaps, last_filled, rows))
    message = f"Column {grid.headers[position]} is empty in row {listed(grid.rows[gaps].tolist(), 3)}"
    grid.account.note("labels carried down", f"{message}. Each such cell was given the value above it.", "warning")


def _label_codes(grid: Grid, position: int, wanted: Wanted) -> np.ndarray:
    """A number for each different label, and -1 for none or for the word 'total'."""
    codes, values = pd.factorize(as_objects(grid.columns[position]))
    is_total = np.array([*(wanted.words.mentions_total(label(value)) for value in values), True])
    return np.where(is_total[codes], -1, codes)


def _add_stated(grid: Grid, wanted: Wanted, context: Context) -> None:
    """A unit, day or part that the form states once holds for all its rows, unless some column may say otherwise."""
    places = wanted.places(grid.headers)
    spare = [at for at, header in enumerate(grid.headers) if not wanted.column_named(header)]
    for name, column in {"unit": wanted.unit, "date": wanted.period, "part": wanted.part}.items():
        if column is None or column in places or (name == "part" and not grid.above):
            continue
        if not any(_could_hold(grid, at, column, wanted) for at in spare) and (value := context.fact(name)):
            grid.put(column.name, strings([value] * len(grid.rows)))


def _could_hold(grid: Grid, position: int, column: Column, wanted: Wanted) -> bool:
    texts = [label(value).strip() for value in sample(grid.columns[position], 12)]
    if column.known is not None:
        return bool(texts) and all(map(column.known.fitting, texts))
    return column.kind == "date" and any(dates.readings(text, wanted.words) for text in texts)
