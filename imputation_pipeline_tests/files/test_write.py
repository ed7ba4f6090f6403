import os
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, read_table, write_outputs, write_table

TABLE = pd.DataFrame({"x": [1.0]})


def test_csv_as_written(tmp_path):
    frame = pd.DataFrame(
        {
            "id": pd.Categorical(["007", 'a "b", c', None]),
            "day": pd.to_datetime(["2016-03-01", None, "2016-03-03"]),
            "narrow": np.float32([0.1, 2, np.nan]),
            "count": [12345678901234.0, 0.5, np.nan],
            "n": pd.array([1, None, -3]),
            "ok": [True, False, True],
            "mixed": [1.0, "a", None],
        }
    )
    write_table(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines() == [
        "id,day,narrow,count,n,ok,mixed",
        "007,2016-03-01,0.1,12345678901234,1,True,1",
        '"a ""b"", c",,2,0.5,,False,a',
        ",2016-03-03,,,-3,True,",
    ]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_come_back_exactly(tmp_path, dtype):
    rng = np.random.default_rng(1)
    values = (rng.normal(size=2000) * 10.0 ** rng.integers(-30, 30, 2000)).astype(dtype)
    write_table(pd.DataFrame({"x": values}), tmp_path / "t.csv")
    back = read_table(tmp_path / "t.csv", [Column("x", "number")]).strict().x
    np.testing.assert_array_equal(back.to_numpy().astype(dtype), values)


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_text_is_no_formula_and_comes_back_whole(tmp_path, format):
    names = ["=1+1", "@SUM(A1)", "+SUM(1,2)", "-1", "-5 to 0", "{=1}", "http://example.org", "two\nlines"]
    frame = pd.DataFrame({"=name": names, "x": -1.5})
    write_table(frame, path := tmp_path / f"t.{format}")
    pd.testing.assert_frame_equal(read_table(path).frame.reset_index(drop=True), frame)
    if format == "csv":
        assert pd.read_csv(path)["'=name"].tolist() == ["'=1+1", "'@SUM(A1)", "'+SUM(1,2)", *names[3:]]
    if format == "xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook(path).active["A"]} == {"s"}


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_a_table_without_rows_keeps_its_header(tmp_path, format):
    frame = pd.DataFrame({"a": ["x"], "day": pd.to_datetime(["2016-03-01"]), "c": pd.Categorical(["x"])})
    write_table(frame[:0], tmp_path / f"t.{format}")
    assert list(read_table(tmp_path / f"t.{format}").frame) == ["a", "day", "c"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_past_the_rows_of_a_sheet_nothing_is_written(tmp_path):
    write_outputs(tmp_path, {"a": TABLE}, "xlsx")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"b\.xlsx: 1,048,576 rows.*--format"):
        write_outputs(tmp_path, {"a": TABLE * 2, "b": pd.DataFrame({"x": np.zeros(1_048_576)})}, "xlsx")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing", range(5))
def test_a_move_that_fails_leaves_all_earlier_output(tmp_path, monkeypatch, failing):
    write_outputs(tmp_path, {"a": TABLE, "b": TABLE, "old": TABLE})
    before, replace, moves = contents(tmp_path), Path.replace, iter(range(99))

    def locked(source, target):
        if next(moves) == failing:
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="cannot be written here"):
        write_outputs(tmp_path, {"a": TABLE * 2, "b": TABLE * 2}, outdated=["old"])
    assert contents(tmp_path) == before


def test_outdated_tables_go_and_other_files_stay(tmp_path):
    write_outputs(tmp_path, {"old": TABLE, "mine": TABLE})
    write_outputs(tmp_path, {"a": TABLE}, pages={"report.html": ""}, outdated=["a", "old"])
    assert set(contents(tmp_path)) == {"a.csv", "mine.csv", "report.html"}


def test_a_folder_that_cannot_take_the_results(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is not a folder"):
        write_outputs(tmp_path / "file" / "out", {"a": TABLE})
    (tmp_path / "a.csv").mkdir()
    with pytest.raises(InputError, match=r"a\.csv is a folder"):
        write_outputs(tmp_path, {"a": TABLE})
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="permission denied"):
        write_outputs(tmp_path, {"b": TABLE})


def test_arithmetic_is_guarded_as_a_formula_is(tmp_path):
    write_table(pd.DataFrame({"x": ["-2+3", "+1*2", "-A1", "-1e-5", "+ or -"]}), tmp_path / "t.csv")
    assert pd.read_csv(tmp_path / "t.csv").x.tolist() == ["'-2+3", "'+1*2", "'-A1", "-1e-5", "+ or -"]


def test_a_workbook_keeps_dates_before_1900(tmp_path):
    days = pd.DataFrame({"day": np.array(["1850-06-01", "1899-12-31", "1900-02-28", "1900-03-01"], "datetime64[s]")})
    write_table(days, tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx", [Column("day", "date")]).strict().day.tolist() == days.day.tolist()


def test_a_sheet_may_be_larger_than_a_plain_zip_allows(tmp_path, monkeypatch):
    monkeypatch.setattr("zipfile.ZIP64_LIMIT", 500)
    write_table(pd.DataFrame({"x": np.arange(100.0)}), tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx").frame.x.sum() == 4950


def test_a_name_that_mentions_a_total_and_equals_its_neighbour_comes_back(tmp_path):
    frame = pd.DataFrame({"hotel": ["Abbey", "All Saints", "Bridge", "Castle"], "beds": [40.5, 40.5, 25.0, 61.0]})
    write_table(frame, path := tmp_path / "t.csv")
    assert read_table(path).frame.hotel.tolist() == frame.hotel.tolist()
