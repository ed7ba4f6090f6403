"""A project that release 5b4455b itself has stored, with its history of runs and its frozen months."""

import io
import os
import shutil
import subprocess
import sys
import tarfile

import pytest

from imputation_pipeline.orchestration import build, launch
from imputation_pipeline.orchestration.instance import open_instance
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.conftest import CHECKOUT
from imputation_pipeline_tests.orchestration.conftest import rows, skip_rendering
from imputation_pipeline_tests.orchestration.survey import Office, assert_same, changed_months, contents, unbalanced

pytestmark = pytest.mark.system
RELEASE = "5b4455b"
SETTINGS = '[hotels]\nimputations = 3\nshortest_series = 14\n[crops]\nmethod = "interpolate"\nsimulations = 0\n'


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs the released `impute` command."""
    folder = tmp_path_factory.mktemp("released")
    command = ["git", "-C", CHECKOUT, "archive", RELEASE, "imputation_pipeline", "data/crops"]
    packed = subprocess.run(command, capture_output=True, check=False) if shutil.which("git") else None
    if not packed or packed.returncode:
        pytest.skip(f"this checkout has no history back to {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder, filter="data")

    def impute(*arguments):
        command = [sys.executable, "-m", "imputation_pipeline", *map(str, arguments)]
        subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, check=True)

    impute.folder = folder
    return impute


def test_it_opens_and_runs_on_and_its_frozen_months_stay(released, impute, tmp_path, monkeypatch):
    skip_rendering(monkeypatch.setattr)
    office = Office(tmp_path, 4, SETTINGS).deliver("2023-01", "2023-02", "2023-03")
    project, at = office.project, ["--project", tmp_path]
    shutil.copytree(released.folder / "data" / "crops", project.data("crops"))
    released("run", *at, "--from", "2023-01")
    released("freeze", *at, "--through", "2023-02")
    before, stored = Store(project).vintage(), contents(project, "hotels", "crops")
    assert "hotels.donor_days" not in before.tables

    assert len(build.definitions(project).load_asset_value(["crops", "totals"])) == len(stored["crops.totals"])
    assert impute("verify", *at).status == impute("query", *at).status == 0
    assert_same(contents(project, "hotels", "crops"), stored)
    launch.run(project, ["hotels/days", "hotels/aggregates", "hotels/report", "crops/totals", "crops/report"])

    office.deliver("2023-04")
    failed = {}
    config = {"crops/model": {"items": ["Wheat"]}}
    after = launch.run(project, first="2023-01", config=config, failed_check=failed.__setitem__)
    assert not [check for check in failed if check.split()[0] in ("frozen_months", "tables_agree", "schema")]
    for table in ("days", "origins", "draws", "aggregates", "territories", "overall"):
        assert set(changed_months(before, after, f"hotels.{table}")) <= {"2023-03", "2023-04"}
    assert after.frozen == before.frozen
    assert rows(project, "SELECT count(DISTINCT month) FROM hotels.comparison") == [(4,)]
    assert rows(project, "SELECT * FROM crops.notes GROUP BY ALL HAVING count(*) > 1") == []
    assert not unbalanced(project)
    with open_instance(project) as instance:
        assert [run.is_success for run in instance.get_runs()] == [True] * 3
