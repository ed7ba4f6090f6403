"""Bring returns in any layout to one: a row for each unit, day and part, and a column for each figure."""

from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import across, dates
from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.context import Context, labelled_facts, unlabelled_facts
from imputation_pipeline.files.day_parts import complete_dates
from imputation_pipeline.files.grid import Grid, as_objects, blanks, distinct, listed, sample, stacked, strings, taken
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
        raise InputError("holds several forms that do not state the same things", file=grid.account.file, remedy=remedy)
    return forms[0] if len(forms) == 1 else stacked(forms)


def _is_whole(grid: Grid, wanted: Wanted) -> bool:
    places = wanted.places(grid.headers)
    if not all(column in places for column in wanted.required):
        return False
    days = sample(grid.columns[places[wanted.period][0]], 12) if wanted.period and wanted.is_daily else []
    return not days or any(dates.readings(day, wanted.words) for day in days)


def _forms(grid: Grid, wanted: Wanted) -> list[Grid]:
    """A sheet may hold one form below another, each under its own lines such as 'Hotel: B'."""
    sparse = np.flatnonzero(sum(~blanks(cells) for cells in grid.columns[:40]) <= 6)
    texts = [_has_letters(cells) for cells in grid.columns[:3]]
    lines = {
        at: facts for at in sparse[np.logical_or.reduce(texts)[sparse]][:20_000] if (facts := _line(grid, at, wanted))
    }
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


def _has_letters(cells: pd.Series) -> np.ndarray:
    values, codes = distinct(cells)
    return np.array([isinstance(value, str) and any(map(str.isalpha, value)) for value in values])[codes]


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
    keys = [
        position
        for position, header in enumerate(grid.headers[:12])
        if (wanted.column_named(header) in (wanted.unit, wanted.period, wanted.part) and wanted.column_named(header))
        or any(wanted.means(header, name) for name in ("year", "month", "day"))
    ]
    if not any(len(cells := grid.columns[at][:1000]) > 1 and blanks(cells).any() for at in keys):
        return
    figures = across.figure_labels(grid, wanted)
    codes = {at: _label_codes(grid, at, wanted) for at in [*keys, *([] if figures is None else [figures])]}
    for position in keys:
        if wanted.part and wanted.column_named(grid.headers[position]) == wanted.part and figures is None:
            continue  # an empty origin is an unknown one
        own, is_blank = codes[position], blanks(grid.columns[position])
        goes_on = [(other >= 0) & (np.diff(other, prepend=-1) != 0) for at, other in codes.items() if at != position]
        gaps = is_blank & np.logical_or.reduce([np.zeros(len(own), bool), *goes_on])
        repeats = np.count_nonzero((own[1:] >= 0) & (own[1:] == own[:-1]))
        if own[0] >= 0 and gaps.mean() >= _LEAST_BLANK and repeats <= _MOST_REPEATED * np.count_nonzero(own >= 0):
            rows = np.arange(len(own))
            above = np.maximum.accumulate(np.where(is_blank, 0, rows))
            grid.columns[position] = taken(grid.columns[position], np.where(gaps, above, rows))
            message = f"Column {grid.headers[position]} is empty in row {listed(grid.rows[gaps].tolist(), 3)}"
            grid.account.note("labels carried down", f"{message}, which took the value above.", "warning")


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
