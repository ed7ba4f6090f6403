"""`impute release`: the four files as their readers see them, holds, and later releases."""

import functools
import json

import openpyxl
import pandas as pd
import pytest
from pyjstat import pyjstat
from pysdmx.io import read_sdmx

from imputation_pipeline.hotels.release.standing import KEY, in_order
from imputation_pipeline.project import Project
from imputation_pipeline.reporting import charts
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.hotels.releases import modelled, summed
from imputation_pipeline_tests.storage.conftest import publish

LABELS = {"North": "=1+2", "South": "<script>x</script>", "Coast": "007"}
FILES = ["release.csv", "release.html", "release.json", "release.xlsx"]


@functools.cache
def tables():
    result, release = modelled()
    verdicts = result.overall[["month"]].assign(verdict="ready", reasons=pd.array([None] * 15, dtype="str"))
    return {
        "release": in_order(release.replace({"group": LABELS})),
        "release_sums": summed(result),
        "verdicts": verdicts,
    }


@pytest.fixture
def office(tmp_path, impute, monkeypatch):
    monkeypatch.setattr(charts, "data_uri", lambda *_: "data:,")
    (tmp_path / "data").mkdir()

    class Office:
        store, releases = Store(Project(tmp_path)), tmp_path / "output" / "releases"

        def publish(self, **changed):
            publish(self.store, {f"hotels.{name}": rows for name, rows in (tables() | changed).items()})

        def release(self, *options):
            return impute("release", "--project", tmp_path, *options)

        def log(self):
            return [json.loads(line) for line in (self.releases / "log.jsonl").read_text().splitlines()]

    Office().publish()
    return Office()


def cells(path):
    return {sheet.title: [cell for row in sheet.iter_rows() for cell in row] for sheet in openpyxl.load_workbook(path)}


def test_all_four_files_hold_the_table_with_labels_as_text_and_no_establishment(office):
    done = office.release()
    assert (done.status, done.err) == (0, "")
    folder, expected = office.releases / "2024-03", tables()["release"].query("month == '2024-03'")
    assert sorted(path.name for path in folder.iterdir()) == FILES
    assert (expected.status == "confidential").any()

    (dataset,) = read_sdmx(folder / "release.csv").data
    assert "LOCAL:HOTEL_OCCUPANCY(1.0)" in dataset.short_urn
    sdmx = pd.DataFrame(dataset.data.to_dict("list"))
    assert list(sdmx.GROUP) == list(expected.group.replace("=1+2", "'=1+2"))
    for name, column in (("value", "OBS_VALUE"), ("change_low", "CHANGE_LOW")):
        assert list(pd.to_numeric(sdmx[column])) == pytest.approx(list(expected[name]), nan_ok=True)
    assert list(sdmx.OBS_STATUS) == list(expected.status.map({"provisional": "P", "confidential": "Q"}))

    cube = pyjstat.Dataset.read((folder / "release.json").read_text()).write("dataframe", naming="id")
    for measure in ("value", "high", "change"):
        found = expected[KEY].merge(cube[cube.measure == measure], how="left").value.astype(float)
        assert list(found) == pytest.approx(list(expected[measure]), nan_ok=True)

    sheets = cells(folder / "release.xlsx")
    assert list(sheets) == ["Summary", "Territory", "Category", "Residence", "Origin", "Intervals"]
    assert {cell.data_type for cell in sheets["Intervals"] if cell.value in LABELS.values()} == {"s"}
    nights = expected.query("breakdown == 'total' and indicator == 'overnight_stays'").value.iloc[0]
    assert {cell.number_format for cell in sheets["Territory"] if cell.value == nights} == {"#,##0"}
    words = " ".join(str(cell.value) for sheet in sheets.values() for cell in sheet)
    assert all(part in words for part in ("March 2024", "Source:", "Easter has moved", "Overnight stays (nights)"))
    assert "_" not in words

    page = (folder / "release.html").read_text()
    assert all(part in page for part in (f"{nights:,.0f}", "&lt;script&gt;", "Easter has moved", "<img"))
    assert "<script>" not in page
    everything = words + "".join((folder / name).read_text() for name in FILES[:3])
    assert not any(name in everything for name in modelled()[0].frame.ids)


def test_a_month_on_hold_needs_a_reason_which_is_recorded(office):
    office.publish(verdicts=tables()["verdicts"].assign(verdict="hold", reasons="H001.xml was not read.\nAnd more."))
    for options in ([], ["--accept", " "]):
        assert office.release(*options).status == 2
    assert "- H001.xml was not read.\n- And more." in office.release().err
    assert not office.releases.exists()
    assert office.release("--accept", "It is a copy.").status == 0
    (entry,) = office.log()
    assert (entry["verdict"], entry["accepted_because"], entry["vintage"]) == ("hold", "It is a copy.", 2)
    assert not any(b"H001" in path.read_bytes() for path in (office.releases / "2024-03").iterdir())


def test_a_release_is_kept_when_a_later_one_revises_it(office):
    folder = office.releases / "2024-02"
    office.release("--month", "2024-02")
    first = {name: (folder / name).read_bytes() for name in FILES}
    assert "Nothing was written" in office.release("--month", "2024-02").out

    revised = tables()["release"].copy()
    (at,) = revised.query(
        "month == '2024-02' and period == 'month' and group == 'Total' and indicator == 'arrivals'"
    ).index
    was = revised.value[at]
    revised.loc[at, "value"] += 7
    office.publish(release=revised)
    for month in ("2024-03", "2024-02"):
        done = office.release("--month", month)
        listed = [cell.value for cell in cells(office.releases / month / "release.xlsx")["Revisions"]]
        assert listed[listed.index("February 2024") :][3:6] == ["Arrivals (guests)", was, was + 7]
        assert "for 2024-02 have been revised" in (office.releases / month / "release.html").read_text()
    assert "is kept in" in done.out
    assert {name: (office.releases / "earlier" / "2024-02" / "1" / name).read_bytes() for name in FILES} == first
    assert list(pd.read_csv(folder / "release.csv").OBS_PREVIOUS.dropna()) == [was]

    office.store.set_frozen("hotels", {"2024-02": 2}, "froze")
    assert "final" in office.release("--month", "2024-02").out
    assert [(entry["month"][5:], entry["edition"]) for entry in office.log()] == [
        ("02", 1),
        ("03", 1),
        ("02", 2),
        ("02", 3),
    ]


def test_what_cannot_be_released_is_refused(office, impute, tmp_path):
    assert "The survey covers 2023-01 to 2024-03" in office.release("--month", "2024-04").err
    (office.releases / "2024-01").mkdir(parents=True)
    (office.releases / "2024-01" / "release.json").write_text("{}")
    assert "release.json: is damaged" in office.release().err
    (tmp_path / "imputation.toml").write_text("[release]\nmin_establishments = 5")
    assert "have changed since the tables were made" in office.release().err
    (tmp_path / "other" / "data").mkdir(parents=True)
    assert "no release tables yet" in impute("release", "--project", tmp_path / "other").err
