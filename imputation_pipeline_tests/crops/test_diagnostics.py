"""The paper's diagnostics, and the second form of its growth method."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import crops
from imputation_pipeline.crops import diagnostics, items
from imputation_pipeline_tests.crops.conftest import cell, download, tidy

NAN = np.nan
QUICK = crops.Settings(method="interpolate")


def test_joint_fits_a_reported_yield_without_seeing_it():
    production = 30 * np.exp(np.random.default_rng(0).normal(0, 0.02, 15))
    production[7] = 90
    fitted = crops.impute(tidy({"a": ([10] * 15, production)})).fitted.set_index("year")
    assert fitted["yield"][2007] == 9 and fitted.fitted[2007] == pytest.approx(3, rel=0.1)
    assert fitted.residual.idxmax() == 2007


def test_residuals_are_summarised_and_tested_by_country():
    rng = np.random.default_rng(1)
    series = {"normal": rng.normal(size=60), "skewed": rng.exponential(size=60) ** 2, "short": [1.0, -7.0]}
    fitted = pd.concat(
        pd.DataFrame({"item": "rye", "area_code": n, "area": n, "residual": r}) for n, r in series.items()
    )
    table = diagnostics.residuals(fitted).set_index("area")
    assert table.normality["normal"] > 0.05 > 0.001 > table.normality["skewed"]
    assert table.loc["short", ["years", "mean", "spread"]].tolist() == [2, -3, 5] and np.isnan(table.normality["short"])


def test_missingness_by_size():
    series = {f"c{size}": ([1] * 4, [size] * size + [NAN] * (4 - size)) for size in (1, 2, 3, 4)}
    table = crops.impute(tidy(series), QUICK).missingness
    assert table["size"].tolist() == diagnostics.SIZES
    assert table.production_missing.tolist() == [0.75, 0.5, 0.25, 0] and not table.area_missing.any()


def test_counts_by_original_flag():
    data = download((68, 2000, 10, "A", 50, "A"), (68, 2001, 11, "A", 60, "I"), (68, 2002, 12, "A", 66, "X"))
    assert crops.impute(data, QUICK).flag_counts.drop(columns="item").to_numpy().tolist() == [
        ["A", "official", 3, 1],
        ["I", "discarded estimate", 0, 1],
        ["X", "unofficial", 0, 1],
    ]


def test_growth_by_group_follows_the_countrys_other_cereals():
    series = {
        "wheat": {"a": [10, NAN, NAN], "b": [100, 200, 600]},
        "barley": {"a": [30, 33, NAN]},
        "maize": {"a": [70, 87, NAN]},
        "potatoes": {"a": [5, 500, 5]},
    }
    data = pd.concat(tidy({c: ([1] * 3, p) for c, p in rows.items()}, item=item) for item, rows in series.items())
    settings = crops.Settings(method="growth", growth_by="group")
    result = crops.impute(data, settings)
    wheat = result.completed.query("item == 'wheat' and area == 'a'")
    assert wheat.production.tolist() == pytest.approx([10, 12, 36])
    assert wheat.production_source.tolist()[1:] == ["growth: group growth", "growth: regional growth"]
    assert result.notes.query("topic == 'no commodity group'").subject.tolist() == ["potatoes"]

    regrouped = crops.impute(data, settings.replace(groups={"wheat": "Roots and tubers"})).completed
    assert cell(regrouped[regrouped["item"] == "wheat"], "a", 2001).production == pytest.approx(1000)


def test_groups_by_fao_code_cpc_code_or_name():
    codes = {
        "Blé": "15",
        "Manioc": "CPC 01520.01",
        "Maïs": "CPC 112",
        "Beef": "CPC 21111.01",
        "Lentil": None,
        "Wine": "564",
    }
    found = items.groups(pd.DataFrame({"item": list(codes), "item_code": list(codes.values())}), {})
    assert found.fillna("").tolist() == ["cereals", "roots and tubers", "cereals", "meat", "pulses", ""]
