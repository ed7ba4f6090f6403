"""Runs wait for each other and say so, and those that were killed are ended."""

import threading

import dagster as dg
import pytest
from filelock import FileLock

from imputation_pipeline.orchestration import turns
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.orchestration.serving import eventually


@pytest.fixture
def store(tmp_path):
    return Store(Project(tmp_path))


@pytest.fixture
def instance(store):
    with open_instance(store.project) as instance:
        yield instance


def add_run(instance, status="STARTED", step="hotels__days", reason="a test"):
    tags = {turns.REASON_TAG: reason}
    return instance.add_run(
        dg.DagsterRun("job", status=dg.DagsterRunStatus[status], step_keys_to_execute=[step], tags=tags)
    )


def leave_lock_behind(store, run):
    path = store.project.dagster_home / "living" / f"{run.run_id}.lock"
    path.parent.mkdir(exist_ok=True)
    path.touch()
    return path


def status_of(instance, run):
    return instance.get_run_by_id(run.run_id).status.name


@pytest.mark.parametrize(
    ("status", "ending"),
    [("NOT_STARTED", "FAILURE"), ("STARTING", "FAILURE"), ("STARTED", "FAILURE"), ("CANCELING", "CANCELED")],
)
def test_a_killed_run_ends_whatever_it_was_doing_and_a_living_one_does_not(
    store, instance, monkeypatch, status, ending
):
    killed, living, unclaimed = (add_run(instance, status) for _ in range(3))
    foreign = add_run(instance, status, step="my_own_op")
    leave_lock_behind(store, killed)
    with FileLock(leave_lock_behind(store, living)):
        turns.end_dead_runs(store, instance)
        assert [status_of(instance, run) for run in (killed, living, unclaimed)] == [ending, status, status]
        monkeypatch.setattr(turns, "SILENT_SECONDS", -1)
        turns.end_dead_runs(store, instance)
        assert [status_of(instance, run) for run in (living, unclaimed, foreign)] == [status, ending, status]


@pytest.mark.parametrize(("first_alone", "second_alone"), [(True, False), (False, True), (False, False)])
def test_runs_of_one_domain_wait_for_each_other_and_say_for_whom(store, instance, first_alone, second_alone):
    first, second, order = add_run(instance, reason="sensor: hotels 2024-01"), add_run(instance), []

    def wait():
        with turns.turn(store, instance, second, alone=second_alone):
            order.append("second")

    with turns.turn(store, instance, first, alone=first_alone):
        with turns.turn(store, instance, add_run(instance, step="crops__raw"), alone=False):
            order.append("another domain")
        waiting = threading.Thread(target=wait)
        waiting.start()
        [said] = eventually(lambda: instance.all_logs(second.run_id), "the warning")
        order.append("first")
    waiting.join()
    assert order == ["another domain", "first", "second"]
    assert (
        f"another run of hotels to end: run {first.run_id[:8]} (sensor: hotels 2024-01)" in said.dagster_event.message
    )


def test_an_older_projects_settings_gain_run_monitoring_and_keep_the_users_lines(tmp_path):
    project = Project(tmp_path)
    project.dagster_home.mkdir()
    (project.dagster_home / "dagster.yaml").write_text("telemetry:\n  enabled: false\nrun_retries:\n  enabled: true")
    with open_instance(project) as instance:
        assert (instance.run_monitoring_enabled, instance.run_retries_enabled) == (True, True)
        assert not instance.telemetry_enabled
