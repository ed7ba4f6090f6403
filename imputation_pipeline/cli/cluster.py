"""`impute cluster`: the distributed profile."""

from pathlib import Path
from typing import Annotated

import typer

from imputation_pipeline.cli.pipeline_options import Port, ProjectFolder, say
from imputation_pipeline.errors import InputError


def command(
    folder: ProjectFolder = Path(),
    workers: Annotated[int, typer.Option(metavar="N", min=0, help="How many workers to start on this machine.")] = 2,
    port: Port = 3000,
    ui: Annotated[bool, typer.Option(help="Also serve the UI, and run the schedule and the sensor.")] = True,
    redis: Annotated[
        str | None,
        typer.Option(
            metavar="URL", envvar="IMPUTE_REDIS", help="Your own Redis server. Without it, one is started here."
        ),
    ] = None,
    postgres: Annotated[
        str | None,
        typer.Option(
            metavar="URL", envvar="IMPUTE_POSTGRES", help="Your own PostgreSQL. Without it, one is started here."
        ),
    ] = None,
    elsewhere: Annotated[
        int, typer.Option(metavar="N", min=0, help="How many workers will join from other machines.")
    ] = 0,
    join: Annotated[bool, typer.Option("--join", help="Only add workers to the project's running cluster.")] = False,
    lost_after: Annotated[
        float, typer.Option(metavar="SECONDS", min=3, help="If a worker is silent this long, another takes its step.")
    ] = 60,
) -> None:
    """Start workers, PostgreSQL, Redis and the UI, so that a run can use several processes or machines."""
    from imputation_pipeline import processes
    from imputation_pipeline.orchestration import options
    from imputation_pipeline.orchestration.cluster import services
    from imputation_pipeline.project import Project

    project = Project.at(folder)
    options.check(project)
    if not workers and (join or not elsewhere):
        raise InputError("a cluster needs a worker", remedy="Give --workers 1 or more.")
    with processes.until_stopped():
        if join:
            services.join(project, say, workers=workers)
        else:
            services.lead(
                project,
                say,
                workers=workers,
                port=port if ui else None,
                redis=redis,
                postgres=postgres,
                elsewhere=elsewhere,
                lost_after=lost_after,
            )
