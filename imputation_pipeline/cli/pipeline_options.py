"""Options that the pipeline's commands share."""

import re
from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.errors import InputError

ProjectFolder = Annotated[Path, typer.Option("--project", metavar="DIR", help="The project folder.")]
Domains = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[DOMAIN]...", help="hotels, crops, sequences, tables or second_phase. By default, all that have input."
    ),
]
Port = Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="The port of the web UI; 0 takes any free one.")]


def month(text: str) -> str:
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", text):
        raise InputError(f"'{text}' is not a month", remedy="Write it as YYYY-MM, such as 2024-03.")
    return text


def say(line: str) -> None:
    print(line, flush=True)
