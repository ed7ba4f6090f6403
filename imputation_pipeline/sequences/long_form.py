"""Long form: a row per unit and period, in any order, where an absent row is a gap."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import REJECTED, Note
from imputation_pipeline.sequences.layout import Layout
from imputation_pipeline.sequences.periods import as_times
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.stats.formula import label

MOST_CELLS = 50_000_000


class Grid(NamedTuple):
    frame: pd.DataFrame
    """The input's rows and those that it lacked. The index is the input's row number, or 0 for an added row."""
    rows: NDArray
    """(units, periods): each cell's position in `frame`, or -1 outside the unit's sequence."""
    periods: tuple[str, ...]
    rejected: pd.DataFrame
    notes: list[Note]


def to_grid(frame: pd.DataFrame, layout: Layout, file: str, settings: Settings) -> Grid:
    """Give every unit a row for every period. If any is added, the rows are sorted by unit and period."""
    id_column, period_column = str(layout.id), str(layout.period)
    frame, rejected = without_unplaced(frame, [id_column, period_column], file)
    unit, _ = pd.factorize(frame[id_column])
    period, values = pd.factorize(frame[period_column])
    if len(values) < 2:
        raise InputError("has fewer than two periods", file=file, column=period_column)
    check_size(unit.max() + 1, len(values), file, period_column)
    notes: list[Note] = []
    order = _time_order(pd.Series(values), period_column, file, settings, notes)
    period, values = np.argsort(order)[period], values[order]
    _refuse_repeats(frame, unit * len(values) + period, id_column, period_column, file)

    rows = np.full((unit.max() + 1, len(values)), -1)
    rows[unit, period] = np.arange(len(frame))
    wanted = cells_in_sequence(rows, settings)
    if added := int(wanted.sum()) - len(frame):
        frame = with_added_rows(frame, rows, wanted, unit, layout, values)
        rows[wanted] = np.arange(len(frame))
        notes.append(Note("info", "layout", None, f"{added:,} periods had no row. They were added as gaps."))
    periods = tuple(label(value).removesuffix(" 00:00:00") for value in values)
    return Grid(frame, rows, periods, rejected, notes)


def check_size(units: int, periods: int, file: str, column: str) -> None:
    if int(units) * int(periods) > MOST_CELLS:
        cause = f"{units:,} units by {periods:,} periods exceed the limit of {MOST_CELLS:,} cells"
        raise InputError(cause, file=file, column=column, remedy="Use coarser periods, or split the file.")


def cells_in_sequence(rows: NDArray, settings: Settings) -> NDArray:
    """(units, periods): the cells that are no padding, given each cell's row or -1."""
    if settings.unlisted == "gap":
        return np.ones(rows.shape, bool)
    listed = rows >= 0
    return (listed.cumsum(axis=1) > 0) & (listed[:, ::-1].cumsum(axis=1) > 0)[:, ::-1]


def constant_columns(frame: pd.DataFrame, layout: Layout, unit: NDArray) -> list[str]:
    """The columns that have at most one value per unit."""
    others = frame.drop(columns=[*filter(None, [layout.period, layout.end]), *layout.states])
    return list(others.columns[others.groupby(unit).nunique().max() <= 1])


def without_unplaced(frame: pd.DataFrame, keys: list[str], file: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    empty = frame[keys].isna()
    unplaced = empty.any(axis=1)
    rejected = pd.DataFrame(
        {
            "file": file,
            "row": frame.index[unplaced],
            "column": np.where(empty[keys[0]][unplaced], *keys),
            "reason": "a row needs an id and a period",
            "remedy": "Fill in the cell, or remove the row.",
        }
    )
    return frame[~unplaced], schemas.typed(rejected, REJECTED)


def _refuse_repeats(frame: pd.DataFrame, cell: NDArray, id_column: str, period_column: str, file: str) -> None:
    for position in np.flatnonzero(pd.Index(cell).duplicated())[:1]:
        unit, period = (label(frame[name].iloc[position]) for name in (id_column, period_column))
        cause = f"unit {unit} already has period {period} in row {frame.index[np.argmax(cell == cell[position])]}"
        raise InputError(cause, file=file, row=frame.index[position], column=period_column, remedy="Keep one of them.")


def with_added_rows(
    frame: pd.DataFrame, rows: NDArray, wanted: NDArray, unit: NDArray, layout: Layout, periods: pd.Index
) -> pd.DataFrame:
    """An added row has its period, and whatever is the same in all the unit's other rows."""
    units, places = np.nonzero(wanted)
    taken = rows[wanted]
    nullable = {"i": "Int64", "u": "UInt64", "b": "boolean"}
    frame = frame.astype({name: nullable[kind.kind] for name, kind in frame.dtypes.items() if kind.kind in nullable})
    full = frame.reset_index(drop=True).reindex(taken).reset_index(drop=True)
    for name, values in frame[constant_columns(frame, layout, unit)].groupby(unit).first().items():
        full[name] = full[name].where(taken >= 0, values.take(units).to_numpy())
    full[layout.period] = periods.take(places)
    return full.set_axis(np.where(taken >= 0, frame.index[taken], 0))


def _time_order(values: pd.Series, column: str, file: str, settings: Settings, notes: list[Note]) -> NDArray:
    """Periods are ordered by what they say, never by the order of the rows."""
    times = as_times(values, column, file, settings)
    if times is None or times.duplicated().any():
        shown = ", ".join(map(label, values[:4]))
        remedy = "Write each as one number, date, month such as 2024-03, or label such as wave12."
        raise InputError(f"the periods ({shown}, …) cannot be put in order", file=file, column=column, remedy=remedy)
    order = times.argsort().to_numpy()
    steps = times.iloc[order].diff().iloc[1:]
    if steps.max() > 1.5 * steps.min():
        at = int(np.argmax(steps.to_numpy()))
        ends = f"{label(values[order[at]])} and {label(values[order[at + 1]])}"
        message = (
            f"The periods are unevenly spaced. No row lies between {ends}, so these two were treated as successive "
            "periods."
        )
        notes.append(
            Note(
                "warning",
                "layout",
                column,
                f"{message} To have a period between them imputed, give that period at least one row.",
            )
        )
    return order
