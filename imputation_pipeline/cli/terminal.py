"""What commands show while they work and when they are done."""

import io
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from imputation_pipeline import progress

if TYPE_CHECKING:
    import pandas as pd

MOST_FILES_NAMED = 5


@contextmanager
def plain_output() -> Iterator[None]:
    """Output that survives any encoding, and one warning for all the signs that the charts' font lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    lacking: dict[str, None] = {}
    show = warnings.showwarning

    def gather(message: Warning | str, *place: Any, **more: Any) -> None:
        if glyph := re.match(r"Glyph (\d+) .*missing from", str(message)):
            lacking[chr(int(glyph[1]))] = None
        elif not re.match("Matplotlib currently does not support", str(message)):
            show(message, *place, **more)

    warnings.showwarning = gather
    try:
        yield
    finally:
        warnings.showwarning = show
        if lacking:
            signs = "".join(list(lacking)[:12])
            _warn(f"The charts' font lacks some signs ({signs}), which may show as boxes. The tables have them right.")


@contextmanager
def showing_progress() -> Iterator[None]:
    """Bars on a terminal; in a log, a line now and then."""
    if not sys.stderr.isatty():
        with progress.reported_to(progress.Lines(lambda line: print(line, file=sys.stderr, flush=True))):
            yield
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TaskID

    tasks: dict[str, TaskID] = {}
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:

        def bar(description: str, done: int, total: int) -> None:
            if description not in tasks:
                tasks[description] = bars.add_task(escape(description))
            bars.update(tasks[description], completed=done, total=total or None, visible=done != total)

        with progress.reported_to(bar):
            yield


def print_warnings(rejected: "pd.DataFrame", notes: "pd.DataFrame") -> None:
    """A line for each file that was not read, one for the rows set aside, and one for each topic of warning."""
    from imputation_pipeline.results import is_whole_file

    unread = rejected[is_whole_file(rejected)]
    for file in unread.head(MOST_FILES_NAMED).itertuples():
        remedy = f" {file.remedy}" if isinstance(file.remedy, str) else ""
        _warn(f"The whole of {file.file} was not read: {file.reason.rstrip('.')}.{remedy}")
    if len(unread) > MOST_FILES_NAMED:
        _warn(f"In all, {len(unread):,} files were not read; `rejected` lists them.")
    if rows := len(rejected) - len(unread):
        _warn(f"{rows:,} input {'row was' if rows == 1 else 'rows were'} set aside; `rejected` has the reasons.")
    is_said = (notes.topic == "file set aside") & notes.subject.isin(unread.file)
    for _, alike in notes[(notes.level == "warning") & ~is_said].groupby("topic", sort=False):
        first = alike.iloc[0]
        subject = f"{first.subject}: " if isinstance(first.subject, str) else ""
        more = f" ({len(alike) - 1:,} more like it in `notes`)" if len(alike) > 1 else ""
        _warn(f"{subject}{first.message}{more}")


def _warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)
