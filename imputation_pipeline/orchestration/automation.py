"""What starts runs by itself: the monthly schedules, and the sensor that watches the input files."""

import functools
import json
from collections.abc import Sequence
from time import time
from typing import Any

import dagster as dg

from imputation_pipeline.hotels.monthly import deliveries
from imputation_pipeline.months import described, shifted
from imputation_pipeline.orchestration import months, turns
from imputation_pipeline.orchestration.options import Pipeline, Schedule
from imputation_pipeline.orchestration.sources import changes
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store, sources
from imputation_pipeline.storage.view import checksum_of

MONTHLY_JOB = "hotels_monthly"
SECONDS_BETWEEN_LOOKS = 15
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
        known = (delivery := _delivery(project, context.instance)).months
        if month in known:
            return _monthly_run([other for other in (shifted(month, -1), month) if other in known])
        if not delivery.is_readable:
            return _reading_run(f"schedule for {month}")
        return dg.SkipReason(f"There are no returns for {month}, so it has no figures. They cover {described(known)}.")

    @monthly(job_name="crops")
    def monthly_crops() -> dg.RunRequest | dg.SkipReason:
        """Completes the crop tables from the present input and settings."""
        if not project.input_files("crops"):
            return dg.SkipReason(f"There is no input in {project.data('crops')}.")
        return dg.RunRequest(tags=RETRIED_IF_KILLED | {turns.REASON_TAG: "schedule: crops"})

    return [monthly_run, monthly_crops]


def input_sensor(project: Project, jobs: Sequence[Any]) -> dg.SensorDefinition:
    def input_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        watching, store = project.settings("pipeline", Pipeline), Store(project)
        turns.end_dead_runs(store, context.instance)
        seen, sections = json.loads(context.cursor or "{}"), project.sections()
        requests, events, waiting = [], [], []
        for name in project.domains():
            events += changes(context.instance, project, name, sections.get(name, {}))
            version = checksum_of(sources.watched(store, name))
            if seen.get(name, {}).get("version") != version:
                seen[name] = {"version": version, "since": time(), "handled": False}
            if time() - seen[name]["since"] < watching.settle_seconds:
                waiting.append(name)
            elif not seen[name]["handled"]:
                found = _hotel_runs(project, context.instance) if name == "hotels" else _whole_run(store, name)
                requests += found if watching.on_new_files == "run" else []
                seen[name]["handled"] = True
        if "hotels" in project.domains():
            _keep_partitions(store, context.instance, is_waiting="hotels" in waiting)
        idle = f"Waiting for the files of {', '.join(waiting)} to settle." if waiting else "Nothing to run."
        return dg.SensorResult(requests, None if requests else idle, json.dumps(seen), asset_events=events)

    return dg.SensorDefinition(
        "input_files",
        evaluation_fn=input_files,
        jobs=jobs,
        minimum_interval_seconds=SECONDS_BETWEEN_LOOKS,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Reruns what new, corrected or removed input files affect, once they are fully written.",
    )


def _delivery(project: Project, instance: dg.DagsterInstance) -> deliveries.Delivery:
    """What has come in. Its months become the partitions."""
    delivery = deliveries.latest(Store(project))
    if delivery.months:
        months.register(instance, delivery.months)
    return delivery


def _keep_partitions(store: Store, instance: dg.DagsterInstance, *, is_waiting: bool) -> None:
    """A new UI shows its months at once. Once the files have been run, the months are those that editing left."""
    is_new = is_waiting and not instance.get_dynamic_partitions(months.NAME)
    if is_new or not sources.changed_files(store, "hotels"):
        _delivery(store.project, instance)


def _hotel_runs(project: Project, instance: dg.DagsterInstance) -> list[dg.RunRequest]:
    delivery = _delivery(project, instance)
    if not delivery.months:
        return [_reading_run("sensor")]
    tags = months.range_tags(delivery.news) | {months.CHANGED_TAG: "true", turns.REASON_TAG: "sensor: hotels"}
    return [dg.RunRequest(job_name=MONTHLY_JOB, tags=RETRIED_IF_KILLED | tags)] if delivery.news else []


def _whole_run(store: Store, domain: str) -> list[dg.RunRequest]:
    tags = RETRIED_IF_KILLED | {turns.REASON_TAG: f"sensor: {domain}"}
    return [dg.RunRequest(job_name=domain, tags=tags)] if sources.changed_files(store, domain) else []


def _monthly_run(span: Sequence[str]) -> dg.RunRequest:
    tags = months.range_tags(span) | {turns.REASON_TAG: f"schedule: hotels {described(span)}"}
    return dg.RunRequest(job_name=MONTHLY_JOB, tags=RETRIED_IF_KILLED | tags)


def _reading_run(by: str) -> dg.RunRequest:
    """Input that cannot be read gets a run too, so that its failure and message show where people look."""
    selection = [dg.AssetKey(["hotels", "returns"])]
    return dg.RunRequest(job_name=MONTHLY_JOB, asset_selection=selection, tags={turns.REASON_TAG: f"{by}: hotels"})
