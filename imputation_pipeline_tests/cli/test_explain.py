"""`impute explain` over a warehouse."""

import pytest

from imputation_pipeline.storage import open_warehouse
from imputation_pipeline_tests.cli import projects


@pytest.fixture
def project(tmp_path_factory):
    return projects.completed(tmp_path_factory.getbasetemp())


def one(project, sql):
    with open_warehouse(project) as connection:
        return connection.execute(sql).fetchone()


def test_a_reported_day_names_its_row_and_the_return_that_it_replaced(project, impute):
    who, when = one(project, "SELECT establishment_id, date FROM hotels.returns WHERE file LIKE '%corrected%'")
    told = " ".join(impute("explain", who, when, "--project", project.root).out.split())
    assert "Reported returns/corrected.csv, row 2: origin" in told
    assert "in returns.csv replaced by returns/corrected.csv" in told


def test_a_modelled_day_has_its_parts_and_interval(project, impute):
    sql = "SELECT establishment_id, date, overnight_stays FROM hotels.days WHERE source = 'model' ORDER BY 3 DESC"
    who, when, nights = one(project, sql)
    told = " ".join(impute("explain", "hotels", who, when, "--project", project.warehouse).out.split())
    assert float(told.split("Result nights ")[1].split(",")[0]) == pytest.approx(nights, abs=0.01)
    assert " Parts of the nights +" in told
    assert "90% interval overnight stays" in told


def test_a_crop_cell_is_told_by_country_and_year(project, impute):
    area, year = one(project, "SELECT area, year FROM crops.completed WHERE production_low < production_high")
    done = impute("explain", area, year, "--project", project.root)
    assert done.status == 0
    assert area in done.out.splitlines()[0]
    assert "Balancing: production" in done.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["H001"], "Write `impute explain H001 2024-03-31`"),
        (["tables", "1", "2"], "cannot explain"),
        (["H01", "2023-01-05"], "Did you mean"),
        (["H001", "5/1/2023"], "is not a date"),
        (["Atlantis", "2015"], "there is no area 'Atlantis'"),
    ],
)
def test_bad_usage_ends_with_one_message(project, impute, words, message):
    done = impute("explain", *words, "--project", project.root)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
