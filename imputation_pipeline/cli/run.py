"""`impute run`: materialise a project's assets."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from imputation_pipeline.cli.pipeline_options import ProjectFolder, month, say
from imputation_pipeline.cli.terminal import print_warnings, showing_progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.toml_files import toml_value

if TYPE_CHECKING:
    from imputation_pipeline.storage import Store, Vintage
    from imputation_pipeline.storage.view import View


def command(
    more: Annotated[list[str] | None, typer.Argument(metavar="", hidden=True)] = None,
    folder: ProjectFolder = Path(),
    select: Annotated[
        list[str] | None,
        typer.Option(metavar="ASSET...", help="Run only these domains or assets, such as crops or hotels/days."),
    ] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="YYYY-MM", help="The first month to fill.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="YYYY-MM", help="The last month to fill.")] = None,
    config: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ASSET.KEY=VALUE",
            help="""Set an asset's option for this run, as in 'crops/model.items=["Wheat"]'. May be repeated.""",
        ),
    ] = None,
    cluster: Annotated[
        bool, typer.Option("--cluster", help="Hand the steps to the workers that `impute cluster` has started.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Run every step, even if nothing has changed.")] = False,
) -> None:
    """Make the project's tables and reports: by default all of them, for every month with input.

    A step is skipped if its input, settings and code are unchanged. An asset that you select by name always runs.
    """
    from imputation_pipeline.project import Project

    if more and not select:
        raise InputError(f"unexpected '{more[0]}'", remedy="Name a folder with --project, and assets with --select.")
    project = Project.at(folder)
    words = [word for given in (*(select or ()), *(more or ())) for word in given.replace(",", " ").split()]
    first, last, configured = first and month(first), last and month(last), _by_asset(config or [])

    from imputation_pipeline.orchestration import launch, selection
    from imputation_pipeline.storage import Store

    store = Store(project)
    before = store.latest_number()
    failed: dict[str, str] = {}
    with showing_progress():
        vintage = launch.run(
            project,
            words,
            first=first,
            last=last,
            config=configured,
            cluster=cluster,
            force=force,
            say=_tell,
            failed_check=failed.__setitem__,
        )
    _summarise(store, vintage, before, selection.domains(project, words), failed)


def _tell(line: str) -> None:
    """A line of progress. On a terminal it first clears the bar that may stand there."""
    print(("\r\033[K" if sys.stderr.isatty() else "") + line, file=sys.stderr, flush=True)


def _summarise(store: "Store", vintage: "Vintage", before: int, domains: list[str], failed: dict[str, str]) -> None:
    from imputation_pipeline import schemas
    from imputation_pipeline.results import NOTES, REJECTED
    from imputation_pipeline.storage import cautions
    from imputation_pipeline.storage.view import View

    view = View(vintage, store.read)
    for domain in domains:
        rejected, notes = (
            schemas.empty(schema) if (rows := view.table(f"{domain}.{schema.name}")) is None else rows
            for schema in (REJECTED, NOTES)
        )
        if len(rejected) or (notes.level == "warning").any():
            _tell(f"In {domain}:")
            print_warnings(rejected, notes)
    if "hotels" in domains:
        _latest_month(view)
    for check, text in failed.items():
        if "tables_agree" not in check:  # its cautions follow, whether or not the run had that check
            _tell(f"Warning: the check {check} fails. {text}")
    for caution in (caution for domain in domains for caution in cautions(vintage, domain)):
        _tell(f"Warning: {caution}")
    news = "Stored the tables as" if vintage.number > before else "No table has changed, so the latest is still"
    checks = f" Failed checks: {'; '.join(failed)}." if failed else ""
    say(f"{news} vintage {vintage.number}.{checks}\nWarehouse: {store.project.warehouse}")
    for domain in domains:
        if f"{domain}.report" in vintage.tables:
            say(f"Report:    {store.project.reports / domain}.html")


def _latest_month(view: "View") -> None:
    """The first items to review in the hotel survey's latest month, and that month's verdict."""
    from imputation_pipeline.hotels.editing.review import first_calls

    months, review, verdicts = (view.table(f"hotels.{name}") for name in ("months", "review", "verdicts"))
    if months is not None and review is not None:
        for line in first_calls(review, months.month.max()):
            say(line)
    if verdicts is not None and len(verdicts):
        last = verdicts.sort_values("month").fillna({"reasons": ""}).iloc[-1]
        say(f"The verdict on {last.month} is `{last.verdict}`. {last.reasons}".strip())


def _by_asset(assignments: list[str]) -> dict[str, dict[str, Any]]:
    config: dict[str, dict[str, Any]] = {}
    for assignment in assignments:
        name, sign, text = assignment.partition("=")
        asset, _, key = name.strip().rpartition(".")
        if not (sign and asset):
            raise InputError(f"--config {assignment} cannot be read", remedy="Write ASSET.KEY=VALUE.")
        config.setdefault(asset, {})[key] = toml_value(text)
    return config
