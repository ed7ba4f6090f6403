"""`impute explain`: the story of one value."""

import re
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.cli.query import Stored
from imputation_pipeline.cli.text_table import printable
from imputation_pipeline.errors import InputError

USAGE = (
    "Write `impute explain H001 2024-03-31` for a hotel's day, or `impute explain ESP 2015 --item Wheat` for a crop."
)


def command(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="[DOMAIN] WHO WHEN",
            help="An establishment and a day (H001 2024-03-31), or a country and a year (ESP 2015).",
        ),
    ],
    source: Stored = Path(),
    item: Annotated[
        str | None, typer.Option(metavar="NAME", help="The commodity, such as Wheat, if the project has several.")
    ] = None,
    chart: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Draw a crop's area, yield and production to this .png, .svg or .pdf file."
            " The year may then be left out.",
        ),
    ] = None,
) -> None:
    """Say where one day of a hotel, or one crop figure, came from: the input row, the method and each adjustment."""
    if chart is not None and words[:-1] in ([], ["crops"]) and not _is_year(words[-1]):
        _explain_crop(source, words[-1], item, None, chart)
        return
    if len(words) not in (2, 3):
        raise InputError(f"cannot explain '{' '.join(words)}'", remedy=USAGE)
    *named, who, when = words
    is_year = _is_year(when)
    domain = named[0] if named else "crops" if is_year or item else "hotels"
    if domain == "hotels" and chart is not None:
        raise InputError(
            "--chart draws only crops", remedy="Write `impute explain ESP --item Wheat --chart wheat.png`."
        )
    if domain == "hotels" and item is None:
        from imputation_pipeline.hotels import explain

        _print(explain(source, who, when))
    elif domain == "crops" and is_year:
        _explain_crop(source, who, item, int(when), chart)
    else:
        raise InputError(f"cannot explain '{' '.join(words)}'{' with --item' if item else ''}", remedy=USAGE)


def _is_year(word: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{4}", word))


def _explain_crop(source: Path, area: str, item: str | None, year: int | None, chart: Path | None) -> None:
    from imputation_pipeline.cli.explain_crops import explain_crop

    _print(explain_crop(source, area, item, year, chart))


def _print(lines: list[tuple[str, str]]) -> None:
    """Details are wrapped on a terminal, and stay on one line in a file or a pipe."""
    indent, previous = max(len(step) for step, _ in lines) + 2, None
    width = max(shutil.get_terminal_size().columns - indent, 40) if sys.stdout.isatty() else sys.maxsize
    for step, detail in lines:
        parts = textwrap.wrap(printable(detail), width, break_long_words=False, break_on_hyphens=False)
        print(f"{'' if step == previous else step:<{indent}}" + f"\n{' ' * (indent + 2)}".join(parts))
        previous = step
