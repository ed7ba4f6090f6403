"""Workbooks, Parquet, Stata, SPSS and archives, and the limits on them."""

import datetime
import gzip
import io
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, limits, members, read_table
from imputation_pipeline.settings import Reading
from imputation_pipeline_tests.files.dialects import save_workbook

COLUMNS = [Column("id", "code", True), Column("day", "date", True), Column("x", "number")]
HEADER = ["id", "day", "x"]
MARCH = datetime.date(2016, 3, 1)


def test_a_workbook_with_typed_and_written_cells(tmp_path):
    rows = [[], ["", *HEADER], ["", 7, MARCH, 1.234], ["", "007", 42430, "2,5"], ["", "a", "1 Mar 2016", "#DIV/0!"]]
    table = read_table(save_workbook(tmp_path / "t.xlsx", {"Read me": [["Made in March"]], "Data": rows}), COLUMNS)
    assert table.frame["id"].to_dict() == {3: "7", 4: "007", 5: "a"}
    assert set(table.frame.day.dt.date) == {MARCH}
    assert table.frame.x.dropna().tolist() == [1.234, 2.5]
    assert {"sheet chosen", "formulas without a value"} <= {note.topic for note in table.notes}


def test_sheets_are_stacked_unless_they_could_be_versions_of_one_table(tmp_path):
    sheets = {"March": [HEADER, ["a", MARCH, 1]], "April": [HEADER, ["a", MARCH, 2]]}
    path = save_workbook(tmp_path / "t.xlsx", sheets)
    table = read_table(path, COLUMNS)
    assert table.frame.x.to_dict() == {2: 1, 4: 2}
    assert "row 3 is the first of 'April'" in table.notes[-1].message
    with pytest.raises(InputError, match=r"March, April.*`sheet`"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'April'"):
        read_table(path, COLUMNS, Reading(sheet="Abril"))
    assert read_table(path, COLUMNS, Reading(sheet="april")).frame.x[2] == 2


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    days = [datetime.date(2016, 11, 3), datetime.date(2016, 12, 3), "13/03/2016", "14/03/2016"]
    path = save_workbook(tmp_path / "t.xlsx", {"Data": [HEADER, *(["a", day, 1] for day in days)]})
    with pytest.raises(InputError, match="swapped day and month"):
        read_table(path, COLUMNS)


def test_a_stray_cell_in_the_far_corner_is_refused_before_the_sheet_is_laid_out(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "id", "x"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        read_table(tmp_path / "t.xlsx")


def test_parquet_keeps_a_named_index_and_exact_values(tmp_path):
    frame = pd.DataFrame(
        {"id": ["007", "NA"], "day": [MARCH, None], "x": np.float32([0.1, 2]), "n": pd.array([2**60 + 1, None])}
    )
    frame.set_index("id").to_parquet(tmp_path / "t.parquet")
    read = read_table(tmp_path / "t.parquet", COLUMNS).strict()
    assert list(read) == ["id", "day", "x", "n"]
    assert read.loc[2].tolist() == ["007", pd.Timestamp(MARCH), 0.1, str(2**60 + 1)]


@pytest.mark.parametrize(("ending", "write"), [("dta", pyreadstat.write_dta), ("sav", pyreadstat.write_sav)])
def test_stata_and_spss_give_value_labels(tmp_path, ending, write):
    frame = pd.DataFrame({"state": [1, 2, np.nan, 3], "income": [10.5, 20, 30, -9], "day": [MARCH] * 4})
    labels = {"state": {1: "école", 2: "work"}, "income": {-9: "refused"}}
    write(frame, tmp_path / f"t.{ending}", variable_value_labels=labels)
    table = read_table(tmp_path / f"t.{ending}", [Column("day", "date")])
    assert table.frame.state.fillna("").tolist() == ["école", "work", "", "3"]
    assert table.frame.income.tolist() == [10.5, 20, 30, -9]
    assert set(table.frame.day.dt.date) == {MARCH}
    assert "-9 (refused)" in table.notes[0].message


def test_values_that_spss_declares_missing_are_missing(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"x": [1.0, 99]}), tmp_path / "t.sav", missing_ranges={"x": [99]})
    assert read_table(tmp_path / "t.sav").frame.x.count() == 1


def pack(path, contents):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in contents.items():
                archive.writestr(name, content)
    else:
        with tarfile.open(path, "w:gz") as archive:
            for name, content in contents.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
    return path


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz"])
def test_archives_are_read_without_writing_anything(tmp_path, monkeypatch, name):
    (inside := tmp_path / "inside").mkdir()
    monkeypatch.chdir(inside)
    contents = {"d/b.csv": b"x,y\n2,0\n", "../a.csv": b"x,y\n1,0\n", "__MACOSX/._b.csv": b"\0", "README.txt": b"hi"}
    path = pack(inside / name, contents)
    assert {member.name: read_table(member).frame.x[2] for member in members(path)} == {"a.csv": 1, "b.csv": 2}
    assert sorted(tmp_path.rglob("*")) == [inside, path]
    with pytest.raises(InputError, match="holds 2 files"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match="damaged"):
        members(path)


def test_a_gzipped_table(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"x,y\n1,2\n"))
    assert read_table(tmp_path / "t.csv.gz").frame.y[2] == 2


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz"])
@pytest.mark.parametrize("limit", ["SMALL_BYTES", "UNPACKED_BYTES"])
def test_an_archive_that_unpacks_too_far_is_refused(tmp_path, monkeypatch, name, limit):
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        members(pack(tmp_path / name, {"a.csv": b"0" * 1_000_000}))


@pytest.mark.parametrize("limit", ["FILE_BYTES", "CELLS", "COLUMNS"])
def test_a_table_past_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="the limit of"):
        read("a,b,c\n1,2,3\n")


def test_every_real_csv_reads_without_a_setting(shared):
    paths = [path for path in sorted(shared.glob("data/**/*.csv")) if "seed2" not in path.name]
    assert paths
    for path in paths:
        ours = read_table(path).strict()
        theirs = pd.read_csv(path, encoding_errors="replace", low_memory=False)
        assert ours.shape == theirs.shape, path
        for (_, mine), (_, other) in zip(ours.items(), theirs.items(), strict=True):
            if mine.dtype.kind == "f" and other.dtype.kind in "if":
                np.testing.assert_allclose(mine, other, rtol=1e-14, err_msg=str(path))
