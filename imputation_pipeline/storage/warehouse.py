"""The DuckDB warehouse: real tables, a schema per domain, and a schema `meta` that says where they came from."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from imputation_pipeline.errors import InputError
from imputation_pipeline.storage import parquet
from imputation_pipeline.storage.vintage import Table, Vintage, domain_of

PARTS_AT_ONCE = 24
STORAGE_VERSION = "v1.0.0"
"""The oldest DuckDB that can read our files. Drivers for R, DBeaver and BI tools lag far behind the Python package."""
Connection = duckdb.DuckDBPyConnection
Batch = tuple[pa.Table, str]
"""Some rows of a table, and the SQL list that gives their columns the names and types of the warehouse."""


class Unreadable(OSError):
    """A file is not a database that this DuckDB can open."""


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """A read-only connection to the file as it is now, or to a copy if somebody has it open for writing."""
    with tempfile.TemporaryDirectory(prefix="impute-") as scratch, _in_memory(Path(scratch)) as connection:
        try:
            _attach(connection, path, "READ_ONLY")
        except duckdb.Error:
            copy = shutil.copyfile(path, Path(scratch, "copy.duckdb"))
            try:
                _attach(connection, copy, "READ_ONLY")
            except duckdb.Error as error:
                raise Unreadable(first_line(error).replace(str(copy), path.name)) from None
        yield connection


def _in_memory(scratch: Path) -> Connection:
    """Files are attached to this. `duckdb.connect(path)` would give whichever file the process first opened there."""
    return duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": str(scratch / "spilled")})


def _attach(connection: Connection, path: Path, options: str) -> None:
    connection.execute(f"ATTACH {_literal(str(path.absolute()))} AS warehouse (TYPE duckdb, {options})")
    connection.execute("USE warehouse")


def first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


def held_vintage(connection: Connection) -> Vintage | None:
    """The format, number, time and run of the vintage in a warehouse; None if the database is not one of ours."""
    try:
        (row,) = connection.execute("SELECT format, number, published, run FROM meta.vintage").fetchall()
        return Vintage(format=row[0], number=row[1], published=row[2], run=row[3])
    except (duckdb.Error, ValueError):
        return None


def vintage_in(path: Path) -> Vintage | None:
    """`held_vintage` of a file; None also if it is absent or damaged."""
    try:
        with reading(path) as connection:
            return held_vintage(connection)
    except (FileNotFoundError, Unreadable):
        return None


def stored_tables(connection: Connection, domain: str) -> list[str]:
    """The names of a domain's tables; none if it has not been run."""
    query = "SELECT table_name FROM duckdb_tables() WHERE schema_name = ? ORDER BY 1"
    return [name for (name,) in connection.execute(query, [domain]).fetchall()]


def stored_settings(connection: Connection, domain: str, table: str) -> dict[str, Any]:
    """The settings with which a table was made; for a monthly table, those of its last month."""
    query = 'SELECT settings FROM meta.parts WHERE domain = ? AND "table" = ? ORDER BY part DESC LIMIT 1'
    found = connection.execute(query, [domain, table]).fetchall()
    if not found:
        raise InputError(f"the warehouse has no table {domain}.{table}", remedy="Make it with `impute run`.")
    return dict(json.loads(found[0][0]))


def quoted(*names: str) -> str:
    """A column's name, or a schema's and a table's, safe in SQL."""
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def log_file(path: Path) -> Path:
    """DuckDB's write-ahead log. It exists only if somebody wrote to the warehouse, and must not meet the next one."""
    return path.with_name(f"{path.name}.wal")


def is_page(table: Table) -> bool:
    return table.files[0].endswith(".html")


def update(path: Path, held: Vintage, wanted: Vintage, locate: Callable[[str], Path]) -> None:
    """Turn the database at `path`, which nobody else has open, from one vintage into another."""
    old, new = _contents(held), _contents(wanted)
    try:
        with _in_memory(path.parent) as connection:
            _attach(connection, path, f"STORAGE_VERSION '{STORAGE_VERSION}'")
            for name in old:
                if old[name] != new.get(name):
                    connection.execute(f"DROP TABLE {quoted(*name.split('.'))}")
            connection.execute("CHECKPOINT")  # frees the dropped tables' space for the new ones
            connection.execute("BEGIN")
            for name in new:
                if new[name] != old.get(name):
                    _load(connection, name, wanted.tables[name], locate)
            _describe(connection, wanted)
            connection.execute("COMMIT")
            connection.execute("CHECKPOINT")
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise OSError(f"the warehouse could not be written: {first_line(error)}") from None


def altered_tables(connection: Connection, vintage: Vintage, locate: Callable[[str], Path]) -> list[str]:
    """The tables of an open warehouse that do not hold the rows of this vintage. It reads all of both."""
    expected: dict[str, Iterable[Batch]] = {
        name: _batches(table, locate) for name, table in vintage.tables.items() if not is_page(table)
    } | {f"meta.{name}": [(table, "*")] for name, table in _meta_tables(vintage).items()}
    if not vintage.outdated and "outdated" not in stored_tables(connection, "meta"):  # release 1.0.0 wrote none
        del expected["meta.outdated"]
    return [name for name, batches in expected.items() if not _holds(connection, name, batches)]


def _holds(connection: Connection, name: str, batches: Iterable[Batch]) -> bool:
    """Compares the names and types of the columns, the number of rows, and the sum of the rows' hashes."""

    def summary(query: str) -> tuple[object, int, int]:
        columns = [row[:2] for row in connection.execute(f"DESCRIBE {query}").fetchall()]
        hashed = f"hash({', '.join(quoted(column) for column, _ in columns)})"
        ((rows, hashes),) = connection.execute(f"SELECT count(*), sum({hashed}) FROM ({query})").fetchall()
        return columns, rows, hashes or 0

    wanted = [summary(query) for query in _registered(connection, batches)]
    try:
        found = summary(f"FROM {quoted(*name.split('.'))}")
    except duckdb.Error:
        return False
    return found == (wanted[0][0], sum(rows for _, rows, _ in wanted), sum(hashes for _, _, hashes in wanted))


def _contents(vintage: Vintage) -> dict[str, object]:
    tables = vintage.tables.items()
    return {name: (table.files, table.columns, table.description) for name, table in tables if not is_page(table)}


def _load(connection: Connection, name: str, table: Table, locate: Callable[[str], Path]) -> None:
    target = quoted(*name.split("."))
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {quoted(domain_of(name))}")
    for count, query in enumerate(_registered(connection, _batches(table, locate))):
        connection.execute(f"INSERT INTO {target} {query}" if count else f"CREATE TABLE {target} AS {query}")
    connection.execute(f"COMMENT ON TABLE {target} IS {_literal(table.description)}")
    for column, *_ in connection.execute(f"DESCRIBE {target}").fetchall():
        if column in table.columns:
            comment = _literal(table.columns[column].description)
            connection.execute(f"COMMENT ON COLUMN {target}.{quoted(column)} IS {comment}")


def _batches(table: Table, locate: Callable[[str], Path]) -> Iterator[Batch]:
    """Files go through Arrow: DuckDB would take brackets or `=` in the project's path for patterns."""
    files = [locate(file) for file in table.files]
    stored = parquet.read_schema(files)
    dates = {name for name, column in table.columns.items() if column.type == "date"}
    columns = ", ".join(
        f"c{place}{'::DATE' if header in dates else ''} AS {quoted(name)}"
        for place, (header, name) in enumerate(zip(stored.names, _distinct(stored.names), strict=True))
    )
    for first in range(0, len(files), PARTS_AT_ONCE):
        batch = parquet.read_arrow(files[first : first + PARTS_AT_ONCE])
        arrays = [
            batch[field.name].cast(field.type) if field.name in batch.schema.names else pa.nulls(len(batch), field.type)
            for field in stored
        ]
        yield pa.table(arrays, names=[f"c{place}" for place in range(len(arrays))]), columns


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


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''").replace("\0", "") + "'"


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
