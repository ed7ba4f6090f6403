"""The report that a second process draws."""

import multiprocessing
import subprocess
import sys

import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.results import report_process
from imputation_pipeline.hotels.results.report_process import RETURNS_WORTH_A_PROCESS, ReportProcess
from imputation_pipeline_tests.hotels.surveys import run_simulated


@pytest.fixture(scope="module")
def result():
    return run_simulated(hotels.simulate(8, 2, 10), cores=2)


@pytest.fixture(scope="module")
def expected(result):
    return hotels.report(result)


@pytest.fixture
def started():
    """Gives the processes that were started since the test began."""
    before = set(multiprocessing.active_children())
    return lambda: set(multiprocessing.active_children()) - before


def drawn(drawing, result):
    drawing.draw_trajectories(result.frame, Trajectories(result.trajectories, result.fits))
    return drawing.report(result)


def test_the_second_process_draws_the_same_page_and_ends(result, expected, started, monkeypatch):
    monkeypatch.delattr("imputation_pipeline.reporting.Page")  # so that this process could not draw it
    with ReportProcess(result.settings, RETURNS_WORTH_A_PROCESS) as drawing:
        assert drawn(drawing, result) == expected
    assert not started()


def test_the_page_is_still_drawn_if_the_process_dies(result, expected, started):
    with ReportProcess(result.settings, RETURNS_WORTH_A_PROCESS) as drawing:
        (process,) = started()
        process.terminate()
        assert drawn(drawing, result) == expected


def test_the_page_is_still_drawn_where_no_process_can_start(result, expected, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(report_process, "ProcessPoolExecutor", refuse)
    with ReportProcess(result.settings, RETURNS_WORTH_A_PROCESS) as drawing:
        assert drawn(drawing, result) == expected


@pytest.mark.parametrize(("cores", "returns"), [(1, RETURNS_WORTH_A_PROCESS), (2, RETURNS_WORTH_A_PROCESS - 1)])
def test_one_core_or_a_small_survey_starts_no_process(cores, returns, started):
    with ReportProcess(hotels.Settings(cores=cores), returns):
        assert not started()


def test_a_script_without_a_guard_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "print('started', flush=True)\n"
        "from imputation_pipeline.hotels import Settings\n"
        "from imputation_pipeline.hotels.results.report_process import ReportProcess\n"
        f"with ReportProcess(Settings(cores=2), {RETURNS_WORTH_A_PROCESS}):\n"
        "    pass\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("started\n", "")
