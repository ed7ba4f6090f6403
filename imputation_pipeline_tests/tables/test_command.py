"""`impute table`, the sample, and the same figures from the pipeline."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from imputation_pipeline.project import Project
from imputation_pipeline.tables import Settings, simulate
from imputation_pipeline.tables.job import JOB

SAMPLE = Path(__file__).resolve().parents[2] / "data" / "tables"
RETURNS = """Firm ID,Año (t),<b>Staff</b>,share,kind,remarks
007,2019,12,0.25,a,NA
010,2020,,0.5,b,"late, again"
NA,2021,16,1,,
12345678901234567890,2022,19,,a,007
011,2023,20,0.125,a,-
"""


def text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


@pytest.mark.parametrize("method", ["auto", "regression"])
def test_what_was_reported_comes_back_letter_for_letter(impute, tmp_path, method):
    (tmp_path / "in.csv").write_text(RETURNS, encoding="utf-8")
    assert impute("table", tmp_path / "in.csv", "-o", tmp_path, "--method", method, "--imputations", 2).status == 0
    given, completed, draws = (text(tmp_path / f"{name}.csv") for name in ("in", "completed", "imputations"))
    assert_frame_equal(completed.mask(given == "", ""), given)
    assert (completed == "").sum().tolist() == [0, 0, 0, 0, 0, 1]
    assert_frame_equal(draws[5:].drop(columns="imputation").reset_index(drop=True).mask(given == "", ""), given)
    filled = text(tmp_path / "filled.csv")
    assert filled[["record", "id", "column"]].values.tolist()[:2] == [["2", "010", "<b>Staff</b>"], ["3", "NA", "kind"]]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Staff" in page and "<b>Staff" not in page and "Convergence" in page


def test_other_formats_give_the_same_table(impute, tmp_path, monkeypatch):
    monkeypatch.setattr("imputation_pipeline.tables.report", lambda _: "")
    firms = simulate(30).reported.assign(
        large=lambda firms: (firms.employees > 9).astype("boolean").mask(firms.index == 3)
    )
    firms.to_csv(tmp_path / "a.csv", index=False)
    firms.to_csv(tmp_path / "b.csv", index=False, sep=";", decimal=",", encoding="utf-16", na_rep="NA")
    firms.to_parquet(tmp_path / "c.parquet")
    firms.to_excel(tmp_path / "d.xlsx", index=False)
    outputs = set()
    for path in sorted(tmp_path.iterdir()):
        assert impute("table", path, "-o", tmp_path / "out", "--method", "em").status == 0
        outputs.add((tmp_path / "out" / "completed.csv").read_text())
    assert len(outputs) == 1


def test_a_stray_word_among_numbers_stops_the_command(impute, tmp_path):
    (tmp_path / "in.csv").write_text("x,y\n" + "".join(f"{row},{row if row != 7 else 'l7'}\n" for row in range(20)))
    done = impute("table", tmp_path / "in.csv", "-o", tmp_path / "out")
    assert done.status == 2 and "in.csv, row 9, column y: not a number: 'l7'" in done.err
    assert not (tmp_path / "out").exists()


def test_the_sample_is_what_the_simulator_writes(tmp_path):
    JOB.write_sample(tmp_path)
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == {p.name: p.read_bytes() for p in SAMPLE.iterdir()}
    rejected, notes = JOB.inspect(tmp_path, Settings())
    assert rejected.empty and notes.subject.tolist() == ["firm_id"]


@pytest.mark.parametrize("several", [False, True])
def test_the_warehouse_equals_the_command(impute, tmp_path, several):
    from imputation_pipeline.orchestration import launch
    from imputation_pipeline.storage import open_warehouse

    project = Project(tmp_path)
    project.data("tables").mkdir(parents=True)
    simulate(14, missing=0.2).reported[["firm_id", "employees", "sector", "turnover"]].to_csv(
        tmp_path / "firms.csv", index=False
    )
    shutil.copy(tmp_path / "firms.csv", project.data("tables"))
    if several:
        (project.data("tables") / "other.csv").write_text("sector,height\n1,1.5\n2.5,\n4,2.5\n5,3\n")
    project.settings_file.write_text("[tables]\nimputations = 2\nrounds = 2\n")
    launch.run(project)
    options = "--settings", project.settings_file, "--format", "parquet"
    assert impute("table", tmp_path / "firms.csv", "-o", tmp_path / "once", *options).status == 0
    with open_warehouse(project) as warehouse:
        for name in ("completed", "filled", "columns", "errors", "weights", "imputations", "convergence"):
            once = pd.read_parquet(tmp_path / "once" / f"{name}.parquet")
            only = "where input_file = 'firms.csv'" if several else ""
            stored = warehouse.sql(f'select * from tables."{name}" {only}').df()
            assert_frame_equal(stored[once.columns].astype(once.dtypes), once, check_exact=True)
        assert warehouse.sql("select count(distinct method) from tables.backtest").fetchall() == [(6,)]
        if several:
            assert warehouse.sql("select count(height) from tables.completed").fetchall() == [(4,)]
    assert "Expected error" in (project.reports / "tables.html").read_text(encoding="utf-8")
