"""`impute backtest`: each method's error on the project's own data."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from imputation_pipeline.cli.one_off import Format
from imputation_pipeline.cli.pipeline_options import Domains, ProjectFolder
from imputation_pipeline.cli.terminal import showing_progress
from imputation_pipeline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from imputation_pipeline.project import Project

TOO_SMALL = "There are too few reported values to hide some and score the methods on them."


def command(
    domains: Domains = None,
    folder: ProjectFolder = Path(),
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="The folder for the results; by default output/reports."),
    ] = None,
    format: Annotated[Format, typer.Option(help="The file format of the tables.")] = Format.csv,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The seed of the random choice of values to hide.")
    ] = None,
) -> None:
    """Measure each method's error on your own data, by hiding reported values and filling them again."""
    from imputation_pipeline import jobs
    from imputation_pipeline.files.write import check_writable, write_outputs
    from imputation_pipeline.project import Project
    from imputation_pipeline.storage import Store

    project = Project.at(folder)
    output = output or project.reports
    check_writable(output)
    chosen = {name: jobs.job(name) for name in _with_input(project, domains or [])}
    settings = {name: project.settings(name, job.settings) for name, job in chosen.items()}
    for name, job in chosen.items():
        used = settings[name] if seed is None else settings[name].replace(seed=seed)
        with showing_progress():
            scores = job.backtest(project.data(name), used)
        _print(name, scores)
        pages = {f"{name}_backtest.html": _page(name, scores, used.seed)}
        written = write_outputs(output, {f"{name}_backtest": scores}, format.value, pages)
        print(f"Wrote to {output}: {', '.join(path.name for path in written)}", file=sys.stderr)
    if output == project.reports:
        store = Store(project)
        store.outputs.write_index(store.vintage())


def _with_input(project: "Project", asked: list[str]) -> list[str]:
    from imputation_pipeline import jobs

    names = [jobs.domain_named(name) for name in asked]
    for name in names:
        if not project.input_files(name):
            raise InputError("holds no input", file=project.data(name), remedy="Put the domain's files there.")
    if not (names := names or project.domains()):
        raise InputError("holds no input", file=project.root / "data", remedy="Put files in a domain's folder there.")
    return list(dict.fromkeys(names))


def _print(domain: str, scores: "pd.DataFrame") -> None:
    """A table for each measure, with a column for each method."""
    from imputation_pipeline.cli.text_table import print_table

    if scores.empty:
        print(f"{domain}: {TOO_SMALL}\n")
        return
    for measure, measured in scores.groupby("measure", sort=False):
        methods, rows = list(measured.method.unique()), []
        for target, part in measured.groupby("target", sort=False):
            cells = {
                row.method: f"{row.error:.3g}" + (f" ({row.coverage:.0%})" if row.coverage >= 0 else "")
                for row in part.dropna(subset="error").itertuples()
            }
            rows.append([str(target), f"{part.scored.max():,}", *(cells.get(method, "") for method in methods)])
        print(f"{domain}: {measure}")
        print_table(["target", "scored", *methods], rows, labels=1)
        print()
    coverage = " The share of true values inside their 90% interval is in brackets."
    print(
        f"Each method's column gives its error. Lower is better.{coverage if scores.coverage.notna().any() else ''}\n"
    )


def _page(domain: str, scores: "pd.DataFrame", seed: int) -> str:
    from imputation_pipeline.reporting import Page

    page = Page(
        f"Backtest: {domain.replace('_', ' ')}",
        f"Reported values were hidden (seed {seed}), and each method was scored against them.",
    )
    if scores.empty:
        page.text(TOO_SMALL, warning=True)
    else:
        page.backtest(scores)
    return page.html()
