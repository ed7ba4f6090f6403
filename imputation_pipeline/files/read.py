"""Read a file, or take a data frame, into typed columns."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files.columns import Column, InputTable, Kind
from imputation_pipeline.results import REJECTED
from imputation_pipeline.settings import Reading

MISSING_MARKS = ["", "NA", "N/A", "NaN", "NULL"]


def read_table(
    path: Path, columns: Sequence[Column] = (), reading: Reading | None = None, *, others: Kind | None = "auto"
) -> InputTable:
    """Read a file. Columns not listed are read as `others` under their own headers, or dropped if that is None."""
    if not path.is_file():
        raise InputError("no such file", file=path)
    raw = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype=str, keep_default_na=False)
    return _typed(raw.set_axis(pd.RangeIndex(2, len(raw) + 2)), str(path), columns, reading or Reading(), others)


def conform(
    frame: pd.DataFrame,
    name: str,
    columns: Sequence[Column] = (),
    reading: Reading | None = None,
    *,
    others: Kind | None = "auto",
) -> InputTable:
    """Treat a caller's data frame as `read_table` treats a file. Its rows are numbered from 1."""
    return _typed(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), name, columns, reading or Reading(), others)


def _typed(
    raw: pd.DataFrame, name: str, columns: Sequence[Column], reading: Reading, others: Kind | None
) -> InputTable:
    known = {label.lower(): column for column in columns for label in (column.name, *column.aliases)}
    values, problems = {}, [schemas.empty(REJECTED)]
    for header, cells in raw.rename(columns=reading.rename).items():
        column = known.get(str(header).lower()) or (Column(str(header), others) if others else None)
        if column is None:
            continue
        values[column.name], bad = _converted(cells, column.kind, reading)
        if bad.any():
            found = {"row": cells.index[bad], "value": cells[bad].to_numpy(), "reason": f"not a {column.kind}"}
            problems.append(schemas.typed(pd.DataFrame(found).assign(file=name, column=column.name), REJECTED))
    for column in columns:
        if column.required and column.name not in values:
            raise InputError(f"no column '{column.name}'", file=name, remedy=suggestion(column.name, raw.columns))
    return InputTable(name, pd.DataFrame(values, index=raw.index), pd.concat(problems, ignore_index=True))


def _converted(cells: pd.Series, kind: Kind, reading: Reading) -> tuple[pd.Series, pd.Series]:
    if kind in ("text", "code") or pd.api.types.is_string_dtype(cells):
        cells = cells.astype("str").str.strip()
        cells = cells.mask(cells.isin([""] if kind == "code" else [*MISSING_MARKS, *reading.missing]))
    if kind in ("text", "code"):
        values = cells
    elif kind == "date":
        values = pd.to_datetime(cells, format="ISO8601", errors="coerce").astype("datetime64[s]")
    else:
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        if kind == "integer":
            values = values.where(values % 1 == 0).astype("Int64")
        if kind == "auto" and (values.isna() & cells.notna()).any():
            values = cells
    return values, values.isna() & cells.notna()
