"""FAO's files as they were downloaded."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import crops
from imputation_pipeline.crops.areas import known_areas
from imputation_pipeline.crops.cleaning import read_cells
from imputation_pipeline.crops.reading import read
from imputation_pipeline.errors import InputError
from imputation_pipeline_tests.crops.conftest import cell

DEFAULT, QUICK = crops.Settings(), crops.Settings(method="interpolate")


def cells_of(path):
    return read_cells(path, DEFAULT)[0].cells


def test_cassava_under_old_and_new_flags_has_the_same_reported_cells(real):
    old = cells_of(real / "faostat_legacy" / "FAOSTAT_data_4-8-2022.csv")
    new = cells_of(real / "faostat_current" / "FAOSTAT_data_en_1-5-2023.csv")
    both = old.merge(new, on=["area_code", "year"], suffixes=("", "_new"))
    assert len(both) == len(old)
    assert cell(new, 41, 2010).production_given == 4_550_000 and "351" not in set(new.area_code)
    for name in ("area_harvested", "production"):
        reported = both[name].notna()
        assert reported.sum() > 2500
        assert ((both[name] - both[f"{name}_new"]).abs() <= 1)[reported].mean() > 0.99  # FAO rounds anew
        assert (reported != both[f"{name}_new"].notna()).mean() < 0.01


@pytest.mark.parametrize(
    "file",
    ["faostat_current/Production_Crops_Livestock_E_Oceania.zip", "faostat_legacy/Production_Crops_E_Oceania.csv"],
)
def test_bulk_files(real, file):
    inputs = read(real / file, DEFAULT)
    wheat = inputs.raw.query("item == 'Wheat' and area == 'Australia' and year == 2018").set_index("variable").value
    assert wheat["production"] / wheat["area"] == pytest.approx(1.9178, abs=1e-4)
    assert not inputs.raw["item"].str.contains("Cereals, (?:primary|Total)|Citrus Fruit, Total|Meat, Poultry").any()
    assert "yield disagrees" not in set(inputs.notes.topic)  # so every unit of area and of yield is read rightly


def test_poultry_is_counted_in_head(real):
    cells = cells_of(real / "faostat_current" / "ukraine_FAOSTAT_data.csv")
    chickens = cells[cells["item"].str.startswith("Meat of chickens")]
    assert (1000 * chickens.production_given / chickens.area_given).between(1, 3).all()  # kg a bird


@pytest.mark.parametrize(("file", "countries"), [("FAOSTAT1.csv", 1), ("coffee_production-quantity_raw.csv", 85)])
def test_web_exports_with_m49_codes(real, file, countries):
    assert cells_of(real / "faostat_current" / file).area_code.nunique() == countries


@pytest.mark.parametrize(
    "name",
    ["wheat_yield_FAOSTAT_data", "india_FAOSTAT_data", "normalized_sample_14rows", "vietnam_nocodes_FAOSTAT_data"],
)
def test_a_download_without_production_is_told_what_to_fetch(real, name):
    with pytest.raises(InputError, match=r"Download the elements.*'Production' \(5510\)"):
        read(real / "faostat_current" / f"{name}.csv", DEFAULT)


def test_working_system_wheat(real):
    result = crops.impute(real / "sws" / "wheatSUA.csv", QUICK)
    completed = result.completed
    assert not {"298", "351", "357"} & set(completed.area_code)
    assert np.isnan(cell(completed, 228, 2010).production)
    assert cell(completed, 228, 1991).counted and not cell(completed, 185, 1991).counted
    world = result.totals[result.totals.region == "World"].set_index("year").production
    assert world.pct_change().abs().max() < 0.2 and 640e6 < world[2010] < 660e6


def test_the_table_of_countries_agrees_with_faostats_definitions(real):
    groups = pd.read_csv(real / "regions" / "faostat_definitions_country_group_2022-10-01.csv", keep_default_na=False)
    ours = known_areas()
    groups = groups[groups["Country Group"].isin(ours.region)].set_index("Country Code")
    assert len(groups) > 200
    assert (ours.region[groups.index] == groups["Country Group"]).all()
    assert (ours.m49[groups.index].astype(int) == groups["M49 Code"]).all()
