"""`format_1.zip` is a project as release 1.0.0 stored it. Never make it again: every later release must open it.

It holds a simulated survey of three establishments over three months, filled by `donor`. Vintage 1 has January and
February, vintage 2 freezes January, and vintage 3 adds March.
"""

import zipfile
from pathlib import Path

import duckdb
import pytest

from imputation_pipeline.orchestration import launch
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store, open_warehouse, stored_cautions
from imputation_pipeline_tests.orchestration.conftest import rows
from imputation_pipeline_tests.orchestration.survey import FIGURES, assert_same, changed_months, contents, unbalanced
from imputation_pipeline_tests.storage.conftest import publish
from imputation_pipeline_tests.storage.test_opening import FILE_VERSION_OF_DUCKDB_1_0, file_version

NIGHTS = "SELECT month, round(overnight_stays)::INTEGER FROM hotels.overall ORDER BY month"
PUBLISHED = [("2023-01", 2326), ("2023-02", 2512), ("2023-03", 2757)]
needs_duckdb_2 = pytest.mark.skipif(duckdb.__version__.startswith("1."), reason="it wrote its warehouse for DuckDB 2")


@pytest.fixture
def project(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format_1.zip")) as stored:
        stored.extractall(tmp_path)
    return Project(tmp_path)


@needs_duckdb_2
def test_its_warehouse_opens_and_can_be_built_again_from_its_store(project):
    assert rows(project, NIGHTS) == PUBLISHED
    stored = contents(project)
    project.warehouse.unlink()
    Store(project).restore_outputs()
    assert_same(contents(project), stored)


def test_its_vintages_can_be_compared_and_exported(project, impute):
    shown = impute("revisions", 1, 3, "--project", project.root).out
    assert "added    data/hotels/returns/2023-03.csv" in shown
    assert "2023-01 frozen" in shown
    assert impute("revisions", 1, "--export", project.root / "first.duckdb", "--project", project.root).status == 0
    with duckdb.connect(project.root / "first.duckdb", read_only=True) as first:
        assert [month for month, _ in first.execute(NIGHTS).fetchall()] == ["2023-01", "2023-02"]


def test_a_run_goes_on_from_it_and_keeps_its_frozen_month(project):
    before = Store(project).vintage()
    project.settings_file.write_text('[hotels]\nmethod = "expansion"')
    after = launch.run(project, FIGURES)
    assert (after.number, changed_months(before, after)) == (4, ["2023-02", "2023-03"])
    assert rows(project, NIGHTS)[0] == PUBLISHED[0]
    assert not unbalanced(project)


@needs_duckdb_2
def test_it_passes_verification_and_its_runs_are_listed_with_their_months(project, impute):
    assert impute("verify", "--project", project.root).status == 0
    listed = impute("revisions", "--list", "--project", project.root).out.splitlines()
    assert [line.partition("months: ")[2][-7:] for line in listed] == ["2023-02", "", "2023-03"]
    with open_warehouse(project) as connection:
        assert stored_cautions(connection, "hotels") == []


def test_its_warehouse_is_written_anew_for_old_drivers_even_by_a_run_that_changes_nothing(project):
    assert file_version(project.warehouse) > FILE_VERSION_OF_DUCKDB_1_0
    assert publish(Store(project), {}).number == 3
    assert file_version(project.warehouse) == FILE_VERSION_OF_DUCKDB_1_0
    assert rows(project, NIGHTS) == PUBLISHED
