"""What commands show while they work and when they are done."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

from imputation_pipeline import progress

if TYPE_CHECKING:
    import pandas as pd

SECONDS_BETWEEN_LINES = 5


@contextmanager
def showing_progress() -> Iterator[None]:
    """Bars on a terminal; in a log, a line every few seconds."""
    if not sys.stderr.isatty():
        last = monotonic()

        def line(description: str, done: int, total: int) -> None:
            nonlocal last
            if monotonic() - last >= SECONDS_BETWEEN_LINES:
                last = monotonic()
                print(f"{description}: {done} of {total}", file=sys.stderr)

        with progress.reported_to(line):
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
    """One line for the rows set aside, and one for each topic of warning."""
    if len(rejected):
        print(f"Warning: {len(rejected):,} input rows were set aside; `rejected` has the reasons.", file=sys.stderr)
    for _, alike in notes[notes.level == "warning"].groupby("topic", sort=False):
        first = alike.iloc[0]
        subject = f"{first.subject}: " if isinstance(first.subject, str) else ""
        more = f" ({len(alike) - 1:,} more like it in `notes`)" if len(alike) > 1 else ""
        print(f"Warning: {subject}{first.message}{more}", file=sys.stderr)
