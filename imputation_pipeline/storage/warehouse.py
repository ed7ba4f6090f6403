"""The DuckDB warehouse: real tables, a schema per domain, and a schema `meta` that says where they came from."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from imputation_pipeline.errors import InputError
from imputation_pipeline.project import Project
from imputation_pipeline.storage import parquet
from imputation_pipeline.storage.vintage import Table, Vintage, require_known_format

PARTS_AT_ONCE = 24
OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}
Connection = duckdb.DuckDBPyConnection


@contextmanager
def open_warehouse(project: Project) -> Iterator[Connection]:
    """A read-only connection. It goes on seeing one vintage, whatever is published meanwhile."""
    if not project.warehouse.exists():
        raise InputError("there is no warehouse yet", file=project.warehouse, remedy="Make it with `impute run`.")
    try:
        connection = duckdb.connect(project.warehouse, read_only=True)
    except duckdb.Error as error:
        raise InputError(
            f"cannot be opened ({str(error).splitlines()[0]})",
            file=project.warehouse,
            remedy="Close any program that has it open for writing; if it is damaged, `impute run` builds it anew.",
        ) from None
    with connection:
        if "vintage" not in stored_tables(connection, "meta"):
            raise InputError("was not made by `impute run`", file=project.warehouse)
        require_known_format(_format(connection), project.warehouse)
        yield connection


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


def refuse_newer(path: Path) -> None:
    """Stop before replacing a warehouse of a later release. One that is absent or unreadable may be replaced."""
    try:
        with duckdb.connect(path, read_only=True) as connection:
            found = _format(connection)
    except duckdb.Error:
        return
    require_known_format(found, path)


def log_file(path: Path) -> Path:
    """DuckDB's write-ahead log. It exists only if somebody wrote to the warehouse, and must not meet the next one."""
    return path.with_name(f"{path.name}.wal")


def is_page(table: Table) -> bool:
    return table.files[0].endswith(".html")


def update(path: Path, held: Vintage, wanted: Vintage, locate: Callable[[str], Path]) -> None:
    """Turn the database at `path`, which nobody else has open, from one vintage into another."""
    old, new = _contents(held), _contents(wanted)
    try:
        with duckdb.connect(path, config=OFFLINE) as connection:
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
        raise OSError(f"the warehouse could not be written: {str(error).splitlines()[0]}") from None


def _format(connection: Connection) -> int:
    return int(connection.execute("SELECT format FROM meta.vintage").fetchall()[0][0])


def _contents(vintage: Vintage) -> dict[str, object]:
    tables = vintage.tables.items()
    return {name: (table.files, table.columns, table.description) for name, table in tables if not is_page(table)}


def _load(connection: Connection, name: str, table: Table, locate: Callable[[str], Path]) -> None:
    """Files go through Arrow: DuckDB would take brackets or `=` in the project's path for patterns."""
    domain, target = quoted(name.split(".")[0]), quoted(*name.split("."))
    files = [locate(file) for file in table.files]
    stored = pa.unify_schemas([pq.read_schema(file) for file in files], promote_options="permissive")
    names = _distinct(stored.names)
    dates = {name for name, column in table.columns.items() if column.type == "date"}
    columns = ", ".join(
        f"c{place}{'::DATE' if header in dates else ''} AS {quoted(names[place])}"
        for place, header in enumerate(stored.names)
    )
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {domain}")
    for first in range(0, len(files), PARTS_AT_ONCE):
        batch = parquet.read_arrow(files[first : first + PARTS_AT_ONCE])
        arrays = [
            batch[field.name].cast(field.type) if field.name in batch.schema.names else pa.nulls(len(batch), field.type)
            for field in stored
        ]
        connection.register("batch", pa.table(arrays, names=[f"c{place}" for place in range(len(arrays))]))
        verb = f"INSERT INTO {target}" if first else f"CREATE TABLE {target} AS"
        connection.execute(f"{verb} SELECT {columns} FROM batch")
        connection.unregister("batch")
    connection.execute(f"COMMENT ON TABLE {target} IS {_literal(table.description)}")
    for header, shown in zip(stored.names, names, strict=True):
        if header in table.columns:
            comment = _literal(table.columns[header].description)
            connection.execute(f"COMMENT ON COLUMN {target}.{quoted(shown)} IS {comment}")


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
    connection.execute("CREATE SCHEMA IF NOT EXISTS meta")
    for name, (types, rows) in tables.items():
        records = [dict(zip(types, row, strict=True)) for row in rows]
        connection.register("batch", pa.Table.from_pylist(records, pa.schema(types)))
        connection.execute(f"CREATE OR REPLACE TABLE meta.{name} AS FROM batch")
        connection.unregister("batch")
