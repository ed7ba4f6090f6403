import http.server
import json
import runpy
import shutil
import sys
import threading
import time

import dagster as dg
import pandas as pd
import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration import build, launch
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.orchestration.conftest import rows
from imputation_pipeline_tests.orchestration.survey import (
    FIGURES,
    SETTINGS,
    Office,
    assert_same,
    changed_months,
    contents,
    unbalanced,
)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    office = Office(tmp_path_factory.mktemp("published"), 4).deliver()
    launch.run(office.project, FIGURES)
    return office


@pytest.fixture
def office(published, tmp_path):
    """A project that has published January to April."""
    office = Office(tmp_path, 4).deliver()
    shutil.copytree(published.project.output, office.project.output)
    return office


def fill(office, first, last=None):
    return launch.run(office.project, FIGURES, first=first, last=last or first)


def assert_equals_file(stored, path):
    tables = stored, pd.read_parquet(path)
    types = {name: "str" if dtype.kind == "O" else dtype for name, dtype in stored.dtypes.items()}
    pd.testing.assert_frame_equal(
        *(table.astype(types).sort_values(list(types)[:4], ignore_index=True) for table in tables)
    )


def check(project, table, name):
    with open_instance(project) as instance:
        key = dg.AssetCheckKey(dg.AssetKey(["hotels", table]), name)
        return instance.get_latest_asset_check_evaluation_record(key).evaluation


def test_the_warehouse_and_report_equal_the_one_off_command(impute, tmp_path):
    office = Office(tmp_path / "project", 3, settings="[hotels]\nimputations = 3").deliver()
    done = impute("run", "--project", office.project.root, "--select", *FIGURES, "hotels.report")
    assert done.status == 0
    assert str(office.project.warehouse) in done.out
    assert str(office.project.reports / "hotels.html") in done.out
    assert impute("hotels", office.folder, "--imputations", 3, "-o", tmp_path, "--format", "parquet").status == 0
    stored = contents(office.project)
    for name in ("days", "origins", "aggregates", "territories", "overall", "trajectories", "distances"):
        assert_equals_file(stored[f"hotels.{name}"], tmp_path / f"{name}.parquet")
    stored, alone = (path.read_text() for path in (office.project.reports / "hotels.html", tmp_path / "report.html"))
    assert stored.partition("<main>")[2] == alone.partition("<main>")[2]


def test_checks_run_alone_judge_all_stored_months(office):
    office.project.settings_file.write_text(f"{SETTINGS}[quality]\nmax_imputed_share = 0")
    keys = {dg.AssetCheckKey(dg.AssetKey(["hotels", "aggregates"]), name) for name in ("schema", "imputation_rate")}
    job = build.as_one_job(build.definitions(office.project, ["hotels"]))
    result = job.get_subset(asset_selection=set(), asset_check_selection=keys).execute_in_process(launch.QUIET)
    rate, schema = sorted(result.get_asset_check_evaluations(), key=lambda verdict: verdict.check_name)
    assert (schema.passed, rate.passed, rate.description.count("are imputed")) == (True, False, 4)
    assert Store(office.project).numbers() == [1]


@pytest.mark.system
def test_the_portuguese_hotels_run_and_equal_the_one_off_command(shared, impute, tmp_path):
    surveys = runpy.run_path(str(shared / "tools" / "accuracy" / "survey.py"))
    project = Project(tmp_path)
    panel = surveys["load_panel"](shared / "data" / "hotels" / "portugal_hotels")
    # With seed 1, both hotels are silent in one month, which the quality gate is there to flag.
    surveys["write_survey"](*panel, 2, project.data("hotels"))
    assert impute("run", "--project", tmp_path).status == 0
    assert impute("hotels", project.data("hotels"), "-o", tmp_path / "files", "--format", "parquet").status == 0
    assert_equals_file(contents(project)["hotels.days"], tmp_path / "files" / "days.parquet")
    with open_instance(project) as instance:
        events = instance.all_logs(instance.get_runs()[0].run_id, dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    verdicts = [event.dagster_event.event_specific_data for event in events]
    assert len(verdicts) > 20
    assert not [(verdict.check_name, verdict.description) for verdict in verdicts if not verdict.passed]


def test_months_filled_in_any_order_join_up_and_equal_one_run(published, tmp_path):
    office = Office(tmp_path, 4).deliver()
    for first, last in [("2023-04", "2023-04"), ("2023-01", "2023-01"), ("2023-02", "2023-03")]:
        fill(office, first, last)
        assert not unbalanced(office.project)
    assert_same(contents(office.project), contents(published.project))
    with open_instance(office.project) as instance:
        assert instance.get_dynamic_partitions("months") == ["2023-01", "2023-02", "2023-03", "2023-04"]
        assert len(instance.get_runs()) == 3


@pytest.fixture
def in_new_york(monkeypatch):
    monkeypatch.setenv("TZ", "America/New_York")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def test_other_settings_for_one_month_leave_the_rest_and_the_identities(office, in_new_york):
    before = Store(office.project).vintage()
    office.late_return("2023-04-15")
    office.project.settings_file.write_text(SETTINGS.replace("donor", "expansion"))
    assert changed_months(before, fill(office, "2023-02")) == ["2023-02"]
    assert not unbalanced(office.project)
    assert "The input of 2023-04 has changed" in check(office.project, "days", "months_up_to_date").description


def test_a_report_for_the_first_revises_the_month_before_and_revisions_says_so(office, impute, tmp_path):
    before, late = Store(office.project).vintage(), office.late_return("2023-03-01")
    after = fill(office, "2023-03")
    assert changed_months(before, after) == changed_months(before, after, "hotels.overall") == ["2023-02", "2023-03"]
    assert not unbalanced(office.project)
    night = f"FROM hotels.days WHERE date = '2023-02-28' AND establishment_id = '{late.establishment_id.iloc[0]}'"
    deduced = (late.overnight_stays - late.arrivals + late.departures).sum()
    assert rows(office.project, f"SELECT overnight_stays, source {night}") == [(deduced, "deduced")]

    project = ["--project", office.project.root]
    shown = impute("revisions", *project).out
    assert "added    data/hotels/returns/late-2023-03-01.csv" in shown
    assert "differs in 2023-02, 2023-03" in shown
    assert "overnight_stays" in shown
    impute("revisions", 1, 2, *project, "--table", "hotels.aggregates", "-o", tmp_path / "cells.csv")
    assert set(pd.read_csv(tmp_path / "cells.csv").month) == {"2023-02", "2023-03"}
    assert "there is no vintage 9" in impute("revisions", 9, *project).err


def test_a_frozen_month_stays_and_what_contradicts_it_shows(office, impute):
    project = ["--project", office.project.root]
    assert "Froze 2023-01, 2023-02" in impute("freeze", "--through", "2023-02", *project).out
    assert impute("freeze", "2024-01", *project).status == 2
    before, late = Store(office.project).vintage(), office.late_return("2023-03-01")
    after = fill(office, "2023-01", "2023-03")
    for table in ("hotels.days", "hotels.origins", "hotels.overall"):
        assert set(changed_months(before, after, table)) <= {"2023-03"}
    assert not unbalanced(office.project)
    assert rows(office.project, "SELECT count(*) FROM hotels.rejected WHERE reason LIKE '%frozen%'") == [(len(late),)]
    verdict = check(office.project, "days", "frozen_months")
    assert not verdict.passed
    assert "impute freeze 2023-02 --undo" in verdict.description

    assert impute("freeze", "2023-02", "--undo", *project).status == 0
    assert "2023-02" in changed_months(before, fill(office, "2023-03"))
    assert rows(office.project, "SELECT count(*) FROM hotels.rejected") == [(0,)]
    assert check(office.project, "days", "frozen_months").passed


def test_months_that_the_input_no_longer_reaches_leave_the_warehouse(office):
    office.file("2023-04").unlink()
    assert list(fill(office, "2023-03").parts("hotels.days")) == ["2023-01", "2023-02", "2023-03"]
    assert rows(office.project, "SELECT max(month) FROM hotels.aggregates") == [("2023-03",)]
    with pytest.raises(InputError, match=r"no returns from 2023-04.*cover 2023-01 to 2023-03"):
        fill(office, "2023-04")


def test_days_from_earlier_input_are_not_summed_as_if_current(office):
    office.late_return("2023-03-15")
    with pytest.raises(InputError, match="the days of 2023-03 have not been filled from the present input"):
        launch.run(office.project, ["returns", "aggregates"])


def test_the_gate_fails_its_checks_and_calls_the_command_and_the_webhook(office, monkeypatch):
    posted = []

    class Hook(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.handle_request, daemon=True).start()
        command = json.dumps([sys.executable, "-c", "open('alert.json', 'w').write(input())"])
        limits = "max_imputed_share = 0.1\nmax_rejected_share = 0\nmax_revision = 0"
        called = f'command = {command}\nwebhook = "http://127.0.0.1:{hook.server_port}"'
        office.project.settings_file.write_text(f"{SETTINGS}[quality]\n{limits}\n{called}")
        office.file("stranger").write_text("establishment_id,date,overnight_stays\nnobody,2023-04-09,1\n")
        office.late_return("2023-04-15")
        office.file("2023-03").unlink()
        vintage = fill(office, "2023-03", "2023-04")
    failed = {
        ("2023-03", "has_returns"),
        *(("2023-04", name) for name in ("imputation_rate", "rejections", "revision")),
    }
    assert {(alert["month"], alert["check"]) for alert in posted[0]["alerts"]} == failed
    assert json.loads((office.project.root / "alert.json").read_text()) == posted[0]
    assert posted[0]["vintage"] == vintage.number
    assert not any(check(office.project, "aggregates", name).passed for _, name in failed)
    assert rows(office.project, "SELECT overnight_stays FROM hotels.overall WHERE month = '2023-03'") == [(None,)]
