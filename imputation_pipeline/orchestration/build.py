"""A project's Dagster definitions."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import dagster as dg

from imputation_pipeline.orchestration import checks, io_manager, publishing, sources
from imputation_pipeline.orchestration.types import COSTLY
from imputation_pipeline.project import DOMAINS, Project


def steps(domain: str) -> list[dg.AssetsDefinition]:
    """The assets and checks in a domain's module, in the order in which they stand there."""
    module = import_module(f"{__package__}.defs.{domain}")
    return [found for found in vars(module).values() if isinstance(found, dg.AssetsDefinition)]


def definitions(project: Project, domains: Sequence[str] = DOMAINS, workers: int = 0) -> dg.Definitions:
    """The assets, checks and jobs of some domains. With workers, some steps are spread over them."""
    own = [step.with_hooks({checks.report_broken_schema}) for domain in domains for step in steps(domain)]
    resources: dict[str, Any] = {
        "io_manager": io_manager.table_io_manager,
        "work": publishing.work_resource(project, own),
    }
    if workers:
        from imputation_pipeline.orchestration.cluster import fan_out

        own, resources["shares"] = [fan_out.spread(step, workers) for step in own], fan_out.shares
    return dg.Definitions(
        assets=[*(source for domain in domains for source in sources.source_assets(domain)), *own],
        asset_checks=[checks.of_domain(domain, steps(domain)) for domain in domains],
        jobs=[job for domain in domains for job in _jobs(domain)],
        resources=resources,
    )


def whole_project(project: Project, *, cluster: bool) -> dg.Definitions:
    """All domains, with the schedules and the sensor, on this machine or on the distributed profile."""
    from imputation_pipeline.orchestration import automation

    workers, executor = 0, dg.in_process_executor
    if cluster:
        from imputation_pipeline.orchestration.cluster.profile import Profile

        profile = Profile.of(project)
        from imputation_pipeline.orchestration.cluster.executor import celery_executor

        workers, executor = profile.workers, celery_executor(project, profile)
    defined = definitions(project, workers=workers)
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
    alone = dg.Definitions(defined.assets, asset_checks=defined.asset_checks, resources=defined.resources, jobs=[job])
    return alone.resolve_job_def(job.name)


def _jobs(domain: str) -> Iterator[Any]:
    everything = dg.AssetSelection.key_prefixes(domain)
    yield dg.define_asset_job(domain, everything, description=f"Every asset of {domain}.")
    if any(step.partitions_def for step in steps(domain)):
        routine = everything - dg.AssetSelection.tag(COSTLY, "")
        yield dg.define_asset_job(f"{domain}_monthly", routine, description="Read the input and fill some months.")
