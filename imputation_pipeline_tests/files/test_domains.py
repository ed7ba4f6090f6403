"""Each domain's input, saved in each of the forms that people use, gives the clean file's result."""

from dataclasses import replace

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from imputation_pipeline import crops, hotels, second_phase, sequences, tables
from imputation_pipeline.files import write_table
from imputation_pipeline_tests.files.dialects import Dialect

SPANISH = Dialect(separator=";", encoding="cp1252", line_end="\r\n", decimal=",", thousands=".", date="{0:%d/%m/%Y}")
DIALECTS = {
    "Spanish Excel": replace(SPANISH, title=True, shouting=True, totals=True),
    "German, Latin-1": replace(SPANISH, encoding="latin-1", thousands="\u00a0", date="{0.day}.{0.month}.{0.year}"),
    "Unicode text": Dialect(separator="\t", encoding="utf-16", date="{0.day} {0:%b %Y}", padded=True, margins=True),
    "old Mac": Dialect(encoding="utf-8-sig", line_end="\r", quote_all=True, date="{0:%Y-%m-%d} 00:00:00"),
    "workbook": Dialect(workbook=True, title=True, margins=True, totals=True),
}


def hotel_survey():
    survey = hotels.simulate(establishments=6, strata=1, months=2)
    frame = survey.establishments.assign(stratum="Añana")
    inputs = {"establishments": frame, "returns": survey.returns}
    return inputs, lambda paths: ["hotels", paths[0].parent, "--method", "donor"], "days"


def crop_statistics():
    reported = crops.simulate(countries=5, items=1, years=8).reported.assign(item="maté")
    return {"production": reported}, lambda paths: ["crops", *paths, "--method", "interpolate"], "completed"


def careers():
    wide = sequences.simulate(units=40, periods=6).reported.filter(regex=r"^(id|m\d+)$").astype({"id": "str"})
    wide = wide.astype(object).replace("school", "école").assign(id=lambda frame: frame["id"].str.zfill(3))
    return {"careers": wide}, lambda paths: ["sequences", *paths, "--method", "mict", "--cores", 1], "imputations"


def firms():
    return (
        {"firms": tables.simulate(40).reported},
        lambda paths: ["table", *paths, "--method", "regression"],
        "completed",
    )


def flats():
    waves = second_phase.simulate(120, 60)
    inputs = {"previous": waves.previous, "first_phase": waves.first_phase}
    options = ["--formula", "area + year + lift", "--size", 10]
    return inputs, lambda paths: ["second-phase", *paths, *options], "selected"


def save_parquet(frame, path):
    write_table(frame, path.with_suffix(".parquet"))
    return path.with_suffix(".parquet")


def labelled(write, ending):
    """Saves words as codes with value labels, as those programs hold them."""

    def save(frame, path):
        coded, labels = frame.copy(), {}
        for name in frame.columns[1:]:
            if frame[name].dtype.kind not in "fiu":
                codes, words = pd.factorize(frame[name])
                coded[name], labels[name] = pd.Series(codes).where(codes >= 0), dict(enumerate(words))
        write(coded, path.with_suffix(ending), variable_value_labels=labels)
        return path.with_suffix(ending)

    return save


EVERYWHERE = {name: dialect.save for name, dialect in DIALECTS.items()} | {"Parquet": save_parquet}
LABELLED = {"Stata": labelled(pyreadstat.write_dta, ".dta"), "SPSS": labelled(pyreadstat.write_sav, ".sav")}
CASES = [
    pytest.param(domain, form, id=f"{domain.__name__}, {form}")
    for domain in (hotel_survey, crop_statistics, careers, firms, flats)
    for form in [*EVERYWHERE, *(LABELLED if domain in (careers, firms) else [])]
]


@pytest.fixture(scope="module")
def clean_results():
    return {}


@pytest.mark.parametrize(("domain", "form"), CASES)
def test_the_same_result_as_from_a_clean_file(domain, form, clean_results, impute, tmp_path, monkeypatch):
    for package in (hotels, crops, sequences, tables, second_phase):
        monkeypatch.setattr(package, "report", lambda _: "")  # the charts would take most of the time
    inputs, command, main_table = domain()

    def run(save, name):
        (folder := tmp_path / name).mkdir()
        arguments = [*command([save(frame, folder / stem) for stem, frame in inputs.items()]), "-o", folder / "out"]
        done = impute(*arguments)
        if (form, name) == ("Spanish Excel", "saved") and domain in (crop_statistics, flats):  # 2.017, and no decimals
            assert (done.status, "--decimal" in done.err) == (2, True)
            done = impute(*arguments, "--decimal", ",")
        assert done.status == 0, done.err
        result = pd.read_csv(folder / "out" / f"{main_table}.csv", dtype=str, keep_default_na=False)
        topics = set(pd.read_csv(folder / "out" / "notes.csv").topic)
        return result.rename(columns=lambda header: header.lower().replace(" ", "_")), topics

    if domain not in clean_results:
        clean_results[domain] = run(Dialect().save, "clean")[0]
    result, topics = run((EVERYWHERE | LABELLED)[form], "saved")
    pd.testing.assert_frame_equal(result, clean_results[domain])
    if form in DIALECTS and DIALECTS[form].totals:
        assert {"title passed over", "totals row passed over"} <= topics


AWKWARD = """=1+<i>O'Neil</i>"; $\\x^$"""


@pytest.mark.parametrize(
    ("domain", "label"),
    [(hotel_survey, "Añana"), (crop_statistics, "maté"), (careers, "école"), (firms, "trade")],
)
def test_a_name_stays_text_in_the_report_and_the_workbooks(domain, label, impute, tmp_path):
    inputs, command, _ = domain()
    frames = {stem: frame.astype(object).replace(label, AWKWARD) for stem, frame in inputs.items()}
    paths = [Dialect().save(frame, tmp_path / stem) for stem, frame in frames.items()]
    done = impute(*command(paths), "-o", tmp_path / "out", "--format", "xlsx")
    assert done.status == 0, done.err
    assert "<i>O" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    sheets = [openpyxl.load_workbook(path).active for path in (tmp_path / "out").glob("*.xlsx")]
    kinds = {cell.data_type for sheet in sheets for row in sheet for cell in row if AWKWARD in str(cell.value)}
    assert kinds == {"s"}
