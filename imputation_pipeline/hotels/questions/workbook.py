"""A query as a workbook: a sheet for readers, which it opens at, behind a first sheet of plain data for programs."""

import pandas as pd

from imputation_pipeline.hotels.questions import wording
from imputation_pipeline.hotels.questions.wording import INDICATORS
from imputation_pipeline.reporting.workbook import DAY, SHARE, SIGNED, TEXT, WHOLE, Column, Sheet, workbook

OTHER_COLUMNS = {
    "first_day": Column("First day", DAY),
    "last_day": Column("Last day", DAY),
    "days": Column("Days", WHOLE),
    "imputed_share": Column("Share of nights imputed", SHARE),
    "status": Column("Status"),
    "note": Column("Note"),
}
ENDS = {"_low": "90% interval from", "_high": "90% interval to"}


def query_workbook(table: pd.DataFrame, by: list[str], scope: str) -> bytes:
    """`scope` says which days and filters the table covers."""
    columns = {name: Column(name.capitalize()) if name in by else _column(name) for name in table}
    data = Sheet("Data", [Column(name, column.form if column else TEXT) for name, column in columns.items()], table)
    return workbook([data, _for_readers(table, columns, by, scope)], opens_at=1)


def _for_readers(table: pd.DataFrame, columns: dict[str, Column | None], by: list[str], scope: str) -> Sheet:
    """The table with plain labels and footnotes, and without its flags and empty columns."""
    shown = table.copy()
    for name in by:
        shown[name] = [wording.group_label(name, group) for group in table[name]]
    if "sensitive" in table:
        shown["note"] = table.note.mask(table.sensitive, (table.note + "; ").fillna("") + "not for publication")
    wanted = {*by, *shown.dropna(axis=1, how="all")}
    readable = {name: column for name, column in columns.items() if column and name in wanted}
    title = "Hotel occupancy survey" + (f", by {' and '.join(by)}" if by else "")
    footnotes, totals = _footnotes(list(readable)), list(table.get("is_total", []))
    return Sheet("Table", list(readable.values()), shown[list(readable)], title, scope, footnotes, totals)


def _column(name: str) -> Column | None:
    """None for a flag, which readers find in the note."""
    stem, end = next(((name.removesuffix(end), end) for end in ENDS if name.endswith(end)), (name, ""))
    if not (indicator := INDICATORS.get(stem.removesuffix("_change"))):
        return OTHER_COLUMNS.get(name)
    if stem.endswith("_change"):
        label, form = f"{indicator.label}, change ({indicator.change_unit})", SIGNED
    else:
        label, form = indicator.heading, indicator.excel_format
    return Column(f"{label}, {ENDS[end]}" if end else label, form)


def _footnotes(names: list[str]) -> list[str]:
    notes = ["Source: hotel occupancy survey, completed by imputation-pipeline.", wording.STATUS]
    if "overnight_stays_high" in names:
        notes.append(wording.INTERVAL)
    if "overnight_stays_change" in names:
        notes.append(wording.CHANGE)
    return notes + [f"{one.label}: {one.meaning}" for name, one in INDICATORS.items() if name in names]
