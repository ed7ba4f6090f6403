"""The assets give the one-off result, and can be rerun for chosen commodities."""

import pandas as pd

from imputation_pipeline import crops
from imputation_pipeline.orchestration import launch
from imputation_pipeline.project import Project
from imputation_pipeline.storage import open_warehouse


def stored(project, table):
    with open_warehouse(project) as warehouse:
        return warehouse.sql(f"select * from crops.{table}").df()


def test_the_warehouse_equals_the_one_off_result_and_a_commodity_can_be_rerun(impute, tmp_path):
    project, data = Project(tmp_path), crops.simulate(countries=6, items=3, years=10).reported
    project.data("crops").mkdir(parents=True)
    data.to_csv(project.data("crops") / "production.csv", index=False)
    project.settings_file.write_text("[crops]\nsimulations = 2\n")
    launch.run(project)
    expected = crops.impute(data)
    for table in ("completed", "totals", "fitted", "residuals", "missingness"):
        ours, theirs = stored(project, table), getattr(expected, table)
        pd.testing.assert_frame_equal(ours.select_dtypes("float"), theirs.select_dtypes("float"))
    assert len(stored(project, "simulation")) == 4  # two draws of two methods
    chart = tmp_path / "charts" / "wheat.svg"
    assert impute("explain", data.area[0], "--item", "wheat", "--chart", chart, "--project", tmp_path).status == 0
    assert all(label in chart.read_text() for label in ("Area (ha)", "Yield (t/ha)", "Production (t)"))
    assert set(stored(project, "cells").production_file) == {"data/crops/production.csv"}

    # Wheat is chosen, maize has changed, and potatoes keep their fit.
    project.settings_file.write_text('[crops]\nmethod = "interpolate"\n')
    data.loc[data["item"] == "maize", "production"] *= 2
    data.to_csv(project.data("crops") / "production.csv", index=False)
    stages = [f"crops/{name}" for name in ("raw", "cells", "yields", "model", "estimates", "completed")]
    launch.run(project, select=stages, config={"crops/model": {"items": ["wheat"]}})
    assert stored(project, "fits").set_index("item").method.to_dict() == {
        "maize": "interpolate",
        "potatoes": "joint",
        "wheat": "interpolate",
    }
    assert stored(project, "completed").production.notna().all()
