"""`impute query` over a warehouse."""

import shutil
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels.questions import database
from imputation_pipeline_tests.cli import projects


@pytest.fixture
def project(tmp_path_factory):
    return projects.completed(tmp_path_factory.getbasetemp())


def test_the_warehouse_gives_what_the_result_gives(project, tmp_path):
    result = hotels.impute(**projects.survey())
    copy = shutil.copy(project.warehouse, tmp_path / "copy.duckdb")
    for source, by in ((project.root, ["week", "category"]), (str(copy), ["origin", "stratum"])):
        stored, direct = (hotels.query(one, by=by, margins=True) for one in (source, result))
        assert stored.overnight_stays_low.notna().all()
        pd.testing.assert_frame_equal(stored, direct, rtol=1e-5)


def test_it_prints_figures_with_their_intervals(project, impute):
    options = ["--from", "2023-02-06", "--to", "2023-02-12", "--stratum", "S01,S02", "--by", "stratum"]
    done = impute("query", "--project", project.root, *options)
    row = hotels.query(project, first="2023-02-06", last="2023-02-12", by="stratum").iloc[1]
    assert done.out.startswith("2023-02-06 to 2023-02-12; stratum S01,S02\n")
    (line,) = (line for line in done.out.splitlines() if line.startswith("S02"))
    assert f"{row.overnight_stays:,.0f} ±{row.overnight_stays_high - row.overnight_stays:,.0f}" in line
    assert line.endswith(f"{row.imputed_share:.0%}")


def test_it_writes_csv_and_workbooks_in_which_labels_stay_text(project, impute, tmp_path):
    for name in ("table.csv", "table.xlsx"):
        assert impute("query", "--project", project.root, "--by", "category", "-o", tmp_path / name).status == 0
    expected = hotels.query(project, by="category").overnight_stays.tolist()
    assert pd.read_csv(tmp_path / "table.csv").overnight_stays.tolist() == pytest.approx(expected)
    (cell,) = (cell for cell in openpyxl.load_workbook(tmp_path / "table.xlsx").active["A"] if cell.value == "=1+2")
    assert cell.data_type == "s"
    assert list(pd.read_excel(tmp_path / "table.xlsx", engine="openpyxl").overnight_stays) == pytest.approx(expected)
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert sheet["A1"].value == "Hotel occupancy survey, by category"
    formats = {heading.value: figure.number_format for heading, figure in zip(sheet[4], sheet[5], strict=True)}
    assert (formats["Overnight stays (nights)"], formats["Mean stay (nights)"]) == ("#,##0", "#,##0.00")


def test_a_suppressed_row_prints_no_figure(project, impute):
    done = impute("query", "--project", project.root, "--by", "municipality", "--publish")
    hidden = [line.split() for line in done.out.splitlines() if line.endswith("confidential")]
    assert {len(words) for words in hidden} == {2}
    assert "\nTotal " in done.out
    lenient = ["--publish", "--min-establishments", 1, "--dominance", 1]
    assert "confidential" not in impute("query", "--project", project.root, "--by", "municipality", *lenient).out


def test_it_says_when_a_table_is_confidential(project, impute):
    assert "rows are confidential" in impute("query", "--project", project.root, "--by", "municipality").err
    assert impute("query", "--project", project.root, "--by", "month").err == ""


def test_the_cautions_of_the_store_are_warnings(project, impute, monkeypatch):
    monkeypatch.setattr(database, "stored_cautions", lambda *_: ["The aggregates of 2023-02 are out of date."])
    assert impute("query", "--project", project.root).err == "Warning: The aggregates of 2023-02 are out of date.\n"
    with pytest.warns(UserWarning, match="2023-02 are out of date"):
        hotels.query(project)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--to", "2023-04-01"], "lies outside the data"),
        (["--territory", "Nort"], "Did you mean 'North'?"),
        (["--dominance", "0.7"], "Add --publish"),
        (["-o", "table.doc"], "unknown output format"),
        (["--by", "day,municipality,origin", "--margins", "--no-intervals"], "too many to print"),
    ],
)
def test_bad_usage_ends_with_one_message(project, impute, options, message):
    done = impute("query", "--project", project.root, *options)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_without_a_warehouse_it_says_how_to_make_one(impute, tmp_path):
    (tmp_path / "data").mkdir()
    assert "Make it with `impute run`" in impute("query", "--project", tmp_path).err
    (tmp_path / "days.csv").write_text("establishment_id\nA\n")
    assert impute("query", "--project", tmp_path / "days.csv").status == 2


def test_it_loads_no_library_that_it_can_spare(project):
    script = "import sys; from imputation_pipeline import hotels; hotels.query(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script, project.root], capture_output=True, text=True, check=True)
    assert "duckdb" in loaded.stdout.split()
    assert not {"dagster", "matplotlib", "numba", "pandera", "scipy.optimize"} & set(loaded.stdout.split())
