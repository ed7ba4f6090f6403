"""A project's Dagster definitions."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import dagster as dg

from imputation_pipeline.orchestration import assets, runs
from imputation_pipeline.orchestration.domain import Domain
from imputation_pipeline.orchestration.profile import Profile
from imputation_pipeline.project import DOMAINS, Project


def declared(names: Sequence[str] = DOMAINS) -> list[Domain[Any]]:
    """The asset modules' declarations. Only the domains named are imported."""
    return [import_module(f"{__package__}.{name}").DOMAIN for name in names]


def definitions(project: Project, domains: Sequence[Domain[Any]], workers: int = 0) -> dg.Definitions:
    """The assets of some domains, and their jobs. Without workers, a run is one process."""
    return dg.Definitions(
        assets=[asset for domain in domains for asset in assets.domain_assets(domain, workers)],
        jobs=[job for domain in domains for job in _jobs(domain)],
        resources={"work": runs.work_resource(project, workers), "io_manager": runs.draft_io_manager},
    )


def whole_project(project: Project, *, cluster: bool) -> dg.Definitions:
    """All domains, with the schedule and the sensor, on this machine or on the distributed profile."""
    from imputation_pipeline.orchestration import automation

    domains, workers, executor = declared(), 0, dg.in_process_executor
    if cluster:
        profile = Profile.of(project)
        from dagster_celery import celery_executor

        queue = {"broker": profile.redis, "backend": profile.redis, "config_source": profile.celery()}
        workers, executor = profile.workers, celery_executor.configured(lambda _: queue, config_schema={})
    defined = definitions(project, domains, workers)
    started_by = dg.Definitions(
        schedules=automation.monthly_schedules(project),
        sensors=[automation.input_sensor(project, list(defined.jobs or ()))],
        executor=executor,
    )
    return dg.Definitions.merge(defined, started_by)


def cluster_job(root: str) -> dg.JobDefinition:
    """What a worker calls to build the job of `impute run --cluster` again."""
    return as_one_job(whole_project(Project(Path(root)), cluster=True))


def as_one_job(defined: dg.Definitions) -> dg.JobDefinition:
    """Every asset, in one process unless the definitions name an executor."""
    job = dg.define_asset_job("impute_run", executor_def=defined.executor or dg.in_process_executor)  # type: ignore[arg-type]
    return dg.Definitions(assets=defined.assets, resources=defined.resources, jobs=[job]).resolve_job_def(job.name)


def _jobs(domain: Domain[Any]) -> Iterator[Any]:
    group = dg.AssetSelection.groups(domain.name)
    yield dg.define_asset_job(domain.name, group, description=f"Every stage of {domain.name}.")
    if domain.months:
        costly = [
            dg.AssetKey([domain.name, name]) for stage in domain.stages if not stage.routine for name in stage.assets
        ]
        routine = group - dg.AssetSelection.assets(*costly) if costly else group
        yield dg.define_asset_job(f"{domain.name}_monthly", routine, description="Read the input and fill some months.")
