"""The command, the assets and the sample."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from imputation_pipeline.project import Project
from imputation_pipeline.second_phase import Settings, select, simulate
from imputation_pipeline.second_phase.job import JOB
from imputation_pipeline_tests.conftest import CHECKOUT
from imputation_pipeline_tests.second_phase.conftest import PLAN

OPTIONS = ("--size", PLAN.size, "--formula", PLAN.formula)


def test_the_command_gives_what_the_function_gives(impute, flats, inputs, tmp_path):
    assert impute("second-phase", *inputs, *OPTIONS, "--random-share", 0.5, "-o", tmp_path / "out").status == 0
    result = select(*flats[:2], PLAN.replace(random_share=0.5))
    for name in ("selected", "variances"):
        assert_frame_equal(pd.read_csv(tmp_path / "out" / f"{name}.csv"), result.tables()[name], check_dtype=False)
    assert "The risks" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_selected_rows_are_written_as_they_came(impute, flats, inputs, tmp_path):
    flats.first_phase.assign(id=flats.first_phase.id.map("{:06}".format)).to_csv(inputs[1], index=False)
    assert impute("second-phase", *inputs, *OPTIONS, "-o", tmp_path / "out").status == 0
    written = (tmp_path / "out" / "selected.csv").read_text(encoding="utf-8-sig").splitlines()
    assert len(written) == 121
    assert set(written) <= set(inputs[1].read_text().splitlines())


def test_a_formula_is_not_executed(impute, inputs, tmp_path):
    formula = f"area + I(open('{tmp_path / 'touched'}', 'w'))"
    finished = impute("second-phase", *inputs, "--formula", formula, "-o", tmp_path / "out")
    assert (finished.status, "unknown function 'open'" in finished.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


@pytest.mark.parametrize(
    "plan", [f'size = 120\nformula = "{PLAN.formula}"\nrandom_share = 0.5', ""], ids=["set", "bare"]
)
def test_the_warehouse_holds_the_one_off_result(impute, flats, inputs, tmp_path, plan, monkeypatch):
    from imputation_pipeline.orchestration import launch
    from imputation_pipeline.storage import open_warehouse

    flats.first_phase.assign(area=flats.first_phase.area.mask(flats.first_phase.index == 3)).to_csv(
        inputs[1], index=False
    )
    monkeypatch.setattr("imputation_pipeline.second_phase.backtesting.SPLITS_WITH_RESPONSE", 2)
    simulate(900, 700, with_rent=True).previous.to_csv(inputs[0], index=False)
    project, out = Project(tmp_path), tmp_path / "out"
    project.settings_file.write_text(f"[second_phase]\ncandidates = 10\n{plan}")
    launch.run(project)
    impute("second-phase", *inputs, "--settings", project.settings_file, "--format", "parquet", "-o", out)
    with open_warehouse(project) as warehouse:
        for name in ("selected", "units", "variances", "risks", *["bias"] * bool(plan)):
            stored = warehouse.execute(f"from second_phase.{name}").df()
            assert stored.to_csv() == pd.read_parquet(out / f"{name}.parquet").to_csv()
        assert warehouse.execute('select "row" from second_phase.rejected').fetchall() == [(5,)]
        assert len(warehouse.execute("from second_phase.notes").df()) == len(pd.read_parquet(out / "notes.parquet"))
    assert "Backtest" in (project.reports / "second_phase.html").read_text(encoding="utf-8")


def test_the_shipped_sample_is_the_simulators_and_is_clean(tmp_path):
    JOB.write_sample(tmp_path)
    shipped = CHECKOUT / "data" / "second_phase"
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        path.name: path.read_bytes() for path in shipped.iterdir()
    }
    rejected, notes = JOB.inspect(tmp_path, Settings(**JOB.sample_settings))
    assert rejected.empty
    assert set(notes.level) == {"info"}
