"""`impute run`: materialise assets in this process, with a line per stage instead of Dagster's log."""

import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from itertools import islice
from typing import Any

import dagster as dg
from dagster._core.definitions.job_base import IJob, InMemoryJob
from dagster._core.execution.api import execute_run_iterator
from sqlalchemy.exc import DatabaseError

from imputation_pipeline.errors import CheckFailed, InputError, suggestion
from imputation_pipeline.orchestration import build, months, options, steps
from imputation_pipeline.orchestration.domain import GATHERED, Domain
from imputation_pipeline.orchestration.instance import open_cluster_instance, open_instance
from imputation_pipeline.orchestration.killed import living_run
from imputation_pipeline.orchestration.runs import REASON_TAG, TERMINAL_TAG, domain_of, step_name
from imputation_pipeline.project import DOMAINS, Project
from imputation_pipeline.storage import Store, Vintage

QUIET: dict[str, Any] = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
ERRORS: dict[Any, type[Exception]] = {"InputError": InputError, "CheckFailed": CheckFailed, "OSError": OSError}
ENDED_BADLY = ("PIPELINE_FAILURE", "PIPELINE_CANCELED")
Say = Callable[[str], None]


def run(
    project: Project,
    select: Sequence[str] = (),
    *,
    first: str | None = None,
    last: str | None = None,
    config: Mapping[str, Mapping[str, Any]] | None = None,
    cluster: bool = False,
    domains: Sequence[Domain[Any]] | None = None,
    say: Say = lambda _: None,
) -> Vintage:
    """Materialise the selected assets, by default all, and give the vintage that the warehouse then holds.

    config: run configuration by asset, as {"crops/completed": {"commodities": ["Wheat"]}}.
    """
    store = Store(project)
    domains = domains_of(project, select) if domains is None else domains
    options.check(project)
    for domain in domains:
        project.settings(domain.name, domain.settings)
    keys = selected(domains, select)
    if (first or last) and not select:
        costly = [
            [domain.name, name]
            for domain in domains
            for stage in domain.stages
            if not stage.routine
            for name in stage.assets
        ]
        keys = [key for key in keys if list(key.path) not in costly]
    known, wanted = months.for_run(project, domains, keys, first, last)
    given = {"--select": " ".join(select), "--from": first, "--to": last}
    reason = " ".join(["impute run", *(f"{option} {value}" for option, value in given.items() if value)])
    tags = {REASON_TAG: reason} | months.range_tags(wanted) | ({} if cluster else {TERMINAL_TAG: "true"})
    run_config = QUIET | {"ops": _by_step(domains, keys, config or {})}

    with _history_errors(), open_cluster_instance(project) if cluster else open_instance(project) as instance:
        if known:
            months.register(instance, known)
        job: IJob
        if cluster:
            # dagster-celery declares its task anew for each step, and Celery remarks on that.
            warnings.filterwarnings("ignore", "Task name 'execute_plan' is already registered")
            job = dg.build_reconstructable_job(build.__name__, "cluster_job", (str(project.root),))
        else:
            job = InMemoryJob(build.as_one_job(build.definitions(project, domains)))
        with (
            nullcontext() if cluster else living_run(store, instance) as run_id,
            closing(_execute(job.get_subset(asset_selection=set(keys)), instance, run_id, run_config, tags)) as events,
        ):
            failures = _narrated(events, say)
            # In one process nothing else is under way, and after a failure the other steps would work in vain.
            found = list(failures if cluster else islice(failures, 1))
    raise_failure(found)
    return store.vintage()


def domains_of(project: Project, select: Sequence[str]) -> list[Domain[Any]]:
    return build.declared(_with_input(project, select))


@contextmanager
def _history_errors() -> Iterator[None]:
    """A full disk may stop Dagster's own database first."""
    try:
        yield
    except DatabaseError as error:
        raise OSError(f"the history of runs could not be written ({error.orig}). Is the disk full?") from None


def _execute(
    job: IJob, instance: dg.DagsterInstance, run_id: str | None, run_config: dict[str, Any], tags: dict[str, str]
) -> Generator[dg.DagsterEvent, None, None]:
    try:
        created = instance.create_run_for_job(
            job.get_definition(),
            run_id=run_id,
            run_config=run_config,
            tags=tags,
            asset_selection=job.asset_selection,
            job_code_origin=None if isinstance(job, InMemoryJob) else job.get_python_origin(),  # type: ignore[attr-defined]
        )
    except dg.DagsterInvalidConfigError as error:
        raise InputError(f"the run configuration is wrong: {error.errors[0].message}") from None
    yield from execute_run_iterator(job, created, instance)


def _narrated(events: Iterable[dg.DagsterEvent], say: Say) -> Iterator[dg.DagsterEvent]:
    """Go through a run's events, with a line for each step that ends and each warning. Yields the failures."""
    rows: dict[Any, dict[str, int]] = {}
    for event in events:
        step = event.step_key
        data: Any = event.event_specific_data
        if event.is_step_start:
            rows[step] = {}
        elif event.is_step_materialization and "dagster/row_count" in data.materialization.metadata:
            table = data.materialization.asset_key.path[-1]
            rows[step][table] = rows[step].get(table, 0) + data.materialization.metadata["dagster/row_count"].value
        elif event.is_step_success:
            tables = ", ".join(f"{table} {count:,}" for table, count in rows[step].items())
            name = str(step).replace("__", "/", 1).split(".")[0]
            say(f"{name:<28}{data.duration_ms / 1000:6.1f} s  {f'rows: {tables}' if tables else ''}".rstrip())
        elif event.event_type_value == "ASSET_CHECK_EVALUATION" and not data.passed and data.severity.value == "WARN":
            say(f"Warning: the check {data.check_name} fails. {data.description}")
        elif event.is_step_failure or event.is_resource_init_failure or event.event_type_value in ENDED_BADLY:
            yield event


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


def raise_failure(failures: Sequence[dg.DagsterEvent]) -> None:
    """Raise the error that stopped a run, if one did. Only a fault in the code keeps its traceback."""
    if not failures:
        return
    data: Any = failures[0].event_specific_data
    step = (failures[0].step_key or "the run").partition(".")[0].replace("__", "/")
    others = sorted({domain_of(event.step_key) for event in failures if event.step_key} - {step.partition("/")[0]})
    known, error = getattr(data, "user_failure_data", None), getattr(data, "error", None)
    causes = []
    while error:
        causes.append(error)
        error = error.cause
    if known and steps.FAULT in known.metadata:
        kind, cause = ERRORS[known.metadata[steps.FAULT].value], known.description
    elif any("Interrupt" in str(error.cls_name) for error in causes) or not causes:
        kind, cause = OSError, "it was interrupted"
    elif plain := [error for error in causes if error.cls_name in (*ERRORS, "OperationalError", "PermissionError")]:
        kind, cause = ERRORS.get(plain[-1].cls_name, OSError), plain[-1].message.strip().partition(": ")[2]
    else:
        raise RuntimeError(f"{step} failed, so nothing was published:\n{causes[0].to_string()}")
    also = f" The run also failed in {', '.join(others)}." if others else ""
    raise kind(f"{step} failed, so nothing was published: {cause}{'' if cause.endswith(('.', '?')) else '.'}{also}")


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


def _by_step(
    domains: Sequence[Domain[Any]], keys: Sequence[dg.AssetKey], config: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    by_step = {}
    for asset, values in config.items():
        name, _, table = _normal(asset).partition("/")
        stage = next((domain.maker(table) for domain in domains if domain.name == name), None)
        if stage is None or stage.config is None or dg.AssetKey([name, table]) not in keys:
            raise InputError(f"'{asset}' is not an asset of this run that takes run configuration")
        by_step[step_name(name, stage.name)] = {"config": dict(values)}
    return by_step
