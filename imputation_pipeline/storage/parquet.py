"""Data frames as Parquet and back. A frame returns with its columns, their order and their types; its index is lost."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from imputation_pipeline.storage import checksums


def encoded(frame: pd.DataFrame) -> bytes:
    """The same frame gives the same bytes, so that an unchanged table is stored once."""
    return _written(_as_arrow(frame))


def encoded_parts(frame: pd.DataFrame, parts: Iterable[np.ndarray]) -> Iterator[bytes]:
    """A file for each array of row positions. Arrow releases the interpreter, so they are compressed side by side."""
    table = _as_arrow(frame)

    def encode(rows: np.ndarray) -> bytes:
        together = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
        return _written(table.slice(rows[0], len(rows)) if together else table.take(rows))

    with ThreadPoolExecutor(min(pa.cpu_count(), 4)) as threads:
        yield from threads.map(encode, parts)


def _as_arrow(frame: pd.DataFrame) -> pa.Table:
    frame = frame.rename(columns=str).rename_axis(columns=None)
    for name, column in frame.items():
        if column.dtype == object:
            frame[name] = _with_one_type(column)
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1).combine_chunks()
    return table.cast(pa.schema(map(_with_wide_codes, table.schema), metadata=table.schema.metadata))


def _written(table: pa.Table) -> bytes:
    labels = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", compression_level=1, use_dictionary=labels, write_statistics=False)
    content: bytes = sink.getvalue().to_pybytes()
    return content


def read_arrow(files: Iterable[Path], columns: list[str] | None = None) -> pa.Table:
    """Several stage files, each checked, as one table. A column that some of them lack is empty there."""
    tables = [_opened(file).read(columns) for file in files]
    alike = _with_like_labels([table.schema for table in tables])
    tables = [
        table if table.schema == schema else table.cast(schema) for table, schema in zip(tables, alike, strict=True)
    ]
    return pa.concat_tables(tables, promote_options="permissive")


def read_schema(files: Iterable[Path]) -> pa.Schema:
    """The columns of `read_arrow`."""
    schemas = _with_like_labels([_opened(file).schema_arrow for file in files])
    return pa.unify_schemas(schemas, promote_options="permissive")


def _with_like_labels(schemas: list[pa.Schema]) -> list[pa.Schema]:
    """Arrow cannot join a categorical to plain text, so a column that is text in one part becomes text in all."""
    text = {field.name for schema in schemas for field in schema if field.type in (pa.string(), pa.large_string())}

    def plain(field: pa.Field) -> pa.Field:
        return (
            field.with_type(pa.large_string()) if field.name in text and pa.types.is_dictionary(field.type) else field
        )

    return [pa.schema(map(plain, schema), metadata=schema.metadata) for schema in schemas]


def _opened(file: Path) -> pq.ParquetFile:
    return pq.ParquetFile(pa.BufferReader(checksums.content(file)))


def read_frame(files: Iterable[Path], columns: list[str] | None = None) -> pd.DataFrame:
    table = read_arrow(files, columns)
    written = {column["name"]: column["numpy_type"] for column in table.schema.pandas_metadata["columns"]}
    frame = table.to_pandas()
    for name in frame.columns:
        if written.get(name) == "datetime64[s]":  # Parquet's coarsest unit is the millisecond
            frame[name] = frame[name].astype("datetime64[s]")
    return frame


def _with_one_type(column: pd.Series) -> pd.Series:
    """Parquet has no column of mixed values, nor one without a type: both become text."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    return column.astype("str") if kind in ("string", "empty", "mixed", "mixed-integer") else column


def _with_wide_codes(field: pa.Field) -> pa.Field:
    """Categoricals of all parts get one type, however many categories each has."""
    if not pa.types.is_dictionary(field.type):
        return field
    values = pa.large_string() if pa.types.is_null(field.type.value_type) else field.type.value_type
    return field.with_type(pa.dictionary(pa.int32(), values, field.type.ordered))
