"""What the reader should be told about the way in which each column was understood."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from imputation_pipeline.results import NO_GAP, Note
from imputation_pipeline.tables import kinds, marks
from imputation_pipeline.tables.schemas import MODELLED

LEAST_ON_EACH_SIDE = 10


def about_columns(frame: pd.DataFrame, columns: pd.DataFrame) -> Iterator[Note]:
    """Before any gap is filled. `columns` is in the layout of `COLUMNS`."""
    if not columns.missing.any():
        yield NO_GAP
    for column in columns.itertuples():
        name, cells, is_declared = column.column, frame[column.column], column.reason.startswith("named in")
        if column.kind == "empty":
            yield Note("warning", "empty column", name, "Nothing was reported, so the column stays empty.")
        elif column.kind not in MODELLED and not is_declared:
            yield _passed_through(name, cells, column.reason, column.missing)
        elif column.reason != kinds.NAMED_NUMERIC and (column.kind == "number" or column.reason == kinds.HEADED_CODE):
            yield from marks.notes(name, cells)
        if column.kind == "number" and column.missing and not is_declared and _holds_codes(cells):
            message = (
                f"The {cells.nunique()} different values of this column look like codes, but they were taken for a "
                "quantity. A gap may therefore get a code that does not exist. If the values are codes, give "
                f'--categorical "{name}". If they are a quantity, name the column in `numeric`.'
            )
            yield Note("warning", "codes or quantity", name, message)


def _holds_codes(cells: pd.Series) -> bool:
    return kinds.looks_like_codes(cells.dropna().to_numpy(float))


def _passed_through(name: str, cells: pd.Series, reason: str, missing: int) -> Note:
    if reason == kinds.DATES:
        use = "The methods `auto` and `chained` use the column to put the rows in order of time."
    elif kinds.may_group(reason, cells):
        use = (
            "The methods `auto` and `chained` use the column to group the rows. To have it filled too, name it in "
            "`categorical`."
        )
    else:
        use = "To have the column used and filled, name it in `categorical` or `numeric`."
    left = f" Its empty cells ({missing:,}) stay empty." if missing else ""
    return Note(
        "warning" if missing else "info",
        "passed through",
        name,
        f"This column passed through unchanged ({reason}).{left} {use}",
    )


def about_fills(name: str, given: pd.Series, completed: pd.Series) -> list[Note]:
    """A warning if the reported numbers form two clusters far apart, and many filled ones lie between them."""
    before, after = (cells.to_numpy(float, na_value=np.nan) for cells in (given, completed))
    reported, filled = before[~np.isnan(before)], after[np.isnan(before) & ~np.isnan(after)]
    ascending = np.sort(reported)
    side = max(LEAST_ON_EACH_SIDE, len(reported) // 10)
    if not len(filled) or len(reported) <= 2 * side or len(np.unique(reported)) <= LEAST_ON_EACH_SIDE:
        return []
    at = side - 1 + np.diff(ascending)[side - 1 : len(reported) - side].argmax()
    low, high = ascending[at : at + 2]
    between = (np.abs(filled - (low + high) / 2) < (high - low) / 4).sum()
    if high - low < np.ptp(ascending[[side // 2, -side // 2]]) / 3 or between < max(3, len(filled) / 4):
        return []
    message = (
        f"No reported value lies between {low:g} and {high:g}, but {between:,} filled values do, because each is an "
        "average over two kinds of row. For values like the reported ones, draw `imputations`. If the column holds "
        "directions, name it in `angles`."
    )
    return [Note("warning", "filled where none is reported", name, message)]
