"""`impute release`: write a month's publication files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.cli import pipeline_options
from imputation_pipeline.cli.pipeline_options import ProjectFolder
from imputation_pipeline.cli.text_table import printable
from imputation_pipeline.errors import InputError


def command(
    folder: ProjectFolder = Path(),
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="The month to release; by default the latest.")
    ] = None,
    accept: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Release the month although it is on hold. Your reason is logged."),
    ] = None,
) -> None:
    """Write a month's hotel figures for publication: an Excel workbook, SDMX-CSV, JSON-stat and a web page."""
    from imputation_pipeline.hotels.release.issuing import FILES, issue
    from imputation_pipeline.project import Project

    if accept is not None and not accept.strip():
        raise InputError("--accept needs a reason", remedy="Say why the month can go out although it is on hold.")
    issued = issue(Project.at(folder), None if month is None else pipeline_options.month(month), accept)
    edition = issued.edition
    for line in (*issued.cautions, *issued.reasons):
        print(f"Warning: {printable(line)}", file=sys.stderr)
    if not issued.written:
        print(
            f"{edition.month} has already been released with the same figures, in {issued.folder}. Nothing was written."
        )
        return
    print(f"Released {edition.month}, {edition.status}, with the verdict `{issued.verdict}`.")
    print(f"Wrote {', '.join(FILES)} to {issued.folder}")
    if issued.earlier:
        print(f"This replaces an earlier release of the month, which is kept in {issued.earlier}")
    if len(edition.revisions):
        print(f"It revises {len(edition.revisions):,} released figures, which the workbook lists.")
