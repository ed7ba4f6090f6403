"""Runs in processes of their own, killed or side by side, while a reader keeps querying."""

import multiprocessing
import os
import random
import signal
import sys
import threading
import time
from contextlib import contextmanager

import dagster as dg
import pytest

from imputation_pipeline.orchestration import launch
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.orchestration.turns import end_dead_runs
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.orchestration.conftest import rows, skip_rendering
from imputation_pipeline_tests.orchestration.survey import FIGURES, Office, assert_same, contents, unbalanced

pytestmark = [pytest.mark.system, pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")]

SUMS = """SELECT (SELECT count(*) FROM hotels.input_files), (SELECT count(*) FROM hotels.returns),
    (SELECT round(sum(overnight_stays), 4) FROM hotels.days), (SELECT round(sum(arrivals), 4) FROM hotels.origins),
    (SELECT round(sum(overnight_stays), 4) FROM hotels.overall)"""
PRELOADED = [__name__, "imputation_pipeline.orchestration.defs.hotels", "hypothesis", "structlog", "upath"]
processes = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")


def run_until(project, counted, fatal):
    """A run that counts its renames after the last step's mark, which is when it publishes, and dies at one."""

    def on_event(event, arguments):
        if event == "os.rename" and (
            counted.value or len(list(project.output.glob("store/drafts/*/steps/[!.]*"))) == 6
        ):
            counted.value += 1
            if counted.value == fatal:
                os.kill(os.getpid(), signal.SIGKILL)

    skip_rendering(setattr)
    sys.addaudithook(on_event)
    launch.run(project, FIGURES)


def start(project, fatal=0):
    processes.set_forkserver_preload(PRELOADED)
    counted = processes.Value("i", 0, lock=False)
    process = processes.Process(target=run_until, args=(project, counted, fatal))
    process.start()
    process.renames = counted
    return process


@contextmanager
def reading(project):
    """Everything that a reader saw, errors included."""
    seen, stop = set(), threading.Event()

    def read():
        while not stop.wait(0.15):
            try:
                seen.add(rows(project, SUMS)[0])
            except Exception as error:
                seen.add(repr(error))

    reader = threading.Thread(target=read)
    reader.start()
    try:
        yield seen
    finally:
        stop.set()
        reader.join()


def test_twenty_kills_lose_nothing_and_show_no_half_run(tmp_path):
    office = Office(tmp_path / "killed", 2).deliver()
    reference = Office(tmp_path / "reference", 2).deliver()
    project, chance = office.project, random.Random(1)
    start(project).join()
    start(reference.project).join()
    whole = {rows(project, SUMS)[0]}
    late = reference.late_return("2023-02-01")
    began, timed = time.monotonic(), start(reference.project)
    timed.join()
    seconds = time.monotonic() - began
    whole.add(rows(reference.project, SUMS)[0])
    assert len(whole) == 2

    killed = 0
    with reading(project) as seen:
        for attempt in range(60):
            # Each run has something to publish: the late return comes if it is not in yet, and else goes.
            file = office.file("late-2023-02-01")
            if Store(project).vintage().tables["hotels.input_files"].rows == 4:
                late.to_csv(file, index=False)
            else:
                file.unlink(missing_ok=True)
            if attempt % 2:
                # The last three renames are the vintage, the warehouse and its stamp; those before are stage files.
                process = start(
                    project, fatal=chance.choice([1, 2, *(timed.renames.value - back for back in range(3))])
                )
                process.join()
            else:
                process = start(project)
                process.join(chance.uniform(0.1, 0.9) * seconds)
                process.kill()
                process.join()
            assert process.exitcode in (0, -signal.SIGKILL)
            assert rows(project, SUMS)[0] in whole
            if (killed := killed + (process.exitcode != 0)) == 20:
                break
        late.to_csv(file, index=False)
        launch.run(project, FIGURES)
    assert killed == 20
    assert seen
    assert seen <= whole
    assert_same(contents(project), contents(reference.project))
    store = Store(project)
    assert not store.drafts()
    for number in store.numbers():
        for table in store.vintage(number).tables.values():
            assert len(store.read(table.files)) == table.rows
    with open_instance(project) as instance:
        assert not instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED]))


def test_a_run_killed_while_it_waits_its_turn_is_marked_as_failed(tmp_path):
    project = Office(tmp_path, 2).deliver().project
    with Store(project).run_lock(), open_instance(project) as instance:
        process, deadline = start(project), time.monotonic() + 120
        while not instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        end_dead_runs(Store(project), instance)
        assert [run.is_finished for run in instance.get_runs()] == [False]
        process.kill()
        process.join()
        end_dead_runs(Store(project), instance)
        assert [run.is_failure for run in instance.get_runs()] == [True]


def test_two_first_runs_at_once_take_turns(tmp_path):
    project = Office(tmp_path, 2).deliver().project
    both = [start(project), start(project)]
    for process in both:
        process.join()
    assert [process.exitcode for process in both] == [0, 0]
    assert Store(project).numbers() == [1]
    assert not unbalanced(project)
