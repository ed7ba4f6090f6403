import shutil
from datetime import datetime
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from imputation_pipeline.hotels.monthly import months as survey_months
from imputation_pipeline.hotels.reading import read as reading
from imputation_pipeline.orchestration import automation, build, launch
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.project import DOMAINS, Project
from imputation_pipeline.storage import Store, cautions
from imputation_pipeline_tests.conftest import CHECKOUT
from imputation_pipeline_tests.orchestration.conftest import rows, skip_rendering
from imputation_pipeline_tests.orchestration.survey import (
    SETTINGS,
    Office,
    assert_same,
    changed_months,
    contents,
    unbalanced,
)


class Daemon:
    """Ticks the project's own schedule and sensor, as Dagster's daemon does, and carries out what they ask for."""

    def __init__(self, project, instance):
        self.definitions, self.instance, self.cursor = build.whole_project(project, cluster=False), instance, None
        self.repository = self.definitions.get_repository_def()

    def sense(self):
        context = dg.build_sensor_context(self.instance, self.cursor, repository_def=self.repository)
        tick = self.repository.get_sensor_def("input_files").evaluate_tick(context)
        self.cursor = tick.cursor
        for event in tick.asset_events:
            self.instance.report_runless_asset_event(event)
        return tick

    def schedule(self, year, month, name="monthly_run"):
        when = datetime(year, month, 10, 6, tzinfo=ZoneInfo("UTC"))
        context = dg.build_schedule_context(self.instance, when, repository_def=self.repository)
        return self.repository.get_schedule_def(name).evaluate_tick(context)

    def carry_out(self, tick):
        """Gives the first and last month of each run."""
        for request in tick.run_requests:
            job = self.repository.get_job(request.job_name or automation.MONTHLY_JOB)
            job.execute_in_process(
                launch.QUIET, self.instance, tags=request.tags, asset_selection=request.asset_selection
            )
        ends = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")
        return [tuple(map(request.tags.get, ends)) for request in tick.run_requests]


@pytest.fixture
def daemon(tmp_path):
    with open_instance(Project(tmp_path)) as instance:
        yield lambda: Daemon(Project(tmp_path), instance)


def test_the_definitions_hold_every_domain_and_follow_the_schedules_settings(tmp_path, daemon):
    (tmp_path / "imputation.toml").write_text('[schedule]\nday = 3\ntimezone = "Europe/Madrid"')
    running = daemon()
    dg.Definitions.validate_loadable(running.definitions)
    assert {job.name for job in running.definitions.jobs} == {*DOMAINS, "hotels_monthly"}
    schedule = running.repository.get_schedule_def("monthly_run")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("0 6 3 * *", "Europe/Madrid")
    assert "no input" in running.schedule(2024, 1).skip_message
    made = [spec for spec in running.definitions.resolve_all_asset_specs() if spec.deps]
    assert all(spec.description and spec.code_version for spec in made)
    assert {spec.key.path[0] for spec in made if spec.key.path[1] == "report"} == set(DOMAINS)


def test_crops_run_on_the_monthly_schedule_once_they_have_input(tmp_path, daemon):
    running = daemon()
    assert "no input" in running.schedule(2024, 1, "monthly_crops").skip_message
    shutil.copytree(CHECKOUT / "data" / "crops", tmp_path / "data" / "crops")
    assert len(running.schedule(2024, 2, "monthly_crops").run_requests) == 1
    schedule = running.repository.get_schedule_def("monthly_crops")
    assert (schedule.job_name, schedule.cron_schedule) == ("crops", "0 6 10 * *")


def test_the_sensor_waits_until_files_lie_still(tmp_path, daemon, monkeypatch):
    office, now = Office(tmp_path, 3, settings="").deliver("2023-02"), [0]
    running = daemon()
    monkeypatch.setattr(automation, "time", lambda: now[0])
    assert "Waiting" in running.sense().skip_message
    now[0] = 25
    office.deliver("2023-01", "2023-03")
    assert not running.sense().run_requests
    now[0] = 50
    assert not running.sense().run_requests
    now[0] = 56
    assert len(running.sense().run_requests) == 1
    assert running.instance.get_dynamic_partitions("months") == ["2023-01", "2023-02", "2023-03"]
    assert not running.sense().run_requests


def test_input_that_cannot_be_read_becomes_a_failed_run_with_the_message(tmp_path, daemon):
    office = Office(tmp_path, 1).deliver()
    (office.folder / "establishments.csv").write_text("establishment_id,stratum\nH1,a\n")
    running = daemon()
    with pytest.raises(dg.Failure, match="beds"):
        running.carry_out(running.sense())


def test_the_sensor_reads_only_the_changed_returns_and_its_run_finds_the_months(tmp_path, daemon, monkeypatch):
    skip_rendering(monkeypatch.setattr)
    office = Office(tmp_path, 4).deliver("2023-01", "2023-02", "2023-03")
    running, store = daemon(), Store(office.project)
    assert running.carry_out(running.sense()) == [("2023-01", "2023-03")]

    def sensed():
        """A tick in which editing would fail, and the files of returns that it read."""
        read, tables = [], reading.return_tables
        with monkeypatch.context() as patch:
            patch.setattr(survey_months, "edit", None)
            patch.setattr(reading, "return_tables", lambda files, *more: read.extend(files) or tables(files, *more))
            return running.sense(), read

    office.deliver("2023-04")
    tick, read = sensed()
    assert read == ["returns/2023-04.csv"]
    assert running.carry_out(tick) == [("2023-04", "2023-04")]
    assert "2023-04" in store.vintage().parts("hotels.overall")

    hotel, day = office.returns["2023-02"].query("date.dt.day.between(5, 25)")[["establishment_id", "date"]].iloc[0]
    (office.folder / "corrections.csv").write_text(f"establishment_id,first_day,action\n{hotel},{day:%F},distrust\n")
    before, (tick, read) = store.vintage(), sensed()
    assert not read
    running.carry_out(tick)
    assert changed_months(before, store.vintage()) == ["2023-02"]
    assert not cautions(store.vintage(), "hotels")

    (office.folder / "returns" / "2023-04.csv").unlink()
    running.carry_out(running.sense())
    assert not running.sense().run_requests
    assert list(store.vintage().parts("hotels.overall")) == ["2023-01", "2023-02", "2023-03"]
    assert running.instance.get_dynamic_partitions("months") == ["2023-01", "2023-02", "2023-03"]
    assert not unbalanced(office.project)


def test_a_mistyped_year_makes_no_partitions(tmp_path, daemon):
    office = Office(tmp_path, 2).deliver()
    with (office.folder / "returns" / "2023-02.csv").open("r+") as file:
        file.write(file.read().splitlines()[1].replace("2023", "2093") + "\n")
    running = daemon()
    with pytest.raises(dg.Failure, match="2093"):
        running.carry_out(running.sense())
    assert not running.instance.get_dynamic_partitions("months")


@pytest.mark.system
def test_a_year_with_a_late_return_a_correction_and_an_empty_month(tmp_path, tmp_path_factory, daemon, monkeypatch):
    skip_rendering(monkeypatch.setattr)
    office = Office(tmp_path, 12)
    running, store = daemon(), Store(office.project)
    for number, month in enumerate(office.returns, 1):
        if month == "2023-07":
            assert "no returns for 2023-07" in running.schedule(2023, 8).skip_message
            assert month not in store.vintage().parts("hotels.days")
            continue
        office.deliver(month)
        revised = f"2023-{max(number - 1, 1):02}"
        if number in (4, 9):  # the sensor is quicker than the schedule
            assert running.carry_out(running.sense()) == [(month, month)]
            assert store.vintage().months in ([month], [revised, month])
        else:
            assert running.carry_out(running.schedule(2023 + number // 12, number % 12 + 1)) == [(revised, month)]
            assert not running.sense().run_requests
        assert not unbalanced(office.project)

        before = store.vintage()
        if month == "2023-05":
            office.late_return("2023-03-01")
            assert running.carry_out(running.sense()) == [("2023-03", "2023-03")]
            assert changed_months(before, store.vintage()) == ["2023-02", "2023-03"]
        if month == "2023-10":
            june = office.returns["2023-06"]
            office.returns["2023-06"] = june.assign(occupied_rooms=june.occupied_rooms.mask(june.date.dt.day == 15))
            office.deliver("2023-06")
            assert running.carry_out(running.sense()) == [("2023-06", "2023-06")]
            assert changed_months(before, store.vintage()) == ["2023-06"]
        if month == "2023-11":
            office.deliver("2023-01")
            assert not running.sense().run_requests, "a file saved again with the same content changes nothing"
        assert not unbalanced(office.project)

    assert rows(office.project, "SELECT month FROM hotels.overall WHERE overnight_stays IS NULL") == [("2023-07",)]
    fresh = Project(tmp_path_factory.mktemp("fresh"))
    shutil.copytree(office.folder, fresh.data("hotels"))
    fresh.settings_file.write_text(SETTINGS)
    for project in (office.project, fresh):
        launch.run(project)
    found, expected = contents(office.project), contents(fresh)
    # Only a verdict remembers history: a large revision puts its month on hold.
    ours, theirs = (tables.pop("hotels.verdicts") for tables in (found, expected))
    revised = ours.reasons.str.contains("`revision` failed", na=False)
    assert list(ours.verdict) == list(theirs.verdict.mask(revised, "hold"))
    assert_same(found, expected)
