"""Mark killed runs as failed. Dagster would show them as running for ever."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import dagster as dg
from filelock import FileLock, Timeout

from imputation_pipeline.storage import Store


@contextmanager
def living_run(store: Store, instance: dg.DagsterInstance) -> Iterator[str]:
    """An id for a run of this process. A lock shows that it lives, also before it has a draft and after."""
    run_id = str(uuid4())
    path = _living(store) / f"{run_id}.lock"
    with ExitStack() as held:
        with store.locked():
            _bury_unlocked(store, instance)
            path.parent.mkdir(exist_ok=True)
            held.enter_context(FileLock(path))
        yield run_id
    path.unlink(missing_ok=True)


def bury_killed_runs(store: Store, instance: dg.DagsterInstance) -> None:
    if any(_living(store).glob("*.lock")):
        with store.locked():
            _bury_unlocked(store, instance)
    if store.drafts():
        # While no run holds the run lock, any that still seems to be going was killed.
        with suppress(Timeout), store.run_lock().acquire(blocking=False), store.locked():
            for draft in store.drafts():
                if draft.exists() and draft.start.exclusive:
                    report_killed(draft.run, instance)


def report_killed(run_id: str, instance: dg.DagsterInstance) -> None:
    run = instance.get_run_by_id(run_id)
    if run and run.status in (dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED):
        instance.report_run_failed(run, "The run's process was killed.")


def _living(store: Store) -> Path:
    return store.project.dagster_home / "living"


def _bury_unlocked(store: Store, instance: dg.DagsterInstance) -> None:
    for path in list(_living(store).glob("*.lock")):
        with suppress(Timeout):
            with FileLock(path).acquire(blocking=False):
                report_killed(path.stem, instance)
            path.unlink(missing_ok=True)
