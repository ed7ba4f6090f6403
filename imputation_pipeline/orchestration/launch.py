"""`impute run`: materialise assets in this process, with a line per stage instead of Dagster's log."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dagster as dg

from imputation_pipeline.errors import CheckFailed, InputError, suggestion
from imputation_pipeline.orchestration import build, steps
from imputation_pipeline.orchestration.domain import GATHERED, Domain
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.orchestration.runs import REASON_TAG, domain_of
from imputation_pipeline.project import DOMAINS, Project
from imputation_pipeline.storage import Store, Vintage

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
ERRORS: dict[Any, type[Exception]] = {"InputError": InputError, "CheckFailed": CheckFailed, "OSError": OSError}


def run(
    project: Project,
    select: Sequence[str] = (),
    *,
    config: Mapping[str, Mapping[str, Any]] | None = None,
    domains: Sequence[Domain[Any]] | None = None,
    say: Callable[[str], None] = lambda _: None,
) -> Vintage:
    """Materialise the selected assets, by default all, and give the vintage that the warehouse then holds.

    config: run configuration by asset, as {"crops/completed": {"commodities": ["Wheat"]}}.
    """
    domains = build.declared(_with_input(project, select)) if domains is None else domains
    for domain in domains:
        project.settings(domain.name, domain.settings)
    keys = selected(domains, select)
    run_config = QUIET | {"ops": _by_step(domains, config or {})}
    tags = {REASON_TAG: " ".join(["impute run", *(["--select", *select] if select else [])]), "impute/terminal": "true"}
    job = build.definitions(project, domains).resolve_implicit_global_asset_job_def()
    with open_instance(project) as instance:
        result = job.execute_in_process(run_config, instance, raise_on_error=False, asset_selection=keys, tags=tags)
    raise_failure(result.all_events)
    return Store(project).vintage()


def selected(domains: Sequence[Domain[Any]], select: Sequence[str]) -> list[dg.AssetKey]:
    """The assets that some words name, with the others that their steps make."""
    known = {
        f"{domain.name}/{table}": [dg.AssetKey([domain.name, name]) for name in tables]
        for domain in domains
        for tables in [*(stage.assets for stage in domain.stages), list(GATHERED)]
        for table in tables
    }
    keys = []
    for word in map(_normal, select or ["*"]):
        found = [name for name in known if word in ("*", name, *name.split("/"))]
        if not found:
            names = {*known, *(part for name in known for part in name.split("/"))}
            listed = f"The assets are {', '.join(known)}."
            raise InputError(f"there is no asset '{word}'", remedy=suggestion(word, sorted(names)) or listed)
        keys += [key for name in found for key in known[name]]
    return list(dict.fromkeys(keys))


def raise_failure(events: Sequence[dg.DagsterEvent]) -> None:
    """Raise the error that stopped a run, if one did."""
    failures = [event for event in events if event.is_step_failure or event.is_resource_init_failure]
    for event in failures or [event for event in events if event.is_job_failure]:
        data: Any = event.event_specific_data
        known = getattr(data, "user_failure_data", None)
        if not known or steps.FAULT not in known.metadata:
            raise RuntimeError(f"{event.message}\n{data.error.to_string() if data and data.error else ''}")
        step = str(event.step_key).partition(".")[0].replace("__", "/")
        others = sorted({domain_of(str(other.step_key)) for other in failures} - {step.partition("/")[0]})
        also = f" The run also failed in {', '.join(others)}." if others else ""
        message = f"{step} failed, so nothing was published: {known.description.rstrip('.')}"
        raise ERRORS[known.metadata[steps.FAULT].value](message + ("" if message.endswith("?") else ".") + also)


def _normal(word: str) -> str:
    word = word.strip().lower().replace("-", "_").replace(".", "/")
    return "tables" if word == "table" else word


def _with_input(project: Project, select: Sequence[str]) -> list[str]:
    """The domains that a run needs: those with input, or fewer if every word names its domain."""
    present = project.domains()
    if not present:
        folders = ", ".join(f"data/{domain}" for domain in DOMAINS)
        raise InputError("has no input files", file=project.root, remedy=f"Put yours in one of {folders}.")
    named = [_normal(word).partition("/")[0] for word in select]
    for domain in named:
        if domain in DOMAINS and domain not in present:
            raise InputError("has no input files", file=project.data(domain), remedy="Put yours there.")
    return [domain for domain in present if domain in named] if named and set(named) <= set(DOMAINS) else present


def _by_step(domains: Sequence[Domain[Any]], config: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    by_step = {}
    for asset, values in config.items():
        name, _, table = _normal(asset).partition("/")
        stage = next((domain.maker(table) for domain in domains if domain.name == name), None)
        if stage is None or stage.config is None:
            raise InputError(f"the asset '{asset}' takes no run configuration")
        by_step[f"{name}__{stage.name}"] = {"config": dict(values)}
    return by_step
