"""The command, the export, the explanation, the backtest and the sample."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import crops, schemas
from imputation_pipeline.crops.explanation import explain_cell
from imputation_pipeline.crops.job import JOB
from imputation_pipeline.crops.schemas import TOTALS
from imputation_pipeline.errors import InputError
from imputation_pipeline_tests.conftest import CHECKOUT
from imputation_pipeline_tests.crops.conftest import tidy


def test_the_command_writes_what_the_function_returns(impute, simulated, result, tmp_path):
    simulated.reported.to_csv(tmp_path / "in.csv", index=False)
    assert impute("crops", tmp_path / "in.csv", "-o", tmp_path / "out", "--set", "simulations=3").status == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out" / "completed.csv").production, result.completed.production)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Error against the share hidden" in page and "Suspicious yield jumps" in page


def test_the_command_refuses_bad_input_with_status_2(impute, simulated, tmp_path):
    simulated.reported.rename(columns={"production": "prodution"}).to_csv(tmp_path / "in.csv", index=False)
    done = impute("crops", tmp_path / "in.csv", "-o", tmp_path / "out")
    assert done.status == 2 and "prodution" in done.err and not (tmp_path / "out").exists()


def test_the_export_flags_imputed_cells_and_reads_back(result):
    production = result.faostat[result.faostat["Element Code"] == 5510]
    assert ((production.Flag == "I").to_numpy() == (result.completed.production_source != "observed")).all()
    again = crops.impute(result.faostat, crops.Settings(reimpute=["I"]))
    np.testing.assert_allclose(again.completed.production, result.completed.production)
    assert "yield disagrees" not in set(again.notes.topic)


def test_a_yield_jump_is_listed():
    result = crops.impute(tidy({"<b>": ([1, 1, 1, 1], [2, 2.1, np.nan, 16])}), crops.Settings(simulations=0))
    assert result.yields.loc[result.yields.suspicious, ["previous_year", "year"]].to_numpy().tolist() == [[2001, 2003]]
    assert "&lt;b&gt;" in crops.report(result)


@pytest.mark.parametrize(
    ("method", "part"), [("joint", "for other crops"), ("mixed", "region's year"), ("growth", "growth")]
)
def test_an_imputed_cell_is_explained(simulated, method, part):
    result = crops.impute(simulated.reported, crops.Settings(method=method))
    gap = result.cells[result.cells.production.isna() & result.cells.area_harvested.isna()].iloc[0]
    lines = dict(
        explain_cell(result.cells, result.estimates, result.completed, area=gap.area, item=gap["item"], year=gap.year)
    )
    assert lines["Input: production"].startswith(f"data, row {gap.production_row}: no value")
    assert any(part in detail for step, detail in lines.items() if step.startswith("Model"))
    value = lines["Result: production"].split(" t ")[0]
    assert float(value.replace(",", "")) == pytest.approx(result.completed.production[gap.name], rel=1e-4)
    assert lines["Balancing: production"].endswith(f"{value} t")


def test_the_parts_of_joint_multiply_to_its_estimate(result):
    parts = result.estimates[["production_own", "production_neighbours", "production_other_crops", "presence"]]
    np.testing.assert_allclose(parts.prod(axis=1), result.estimates.production_estimate)


def test_an_unknown_cell_gets_a_suggestion(result):
    name, tables = result.cells.area[0], (result.cells, result.estimates, result.completed)
    with pytest.raises(InputError, match="Did you mean"):
        explain_cell(*tables, area=name + "x", item="wheat", year=2020)
    with pytest.raises(InputError, match="Its years run from 2011 to 2024"):
        explain_cell(*tables, area=name, item="wheat", year=1990)


def test_the_backtest_scores_every_method_on_the_same_cells():
    scores = crops.backtest(crops.simulate().reported).query(
        "target == 'production' and measure == 'mean relative error'"
    )
    scores = scores.set_index("method")
    assert scores.scored.nunique() == 1 and scores.scored.min() > 100
    assert 0 < scores.error["joint"] < scores.error["interpolate"]
    assert scores.coverage.notna().tolist() == [True, False, False, False]


def test_the_sample_is_what_the_simulator_makes(tmp_path):
    JOB.write_sample(tmp_path)
    for file in tmp_path.iterdir():
        assert file.read_bytes() == (CHECKOUT / "data" / "crops" / file.name).read_bytes()
    rejected, notes = JOB.inspect(tmp_path, crops.Settings())
    assert rejected.empty and (notes.level == "info").all()


def test_totals_stored_without_intervals_still_pass_their_schema_and_are_drawn(result):
    added = ["estimated_share", "production_low", "production_high", "area_low", "area_high"]
    earlier = result.totals.drop(columns=added)
    schemas.validate(earlier, TOTALS)
    quiet = result.settings.replace(simulations=0)
    assert "Totals of the latest year" in crops.report(replace(result, totals=earlier, fitted=None, settings=quiet))
