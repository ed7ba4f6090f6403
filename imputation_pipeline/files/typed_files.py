"""Formats that store names and types: Parquet, Stata and SPSS, and a caller's data frame."""

import io
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import limits
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.grid import Cells, Grid, listed
from imputation_pipeline.files.labels import label

_NESTED = "holds lists or records, not single values"


def frame_grid(frame: pd.DataFrame, account: Account, first_row: int) -> Grid:
    limits.check_table(len(frame), frame.shape[1], account.file)
    columns = [_cells(cells, account) for _, cells in frame.items()]
    rows = pd.RangeIndex(first_row, first_row + len(frame))
    return Grid(account, [str(header) for header in frame.columns], columns, rows, point_is_decimal=True, is_page=False)


def _cells(cells: pd.Series, account: Account) -> Cells:
    if isinstance(cells.dtype, pd.ArrowDtype):
        return _stored(pa.table({"cells": cells})["cells"], str(cells.name), account)
    if cells.dtype == object and {list, dict, set, np.ndarray} & set(map(type, cells.to_numpy())):
        raise InputError(_NESTED, file=account.file, column=str(cells.name))
    if isinstance(cells.dtype, pd.StringDtype):
        text = pa.array(cells, pa.large_string())
        return text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])
    return cells


def read_parquet(data: bytes, account: Account) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        groups = [file.metadata.row_group(position) for position in range(file.num_row_groups)]
        limits.check_table(file.metadata.num_rows, file.metadata.num_columns, account.file)
        limits.check_size(sum(group.total_byte_size for group in groups), account.file, limits.UNPACKED_BYTES)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"is a damaged Parquet file ({error})", file=account.file, remedy="Get a new copy.") from None
    account.fact("Parquet")
    # pandas stores its row labels as columns: unnamed ones are no data, and named ones stood first.
    index = [name for name in (table.schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
    named = [
        (name, cells)
        for name, cells in zip(table.column_names, table.columns, strict=True)
        if not name.startswith("__index_level_")
    ]
    named.sort(key=lambda column: column[0] not in index)
    columns = [_stored(cells, name, account) for name, cells in named]
    return Grid(
        account,
        [name for name, _ in named],
        columns,
        pd.RangeIndex(2, len(table) + 2),
        point_is_decimal=True,
        is_page=False,
    )


def _stored(cells: pa.ChunkedArray, name: str, account: Account) -> Cells:
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_nested(cells.type):
        raise InputError(_NESTED, file=account.file, column=name)
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        return cells.cast(pa.large_string())
    if pa.types.is_float32(cells.type):
        cells = _widened(cells)
    if pa.types.is_integer(cells.type) and cells.null_count:
        return cells.to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    return cells.to_pandas(date_as_object=False)


def _widened(narrow: pa.Array) -> pa.Array:
    """Single-precision 0.1 as 0.1, not as 0.10000000149."""
    return narrow.cast(pa.string()).cast(pa.float64())


def read_labelled(data: bytes, program: str, encoding: str | None, account: Account) -> Grid:
    """A Stata or SPSS file. Codes give way to their value labels, and declared missing values are missing."""
    import pyreadstat

    read = pyreadstat.read_dta if program == "Stata" else pyreadstat.read_sav
    try:
        _, about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)
        limits.check_table(about.number_rows or 0, about.number_columns or 0, account.file)
        frame, about = read(io.BytesIO(data), encoding=encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        raise InputError(
            f"cannot be read as a {program} file ({error})",
            file=account.file,
            remedy="Save it anew, or set `encoding` (--encoding).",
        ) from None
    account.fact(program)
    for name in frame.columns:
        if about.readstat_variable_types[name] == "float" and frame[name].dtype.kind == "f":
            frame[name] = _widened(pa.array(frame[name].to_numpy(np.float32))).to_numpy()
        if labels := about.variable_value_labels.get(name):
            frame[name] = _labelled(frame[name], labels, about.variable_measure.get(name) == "scale", account)
    return frame_grid(frame, account, first_row=1)


def _labelled(codes: pd.Series, labels: dict[float, str], is_scale: bool, account: Account) -> pd.Series:
    present = codes.dropna().unique()
    named = [code for code in present if code in labels]
    is_scale = is_scale and codes.dtype.kind in "fiu"
    if 2 * len(named) >= len(present) and not is_scale:
        account.fact("value labels")
        return codes.map(
            _kept_apart({code: labels.get(code) or label(code) for code in present}, codes, account)
        ).astype("str")
    if named:
        examples = listed([f"{label(code)} ({labels[code]})" for code in named])
        why = "the file declares it a scale" if is_scale else "few of its values have a label"
        message = f"Column {codes.name} was read as numbers, since {why}. These have labels: {examples}. "
        level = "info" if len(named) == len(present) else "warning"
        account.note(
            "value labels not used",
            f"{message}List under `missing` any of them that stands for a missing value.",
            level,
        )
    return codes


def _kept_apart(names: dict[float, str], codes: pd.Series, account: Account) -> dict[float, str]:
    """Codes that share a label get their number beside it."""
    counts = Counter(name.strip() for name in names.values())
    shared = {code: f"{name.strip()} ({label(code)})" for code, name in names.items() if counts[name.strip()] > 1}
    if shared:
        message = f"Column {codes.name}: several codes have one label, and were kept apart as "
        account.note("codes share a label", f"{message}{listed(sorted(shared.values()))}.", "warning")
    return names | shared
