"""Spells: a row for each stay in a state, with its first and last period. A period that no spell covers is a gap.

The reported rows stay as they are, and each missing period gets a row of its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, conform
from imputation_pipeline.results import Note
from imputation_pipeline.sequences.layout import Layout
from imputation_pipeline.sequences.long_form import (
    Grid,
    cells_in_sequence,
    check_size,
    with_added_rows,
    without_unplaced,
)
from imputation_pipeline.sequences.periods import MONTH_FORMS
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.stats.formula import label


class _Scale(NamedTuple):
    """Periods as successive whole numbers, and the way back to how the file writes them."""

    numbers: NDArray
    """(2, spells): each spell's begin and end."""
    as_begin: Callable[[NDArray], Any]
    as_end: Callable[[NDArray], Any]


def spread(frame: pd.DataFrame, layout: Layout, file: str, settings: Settings) -> Grid:
    """Place each spell on all its periods. The rows are sorted by unit and period."""
    begin_column, end_column = str(layout.period), str(layout.end)
    frame, rejected = without_unplaced(frame, [str(layout.id), begin_column], file)
    if frame.empty:
        raise InputError("has no spell with an id and a begin", file=file)
    frame = _with_dates(frame, [begin_column, end_column], file, settings)
    scale, unit = _scale(frame, begin_column, end_column, file), pd.factorize(frame[layout.id])[0]
    overhang = int(_ends_where_the_next_begins(unit, *scale.numbers))
    first, last = scale.numbers[0], scale.numbers[1] - overhang
    _check_spells(frame, layout, file, unit, first, last)
    check_size(unit.max() + 1, last.max() - first.min() + 1, file, begin_column)
    periods = np.arange(first.min(), last.max() + 1)

    spell = np.repeat(np.arange(len(frame)), last - first + 1)
    place = first[spell] - periods[0] + np.arange(len(spell)) - np.searchsorted(spell, spell)
    covering = np.full((unit.max() + 1, len(periods)), -1)
    covering[unit[spell], place] = spell
    wanted = cells_in_sequence(covering, settings)
    missing = wanted & ((covering < 0) | frame[layout.states[0]].isna().to_numpy()[covering])
    starts_row = missing | wanted & (first[covering] == periods)
    names = pd.Index(scale.as_begin(periods))
    full = with_added_rows(frame, covering, starts_row, unit, layout, names)
    own_ends = pd.Index(scale.as_end(periods + overhang)).take(np.nonzero(starts_row)[1])
    full[end_column] = full[end_column].where(~missing[starts_row], own_ends.to_numpy())
    rows = np.where(wanted, starts_row.cumsum().reshape(wanted.shape) - 1, -1)

    notes = [
        Note(
            "info",
            "layout",
            None,
            f"No spell covers {missing.sum():,} of the periods. Each such period was imputed, in a row of its own.",
        )
    ]
    if overhang:
        message = "Spells end in the period in which the next begins, so that period was counted for the later spell."
        notes.append(Note("info", "layout", end_column, f"{message} No spell includes the period of its end."))
    return Grid(full, rows, tuple(label(name).removesuffix(" 00:00:00") for name in names), rejected, notes)


def _with_dates(frame: pd.DataFrame, bounds: list[str], file: str, settings: Settings) -> pd.DataFrame:
    """Begins and ends that are written as days, in any form, become dates."""
    text = frame[bounds]
    if any(kind.kind != "O" for kind in text.dtypes) or _by_text(text.stack().dropna().map(label).repeat(2)):
        return frame
    read = conform(text, file, [Column(name, "date") for name in bounds], settings.replace(rename={}))
    return frame if len(read.problems) else frame.assign(**read.frame.set_axis(frame.index))


def _successive(unit: NDArray, first: NDArray) -> tuple[NDArray, NDArray]:
    """Each two spells of a unit that follow one another, as positions."""
    order = np.lexsort([first, unit])
    same_unit = unit[order[:-1]] == unit[order[1:]]
    return order[:-1][same_unit], order[1:][same_unit]


def _ends_where_the_next_begins(unit: NDArray, begin: NDArray, end: NDArray) -> bool:
    earlier, later = _successive(unit, begin)
    between = begin[later] - end[earlier]
    return bool((between == 0).sum() > max((between == 1).sum(), 1) and (end > begin).all())


def _check_spells(frame: pd.DataFrame, layout: Layout, file: str, unit: NDArray, first: NDArray, last: NDArray) -> None:
    for at in np.flatnonzero(last < first)[:1]:
        place = {"file": file, "row": frame.index[at], "column": layout.end}
        raise InputError("the spell ends before it begins", **place, remedy="Correct its begin or its end.")
    earlier, later = _successive(unit, first)
    for at in np.flatnonzero(first[later] <= last[earlier])[:1]:
        place = {"file": file, "row": frame.index[later[at]], "column": layout.period}
        cause = f"the spell overlaps the one in row {frame.index[earlier[at]]}"
        raise InputError(cause, **place, remedy="A unit has one state at a time: shorten or remove one of the two.")


def _scale(frame: pd.DataFrame, begin: str, end: str, file: str) -> _Scale:
    for row in frame.index[frame[end].isna()][:1]:
        remedy = "For a spell that is still running, give the last period in which it was seen."
        raise InputError("the spell has no end", file=file, row=row, column=end, remedy=remedy)
    values = pd.concat([frame[begin], frame[end]], ignore_index=True)
    scale = _by_date(values) if values.dtype.kind == "M" else _by_text(values.astype(object).map(label))
    if scale is None:
        cause = f"the spells' begins and ends ({', '.join(map(label, frame[[begin, end]].iloc[0]))}, …) cannot be read"
        remedy = "Write them all as whole numbers, as dates, or as months such as 2024-03."
        raise InputError(cause, file=file, column=begin, remedy=remedy)
    if values.dtype.kind not in "iuf":
        return scale
    return _Scale(scale.numbers, *[lambda numbers: pd.to_numeric(scale.as_begin(numbers))] * 2)


def _by_date(dates: pd.Series) -> _Scale:
    """Months if every spell covers whole months, and else days."""
    begins, ends = np.split(pd.DatetimeIndex(dates).to_numpy("datetime64[D]"), 2)
    begin_months, end_months = begins.astype("datetime64[M]"), ends.astype("datetime64[M]")
    month_ends = bool((ends + 1 == end_months + 1).all())
    step = "M" if (begins == begin_months).all() and (month_ends or (ends == end_months).all()) else "D"
    shift = int(step == "M" and month_ends)

    def as_date(numbers: NDArray) -> NDArray:
        return numbers.astype(f"datetime64[{step}]").astype(dates.dtype.base)

    numbers = np.array([begins, ends]).astype(f"datetime64[{step}]").astype(np.int64)
    return _Scale(numbers, as_date, lambda numbers: as_date(numbers + shift) - np.timedelta64(shift, "D"))


def _by_text(text: pd.Series) -> _Scale | None:
    """Months, also as 202403, or whole numbers with or without a label such as m12."""
    compact = ["%Y%m"] if text.str.fullmatch(r"(19|20)\d{4}").all() else []
    for form in (*compact, *MONTH_FORMS):
        if (months := pd.to_datetime(text, format=form, errors="coerce")).notna().all():
            numbers = months.to_numpy("datetime64[M]").astype(np.int64).reshape(2, -1)
            return _Scale(
                numbers, *[lambda at, form=form: pd.DatetimeIndex(at.astype("datetime64[M]")).strftime(form)] * 2
            )
    parts = text.str.extract(r"^([^\d-]*)(-?\d{1,15})$")
    if parts[0].nunique(dropna=False) > 1 or parts[1].hasnans:
        return None
    prefix, digits = parts[0].iloc[0], parts[1].str.len().min()
    numbers = parts[1].astype(np.int64).to_numpy().reshape(2, -1)
    return _Scale(numbers, *[lambda at: [f"{prefix}{number:0{digits}}" for number in at]] * 2)
