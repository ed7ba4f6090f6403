"""Layouts, flags, codes and bad input, on small made tables."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import crops
from imputation_pipeline.crops.cleaning import read_cells
from imputation_pipeline.crops.reading import read
from imputation_pipeline.errors import InputError
from imputation_pipeline_tests.crops.conftest import download, tidy

NAN = np.nan
FRANCE = [(68, 2000, 10, "A", 50, "A"), (68, 2001, 11, "E", 60, "I"), (68, 2002, 12, "A", 66, "X")]


def cells_of(data, **settings):
    return read_cells(data, crops.Settings(**settings))[0].cells


def test_estimates_are_discarded_unless_the_setting_keeps_them():
    assert list(cells_of(download(*FRANCE)).production_status) == ["official", "discarded estimate", "unofficial"]
    chosen = cells_of(download(*FRANCE), reimpute=["I", "X"])
    assert list(chosen.area_harvested) == [10, 11, 12]
    assert chosen.production.isna().tolist() == [False, True, True]


def test_an_ambiguous_era_is_asked_for_and_the_answer_decides():
    data = download((68, 2000, 10, "A", 50, "A"), (68, 2001, None, "M", None, "M"))
    with pytest.raises(InputError, match=r"row 3.*ambiguous: M means.*--flags"):
        cells_of(data)
    assert cells_of(data, flags="current").production_status[1] == "cannot exist"
    assert cells_of(data, flags="legacy").production_status[1] == "missing"


def test_t_in_a_tidy_table_is_ambiguous_only_beside_a_value():
    data = tidy({"a": ([1, 1], [2, NAN])}).assign(production_flag=["X", "T"], area_flag="X")
    assert cells_of(data).production_status[1] == "missing"
    with pytest.raises(InputError, match="ambiguous: T means"):
        cells_of(data.fillna({"production": 3}))


def test_own_flags():
    data = tidy({"a": ([1, 1], [2, 3])}).assign(production_flag=["ok", "guess"])
    with pytest.raises(InputError, match="the flag 'ok' is not among"):
        cells_of(data)
    assert cells_of(data, flags="own", reimpute=["guess"]).production.isna().tolist() == [False, True]


def test_a_zero_beside_a_positive_figure_is_missing():
    cells = cells_of(tidy({"a": ([0, 5, 0], [7, 0, 0]), "b": ([0, 1, 1], [NAN, 2, 2])}))
    assert list(cells.area_status[:4]) == ["placeholder zero", "official", "official", "official"]
    assert list(cells.production_status[:3]) == ["official", "placeholder zero", "official"]


def test_wide_and_long_give_the_same_cells_and_thousands_of_head_are_multiplied_out():
    long = download(*FRANCE).replace({"Element Code": {5312: 5321}, "Unit": {"ha": "1000 An"}})
    wide = long.pivot(index=list(long.columns[:4]) + ["Unit"], columns="Year", values=["Value", "Flag"])  # noqa: RUF005
    wide.columns = [f"Y{year}{'F' * (name == 'Flag')}" for name, year in wide.columns]
    columns = ["year", "area_harvested", "production", "area_status"]
    pd.testing.assert_frame_equal(cells_of(wide.reset_index())[columns], cells_of(long)[columns])
    assert cells_of(long).area_harvested[0] == 10_000


def test_releases_are_matched_by_code_and_the_later_one_revises(tmp_path):
    old = download((223, 2000, 10, "", 50, ""), (223, 2001, 10, "", 55, "*")).assign(Area="Turkey")
    new = download(("'792", 2001, 10, "A", 57, "A")).rename(columns={"Area Code (FAO)": "Area Code (M49)"})
    new.assign(Area="Türkiye", Item="Wheat, grain").to_csv(tmp_path / "new.csv", index=False, encoding="latin-1")
    result = crops.impute([old, tmp_path / "new.csv"], crops.Settings(method="interpolate", encoding="latin-1"))
    assert result.completed[["area_code", "area", "item", "region", "production"]].to_numpy().tolist() == [
        ["223", "Türkiye", "Wheat, grain", "Western Asia", production] for production in (50, 57)
    ]
    assert "another file revises the figure" in set(result.rejected.reason)


def test_aggregates_are_set_aside_and_not_counted_twice():
    rows = [(code, 2000, 1, "A", tonnes, "A") for code, tonnes in [(41, 90), (214, 10), (351, 100), (5000, 100)]]
    cereals = download(rows[0]).assign(**{"Item Code": 1717, "Item": "Cereals"})
    result = crops.impute(pd.concat([download(*rows), cereals]), crops.Settings(method="interpolate"))
    assert result.totals.production.tolist() == [100, 100]
    assert set(result.completed.area_code) == {"41", "214"}
    assert result.rejected.reason.value_counts().tolist() == [2, 2, 2]


def test_own_codes_are_not_mistaken_for_countries():
    districts = tidy({"Hill": ([1, 1], [2, NAN]), "Vale": ([1, 1], [2, 2])}, 1980).assign(
        area_code=["001"] * 2 + ["351"] * 2
    )
    cells = cells_of(districts)
    assert list(cells.area_code.unique()) == ["001", "351"]
    assert cells.production_status[1] == "missing"  # FAO's area 1 did not exist in 1981


def test_a_code_written_as_a_float_is_the_same_country():
    assert set(cells_of(download(*FRANCE).assign(**{"Area Code (FAO)": "68.0"})).area) == {"France"}


def test_a_country_in_two_regions_is_warned_of():
    cleaned, _ = read_cells(tidy({"a": ([1, 1], [2, 2])}).assign(region=["North", "South"]), crops.Settings())
    assert set(cleaned.cells.region) == {"South"} and "several regions" in set(cleaned.notes.topic)


def test_regions_can_be_overridden_by_setting_or_table():
    assert set(cells_of(download(*FRANCE)).region) == {"Western Europe"}
    assert set(cells_of(download(*FRANCE), regions={"FRA": "EU"}).region) == {"EU"}
    table = pd.DataFrame({"area_code": [68], "region": ["West"]})
    assert set(read(download(*FRANCE), crops.Settings(), regions=table).raw.region) == {"West"}


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda d: d[d["Element Code"] == 5312], {}, r"no production.*Download.*'Production' \(5510\)"),
        (lambda d: d[d["Element Code"] == 5510], {}, r"no area harvested.*'Area harvested' \(5312"),
        (lambda d: d.replace({"Unit": {"t": "bushels"}}), {}, "row 2, column Unit: unknown unit 'bushels'"),
        (lambda d: d.replace({"Year": {2002: 2092}}), {}, "row 5, column year: the year 2092 lies"),
        (lambda d: d.replace({"Year": {2002: 2000}}), {}, "row 5.*a second, different area.*row 1"),
        (lambda d: d.replace({"Flag": {"E": "F"}}), {}, "do not all belong to one era"),
        (lambda d: d.iloc[:0], {}, "no rows"),
        (lambda d: d, {"items": ["Weat"]}, "Did you mean 'Wheat'"),
        (lambda d: d, {"regions": {"Frnace": "EU"}}, "Did you mean 'France'"),
        (lambda d: d, {"reimpute": ["Z9"]}, "unknown flag 'Z9'"),
    ],
)
def test_bad_input_is_named(spoil, settings, message):
    with pytest.raises(InputError, match=message):
        cells_of(spoil(download(*FRANCE)), **settings)


def test_bad_rows_are_set_aside_with_their_reason():
    data = tidy({"a": ([1, 1, 1, 1], [2, -2, 2, 2])}).astype({"production": object})
    data.loc[2, "production"], data.loc[3, "area_code"] = "many", None
    result = crops.impute(data, crops.Settings(method="interpolate"))
    assert sorted(result.rejected.row) == [2, 3, 4]
    assert result.completed.production.tolist() == [2, 2, 2]
