"""`impute table --rules`, the file of found rules, and the same figures from the pipeline."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from imputation_pipeline.project import Project
from imputation_pipeline.tables.rules import locating
from imputation_pipeline_tests.tables.rules.businesses import RULES, firms, obeys, with_gaps


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = Project(tmp_path).data("tables")
    folder.mkdir(parents=True)
    truth = firms(40)
    given = pd.concat([truth[:1].assign(wages=-truth.wages[:1]), with_gaps(truth[1:], 0.1)])
    given.to_csv(folder / "firms.csv", index=False)
    truth.to_csv(folder / "last.csv", index=False, sep=";", decimal=",")
    (folder / "rules.txt").write_text(RULES)
    monkeypatch.chdir(folder)
    return folder


def test_the_command_writes_the_edited_table_and_its_accounts(impute, folder):
    done = impute("table", "firms.csv", "--rules", "rules.txt", "--previous", "last.csv", "--classes", "exports")
    assert done.status == 0 and "Editing changed 1 of the reported values" in done.out
    assert obeys(pd.read_csv("output/completed.csv"))
    assert pd.read_csv("output/changes.csv")[["id", "column", "reason"]].values.tolist() == [["F000", "wages", "sign"]]
    assert "Records to review" in (folder / "output" / "report.html").read_text(encoding="utf-8")


def test_a_bad_rule_stops_the_command_before_anything_is_written(impute, folder):
    (folder / "rules.txt").write_text("sales >= 0\nsum(sales) > 0\n")
    done = impute("table", "firms.csv", "--rules", "rules.txt")
    assert done.status == 2 and "rules.txt: line 2: sum() looks across records" in done.err
    assert not (folder / "output").exists()


def test_a_record_that_still_fails_is_listed_and_sets_the_exit_status(impute, folder, monkeypatch):
    monkeypatch.setattr("imputation_pipeline.tables.report", lambda _: "")
    monkeypatch.setattr(locating.Search, "locate", lambda search, rows: (search.values[rows], rows < 0))
    firms(40).eval("revenue = revenue + 50 * (staff == staff.max())").to_csv("firms.csv", index=False)
    done = impute("table", "firms.csv", "--rules", "rules.txt")
    assert done.status == 1 and "still break a rule" in done.err
    assert "still_fails" in pd.read_csv("output/review.csv").kind.tolist()


def test_found_rules_can_be_given_back_as_rules(impute, folder, monkeypatch):
    monkeypatch.setattr("imputation_pipeline.tables.report", lambda _: "")
    table = firms(60)[["sales", "other", "revenue"]].set_axis(["Sales (€)", "if", "all `in`"], axis=1)
    table.iloc[0, 2] += 1
    table.to_csv("odd.csv", index=False)
    assert impute("table", "odd.csv").status == 0
    assert impute("table", "odd.csv", "--rules", "output/found_rules.txt").status == 0
    assert pd.read_csv("output/changes.csv").column.tolist() == ["all `in`"]


@pytest.mark.system
def test_the_warehouse_equals_the_command(impute, folder, tmp_path):
    from imputation_pipeline.orchestration import launch
    from imputation_pipeline.storage import open_warehouse

    project = Project(tmp_path)
    project.settings_file.write_text('[tables]\nrules = "rules.txt"\nprevious = "last.csv"\nrounds = 2\n')
    launch.run(project)
    assert (
        impute(
            "table", "firms.csv", "-o", tmp_path / "once", "--settings", project.settings_file, "--format", "parquet"
        ).status
        == 0
    )
    with open_warehouse(project) as warehouse:
        for name in ("completed", "filled", "changes", "review", "rules", "status", "totals"):
            once, stored = (
                pd.read_parquet(tmp_path / "once" / f"{name}.parquet"),
                warehouse.sql(f'select * from tables."{name}"').df(),
            )
            assert_frame_equal(stored.astype(once.dtypes), once, check_exact=True)
    assert "Records to review" in (project.reports / "tables.html").read_text(encoding="utf-8")
