"""FAO's files as they were downloaded."""

import zipfile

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


def cells_of(path, **settings):
    return read_cells(path, crops.Settings(**settings))[0].cells


def test_cassava_under_old_and_new_flags_has_the_same_reported_cells(real):
    old = cells_of(real / "faostat_legacy" / "FAOSTAT_data_4-8-2022.csv", reimpute=["F", "Im"])
    new = cells_of(real / "faostat_current" / "FAOSTAT_data_en_1-5-2023.csv", reimpute=["E", "I"])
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


@pytest.mark.parametrize("file", ["FAOSTAT_data_en_1-5-2023.csv", "coffee_production-quantity_raw.csv"])
def test_the_default_stays_near_faos_totals_and_within_its_years(real, file):
    result = crops.impute(real / "faostat_current" / file)
    cells, completed = result.cells, result.completed
    years = cells.year.where(cells.production_file.notna() | cells.area_file.notna()).groupby(cells.area_code)
    assert completed.production[~cells.year.between(years.transform("min"), years.transform("max"))].isna().all()
    assert (completed.production[(cells.production_given == 0) & cells.production_flag.isin(["E", "I"])] == 0).all()
    world = result.totals.query("region == 'World'").set_index("year").production
    assert (world / cells.groupby("year").production_given.sum()).between(0.98, 1.02).all()
    if "2023" in file:
        eastern_asia = result.totals.query("region == 'Eastern Asia' and year == 2021")
        assert eastern_asia.production.item() == pytest.approx(4.96e6, rel=1e-3)


def test_the_export_of_oceania_gives_each_row_back(real):
    path = real / "faostat_current" / "Production_Crops_Livestock_E_Oceania.zip"
    with zipfile.ZipFile(path) as archive:
        wide = pd.read_csv(archive.open(f"{path.stem}.csv"), low_memory=False)
    key = ["Area Code", "Item Code", "Element Code", "Year"]
    labels = wide[[*key[:3], "Element", "Unit"]]
    given = pd.concat(labels.assign(Year=y, Value=wide[f"Y{y}"], Flag=wide[f"Y{y}F"]) for y in range(1961, 2022))
    result = crops.impute(path, QUICK.replace(reimpute=[]))
    ours = result.faostat.astype(dict.fromkeys(key, int) | dict.fromkeys(["Element", "Unit", "Flag"], "str"))
    both = ours.merge(given, on=key, how="left", suffixes=("", "_given"))
    assert both.Element_given.notna().mean() > 0.95  # the rest are yields and areas that FAO does not give at all
    labelled = both.dropna(subset="Element_given")
    assert (labelled.Element == labelled.Element_given).all() and (labelled.Unit == labelled.Unit_given).all()
    assert {5321, 5424, 5313, 5410} <= set(labelled["Element Code"])

    stays = labelled[labelled.Flag_given.notna() & (labelled.Flag != "I") | (labelled.Flag_given == "I")]
    stays = stays[stays.Value_given > 0]
    is_yield = stays["Element Code"].between(5400, 5499)
    assert (stays.Flag == stays.Flag_given)[~is_yield].all() and (stays.Value == stays.Value_given)[~is_yield].all()
    assert (~is_yield).sum() == (result.cells[["area_given", "production_given"]] > 0).sum().sum()
    assert (stays.Flag == stays.Flag_given)[is_yield].mean() > 0.999
    assert (stays.Value / stays.Value_given)[is_yield].groupby(stays["Element Code"]).median().between(0.99, 1.01).all()
