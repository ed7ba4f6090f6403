"""Check what tells one return from another: the unit's identifier, and the columns that were not read."""

import numpy as np
import pandas as pd

from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.convert import Fault
from imputation_pipeline.files.grid import as_objects, listed, taken
from imputation_pipeline.files.labels import label
from imputation_pipeline.files.naming import UNUSED, Wanted
from imputation_pipeline.files.records import Records
from imputation_pipeline.files.sums import group_numbers
from imputation_pipeline.files.unread import how_to_rename

_NIL = ("", "-", "–", "—")
"""What a form has for no guests."""


def match_identifiers(records: Records, column: Column) -> None:
    """An identifier that lost its leading zeros or changed case becomes the one that it fits, if there is only one."""
    assert column.known is not None
    given = pd.Categorical(records.values[column.name])
    fitting = {name: column.known.fitting(name) for name in given.categories.tolist() if name not in column.known}
    matched = {name: fits[0] for name, fits in fitting.items() if len(fits) == 1}
    for name, fits in fitting.items():
        if len(fits) > 1:
            at = np.flatnonzero(given == name)
            remedy = f"Did you mean {' or '.join(map(repr, fits))}? Write it in full."
            records.faults.append((column.name, Fault(at, [name] * len(at), "fits several identifiers", remedy)))
    if matched:
        codes, names = pd.factorize(pd.array([matched.get(name, name) for name in given.categories], "str"), sort=True)
        records.values[column.name] = pd.Categorical.from_codes(np.append(codes, -1)[given.codes], names)
        examples = listed([f"'{theirs}' as '{ours}'" for theirs, ours in matched.items()], 3)
        message = (
            f"Read {examples}, since only one known identifier fits when leading zeros and letter case are ignored."
        )
        records.grid.account.note("identifiers matched", message)


def find_hidden_parts(records: Records, assigned: dict[int, Column], wanted: Wanted) -> None:
    """Rows with the same unit, day and part are no repeats if they differ in a column that was not read."""
    grid = records.grid
    unread = [at for at, header in enumerate(grid.headers) if at not in assigned and wanted.renamed(header) != UNUSED]
    if not unread:
        return
    labels = {str(item.role): records.codes(item.name) for item in assigned.values() if item.role in ("unit", "part")}
    keys = pd.DataFrame({**labels, "period": records.periods(wanted)}, copy=False)
    keys = keys[~records.passed & (keys.unit >= 0) & (keys.period >= 0)]
    keys = keys[keys.duplicated(keep=False)]
    if keys.empty:
        return
    at, group = keys.index.to_numpy(), keys.groupby(list(keys)).ngroup().to_numpy()
    cells = {position: pd.Series(as_objects(taken(grid.columns[position], at))).map(label) for position in unread}
    differs = {
        position: values.groupby(group).transform("nunique").to_numpy() > 1 for position, values in cells.items()
    }
    is_open = np.ones(len(at), bool)
    for position in sorted(unread, key=lambda position: (-differs[position].sum(), cells[position].nunique())):
        if (found := differs[position] & is_open).any():
            header, is_open = grid.headers[position], is_open & ~found
            reason = f"these rows differ in `{header}`, which is not read"
            remedy = _remedy(header, wanted.part if wanted.part not in assigned.values() else None)
            records.faults.append((header, Fault(at[found], cells[position][found].tolist(), reason, remedy)))


def warn_of_unknown_parts(records: Records, assigned: dict[int, Column], wanted: Wanted) -> None:
    """A day's absent parts count as zero. That is doubtful for one that is marked as not known, as by 'n/a' or ':'."""
    assert wanted.unit
    values = np.asarray(records.values[wanted.figures[0].name], float)
    if wanted.part not in assigned.values() or not (gaps := np.isnan(values) & ~records.passed).any():
        return
    for _, fault in records.faults:
        gaps[fault.positions] = False
    at = np.flatnonzero(gaps)
    cells = records.grid.columns[next(place for place, column in assigned.items() if column == wanted.figures[0])]
    at = at[np.array([label(cell).strip() not in _NIL for cell in as_objects(taken(cells, at))], bool)]
    if len(at):
        day = group_numbers(records.codes(wanted.unit.name), records.periods(wanted))
        at = at[np.isin(day[at], day[~np.isnan(values) & ~records.passed])]
    if len(at):
        message = (
            f"Row {listed(np.unique(records.grid.rows[at]).tolist())}: one origin's figure is marked as missing, and "
            "counts as zero beside the others. If guests are missing, empty the whole day to have it imputed."
        )
        records.grid.account.note("origin without a figure", message, "warning")


def _remedy(header: str, free: Column | None) -> str:
    if free:
        as_parts = f"Map it to `{free.name}` with {how_to_rename({header: free.name})}, and the rows are added up."
    else:
        as_parts = "If the rows count different guests, add them up into one."
    return f"{as_parts} If one row only repeats or corrects another, keep the valid one."
