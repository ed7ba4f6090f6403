"""Opening the warehouse to answer from it: at the latest vintage, and only if its tables are the published ones."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import duckdb

from imputation_pipeline.errors import InputError
from imputation_pipeline.project import Project
from imputation_pipeline.storage import loading, warehouse
from imputation_pipeline.storage.store import Store
from imputation_pipeline.storage.vintage import require_known_format
from imputation_pipeline.storage.warehouse import Connection

REBUILD = "`impute verify --repair` builds it anew from the store."


@contextmanager
def open_warehouse(project: Project) -> Iterator[Connection]:
    """A read-only connection to the latest vintage, which it goes on seeing whatever is published meanwhile."""
    path = project.warehouse
    store = _store_beside(path)
    if not path.exists():
        if store:
            raise InputError("is missing", file=path, remedy=REBUILD)
        raise InputError("there is no warehouse yet", file=path, remedy="Make it with `impute run`.")
    if store:
        _catch_up(store)
    with ExitStack() as stack:
        connection = stack.enter_context(_opened(path, REBUILD if store else "Restore it from a backup."))
        held = warehouse.held_vintage(connection)
        if held is None:
            raise InputError("was not made by `impute run`", file=path, remedy=REBUILD if store else None)
        require_known_format(held.format, path)
        if store and held.number <= store.latest_number() and store.outputs.sealed_vintage(quick=True) != held.number:
            _require_unaltered(connection, store, held.number)
        yield connection


@contextmanager
def _opened(path: Path, remedy: str) -> Iterator[Connection]:
    """DuckDB finds a damaged block only when a query reaches it, which may be long after opening the file."""
    try:
        with warehouse.reading(path) as connection:
            yield connection
    except warehouse.Unreadable as error:
        raise InputError(f"cannot be opened ({error})", file=path, remedy=remedy) from None
    except duckdb.IOException as error:
        raise InputError(f"cannot be read ({warehouse.first_line(error)})", file=path, remedy=remedy) from None


def _store_beside(path: Path) -> Store | None:
    """None for an export, and for a warehouse that was copied out of its project or has lost its store."""
    project = Project(path.absolute().parent.parent)
    if project.warehouse != path.absolute():
        return None
    store = Store(project)
    return store if store.latest_number() else None


def _catch_up(store: Store) -> None:
    """Finish the work of a run that was killed between recording its vintage and putting its warehouse in place."""
    latest = store.latest_number()
    if store.outputs.sealed_vintage(quick=True) == latest:
        return
    held = warehouse.vintage_in(store.project.warehouse)
    if held and held.number < latest:
        try:
            store.restore_outputs()
        except OSError as error:
            cause = f"holds vintage {held.number}, and could not be brought up to vintage {latest} ({error})"
            raise InputError(cause, file=store.project.warehouse, remedy=REBUILD) from None


def _require_unaltered(connection: Connection, store: Store, number: int) -> None:
    """Somebody has written to the file. That does no harm as long as our tables are as we left them."""
    if altered := loading.altered_tables(connection, store.vintage(number), store.file):
        cause = f"was altered after it was published, in {', '.join(altered)}"
        raise InputError(cause, file=store.project.warehouse, remedy=REBUILD)
