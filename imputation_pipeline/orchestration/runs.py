"""A run's life in the store: it takes its turn, works in a draft, and its last step publishes."""

import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import dagster as dg
from filelock import Timeout

from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration import sources
from imputation_pipeline.orchestration.killed import report_killed
from imputation_pipeline.project import DOMAINS, Project
from imputation_pipeline.storage import Change, Draft, Store, Table, Vintage, atomic
from imputation_pipeline.storage.draft import Start

REASON_TAG = "impute/reason"
TERMINAL_TAG = "impute/terminal"
"""Marks a run that works in the process of `impute run`."""
ABANDONED_AFTER_SECONDS = 7 * 24 * 3600


def step_name(domain: str, stage: str) -> str:
    return f"{domain}__{stage}"


def domain_of(step: str) -> str:
    return step.partition("__")[0]


def warn(instance: dg.DagsterInstance, run: dg.DagsterRun, message: str) -> None:
    """Put a warning in the run's log, and on the terminal if it has one."""
    instance.report_engine_event(f"Warning: {message}", run)
    if TERMINAL_TAG in run.tags:
        print(f"Warning: {message}", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Work:
    """The resource that every step gets."""

    project: Project
    draft: Draft
    start: Start

    def finish_step(self, context: dg.OpExecutionContext, step: str, change: Change) -> Vintage | None:
        """Record a step. If it was the run's last, publish; a run with a failed or killed step never gets there."""
        run, store = context.run, self.draft.store
        planned = _steps_of(run) or set(context.job_def.graph.node_dict)
        with store.locked():
            self.draft.record(step, change)
            if {name for name in planned if domain_of(name) in self.start.domains} - self.draft.finished_steps():
                return None
            return store.publish(self.draft, run.tags.get(REASON_TAG) or f"run of {run.job_name.strip('_').lower()}")


def work_resource(project: Project, workers: int) -> dg.ResourceDefinition:
    """With no workers a run is one process, and holds the run lock throughout."""

    @dg.resource(description="The project folder and this run's unpublished tables.")
    def work(context: dg.InitResourceContext) -> Iterator[Work]:
        store, instance, run = Store(project), context.instance, context.run
        if instance is None or run is None:
            raise TypeError("the assets can only be made in a Dagster run")
        with ExitStack() as held:
            if not workers:
                try:
                    held.enter_context(store.run_lock().acquire(blocking=False))
                except Timeout:
                    warn(instance, run, "waiting for another run of this project to end.")
                    held.enter_context(store.run_lock())
            draft = Draft(store, run.run_id)
            with store.locked():
                if not draft.exists():
                    _begin(draft, run, instance, exclusive=not workers)
                start = draft.start
            yield Work(project, draft, start)

    return work


def _begin(draft: Draft, run: dg.DagsterRun, instance: dg.DagsterInstance, *, exclusive: bool) -> None:
    store, project = draft.store, draft.store.project
    if run.parent_run_id and (redone := _steps_of(run)):
        draft.resume(Draft(store, run.parent_run_id), redone)
        if not draft.folder.exists() and _unpublished_steps(run.parent_run_id, instance) - redone:
            cause = "the failed run's finished steps were cleared by a later run"
            raise InputError(cause, remedy="Re-execute all steps.")
    for other in store.drafts():
        if other.run != draft.run:
            _discard_if_dead(other, instance, exclusive=exclusive)
    sections, domains = project.sections(), project.domains()
    for domain in sorted({*map(domain_of, _steps_of(run) or DOMAINS)} & set(domains)):
        for event in sources.changes(instance, project, domain, sections.get(domain, {})):
            instance.report_runless_asset_event(event)
    draft.begin(domains, sections, exclusive=exclusive)


def _unpublished_steps(run_id: str, instance: dg.DagsterInstance) -> set[str]:
    run = instance.get_run_by_id(run_id)
    events = [] if run is None or run.is_success else instance.all_logs(run_id, dg.DagsterEventType.STEP_SUCCESS)
    return {str(event.step_key).partition(".")[0] for event in events}


def _discard_if_dead(draft: Draft, instance: dg.DagsterInstance, *, exclusive: bool) -> None:
    """Free the space of a run that failed or was killed."""
    run = instance.get_run_by_id(draft.run)
    dead = not draft.exists() or (exclusive and draft.start.exclusive)
    if dead and draft.exists():
        report_killed(draft.run, instance)
    if dead or (run and run.is_finished) or time.time() - draft.folder.stat().st_mtime > ABANDONED_AFTER_SECONDS:
        draft.discard()


def _steps_of(run: dg.DagsterRun) -> set[str]:
    return {key.partition(".")[0] for key in run.step_keys_to_execute or ()}


@dataclass(frozen=True)
class StoredTable:
    """The value of an asset: a table that has passed its schema and lies in the store."""

    name: str
    table: Table


class DraftIOManager(dg.IOManager):
    """Carries shares of work between the workers of a run, through its draft. Tables are in the store already."""

    def __init__(self, work: Work) -> None:
        self.folder = work.draft.folder / "shares"

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        if not isinstance(obj, StoredTable):
            atomic.write(self.folder / self._name(context), pickle.dumps(obj))

    def load_input(self, context: dg.InputContext) -> Any:
        if context.upstream_output is None:
            raise TypeError("a share of work comes from an earlier step")
        return pickle.loads((self.folder / self._name(context.upstream_output)).read_bytes())

    @staticmethod
    def _name(output: dg.OutputContext) -> str:
        return atomic.digest(f"{output.step_key} {output.name} {output.mapping_key}".encode())


@dg.io_manager(required_resource_keys={"work"})
def draft_io_manager(context: dg.InitResourceContext) -> DraftIOManager:
    return DraftIOManager(context.resources.work)
