"""Other languages, names in place of codes, states that split, further flags, and the export's labels."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import crops
from imputation_pipeline.errors import InputError
from imputation_pipeline_tests.crops.conftest import cell, download, tidy

NAN = np.nan
HEADERS = {
    "fr": "Code zone (M49),Zone,Code Élément,Élément,Code Produit (CPC),Produit,Année,Unité,Valeur,Symbole",
    "es": "Código del área (M49),Área,Código del elemento,Elemento,Código del producto (CPC),Producto,Año,Unidad,Valor,"
    "Símbolo",
}
WORDS = {
    "fr": ("Espagne", "Monde", "Superficie récoltée", "Production", "tonnes"),
    "es": ("España", "Mundo", "Área cosechada", "Producción", "toneladas"),
}


def quick(data, **settings):
    return crops.impute(data, crops.Settings(method="interpolate", **settings))


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


@pytest.mark.parametrize("codes", [True, False])
@pytest.mark.parametrize("language", HEADERS)
def test_french_and_spanish_downloads_with_or_without_codes(language, codes, tmp_path):
    spain, world, area, production, tonnes = WORDS[language]
    rows = [
        f"{place},{element},0111,x,{year},{unit},{value},{flag}"
        for place in (f"724,{spain}", f"001,{world}")
        for year, flag, tons in [(2000, "A", 30), (2001, "E", 35), (2002, "A", 50)]
        for element, unit, value in [(f"5312,{area}", "ha", 10), (f"5510,{production}", tonnes, tons)]
    ]
    data = table("\n".join([HEADERS[language], *rows]))
    (data if codes else data.filter(regex="^(?!C[oó]d)")).to_csv(tmp_path / "in.csv", index=False)
    result = quick(tmp_path / "in.csv")
    assert result.totals.query("region == 'World'").production.tolist() == [30, 40, 50]
    assert set(result.completed.iso3) == {"ESP"} and (result.notes.level == "info").all()


def test_the_code_lists_of_a_spanish_archive_are_passed_over(tmp_path):
    with zipfile.ZipFile(tmp_path / "bulk.zip", "w") as archive:
        archive.writestr("Producción_S_Europa.csv", download((68, 2000, 1, "A", 5, "A")).to_csv(index=False))
        archive.writestr("Producción_S_Símbolos.csv", "Símbolo,Descripción\nA,Cifra oficial\n")
        archive.writestr("Producción_S_CódigosDelÁrea.csv", "Código del área,Área\n68,Francia\n")
    assert quick(tmp_path / "bulk.zip").completed.production.tolist() == [5]


@pytest.mark.parametrize("header", ["country", "area_code"])
def test_countries_are_found_by_name(header):
    names = {
        "Turkey": "TUR",
        "Korea, Republic of": "KOR",
        "Costa de Marfil": "CIV",
        "États-Unis": "USA",
        "China": "CHN",
    }
    data = tidy({name: ([1], [2]) for name in [*names, "World"]}).drop(columns=["area_code", "region"])
    result = quick(data.rename(columns={"area": header}))
    assert sorted(result.completed.iso3) == sorted(names.values())
    assert result.notes.query("level == 'warning'").topic.tolist() == ["no gap found"]
    assert result.totals.query("region == 'World'").production.item() == 10


def test_names_of_districts_are_not_taken_for_countries():
    data = tidy({name: ([1], [2]) for name in ("Georgia", "Alabama", "Florida")}).drop(columns="area_code")
    completed = quick(data).completed
    assert completed.iso3.isna().all() and set(completed.area_code) == {"Georgia", "Alabama", "Florida"}


@pytest.mark.parametrize("years", ["2018,2019,2020", "2018/19,2019/20,2020/21"])
def test_years_across_the_columns(years):
    data = table(f"area_code,item,element,{years}\nESP,rye,area_harvested,1,1,1\nESP,rye,production,2,,6")
    assert quick(data).completed[["year", "production"]].to_numpy().tolist() == [[2018, 2], [2019, 4], [2020, 6]]


def test_a_season_is_its_first_year_and_any_other_text_is_named():
    data = tidy({"a": ([1, 1], [2, NAN])})
    assert quick(data.assign(year=["1999/00", "2000-2001"])).completed.year.tolist() == [1999, 2000]
    with pytest.raises(InputError, match=r"column year.*2018/22"):
        quick(data.assign(year=["2018/22", "2019/23"]))


@pytest.mark.parametrize(("name", "split"), [("SDN", 2012), ("Sudan", 2012), ("ETH", 1993), ("BEL", 2000)])
def test_a_series_that_runs_across_a_split_is_filled_before_it(name, split):
    data = tidy({name: ([1] * 6, [10, 20, 30, 40, 50, 60]), "TCD" if name.isupper() else "Chad": ([1] * 6, [1] * 6)})
    data = data.assign(year=data.year - 2004 + split).drop(index=1, columns=["region", "area"])
    world = quick(data if name.isupper() else data.rename(columns={"area_code": "area"})).totals.query(
        "region == 'World'"
    )
    assert world.production.tolist() == [11, 21, 31, 41, 51, 61] and not world.partial.any()


def test_sdn_before_2012_is_the_former_sudan():
    own = tidy({"SDN": ([1, 1], [7, 8])}, 2011, "Wheat").drop(columns=["region", "area"])
    assert quick(own).completed.m49.tolist() == ["736", "729"]
    revised = quick([download((206, 2011, 1, "A", 5, "A")), own]).completed
    assert revised[["area_code", "year", "production"]].to_numpy().tolist() == [["206", 2011, 7], ["276", 2012, 8]]


def test_a_state_is_covered_by_its_predecessor_and_not_by_its_neighbour():
    rows = [(98, 2000, 1, "A", 5, "A"), (272, 2000, 1, "A", 7, "A")]  # Croatia, and Serbia before it was a state
    assert quick(download(*rows)).totals.production.tolist() == [12, 12]
    assert quick(download(*rows, (186, 2000, 1, "A", 8, "A"))).totals.production.tolist() == [13, 13]


@pytest.mark.parametrize("value", [None, 0])
@pytest.mark.parametrize("flag", ["L", "Q"])
def test_not_collected_and_suppressed_are_missing(flag, value):
    data = download((68, 2000, 1, "A", 2, "A"), (68, 2001, value, flag, value, flag), (68, 2002, 1, "A", 4, "A"))
    assert cell(quick(data).completed, 68, 2001).production == 3


def test_q_beside_a_figure_is_still_the_old_flag_for_a_questionnaire():
    assert quick(download((68, 2000, 1, "Q", 2, "Q"))).completed.production_source.item() == "observed"


def test_an_unknown_flag_is_mapped_by_following_the_advice(impute, tmp_path):
    flags = ["A", "E", "Z", "M"]
    data = download(*[(68, 2000 + n, 1, "A", [2, 9, 4, None][n], flag) for n, flag in enumerate(flags)])
    data.to_csv(tmp_path / "in.csv", index=False)
    command = [
        "crops",
        tmp_path / "in.csv",
        "-o",
        tmp_path / "out",
        "--method",
        "interpolate",
        "--set",
        "simulations=0",
    ]
    refused = impute(*command)
    assert refused.status == 2 and "--flag-meaning Z=" in refused.err
    assert impute(*command, "--flag-meaning", "Z=unofficial").status == 0
    exported = pd.read_csv(tmp_path / "out" / "faostat.csv").query("Element == 'Production'")
    assert exported.Flag.tolist() == ["A", "I", "Z", "M"] and exported.Value.tolist()[:3] == [2, 3, 4]


def test_the_export_keeps_flags_elements_and_units_and_gives_them_to_new_rows():
    data = download((68, 2000, 1.1, "P", 2, "B"), (68, 2002, 3.3, "T", 4, "X"))
    data = data.replace({"Element Code": {5312: 5321}, "Unit": {"ha": "1000 An"}})
    birds = quick(data).faostat.query("`Element Code` == 5321")
    assert birds[["Unit", "Value", "Flag"]].to_numpy().tolist() == [
        ["1000 An", value, flag] for value, flag in [(1.1, "P"), (2.2, "I"), (3.3, "T")]
    ]


def test_the_export_translates_old_flags():
    exported = quick(download((68, 2000, 1, "", 2, "*"), (68, 2001, 1, "F", 2, "A"))).faostat
    assert exported.Flag[exported.Element != "Yield"].tolist() == ["A", "E", "X", "E"]
