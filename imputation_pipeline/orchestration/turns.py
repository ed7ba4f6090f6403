"""How a run begins: it waits its turn, and ends killed runs. Both rest on file locks, which a kill frees."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import dagster as dg
from filelock import FileLock, Timeout

from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration.sources import changes
from imputation_pipeline.project import DOMAINS
from imputation_pipeline.storage import Draft, Store

REASON_TAG = "impute/reason"
TERMINAL_TAG = "impute/terminal"
"""Marks a run that `impute run` started."""
CLUSTER_TAG = "impute/cluster"
"""Marks a run whose steps go to workers."""
SILENT_SECONDS = 180
"""A run that no process has claimed is dead once it has been silent for this long."""
ABANDONED_SECONDS = 7 * 24 * 3600
UNDER_WAY = [dg.DagsterRunStatus[name] for name in ("NOT_STARTED", "STARTING", "STARTED", "CANCELING")]


def steps_of(run: dg.DagsterRun) -> set[str]:
    """The run's steps. One that is spread over workers counts once."""
    return {key.partition(".")[0] for key in run.step_keys_to_execute or ()}


def domains_of(run: dg.DagsterRun) -> list[str]:
    """The domains that a run works on. A step is named DOMAIN__NAME."""
    named = {step.partition("__")[0] for step in steps_of(run)}
    return [domain for domain in DOMAINS if domain in named or not named]


def reason_of(run: dg.DagsterRun) -> str:
    return run.tags.get(REASON_TAG) or f"run of {run.job_name.strip('_').lower()}"


def warn(instance: dg.DagsterInstance, run: dg.DagsterRun, message: str) -> None:
    """Put a warning in the run's log, and on the terminal if it has one."""
    instance.report_engine_event(f"Warning: {message}", run)
    if TERMINAL_TAG in run.tags:
        print(f"Warning: {message}", file=sys.stderr, flush=True)


@contextmanager
def running(store: Store, instance: dg.DagsterInstance, run: dg.DagsterRun, *, alone: bool) -> Iterator[None]:
    """Held by the process that leads a run: it waits for its turn, and then begins the run's draft."""
    draft = Draft(store, run.run_id)
    with alive(store, run.run_id), turn(store, instance, run, alone=alone):
        end_dead_runs(store, instance)
        store.require_whole()
        with store.locked():
            if domains_of(run) and not draft.exists():
                _begin(store, draft, run, instance)
        try:
            yield
        finally:
            if not draft.finished_steps():
                draft.discard()


@contextmanager
def turn(store: Store, instance: dg.DagsterInstance, run: dg.DagsterRun, *, alone: bool) -> Iterator[None]:
    """Wait for other runs of the same domains. A run in one process is `alone`: it waits for all of its kind too."""
    store.folder.mkdir(parents=True, exist_ok=True)
    locks = {domain: FileLock(store.folder / f"{domain}.lock", is_singleton=True) for domain in domains_of(run)}
    with ExitStack() as held:
        for subject, lock in (({"this project": store.run_lock()} if alone and locks else {}) | locks).items():
            holder = Path(lock.lock_file).with_suffix(".holder")
            try:
                held.enter_context(lock.acquire(blocking=False))
            except Timeout:
                other = f": {holder.read_text('utf-8')}" if holder.exists() else ""
                warn(instance, run, f"waiting for another run of {subject} to end{other}.")
                held.enter_context(lock)
            holder.write_text(f"run {run.run_id[:8]} ({reason_of(run)})", "utf-8")
        yield


@contextmanager
def alive(store: Store, run_id: str) -> Iterator[None]:
    """Claim a run for this process. If the process is killed, its lock file stays behind, unlocked."""
    lock = _life(store, run_id)
    with ExitStack() as held:
        with store.locked(), suppress(Timeout):  # on a timeout, another process of the run has claimed it
            Path(lock.lock_file).parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(lock.acquire(blocking=False))
        try:
            yield
        finally:
            if lock.lock_counter == 1:
                Path(lock.lock_file).unlink(missing_ok=True)


def is_anyone_working(store: Store) -> bool:
    with store.locked():
        return any(_is_claimed(store, draft.run) for draft in store.drafts())


def end_dead_runs(store: Store, instance: dg.DagsterInstance) -> None:
    """Mark killed runs as ended, wherever they were started. Dagster would show them as in progress for ever."""
    for run in instance.get_runs(dg.RunsFilter(statuses=UNDER_WAY)):
        with store.locked():
            if _is_dead(store, instance, run) and (now := instance.get_run_by_id(run.run_id)) and not now.is_finished:
                cancelled = now.status == dg.DagsterRunStatus.CANCELING
                report = instance.report_run_canceled if cancelled else instance.report_run_failed
                report(now, "The run's process was killed.")
                Path(_life(store, run.run_id).lock_file).unlink(missing_ok=True)


def _begin(store: Store, draft: Draft, run: dg.DagsterRun, instance: dg.DagsterInstance) -> None:
    project = store.project
    if run.parent_run_id and (redone := steps_of(run)):
        draft.resume(Draft(store, run.parent_run_id), redone)
        if not draft.folder.exists() and _unpublished_steps(run.parent_run_id, store, instance) - redone:
            cause = "the failed run's finished steps were cleared by a later run"
            raise InputError(cause, remedy="Re-execute all steps.")
    _discard_ended_drafts(store, instance, but=draft.run)
    sections, domains = project.sections(), project.domains()
    for domain in set(domains_of(run)) & set(domains):
        for event in changes(instance, project, domain, sections.get(domain, {})):
            instance.report_runless_asset_event(event)
    draft.begin(domains, sections)


def _unpublished_steps(run_id: str, store: Store, instance: dg.DagsterInstance) -> set[str]:
    run = instance.get_run_by_id(run_id)
    if run is None or run.is_success or any(store.vintage(number).run == run_id for number in store.numbers()[-20:]):
        return set()
    events = instance.all_logs(run_id, dg.DagsterEventType.STEP_SUCCESS)
    return {str(event.step_key).partition(".")[0] for event in events}


def _discard_ended_drafts(store: Store, instance: dg.DagsterInstance, but: str) -> None:
    """Free the space of runs that failed or were killed."""
    for draft in store.drafts():
        run = instance.get_run_by_id(draft.run)
        if draft.run == but or (claimed := _is_claimed(store, draft.run)):
            continue
        abandoned = time.time() - draft.folder.stat().st_mtime > ABANDONED_SECONDS
        if claimed is False or not draft.exists() or (run and run.is_finished) or abandoned:
            draft.discard()


def _is_dead(store: Store, instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    if (claimed := _is_claimed(store, run.run_id)) is not None:
        return not claimed
    if not domains_of(run):
        return False  # a user's own job need not claim its runs
    last = instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
    record = instance.get_run_record_by_id(run.run_id)
    heard = [event.timestamp for event in last] + ([record.update_timestamp.timestamp()] if record else [])
    return time.time() - max(heard, default=0) > SILENT_SECONDS


def _is_claimed(store: Store, run_id: str) -> bool | None:
    """True while the run's process lives, and False once it was killed. None before it claims the run, and after."""
    path = Path(_life(store, run_id).lock_file)
    if not path.exists():
        return None
    try:
        with FileLock(path).acquire(blocking=False):
            pass
    except Timeout:
        return True
    path.touch()  # releasing a lock may remove its file
    return False


def _life(store: Store, run_id: str) -> FileLock:
    return FileLock(store.project.dagster_home / "living" / f"{run_id}.lock", is_singleton=True)
