"""Loading a vintage's files into a warehouse, and checking that a warehouse holds them."""

import json
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from operator import eq
from pathlib import Path

import duckdb
import pyarrow as pa

from imputation_pipeline.storage import parquet
from imputation_pipeline.storage.vintage import Table, Vintage, domain_of
from imputation_pipeline.storage.warehouse import (
    Connection,
    attach,
    first_line,
    in_memory,
    is_page,
    literal,
    quoted,
    stored_tables,
)

PARTS_AT_ONCE = 24
STORAGE_VERSION = "v1.0.0"
"""The oldest DuckDB that can read our files. Drivers for R, DBeaver and BI tools lag far behind the Python package."""
Locate = Callable[[str], Path]
Batch = tuple[pa.Table, str]
"""Some rows of a table, and the SQL list that gives their columns the names and types of the warehouse."""


def update(path: Path, held: Vintage, wanted: Vintage, locate: Locate) -> None:
    """Turn the database at `path`, which nobody else has open, from one vintage into another."""
    old, new = _tables(held), _tables(wanted)
    try:
        with in_memory(path.parent) as connection:
            attach(connection, path, f"STORAGE_VERSION '{STORAGE_VERSION}'")
            kept = {name: _cut_back(connection, name, table, new.get(name), locate) for name, table in old.items()}
            connection.execute("CHECKPOINT")  # frees the dropped tables' space for the new ones
            connection.execute("BEGIN")
            for name, table in new.items():
                if kept.get(name, 0) < len(table.parts):
                    _load(connection, name, table, kept.get(name, 0), locate)
            _describe(connection, wanted)
            connection.execute("COMMIT")
            connection.execute("CHECKPOINT")
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise OSError(f"the warehouse could not be written: {first_line(error)}") from None


def altered_tables(connection: Connection, vintage: Vintage, locate: Locate) -> list[str]:
    """The tables of an open warehouse that do not hold the rows of this vintage. It reads all of both."""
    expected: dict[str, Iterable[Batch]] = {name: _batches(table, locate) for name, table in _tables(vintage).items()}
    expected |= {f"meta.{name}": [(table, "*")] for name, table in _meta_tables(vintage).items()}
    if not vintage.outdated and "outdated" not in stored_tables(connection, "meta"):  # release 1.0.0 wrote none
        del expected["meta.outdated"]
    return [name for name, batches in expected.items() if not _holds(connection, name, batches)]


def _holds(connection: Connection, name: str, batches: Iterable[Batch]) -> bool:
    """Compares the names and types of the columns, the number of rows, and the sum of the rows' hashes."""

    def summary(query: str) -> tuple[object, int, int]:
        columns = _columns(connection, query)
        hashed = f"hash({', '.join(quoted(column) for column, _ in columns)})"
        ((rows, hashes),) = connection.execute(f"SELECT count(*), sum({hashed}) FROM ({query})").fetchall()
        return columns, rows, hashes or 0

    wanted = [summary(query) for query in _registered(connection, batches)]
    try:
        found = summary(f"FROM {quoted(*name.split('.'))}")
    except duckdb.Error:
        return False
    return found == (wanted[0][0], sum(rows for _, rows, _ in wanted), sum(hashes for _, _, hashes in wanted))


def _tables(vintage: Vintage) -> dict[str, Table]:
    return {name: table for name, table in vintage.tables.items() if not is_page(table)}


def _columns(connection: Connection, query: str) -> list[tuple[str, str]]:
    """The name and type of each column."""
    return [row[:2] for row in connection.execute(f"DESCRIBE {query}").fetchall()]


def _cut_back(connection: Connection, name: str, held: Table, wanted: Table | None, locate: Locate) -> int:
    """Delete a table's rows from its first changed part on, and give the number of parts that stay.

    The rows lie in the order of the parts, so a monthly run leaves the earlier months where they are.
    """
    target, kept = quoted(*name.split(".")), 0
    if wanted and (held.columns, held.description) == (wanted.columns, wanted.description):
        if held.files == wanted.files:
            return len(held.parts)
        kept = len(list(takewhile(bool, map(eq, held.files, wanted.files))))
        if kept and not _fit_in(connection, target, _without_first(kept, wanted), locate):
            kept = 0
    if not kept:
        connection.execute(f"DROP TABLE {target}")
    elif rows := _without_first(kept, held).rows:
        last_rows = f"SELECT rowid FROM {target} ORDER BY rowid DESC LIMIT {rows}"
        connection.execute(f"DELETE FROM {target} WHERE rowid IN ({last_rows})")
    return kept


def _without_first(count: int, table: Table) -> Table:
    return table.model_copy(update={"parts": dict(list(table.parts.items())[count:])})


def _fit_in(connection: Connection, target: str, added: Table, locate: Locate) -> bool:
    """Whether some parts have just the columns of a table. If not, its columns may change, and it is loaded anew."""
    if not added.parts:
        return False
    stored = parquet.read_schema(map(locate, added.files))
    no_rows = _batch(stored.empty_table(), stored, added)
    (columns,) = (_columns(connection, query) for query in _registered(connection, [no_rows]))
    return columns == _columns(connection, f"FROM {target}")


def _load(connection: Connection, name: str, table: Table, kept: int, locate: Locate) -> None:
    """Add the parts after the first `kept`, which the warehouse holds already."""
    target = quoted(*name.split("."))
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {quoted(domain_of(name))}")
    for count, query in enumerate(_registered(connection, _batches(_without_first(kept, table), locate))):
        connection.execute(f"INSERT INTO {target} {query}" if count or kept else f"CREATE TABLE {target} AS {query}")
    connection.execute(f"COMMENT ON TABLE {target} IS {literal(table.description)}")
    for column, _ in _columns(connection, f"FROM {target}"):
        if column in table.columns:
            comment = literal(table.columns[column].description)
            connection.execute(f"COMMENT ON COLUMN {target}.{quoted(column)} IS {comment}")


def _batches(table: Table, locate: Locate) -> Iterator[Batch]:
    """Files go through Arrow: DuckDB would take brackets or `=` in the project's path for patterns."""
    files = [locate(file) for file in table.files]
    stored = parquet.read_schema(files)
    for first in range(0, len(files), PARTS_AT_ONCE):
        yield _batch(parquet.read_arrow(files[first : first + PARTS_AT_ONCE]), stored, table)


def _batch(rows: pa.Table, stored: pa.Schema, table: Table) -> Batch:
    """Some parts' rows, with the columns that all parts of the table have between them."""
    dates = {name for name, column in table.columns.items() if column.type == "date"}
    columns = ", ".join(
        f"c{place}{'::DATE' if header in dates else ''} AS {quoted(name)}"
        for place, (header, name) in enumerate(zip(stored.names, _distinct(stored.names), strict=True))
    )
    arrays = [
        rows[field.name].cast(field.type) if field.name in rows.schema.names else pa.nulls(len(rows), field.type)
        for field in stored
    ]
    return pa.table(arrays, names=[f"c{place}" for place in range(len(arrays))]), columns


def _registered(connection: Connection, batches: Iterable[Batch]) -> Iterator[str]:
    """A query for each batch, which holds until the next is asked for."""
    for rows, columns in batches:
        connection.register("batch", rows)
        yield f"SELECT {columns} FROM batch"
        connection.unregister("batch")


def _distinct(headers: list[str]) -> list[str]:
    """SQL names ignore case and cannot be empty, so `Age` after `age` becomes `Age_2`."""
    taken, names = {header.lower() for header in headers}, list[str]()
    used = set[str]()
    for place, header in enumerate(headers, 1):
        name = stem = header.replace("\0", "") or f"column_{place}"
        count = 1
        while name.lower() in used or (name != header and name.lower() in taken):
            count += 1
            name = f"{stem}_{count}"
        used.add(name.lower())
        names.append(name)
    return names


def _describe(connection: Connection, vintage: Vintage) -> None:
    connection.execute("CREATE SCHEMA IF NOT EXISTS meta")
    for name, table in _meta_tables(vintage).items():
        for query in _registered(connection, [(table, "*")]):
            connection.execute(f"CREATE OR REPLACE TABLE meta.{name} AS {query}")


def _meta_tables(vintage: Vintage) -> dict[str, pa.Table]:
    text, whole = pa.string(), pa.int64()
    made = {key: (used.version, json.dumps(used.settings)) for key, used in vintage.provenance.items()}
    tables: dict[str, tuple[dict[str, pa.DataType], list[tuple]]] = {
        "vintage": (
            {"format": whole, "number": whole, "published": text, "run": text, "reason": text},
            [(vintage.format, vintage.number, vintage.published, vintage.run, vintage.reason)],
        ),
        "parts": (
            {"domain": text, "table": text, "part": text, "rows": whole}
            | {"file": text, "version": text, "settings": text},
            [
                (*name.split("."), key, part.rows, part.file, *made[part.provenance])
                for name, table in vintage.tables.items()
                if not is_page(table)
                for key, part in table.parts.items()
            ],
        ),
        "frozen": (
            {"domain": text, "month": text, "vintage": whole},
            [(domain, *final) for domain, months in vintage.frozen.items() for final in months.items()],
        ),
        "outdated": (
            {"domain": text, "table": text, "part": text, "behind": text},
            [(*mark.table.split("."), mark.part, mark.behind.partition(".")[2]) for mark in vintage.outdated],
        ),
    }
    return {
        name: pa.Table.from_pylist([dict(zip(types, row, strict=True)) for row in rows], pa.schema(types))
        for name, (types, rows) in tables.items()
    }
