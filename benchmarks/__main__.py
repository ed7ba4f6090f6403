"""Run the benchmarks, and write their figures into docs/figures.md and the README.

python -m benchmarks                  everything
python -m benchmarks crops.speed      one part; the pages keep the figures of the other parts
python -m benchmarks --pages          no measurement; the pages are written from the stored results

The exit status is 1 if a result is worse than its floor, which guards against regressions, or if a part fails. A part
that fails keeps its earlier result, and the other parts still run.
"""

import argparse
import inspect
import os
import platform
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks import pages
from benchmarks.harness import Figure, Unavailable, not_measured, real_data
from benchmarks.pages import KINDS, MODULES, Section


def main() -> int:
    parts = [f"{name}.{kind}" for name in MODULES for kind in KINDS if _benchmark(f"{name}.{kind}")]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"modules, kinds or parts, out of: {', '.join(parts)}")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--pages", action="store_true", help="write the pages from the stored results")
    mode.add_argument("--no-write", action="store_true", help="print the figures, and change no file")
    options = parser.parse_args()
    if options.pages:
        pages.write()
        _warn_of_gaps()
        return 0
    if unknown := [name for name in options.names if not any(_is_called(part, name) for part in parts)]:
        parser.error(f"no benchmark is called {' or '.join(unknown)}")
    try:
        real_data()
    except NotADirectoryError as error:
        parser.error(str(error))

    chosen = [part for part in parts if not options.names or any(_is_called(part, name) for name in options.names)]
    problems = [problem for part in chosen for problem in run(part, write=not options.no_write)]
    if not options.no_write:
        _warn_of_gaps()
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


def run(part: str, *, write: bool) -> list[str]:
    """Measure a part, and return its problems: its failure, or the rows that are worse than their floors."""
    try:
        section = _measure(part)
    except Exception as error:
        traceback.print_exc()
        print(getattr(error, "stderr", None) or "", file=sys.stderr)  # what a failed command or peer said
        return [f"Failed, so nothing was stored: {part}"]
    if write:
        pages.store(part, section)
        pages.write()
    return [f"Worse than its floor: {part}: {figure.what}" for figure in section.figures if not figure.met]


def _warn_of_gaps() -> None:
    if missing := pages.unmeasured(pages.stored_sections()):
        print(f"The README has no figure for: {', '.join(missing)}", file=sys.stderr)


def _is_called(part: str, name: str) -> bool:
    return name in (part, *part.split("."))


def _benchmark(part: str) -> Callable[[], Iterator[Figure]] | None:
    name, kind = part.split(".")
    return getattr(import_module(f"benchmarks.{name}"), kind, None)


def _measure(part: str) -> Section:
    """Run a part and print each row as it comes. The docstring of its function introduces its table on the page."""
    print(part, flush=True)
    benchmark, start, figures = _benchmark(part), time.monotonic(), []
    try:
        for figure in benchmark():
            figures.append(figure)
            print(_console_row(figure), flush=True)
    except Unavailable as reason:
        figures.append(not_measured("The other rows" if figures else "All rows", reason))
        print(_console_row(figures[-1]))
    print(f"{part} took {time.monotonic() - start:.0f} s\n", flush=True)
    return Section(inspect.getdoc(benchmark) or "", figures, _machine())


def _console_row(figure: Figure) -> str:
    floor = f"floor: {figure.floor}, {'met' if figure.met else 'MISSED'}" if figure.floor else ""
    return "  " + " | ".join(cell for cell in (figure.what, figure.ours, figure.peer, floor) if cell)


def _machine() -> str:
    described = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    model = re.search(r"model name\s*: (.*)", described)
    processor = model[1] if model else platform.processor() or platform.machine()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{os.cpu_count()} cores of {processor} and {memory:.0f} GB of memory, with {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {version('numpy')} and pandas {version('pandas')}"
    )


if __name__ == "__main__":
    sys.exit(main())
