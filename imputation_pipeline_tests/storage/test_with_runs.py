"""The store's warnings and remedies, followed with real runs."""

import re
import shutil

import pytest

from imputation_pipeline.orchestration import launch
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store, cautions, parquet
from imputation_pipeline_tests.orchestration.survey import Office
from imputation_pipeline_tests.storage.conftest import rows

pytestmark = pytest.mark.system
NIGHTS = "SELECT round(sum(overnight_stays), 6) FROM hotels.{}"


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    project = Office(tmp_path_factory.mktemp("published"), 3).deliver().project
    launch.run(project, ["hotels"], first="2023-01")
    return project


@pytest.fixture
def store(published, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(published.root, tmp_path / "project"))
    return Store(Project(tmp_path / "project"))


def test_a_backfill_of_one_month_publishes_no_vintage(store, impute):
    assert impute("run", "--from", "2023-02", "--to", "2023-02").status == 0
    assert store.numbers() == [1]


def test_the_remedy_for_days_that_were_run_alone_brings_every_table_up_to_date(store, impute):
    settings = store.project.settings_file
    settings.write_text(settings.read_text().replace("donor", "expansion"))
    assert impute("run", "--select", "hotels/days", "--from", "2023-03").status == 0
    outdated, mixed = cautions(store.vintage(), "hotels")
    assert re.search("aggregates.* of 2023-03 are older than their days", outdated)
    assert "by `donor` in 2023-01 to 2023-02 and by `expansion` in 2023-03" in mixed
    assert rows(store.project, NIGHTS.format("days")) != rows(store.project, NIGHTS.format("aggregates"))
    assert impute("freeze", "2023-03").status == 2

    assert impute(*re.search("`impute (.*)`", outdated)[1].split()).status == 0
    assert cautions(store.vintage(), "hotels") == [mixed]
    assert rows(store.project, NIGHTS.format("days")) == rows(store.project, NIGHTS.format("aggregates"))
    assert impute("freeze", "2023-03").status == 0


@pytest.mark.parametrize("table", ["days", "overall"])
def test_an_altered_file_stops_a_run_that_reads_it_and_is_mended_by_one_that_makes_it(store, impute, table):
    before, name = rows(store.project, NIGHTS.format("overall")), store.vintage().tables[f"hotels.{table}"].files[1]
    figures = store.read([name])
    store.file(name).write_bytes(parquet.encoded(figures.assign(overnight_stays=3 * figures.overnight_stays)))
    refused = impute("run", "--select", "hotels/report")
    assert (refused.status, name in refused.err) == (2, True)

    mended = impute("run", "--select", "hotels", "--from", "2023-01")
    assert mended.status == 0, mended.err
    assert (impute("verify").status, rows(store.project, NIGHTS.format("overall"))) == (0, before)
