import os
import re
import shutil
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from urllib.parse import urlsplit

import pytest

from imputation_pipeline.orchestration import launch
from imputation_pipeline.orchestration.cluster.profile import Profile
from imputation_pipeline.orchestration.cluster.services import program
from imputation_pipeline.orchestration.instance import open_cluster_instance
from imputation_pipeline.processes import Service, listening
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.conftest import CHECKOUT
from imputation_pipeline_tests.orchestration.serving import PATIENCE, eventually, serving
from imputation_pipeline_tests.orchestration.survey import FIGURES, Office, assert_same, contents, unbalanced

pytestmark = [
    pytest.mark.system,
    pytest.mark.servers,
    pytest.mark.skipif(not find_spec("dagster_celery"), reason="the extra `distributed` is not installed"),
    pytest.mark.skipif(not (program("redis-server") and program("initdb")), reason="Redis or PostgreSQL is missing"),
]
HOTELS = [f"hotels/{name}" for name in FIGURES]
CROPS = [f"crops/{name}" for name in ("raw", "cells", "yields", "model", "estimates", "completed", "notes")]


def steps(instance):
    """Each time that a worker took up a step of the latest run, and the steps that succeeded."""
    runs = instance.get_runs(limit=1)
    events = [entry.dagster_event for entry in instance.all_logs(runs[0].run_id) if entry.dagster_event] if runs else []
    taken = [
        (event.step_key, event.engine_event_data.metadata["Celery worker"].value)
        for event in events
        if event.is_engine_event and "Celery worker" in event.engine_event_data.metadata
    ]
    return taken, {event.step_key for event in events if event.is_step_success}


def test_two_workers_share_a_run_and_one_may_die(tmp_path):
    project, embedded = Office(tmp_path / "spread", 3).deliver().project, Project(tmp_path / "embedded")
    shutil.copytree(CHECKOUT / "data" / "crops", project.data("crops"))
    shutil.copytree(project.root, embedded.root)

    with serving(project, "cluster", "--no-ui", "--lost-after", 8, ready="cluster is ready") as printed:
        workers = dict(re.findall(r"(\S+) is ready \(process (\d+)\)", printed))
        services = Profile.of(project)
        with open_cluster_instance(project) as instance, ThreadPoolExecutor() as threads:
            running = threads.submit(launch.run, project, HOTELS + CROPS, cluster=True)
            eventually(lambda: running.done() or len({by for _, by in steps(instance)[0]}) == 2, "both workers")
            eventually(lambda: running.done() or len(steps(instance)[1]) >= 8, "half of the run")

            def stuck():
                """While the store is locked no step can end, so one that is under way stays so."""
                before = steps(instance)
                time.sleep(2)
                return before == steps(instance) and [taken for taken in before[0] if taken[0] not in before[1]]

            assert not running.done(), running.result()
            with Store(project).locked():
                step, victim = eventually(stuck, "a step under way")[0]
                os.killpg(int(workers[victim]), signal.SIGKILL)
            assert not project.warehouse.exists()
            assert running.result().number == 1
            taken, _ = steps(instance)

    assert {by for name, by in taken if name == step} == set(workers)
    assert {by for name, by in taken if name != step} == set(workers)
    for spread in ("hotels__distances", "crops__model"):
        assert len({name for name, _ in taken if name.startswith(spread) and "_work[" in name}) > 1
    launch.run(embedded, HOTELS + CROPS)
    assert_same(contents(project, "hotels", "crops"), contents(embedded, "hotels", "crops"))
    assert not any(listening(urlsplit(url).port) for url in (services.redis, services.postgres))


def test_runs_of_one_domain_wait_for_each_other_and_a_killed_one_is_ended(tmp_path):
    project = Office(tmp_path, 2).deliver().project
    command = [sys.executable, "-m", "imputation_pipeline", "run", "--cluster", "--project", project.root, "--select"]
    with serving(project, "cluster", "--no-ui", ready="cluster is ready"), open_cluster_instance(project) as instance:
        with Service([*command, *HOTELS], tmp_path / "first.log") as first:
            eventually(lambda: steps(instance)[0], "the first run's first step")
            first.process.send_signal(signal.SIGSTOP)
            with Service([*command, *HOTELS], tmp_path / "second.log") as second:
                second.wait_until(lambda: "waiting for another run of hotels to end: run" in second.log.read_text())
                first.process.kill()
                assert second.process.wait(PATIENCE) == 0, second.log.read_text()
        assert [run.status.name for run in instance.get_runs()] == ["SUCCESS", "FAILURE"]
        assert Store(project).numbers() == [1]

        said = []
        launch.run(project, first="2023-01", last="2023-02", cluster=True, say=said.append)
        assert "unchanged: returns, trajectories, distances, days" in said[0]
        assert "hotels.release" in Store(project).vintage().tables
    assert not unbalanced(project)
