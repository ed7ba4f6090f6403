import itertools

import pytest

from imputation_pipeline import progress
from imputation_pipeline.cli.terminal import showing_progress


class Log:
    """Lines, and a clock that moves only when a step takes time."""

    def __init__(self):
        self.now, self.lines = 0.0, []
        self.listener = progress.Lines(self.lines.append, lambda: self.now)

    def work(self, description, steps, seconds_each):
        with progress.reported_to(self.listener):
            for _ in progress.track(steps, description):
                self.now += seconds_each


def test_work_without_steps_is_not_announced():
    heard = []
    with progress.reported_to(lambda *told: heard.append(told)):
        assert list(progress.track([], "Protecting cells")) == []
        assert list(progress.track(iter([]), "Protecting cells", 0)) == []
    assert heard == []


@pytest.mark.parametrize(("steps", "seconds_each"), [(24, 0.1), (1, 30)])
def test_a_moments_work_and_a_single_step_get_no_line_however_long_the_log_was_silent(steps, seconds_each):
    log = Log()
    log.now = 1000
    log.work("Filling months", range(steps), seconds_each)
    assert log.lines == []


def test_longer_work_is_followed_to_its_end():
    log = Log()
    log.work("Filling months", range(24), 1)
    assert log.lines == [f"Filling months: {done} of 24 done" for done in (5, 15, 24)]


def test_an_hours_work_gets_about_a_line_a_minute():
    log = Log()
    log.work("Clustering", range(36_000), 0.1)
    assert 60 <= len(log.lines) <= 65
    assert log.lines[-1] == "Clustering: 36,000 of 36,000 done"


def test_short_work_inside_long_work_gets_no_lines_of_its_own():
    log = Log()
    with progress.reported_to(log.listener):
        for _ in progress.track(range(10), "Backtest"):
            log.work("Filling months", range(3), 1)
    assert log.lines == [f"Backtest: {done} of 10 done" for done in (2, 6, 10)]


def test_steps_of_unknown_number_are_only_counted():
    log = Log()
    log.work("Reading", iter(range(6)), 1)
    assert log.lines == ["Reading: 5 done"]


def test_a_piped_command_writes_plain_lines_to_standard_error(monkeypatch, capsys):
    lines, seconds = progress.Lines, itertools.count(step=6)
    monkeypatch.setattr(progress, "Lines", lambda say: lines(say, seconds.__next__))
    with showing_progress():
        list(progress.track("ab", "Reading returns"))
    assert capsys.readouterr() == ("", "Reading returns: 1 of 2 done\nReading returns: 2 of 2 done\n")
