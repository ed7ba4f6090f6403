"""`impute run`: materialise assets in this process, with a line per step instead of Dagster's log."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any
from uuid import uuid4

import dagster as dg
from sqlalchemy.exc import DatabaseError

from imputation_pipeline import jobs
from imputation_pipeline.errors import CheckFailed, InputError
from imputation_pipeline.orchestration import build, months, options, selection, skipping, turns
from imputation_pipeline.orchestration.instance import open_cluster_instance, open_instance
from imputation_pipeline.orchestration.internals import IJob, InMemoryJob, create_execution_plan, execute_run_iterator
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Draft, Store, Vintage

QUIET: dict[str, Any] = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
ERRORS: dict[Any, type[Exception]] = {"InputError": InputError, "Damaged": InputError, "CheckFailed": CheckFailed}
"""The errors whose message is meant for the user, by name. So is that of any `OSError`."""
SYSTEM_ERRORS = {"Conflict", "OperationalError", "OSError", *(kind.__name__ for kind in OSError.__subclasses__())}
ENDED_BADLY = ("PIPELINE_FAILURE", "PIPELINE_CANCELED")
Say = Callable[[str], None]
Hear = Callable[[str, str], None]


def run(
    project: Project,
    select: Sequence[str] = (),
    *,
    first: str | None = None,
    last: str | None = None,
    config: Mapping[str, Mapping[str, Any]] | None = None,
    cluster: bool = False,
    force: bool = False,
    say: Say = lambda _: None,
    failed_check: Hear = lambda *_: None,
) -> Vintage:
    """Materialise the selected assets, by default all, and give the vintage that the warehouse then holds.

    A step whose input, settings and code are unchanged is skipped, unless it is named, configured or forced.

    config: run configuration by asset, as {"crops/model": {"items": ["Wheat"]}}.
    failed_check: hears the name and the message of each check that fails.
    """
    store, domains = Store(project), selection.domains(project, select)
    options.check(project)
    store.require_whole()
    for domain in domains:
        project.settings(domain, jobs.job(domain).settings)
    every = selection.every_step(domains)
    steps = selection.steps(every, select, routine=bool(first or last) and not select)
    run_config = QUIET | {"ops": selection.run_config(steps, config or {})}
    forced = steps.keys() if force else {*selection.named_steps(every, select), *run_config["ops"]}
    given = {"--select": " ".join(select), "--from": first, "--to": last}
    reason = " ".join(["impute run", *(f"{option} {value}" for option, value in given.items() if value)])

    with _history_errors(), open_cluster_instance(project) if cluster else open_instance(project) as instance:
        unchanged = skipping.unchanged(store, instance, every, steps.keys() - forced)
        known, wanted = selection.months(project, steps, unchanged, first, last)
        skipped = skipping.skipped(every, steps, unchanged, wanted)
        if known:
            months.register(instance, known)
        tags = {turns.REASON_TAG: reason, turns.TERMINAL_TAG: "true"} | months.range_tags(wanted)
        job, run_id = _job(project, domains, steps.values(), cluster=cluster), str(uuid4())
        with turns.alive(store, run_id):
            created = _create_run(job, skipped, instance, run_id, run_config, tags)
            for line in _skipped_lines(skipped):
                instance.report_engine_event(line, created)
                say(line)
            found = _execute(job, created, instance, say, failed_check, cluster=cluster)
    raise_failure(found)
    if Draft(store, run_id).exists():
        raise RuntimeError("the run ended without publishing, because a step did not give all of its outputs")
    if len(skipped) == len(steps):
        store.restore_outputs()  # as publishing would have
    return store.vintage()


def _job(project: Project, domains: Sequence[str], steps: Iterable[dg.AssetsDefinition], *, cluster: bool) -> IJob:
    job: IJob
    if cluster:
        # dagster-celery declares its task anew for each step, and Celery remarks on that.
        warnings.filterwarnings("ignore", "Task name 'execute_plan' is already registered")
        job = dg.build_reconstructable_job(build.__name__, "cluster_job", (str(project.root),))
    else:
        job = InMemoryJob(build.as_one_job(build.definitions(project, domains)))
    return job.get_subset(asset_selection={key for step in steps for key in step.keys})


def _skipped_lines(skipped: Iterable[str]) -> Iterator[str]:
    by_domain = defaultdict(list)
    for domain, _, name in (step.partition("__") for step in skipped):
        by_domain[domain].append(name)
    for domain, names in by_domain.items():
        yield f"Skipped in {domain}, since their input, settings and code are unchanged: {', '.join(names)}."


@contextmanager
def _history_errors() -> Iterator[None]:
    """A full disk may stop Dagster's own database first."""
    try:
        yield
    except DatabaseError as error:
        raise OSError(f"the history of runs could not be written ({error.orig}). Is the disk full?") from None


def _create_run(
    job: IJob,
    skipped: Collection[str],
    instance: dg.DagsterInstance,
    run_id: str,
    run_config: dict[str, Any],
    tags: dict[str, str],
) -> dg.DagsterRun:
    """A run of the job's steps, less the skipped ones. The steps that only check always run."""
    try:
        plan = create_execution_plan(job, run_config, tags=tags)
    except dg.DagsterInvalidConfigError as error:
        raise InputError(f"the run configuration is wrong: {error.errors[0].message}") from None
    if skipped:
        keys = [key for key in plan.step_keys_to_execute if key.partition(".")[0] not in skipped]
        plan = create_execution_plan(job, run_config, keys, tags=tags)
    return instance.create_run_for_job(
        job.get_definition(),
        plan,
        run_id,
        run_config,
        tags=tags,
        asset_selection=job.asset_selection,
        job_code_origin=None if isinstance(job, InMemoryJob) else job.get_python_origin(),  # type: ignore[attr-defined]
    )


def _execute(
    job: IJob, run: dg.DagsterRun, instance: dg.DagsterInstance, say: Say, failed_check: Hear, *, cluster: bool
) -> list[dg.DagsterEvent]:
    """Carry out a run, and give its failures."""

    def all_events() -> Generator[dg.DagsterEvent, None, None]:
        yield from execute_run_iterator(job, run, instance)

    with closing(all_events()) as events:
        failures = _narrated(events, say, failed_check)
        # In one process nothing else is under way, and after a failure the other steps would work in vain.
        found = list(failures if cluster else islice(failures, 1))
        if found and found[0].is_step_failure:
            next(events, None)  # the step's failure hook
    return found


def _narrated(events: Iterable[dg.DagsterEvent], say: Say, failed_check: Hear) -> Iterator[dg.DagsterEvent]:
    """Go through a run's events, with a line for each step that makes something. Yields the failures."""
    rows: dict[Any, dict[str, int | None]] = defaultdict(dict)
    for event in events:
        data: Any = event.event_specific_data
        if event.is_step_materialization:
            _count_rows(rows[event.step_key], data.materialization)
        elif event.is_step_success and (made := rows.pop(event.step_key, None)):
            tables = ", ".join(f"{table} {count:,}" for table, count in made.items() if count is not None)
            counted = f"rows: {tables}" if tables else ""
            say(f"{_step_name(event):<28}{data.duration_ms / 1000:6.1f} s  {counted}".rstrip())
        elif event.event_type_value == "ASSET_CHECK_EVALUATION" and not data.passed:
            failed_check(f"{data.check_name} of {data.asset_key.to_user_string()}", data.description)
        elif event.is_step_failure or event.is_resource_init_failure or event.event_type_value in ENDED_BADLY:
            yield event


def _count_rows(counts: dict[str, int | None], made: dg.AssetMaterialization) -> None:
    """Add the rows that were written: one month's, or else the whole table's."""
    table, rows = made.asset_key.path[-1], made.metadata.get(f"dagster/{'partition_' * bool(made.partition)}row_count")
    counts.setdefault(table, None)
    if isinstance(rows, dg.IntMetadataValue):
        counts[table] = (counts[table] or 0) + (rows.value or 0)


def _step_name(event: dg.DagsterEvent) -> str:
    return (event.step_key or "the run").partition(".")[0].replace("__", "/", 1)


def raise_failure(failures: Sequence[dg.DagsterEvent]) -> None:
    """Raise the error that stopped a run, if one did. Only a fault in the code keeps its traceback."""
    if not failures:
        return
    step = _step_name(failures[0])
    others = sorted(
        {_step_name(event).partition("/")[0] for event in failures if event.step_key} - {step.partition("/")[0]}
    )
    kind, cause = _cause(failures[0].event_specific_data)
    also = f" The run also failed in {', '.join(others)}." if others else ""
    raise kind(f"{step} failed, so nothing was published: {cause}{'' if cause.endswith(('.', '?')) else '.'}{also}")


def _cause(failure: Any) -> tuple[type[Exception], str]:
    """The kind of error behind a failure, and its message."""
    if (known := getattr(failure, "user_failure_data", None)) and "fault" in known.metadata:
        return ERRORS[known.metadata["fault"].value], known.description
    errors, error = [], getattr(failure, "error", None)
    while error:
        errors.append(error)
        error = error.cause
    if not errors or any("Interrupt" in str(error.cls_name) for error in errors):
        return OSError, "it was interrupted"
    if errors[0].cls_name == "DagsterTypeCheckDidNotPass":
        return CheckFailed, errors[0].message.strip().partition("Description: ")[2]
    for error in errors:
        if error.cls_name in (*ERRORS, *SYSTEM_ERRORS):
            return ERRORS.get(error.cls_name, OSError), error.message.strip().partition(": ")[2]
    return RuntimeError, f"\n{errors[0].to_string()}"
