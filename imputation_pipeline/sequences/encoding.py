"""From the user's table to a panel of codes, and from drawn codes back to the user's layout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import REJECTED, Note
from imputation_pipeline.sequences.absorbing import with_final_states
from imputation_pipeline.sequences.layout import MOST_STATES, Layout, check_wide, find_layout, labels_in
from imputation_pipeline.sequences.long_form import Grid, constant_columns, to_grid
from imputation_pipeline.sequences.marks import read_marks
from imputation_pipeline.sequences.panel import MISSING, PADDING, Covariate, Panel
from imputation_pipeline.sequences.periods import in_time_order
from imputation_pipeline.sequences.reading import Data, as_table
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.spells import spread
from imputation_pipeline.sequences.strings import Strings
from imputation_pipeline.stats.formula import label

MOST_LEVELS = 200


@dataclass(frozen=True, eq=False)
class Sheet:
    """The user's table, and where each unit and period lies in it."""

    name: str
    frame: pd.DataFrame
    layout: Layout
    rows: NDArray
    """Positions in `frame`: (units, 1) in wide form; (units, periods) in long form and spells, with -1 for no row."""
    strings: Strings | None = None
    """How the user's sequences in one cell became the period columns of `frame`."""

    def as_given(self, table: pd.DataFrame, rows: NDArray) -> pd.DataFrame:
        """A table that has these rows of `frame`, in the user's own columns."""
        return table if self.strings is None else self.strings.joined(table, rows)

    @property
    def first_rows(self) -> NDArray:
        return self.rows[np.arange(len(self.rows)), (self.rows >= 0).argmax(axis=1)]

    def by_unit(self, columns: NDArray, absent: float) -> NDArray:
        """(rows of the frame, columns) as (units, periods)."""
        if self.layout.period is None:
            return columns[self.rows[:, 0]]
        return np.where(self.rows >= 0, columns[self.rows, 0], absent).astype(columns.dtype)

    def by_row(self, cells: NDArray) -> NDArray:
        """(units, periods) as (rows of the frame, state columns)."""
        columns = np.empty((len(self.frame), len(self.layout.states)), cells.dtype)
        if self.layout.period is None:
            columns[self.rows[:, 0]] = cells
        else:
            columns[self.rows[self.rows >= 0], 0] = cells[self.rows >= 0]
        return columns

    def unit_columns(self) -> pd.DataFrame:
        """A row per unit, with the id and every column that has one value per unit."""
        if self.layout.period is None:
            return self.frame.drop(columns=list(self.layout.states)).iloc[self.first_rows]
        unit = self.by_row(np.indices(self.rows.shape)[0])[:, 0]
        firsts = self.frame[constant_columns(self.frame, self.layout, unit)].groupby(unit).first()
        return firsts.set_axis(self.frame.index[self.first_rows])

    def error(self, cause: str, unit: int, period: int, remedy: str) -> InputError:
        """An error at a unit's state in a period."""
        wide = self.layout.period is None
        row = int(self.frame.index[self.rows[unit, 0 if wide else period]]) or None
        column = self.strings.column if self.strings else self.layout.states[period if wide else 0]
        return InputError(cause, file=self.name, row=row, column=column, remedy=remedy)


@dataclass(frozen=True, eq=False)
class Sequences:
    sheet: Sheet
    panel: Panel
    padding: str | None
    rejected: pd.DataFrame
    notes: tuple[Note, ...]

    @property
    def input_order(self) -> NDArray:
        """The panel's units, in the order of the input."""
        return np.argsort(self.sheet.first_rows)

    def stacked(self, draws: NDArray) -> pd.DataFrame:
        """The table once for each of (draws, units, periods), one below the other, with states as categoricals."""
        frame, states = self.sheet.frame, self.sheet.layout.states
        kind = pd.CategoricalDtype(pd.Index([*self.panel.states, *filter(None, [self.padding])], dtype="str"))
        cells = np.concatenate([self.sheet.by_row(draw.astype(np.int8)) for draw in draws])
        cells[cells == PADDING] = len(self.panel.states)
        repeated = np.tile(np.arange(len(frame)), len(draws))
        columns = {name: pd.Categorical.from_codes(cells[:, at], dtype=kind) for at, name in enumerate(states)}
        table = {name: columns[name] if name in columns else frame[name].array.take(repeated) for name in frame}
        return self.sheet.as_given(pd.DataFrame(table, copy=False), repeated)

    def stacked_units(self, copies: int) -> pd.DataFrame:
        """The units' own columns once for each imputation, in the order of the input."""
        order = self.input_order
        table = self.sheet.unit_columns().iloc[np.tile(order, copies)].reset_index(drop=True)
        if self.sheet.layout.id is None and "unit" not in table:
            table.insert(0, "unit", np.tile(np.arange(len(order)) + 1, copies))
        table.insert(0, "imputation", np.repeat(np.arange(copies) + 1, len(order)))
        return table

    def unstacked(self, stacked: pd.DataFrame) -> NDArray:
        """The codes (draws, units, periods) of a table that `stacked` made."""
        if self.sheet.strings is not None:
            stacked = self.sheet.strings.split(stacked)
        cells = _coded(stacked, self.sheet.layout.states, self.panel.states, self.padding)
        parts = cells.reshape(-1, len(self.sheet.frame), cells.shape[1])
        return np.stack([self.sheet.by_unit(part, PADDING) for part in parts])


def encode(data: Data, settings: Settings) -> Sequences:
    table = as_table(data, settings)
    layout = find_layout(table.frame, table.name, settings)
    frame, notes, strings = table.frame, [*table.notes, *layout.notes], None
    if layout.in_one_cell:
        strings = Strings.of(frame[layout.states[0]], settings.padding, table.name)
        frame, layout = strings.split(frame, settings), replace(layout, states=strings.periods)
        check_wide(layout.states, layout.time_covariates, table.name)
        if (frame[list(layout.states)] == strings.padding).any(axis=None):
            settings = settings.replace(padding=strings.padding)
    if layout.period is None:
        _check_ids(frame, layout, table.name)
        layout = in_time_order(frame, layout, table.name, settings, notes)
    frame, padding = read_marks(frame, layout, settings, notes)
    grid = _grid(frame, layout, table.name, settings)
    sheet, units = _in_canonical_order(Sheet(table.name, grid.frame, layout, grid.rows, strings))
    notes += grid.notes

    states = _states(sheet, padding, notes)
    codes = sheet.by_unit(_coded(sheet.frame, layout.states, states, padding), PADDING)
    _check_padding(sheet, codes, padding, notes)
    panel = Panel(codes, states, grid.periods, units, _weights(sheet), tuple(_covariates(sheet, notes)))
    panel = with_final_states(panel, settings, notes)
    return Sequences(sheet, panel, padding, grid.rejected, tuple(notes))


def _grid(frame: pd.DataFrame, layout: Layout, file: str, settings: Settings) -> Grid:
    if layout.period is None:
        return Grid(frame, np.arange(len(frame))[:, None], layout.states, schemas.empty(REJECTED), [])
    return (spread if layout.end else to_grid)(frame, layout, file, settings)


def _in_canonical_order(sheet: Sheet) -> tuple[Sheet, NDArray]:
    """The sheet with its units by id, or without one by content, and their names."""
    frame, first_rows = sheet.frame, sheet.first_rows
    if sheet.layout.id is None:
        units = (first_rows + 1).astype(str)
        order = np.lexsort([pd.factorize(frame[name].astype("str"), sort=True)[0] for name in frame])
    else:
        units = np.array([label(value) for value in frame[sheet.layout.id].to_numpy()[first_rows]])
        order = np.lexsort([units, np.strings.str_len(units)])
    return replace(sheet, rows=sheet.rows[order]), units[order]


def _check_ids(frame: pd.DataFrame, layout: Layout, file: str) -> None:
    if layout.id is None:
        return
    ids = frame[layout.id]
    for row in ids.index[ids.isna()][:1]:
        raise InputError("the id is empty", file=file, row=row, column=layout.id, remedy="Give every unit an id.")
    for row in ids.index[ids.duplicated()][:1]:
        cause = f"id {label(ids[row])} is already in row {(ids == ids[row]).idxmax()}"
        remedy = (
            "Give each unit one row. If the file has a row per period, name its columns with `period` and `state`. "
            "If it has a row per spell, name them with `begin`, `end` and `state`."
        )
        raise InputError(cause, file=file, row=row, column=layout.id, remedy=remedy)


def _states(sheet: Sheet, padding: str | None, notes: list[Note]) -> tuple[str, ...]:
    """The labels in sorted order, with whole numbers by size."""
    found: set[str] = set()
    for name in sheet.layout.states:
        found |= labels_in(sheet.frame[name]) - {padding}
        if len(found) > MOST_STATES:
            cause = f"brings the number of states to {len(found):,}, past the limit of {MOST_STATES}"
            remedy = (
                "If this column is not a period, name the periods with `columns` and the identifier with `id`. "
                "Otherwise merge rare states."
            )
            raise InputError(cause, file=sheet.name, column=name, remedy=remedy)
    if not found:
        raise InputError("holds no state at all", file=sheet.name, remedy="Check `columns` and `missing`.")
    states = tuple(sorted(found, key=lambda state: (not state.isdecimal(), state.isdecimal() and int(state), state)))
    for state in states:
        twin = next(other for other in states if other.casefold() == state.casefold())
        if twin != state:
            message = f"'{twin}' and '{state}' differ only in case, and count as two states."
            notes.append(Note("warning", "similar states", None, message))
    return states


def _coded(frame: pd.DataFrame, columns: Sequence[str], states: Sequence[str], padding: str | None) -> NDArray:
    code_of = {state: code for code, state in enumerate(states)} | ({padding: PADDING} if padding else {})
    cells = np.empty((len(frame), len(columns)), np.int16)
    for position, name in enumerate(columns):
        found, labels = frame[name].array.factorize()
        cells[:, position] = np.array([*(code_of[state] for state in labels.tolist()), MISSING])[found]
    return cells


def _check_padding(sheet: Sheet, codes: NDArray, padding: str | None, notes: list[Note]) -> None:
    """Padding may stand only at the ends. In long form, rows that were added beyond it are padding too."""
    if padding is None:
        return
    if not (codes == PADDING).any():
        notes.append(Note("warning", "padding", None, f"No cell holds the padding mark '{padding}'."))
        return
    own = codes != PADDING
    if sheet.layout.period is not None:
        own &= (sheet.frame.index.to_numpy()[sheet.rows] > 0) & (sheet.rows >= 0)
    started, to_come = own.cumsum(axis=1) > 0, (own[:, ::-1].cumsum(axis=1) > 0)[:, ::-1]
    for unit, period in np.argwhere((codes == PADDING) & started & to_come)[:1]:
        remedy = (
            "Padding belongs at the ends. Leave the cell empty to have it imputed. If the mark is a state, list it "
            "under `ordinary` and leave `padding` unset."
        )
        raise sheet.error(f"the padding mark '{padding}' stands inside a sequence", unit, period, remedy)
    codes[~started & ((codes == PADDING) & ~started).any(axis=1, keepdims=True)] = PADDING
    codes[~to_come & ((codes == PADDING) & ~to_come).any(axis=1, keepdims=True)] = PADDING


def _covariates(sheet: Sheet, notes: list[Note]) -> Iterator[Covariate]:
    for block in (*((name,) for name in sheet.layout.covariates), *sheet.layout.time_covariates):
        name, cells = ":".join(dict.fromkeys([block[0], block[-1]])), sheet.frame[list(block)]
        absent = cells.isna().to_numpy()
        if absent.all():
            notes.append(Note("warning", "covariate", name, "This covariate is wholly empty, and was not used."))
            continue
        if all(column.dtype.kind in "iuf" or column.isna().all() for _, column in cells.items()):
            numbers = cells.to_numpy(float, na_value=np.nan)
            for row, column in np.argwhere(np.isinf(numbers))[:1]:
                place = {"file": sheet.name, "row": cells.index[row], "column": block[column]}
                raise InputError("a covariate cannot be infinite", **place, remedy="Correct it, or leave it empty.")
            values = sheet.by_unit(numbers, np.nan)
        else:
            labels = cells.astype(object).map(label, na_action="ignore").to_numpy(object)
            levels, seen = pd.factorize(labels.ravel(), sort=True)
            if len(seen) > MOST_LEVELS:
                cause = f"has {len(seen):,} different labels; the limit for a covariate is {MOST_LEVELS}"
                remedy = "If the column holds numbers, remove the text among them. Otherwise merge some labels."
                raise InputError(cause, file=sheet.name, column=name, remedy=remedy)
            words = seen[pd.to_numeric(pd.Series(seen), errors="coerce").isna()]
            if 0 < len(words) <= len(seen) / 10:
                message = (
                    f"This covariate holds '{words[0]}' among its numbers, so each of its values counts as a category."
                )
                notes.append(
                    Note(
                        "warning", "covariate", name, f"{message} Correct that cell, or list its text under `missing`."
                    )
                )
            values = sheet.by_unit(np.where(levels < 0, len(seen), levels).reshape(labels.shape).astype(np.int32), 0)
        if absent.any():
            message = (
                f"This covariate is missing in {absent.sum():,} cells. Missing counts as a category of its own, and "
                "the cells stay empty in the output."
            )
            notes.append(Note("warning", "covariate", name, message))
        yield Covariate(name, values)


def _weights(sheet: Sheet) -> NDArray:
    name = sheet.layout.weight
    if name is None:
        return np.ones(len(sheet.rows))
    units = sheet.unit_columns()
    if name not in units:
        raise InputError("a unit has several weights", file=sheet.name, column=name, remedy="Give each unit one.")
    weights = pd.to_numeric(units[name].astype(object), errors="coerce").to_numpy(float)
    for at in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        value = units[name].iloc[at]
        cause = "the weight is empty" if pd.isna(value) else f"{label(value)} is not a weight"
        remedy = "Give a number of zero or more."
        raise InputError(cause, file=sheet.name, row=int(units.index[at]) or None, column=name, remedy=remedy)
    if not weights.any():
        raise InputError("all weights are zero", file=sheet.name, column=name)
    return weights / weights.mean()
