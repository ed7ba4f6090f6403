"""Write tables and pages so that a failure leaves earlier output as it was."""

import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import pandas as pd

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError
from imputation_pipeline.files.write_formats import WRITERS, check_fits_sheet
from imputation_pipeline.spill import release_pages

FORMATS = tuple(WRITERS)
_destination: ContextVar[tuple[Path, str] | None] = ContextVar("destination", default=None)


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write one table in the format that the file's ending names. The file appears whole or not at all."""
    path = Path(path)
    _check(frame, path)
    with _aside(path.parent) as aside:
        WRITERS[path.suffix[1:].lower()](frame, aside / path.name)
        atomic.move(aside / path.name, path)


def write_outputs(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    format: str = "csv",
    pages: Mapping[str, str | bytes | Future[str]] | None = None,
    outdated: Iterable[str] = (),
) -> list[Path]:
    """Write all files aside, then move them in. Tables named in `outdated` that this run did not make are removed.

    A page that is still being made is waited for after the tables are written.
    """
    folder = Path(folder)
    for name, frame in tables.items():
        _check(frame, folder / f"{name}.{format}")
    with _aside(folder) as aside:
        for name, frame in tables.items():
            WRITERS[format](frame, aside / f"{name}.{format}")
            release_pages()
        for name, page in (pages or {}).items():
            content = page.result() if isinstance(page, Future) else page
            (aside / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return atomic.move_all(aside, folder, [f"{name}.{format}" for name in set(outdated) - set(tables)])


@contextmanager
def bound_for(folder: Path, format: str) -> Iterator[None]:
    """Says where the results of the work inside the block will be written, for `check_room`."""
    check_writable(folder)
    token = _destination.set((folder, format))
    try:
        yield
    finally:
        _destination.reset(token)


def check_room(table: str, rows: int, columns: int = 1) -> None:
    """A job calls this as soon as it knows a result's size, so that one too large for a workbook wastes no work."""
    if (destination := _destination.get()) and destination[1] == "xlsx":
        check_fits_sheet(rows, columns, destination[0] / f"{table}.xlsx")


def check_writable(folder: Path) -> None:
    """Refuse, before any work is done and without making it, a folder that could not take the results."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise _unwritable(folder, f"{existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise _unwritable(folder, "permission denied")


def _check(frame: pd.DataFrame, path: Path) -> None:
    if path.suffix[1:].lower() not in WRITERS:
        raise InputError("unknown output format", file=path, remedy=f"End the name in one of {', '.join(FORMATS)}.")
    if path.suffix.lower() == ".xlsx":
        check_fits_sheet(len(frame), frame.shape[1], path)


@contextmanager
def _aside(folder: Path) -> Iterator[Path]:
    """`atomic.aside`, with a message for the user if the folder cannot be written."""
    check_writable(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic.aside(folder) as aside:
            yield aside
    except OSError as error:
        raise _unwritable(folder, error.strerror or str(error)) from None


def _unwritable(folder: Path, why: str) -> InputError:
    return InputError(
        f"the results cannot be written here ({why})",
        file=folder,
        remedy="Close any of its files that are open, or choose another folder.",
    )
