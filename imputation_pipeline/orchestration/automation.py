"""What starts runs by itself: the monthly schedules, and the sensor that watches the input files."""

import functools
import json
from collections.abc import Sequence
from time import time
from typing import Any

import dagster as dg

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import Settings
from imputation_pipeline.hotels.monthly import months as hotels_months
from imputation_pipeline.months import described, shifted, spans
from imputation_pipeline.orchestration import months, turns
from imputation_pipeline.orchestration.options import Pipeline, Schedule
from imputation_pipeline.orchestration.sources import changes
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store, sources

MONTHLY_JOB = "hotels_monthly"
SECONDS_BETWEEN_LOOKS = 15
MOST_RUNS = 4
"""Changes scattered over more spans of months than this are filled in one run, from the first to the last."""
RETRIED_IF_KILLED = {"dagster/max_retries": "2", "dagster/retry_strategy": "ALL_STEPS"}


def monthly_schedules(project: Project) -> list[dg.ScheduleDefinition]:
    """A Dagster schedule has one job, so hotels and crops have one each, at the same time."""
    when = project.settings("schedule", Schedule)
    monthly = functools.partial(
        dg.schedule,
        cron_schedule=f"0 {when.hour} {when.day} * *",
        execution_timezone=when.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING if when.enabled else dg.DefaultScheduleStatus.STOPPED,
    )

    @monthly(job_name=MONTHLY_JOB)
    def monthly_run(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fills the month that has ended, and revises the one before, whose last night the new returns fix."""
        month = shifted(f"{context.scheduled_execution_time:%Y-%m}", -1)
        if not project.input_files("hotels"):
            return dg.SkipReason(f"There is no input in {project.data('hotels')}.")
        try:
            known = list(_hotel_months(project, context.instance))
        except InputError:
            return _reading_run(f"schedule for {month}")
        if month not in known:
            return dg.SkipReason(
                f"There are no returns for {month}, so it has no figures. They cover {described(known)}."
            )
        return _monthly_run([other for other in (shifted(month, -1), month) if other in known], "schedule")

    @monthly(job_name="crops")
    def monthly_crops() -> dg.RunRequest | dg.SkipReason:
        """Completes the crop tables from the present input and settings."""
        if not project.input_files("crops"):
            return dg.SkipReason(f"There is no input in {project.data('crops')}.")
        return dg.RunRequest(tags=RETRIED_IF_KILLED | {turns.REASON_TAG: "schedule: crops"})

    return [monthly_run, monthly_crops]


def input_sensor(project: Project, jobs: Sequence[Any]) -> dg.SensorDefinition:
    def input_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        watching = project.settings("pipeline", Pipeline)
        turns.end_dead_runs(Store(project), context.instance)
        seen, sections = json.loads(context.cursor or "{}"), project.sections()
        requests, events, waiting = [], [], []
        for name in project.domains():
            events += changes(context.instance, project, name, sections.get(name, {}))
            version = sources.version(project, name)
            if seen.get(name, {}).get("version") != version:
                seen[name] = {"version": version, "since": time(), "handled": False}
            settled = time() - seen[name]["since"] >= watching.settle_seconds
            if settled and not seen[name]["handled"]:
                found = _hotel_runs(project, context.instance) if name == "hotels" else _whole_run(project, name)
                requests += found if watching.on_new_files == "run" else []
                seen[name]["handled"] = True
            elif not settled:
                waiting.append(name)
                if name == "hotels" and not context.instance.get_dynamic_partitions(months.NAME):
                    _hotel_runs(project, context.instance)  # a new UI shows its months at once
        idle = f"Waiting for the files of {', '.join(waiting)} to settle." if waiting else "Nothing to run."
        return dg.SensorResult(requests, None if requests else idle, json.dumps(seen), asset_events=events)

    return dg.SensorDefinition(
        "input_files",
        evaluation_fn=input_files,
        jobs=jobs,
        minimum_interval_seconds=SECONDS_BETWEEN_LOOKS,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Notices new, corrected or removed input files, and reruns what they affect once they lie still.",
    )


def _hotel_months(project: Project, instance: dg.DagsterInstance) -> dict[str, str]:
    """The input's months with their checksums. They become the partitions."""
    settings, version = project.settings("hotels", Settings), sources.version(project, "hotels")
    _, edited = hotels_months.read(project.data("hotels"), settings, version)
    current = hotels_months.checksums(hotels_months.describe(edited))
    months.register(instance, list(current))
    return current


def _hotel_runs(project: Project, instance: dg.DagsterInstance) -> list[dg.RunRequest]:
    try:
        current = _hotel_months(project, instance)
    except InputError:
        return [_reading_run("sensor")]
    vintage = Store(project).vintage()
    frozen = vintage.frozen.get("hotels", {})
    changed = spans(month for month in hotels_months.outdated(vintage, current) if month not in frozen)
    if len(changed) > MOST_RUNS:
        changed = [[changed[0][0], changed[-1][-1]]]
    if not changed and _files_differ(project, "hotels"):
        # No month that may change has: only rejected rows, file names, a frozen month or the first month differ.
        changed = [[max(current)]]
    return [_monthly_run(span, "sensor") for span in changed]


def _whole_run(project: Project, domain: str) -> list[dg.RunRequest]:
    tags = RETRIED_IF_KILLED | {turns.REASON_TAG: f"sensor: {domain}"}
    return [dg.RunRequest(job_name=domain, tags=tags)] if _files_differ(project, domain) else []


def _monthly_run(span: Sequence[str], by: str) -> dg.RunRequest:
    reason = f"{by}: hotels {span[0]}" + (f" to {span[-1]}" if len(span) > 1 else "")
    return dg.RunRequest(
        job_name=MONTHLY_JOB, tags=months.range_tags(span) | RETRIED_IF_KILLED | {turns.REASON_TAG: reason}
    )


def _reading_run(by: str) -> dg.RunRequest:
    """Input that cannot be read gets a run too, so that its failure and message show where people look."""
    selection = [dg.AssetKey(["hotels", "returns"])]
    return dg.RunRequest(job_name=MONTHLY_JOB, asset_selection=selection, tags={turns.REASON_TAG: f"{by}: hotels"})


def _files_differ(project: Project, domain: str) -> bool:
    store = Store(project)
    published = [part.file for part in store.vintage().parts(f"{domain}.input_files").values()]
    return not published or not store.read(published).equals(sources.checksums(project, domain))
