"""A project's Dagster definitions."""

from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import dagster as dg

from imputation_pipeline.orchestration import assets, runs
from imputation_pipeline.orchestration.domain import Domain
from imputation_pipeline.project import DOMAINS, Project


def declared(names: Sequence[str] = DOMAINS) -> list[Domain[Any]]:
    """The asset modules' declarations. Only the domains named are imported."""
    modules = [f"{__package__}.{name}" for name in names]
    return [import_module(module).DOMAIN for module in modules if find_spec(module)]


def definitions(project: Project, domains: Sequence[Domain[Any]], workers: int = 0) -> dg.Definitions:
    """The assets of some domains, and a job for each domain. Without workers, a run is one process."""
    return dg.Definitions(
        assets=[asset for domain in domains for asset in assets.domain_assets(domain, workers)],
        jobs=[
            dg.define_asset_job(
                domain.name, dg.AssetSelection.groups(domain.name), description=f"Every stage of {domain.name}."
            )
            for domain in domains
        ],
        resources={"work": runs.work_resource(project, workers), "io_manager": runs.draft_io_manager},
        executor=dg.in_process_executor,
    )
