"""The bodies of the Dagster steps: they carry out a stage and tell Dagster what came of it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import Any

import dagster as dg
import pandas as pd

from imputation_pipeline import progress, schemas
from imputation_pipeline.errors import CheckFailed, InputError
from imputation_pipeline.orchestration import alerts, display, months, stages
from imputation_pipeline.orchestration.domain import REPORT, Domain, Stage, Step, Tables
from imputation_pipeline.orchestration.options import Quality
from imputation_pipeline.orchestration.runs import TERMINAL_TAG, StoredTable, Work, step_name, warn
from imputation_pipeline.storage import Change, Table

Context = dg.OpExecutionContext
Events = Iterator[Any]
GATHER = "gather"
SCHEMA_CHECK = "schema"
FAULT = "fault"
"""The metadata key of a failure that has a message for the user; its value is the error's class."""
SHOWN_EACH_MONTH = ("chart", "not_made")
SECONDS_BETWEEN_LINES, MOST_ALERTS = 10, 6


@contextmanager
def explained(context: Context) -> Iterator[None]:
    """Log the progress of long work, unless a command shows it, and fail with a plain message where there is one."""
    last = monotonic()

    def line(description: str, done: int, total: int) -> None:
        nonlocal last
        if monotonic() - last >= SECONDS_BETWEEN_LINES:
            last = monotonic()
            context.log.info(f"{description}: {done} of {total}")

    with ExitStack() as stack:
        if not context.run.tags.get(TERMINAL_TAG):
            stack.enter_context(progress.reported_to(line))
        try:
            yield
        except (InputError, CheckFailed, OSError) as error:
            fault = "OSError" if isinstance(error, OSError) else type(error).__name__
            raise dg.Failure(str(error), {FAULT: fault}, allow_retries=False) from None


def begin(context: Context, domain: Domain[Any], stage: Stage | None) -> Step[Any] | None:
    """What the stage is told; None if the domain has no input and is passed over."""
    work: Work = context.resources.work
    if domain.name not in work.start.domains:
        context.log.info(f"Passed over: there is no input in {work.project.data(domain.name)}.")
        return None
    where = f"{work.project.settings_file} [{domain.name}]"
    settings = domain.settings.parse(work.start.settings.get(domain.name, {}), file=where)
    config = stage.config(**context.op_config) if stage and stage.config else None
    step = Step(domain.name, work.project, settings, work.draft, work.start.settings, config)
    if stage and stage.monthly and context.selected_asset_keys:
        if not _names_months(context):
            raise InputError("this run names no months", remedy="Choose partitions, or use `impute run`.")
        step.months = sorted(context.partition_keys)
    elif stage and stage.monthly:
        step.months = list(work.draft.state().parts(f"{domain.name}.{stage.assets[0]}"))
    return step


def _names_months(context: Context) -> bool:
    return context.has_partition_key or context.has_partition_key_range


def groups_of(stage: Stage, step: Step[Any], inputs: Sequence[pd.DataFrame | None]) -> list[Any]:
    return list(stage.groups(step, *inputs)) if stage.groups else []


def whole_stage(context: Context, domain: Domain[Any], stage: Stage) -> Events:
    with explained(context):
        if step := begin(context, domain, stage):
            inputs = stages.load(domain, stage, step)
            if stage.name == REPORT:
                change = stages.keep_report(step, stage.function(step, *inputs))
                page = dg.MetadataValue.path(step.project.reports / f"{domain.name}.html")
                yield from _end(context, step, REPORT, change, {REPORT: {"path": page}})
            elif not context.selected_asset_keys and not _further_checks_asked(context):
                yield from _checks_alone(context, domain, stage, step)
            else:
                step.groups = groups_of(stage, step, inputs)
                yield from end_stage(context, domain, stage, step, stages.call(domain, stage, step, inputs))


def end_stage(context: Context, domain: Domain[Any], stage: Stage, step: Step[Any], tables: Tables) -> Events:
    """Check the stage's tables, and only then write them."""
    if not context.selected_asset_keys:
        yield from _checks_alone(context, domain, stage, step)
        return
    frames = stages.made(stage, step, stage.finish(step, tables) if stage.finish else tables)
    shown: dict[str, dict[str, Any]] = {name: {"not_made": "This run has no such table."} for name in stage.assets}
    for name, schema in stage.schemas.items():
        if name in frames:
            try:
                schemas.checked(frames[name], schema)
            except CheckFailed as error:
                yield from _verdict(context, domain.name, name, SCHEMA_CHECK, False, str(error))
                raise
            if name in shown:
                shown[name] = display.written(frames[name], schema, stage.charts.get(name))
    yield from _end(context, step, stage.name, stages.keep(domain, stage, step, frames), shown, bool(stage.monthly))
    if domain.months and stage is domain.stages[0] and not _names_months(context):
        months.register(context.instance, list(frames["months"].month))
    for name in stage.assets:
        checked = f"{len(frames[name]):,} rows checked." if name in frames else "No table was made."
        yield from _verdict(context, domain.name, name, SCHEMA_CHECK, True, checked)
    yield from _further_verdicts(context, stage, step)


def _checks_alone(context: Context, domain: Domain[Any], stage: Stage, step: Step[Any]) -> Events:
    """A run of checks without their assets changes nothing. It holds the stored tables, whole, to their schemas."""
    for name in stage.assets:
        try:
            frame = step.stored(name) if name in stage.optional else step.required(name)
            text = (
                "There is no table."
                if frame is None
                else f"{len(schemas.checked(frame, stage.schemas[name])):,} rows checked."
            )
            yield from _verdict(context, domain.name, name, SCHEMA_CHECK, True, text)
        except CheckFailed as error:
            yield from _verdict(context, domain.name, name, SCHEMA_CHECK, False, str(error))
    yield from _further_verdicts(context, stage, step)
    yield from _end(context, step, stage.name, Change(), {})


def _further_checks_asked(context: Context) -> bool:
    return any(key.name != SCHEMA_CHECK for key in context.selected_asset_check_keys)


def _further_verdicts(context: Context, stage: Stage, step: Step[Any]) -> Events:
    for name in stage.checks:
        verdict = step.verdicts.get(name) or _by_alerts(step, name)
        yield from _verdict(context, step.domain, stage.assets[0], name, *verdict)


def _by_alerts(step: Step[Any], check: str) -> tuple[bool, str]:
    found = [f"{alert.month}: {alert.message}" for alert in step.alerts if alert.check == check]
    more = [f"{len(found) - MOST_ALERTS} earlier months fail too."] if len(found) > MOST_ALERTS else []
    return not found, " ".join([*found[-MOST_ALERTS:], *more]) or "No month of this run fails."


def gather(context: Context, domain: Domain[Any]) -> Events:
    """Show and check `rejected` and `notes`, whose rows the stages have stored."""
    with explained(context):
        if step := begin(context, domain, None):
            shown = {}
            for name, schema in domain.gathered.items():
                frame = step.stored(name)
                frame = schemas.empty(schema) if frame is None else schemas.checked(frame, schema)
                shown[name] = display.written(frame, schema, None)
            yield from _end(context, step, GATHER, stages.keep_gathered(domain, step), shown)
            for name, metadata in shown.items():
                checked = f"{metadata['dagster/row_count']:,} rows checked."
                yield from _verdict(context, domain.name, name, SCHEMA_CHECK, True, checked)


def _end(
    context: Context,
    step: Step[Any],
    stage: str,
    change: Change,
    shown: Mapping[str, dict[str, Any]],
    monthly: bool = False,
) -> Events:
    if vintage := context.resources.work.finish_step(context, step_name(step.domain, stage), change):
        context.log.info(f"{step.project.warehouse} holds vintage {vintage.number}.")
        if vintage.run == context.run_id and vintage.alerts:
            for failure in alerts.send(step.project, step.section("quality", Quality), vintage):
                warn(context.instance, context.run, failure)
    for name, metadata in shown.items():
        key, table = dg.AssetKey([step.domain, name]), change.tables.get(f"{step.domain}.{name}", Table())
        selected = key in context.selected_asset_keys
        asked = context.partition_keys if monthly and selected else []
        counts = {month: {"dagster/row_count": part.rows} for month, part in table.parts.items()}
        for month in step.months:
            if month not in asked:
                yield dg.AssetMaterialization(key, partition=month, metadata=counts.get(month))
        for month in counts.keys() & asked:
            context.get_step_execution_context().add_asset_metadata(counts[month], key, month)
        if monthly:
            metadata = {label: value for label, value in metadata.items() if label in SHOWN_EACH_MONTH}
        if selected:
            yield dg.Output(StoredTable(f"{step.domain}.{name}", table), name, metadata)
        elif not monthly:
            yield dg.AssetMaterialization(key, metadata=metadata)


def _verdict(context: Context, domain: str, table: str, check: str, passed: bool, text: str) -> Events:
    key = dg.AssetKey([domain, table])
    if dg.AssetCheckKey(key, check) in context.selected_asset_check_keys:
        severity = dg.AssetCheckSeverity.ERROR if check == SCHEMA_CHECK else dg.AssetCheckSeverity.WARN
        yield dg.AssetCheckResult(passed=passed, asset_key=key, check_name=check, severity=severity, description=text)
