"""The DuckDB warehouse: real tables, a schema per domain, and a schema `meta` that says where they came from."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from imputation_pipeline.errors import InputError
from imputation_pipeline.storage.vintage import Table, Vintage

Connection = duckdb.DuckDBPyConnection


class Unreadable(OSError):
    """A file is not a database that this DuckDB can open."""


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """A read-only connection to the file as it is now, or to a copy if somebody has it open for writing."""
    with tempfile.TemporaryDirectory(prefix="impute-") as scratch, in_memory(Path(scratch)) as connection:
        try:
            attach(connection, path, "READ_ONLY")
        except duckdb.Error:
            copy = shutil.copyfile(path, Path(scratch, "copy.duckdb"))
            try:
                attach(connection, copy, "READ_ONLY")
            except duckdb.Error as error:
                raise Unreadable(first_line(error).replace(str(copy), path.name)) from None
        yield connection


def in_memory(scratch: Path) -> Connection:
    """Files are attached to this. `duckdb.connect(path)` would give whichever file the process first opened there."""
    return duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": str(scratch / "spilled")})


def attach(connection: Connection, path: Path, options: str) -> None:
    connection.execute(f"ATTACH {literal(str(path.absolute()))} AS warehouse (TYPE duckdb, {options})")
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


def literal(text: str) -> str:
    return "'" + text.replace("'", "''").replace("\0", "") + "'"
