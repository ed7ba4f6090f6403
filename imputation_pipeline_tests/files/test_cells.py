"""Numbers, dates, labels and missing values."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, conform
from imputation_pipeline.settings import Reading

NUMBER, DAY = Column("x", "number"), Column("x", "date")


def column(*cells, separator=";"):
    return f"id{separator}x\n" + "".join(f"r{row}{separator}{cell}\n" for row, cell in enumerate(cells))


def topics(table):
    return [note.topic for note in table.notes]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1.234"], [1.5, 1234]),
        (["1.5", "1,234"], [1.5, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["0.234", "1.234"], [0.234, 1.234]),
        (["1 234,5", "1\u00a0234", "1\u202f234"], [1234.5, 1234, 1234]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["\u22123", "+4", "1,5E+03", "１２"], [-3, 4, 1500, 12]),
    ],
)
def test_numbers(read, cells, values):
    assert read(column(*cells), NUMBER).strict().x.tolist() == values


@pytest.mark.parametrize("cell", ["1.234", "1,234"])
@pytest.mark.parametrize("kind", ["number", "auto"])
def test_an_ambiguous_number_is_refused_until_the_setting_settles_it(read, cell, kind):
    with pytest.raises(InputError, match=r"row 3, column x: .*1234.*Set `decimal` \(--decimal\)"):
        read(column("12", cell), Column("x", kind))
    values = {mark: read(column("12", cell), Column("x", kind), decimal=mark).frame.x[3] for mark in ".,"}
    assert values == {mark: 1.234 if mark in cell else 1234 for mark in ".,"}


def test_an_ambiguous_number_far_down_is_not_overlooked(read):
    with pytest.raises(InputError, match="row 502"):
        read(column(*["5"] * 500, "1.234"), NUMBER)


def test_between_commas_a_bare_point_is_decimal_and_a_quoted_comma_is_ambiguous(read):
    table = read(column("1.234", separator=","))
    assert (table.frame.x[2], table.notes) == (1.234, ())
    with pytest.raises(InputError, match="ambiguous"):
        read(column('"1,234"', separator=","))


def test_other_columns_settle_the_decimal_mark_and_that_is_noted(read):
    table = read("x;y\n1.234;2,5\n")
    assert table.frame.x[2] == 1234
    assert topics(table) == ["`decimal` assumed"]


def test_a_setting_meant_for_other_files_does_not_spoil_a_plain_one(read):
    table = read(column("1.5", "2.25", "3.75", "1.234", separator=","), NUMBER, decimal=",")
    assert table.strict().x.tolist() == [1.5, 2.25, 3.75, 1.234]
    assert topics(table) == ["`decimal` overruled"]


@pytest.mark.parametrize("bad", ["about 12", "inf", "#DIV/0!", "12%", "1e999", "1,2,3", "0x10", "(12)"])
def test_one_bad_cell_is_a_problem_with_its_row(read, bad):
    table = read(column("1", bad, "3"), NUMBER)
    assert table.frame.x.isna().tolist() == [False, True, False]
    assert table.problems[["row", "column", "value"]].to_numpy().tolist() == [[3, "x", bad]]
    with pytest.raises(InputError, match="row 3, column x: not a number"):
        table.strict()


def test_a_stray_decimal_mark_is_a_problem(read):
    assert read(column("1,5", "2,5", "3.5"), NUMBER).problems.value.tolist() == ["3.5"]


def test_integers(read):
    table = read(column("12.0", "", "2.5"), Column("x", "integer"))
    assert table.frame.x.tolist() == [12, pd.NA, pd.NA]
    assert table.problems.reason.tolist() == ["not a whole number"]


@pytest.mark.parametrize(
    "cell",
    [
        *("2016-03-01", "2016/3/1", "20160301", "1.3.2016", "01.03.16", "42430", "2016-03-01T00:00:00+01:00"),
        *("1 Mar 2016", "01-Mar-16", "March 1, 2016", "1 de marzo de 2016", "1. März 2016", "01mar2016"),
        *("2016-03-01 00:00", "2016-03-01T00:00:00.000Z", "Mar 1 2016 12:00 AM", "Tuesday, 1 March 2016"),
        *("Tue 01/03/2016", "mar. 03/01/2016", "01/03/2016 (Tue)", "terça-feira, 1 de março de 2016", "42430.75"),
        *("2016-03-01 23:59", "1.3.2016 7:05 pm", "2016-03-01T23:00:00+01:00", "2016ko martxoaren 1a"),
    ],
)
def test_dates(read, cell):
    assert read(column(cell), DAY).strict().x[2] == pd.Timestamp("2016-03-01")


@pytest.mark.parametrize(
    "cell", ["2016-02-30", "2016-03", "2016", "0216-03-01", "2016-03-01T23:00Z", "Mon 01/03/2016", "1 jui 2016", "7"]
)
def test_what_is_no_day_is_a_problem(read, cell):
    assert read(column("2016-03-01", cell), DAY).problems.row.tolist() == [3]


def test_day_and_month_are_told_by_a_day_past_the_twelfth_or_by_the_setting(read):
    assert read(column("03/04/2016", "13/04/2016"), DAY).frame.x[2].month == 4
    assert read(column("03/04/2016", "03/13/2016"), DAY).frame.x[2].month == 3
    assert read(column("01/01/2016"), DAY).frame.x[2].month == 1
    assert read(column("03/04/2016"), DAY, date_order="mdy").frame.x[2].month == 3
    with pytest.raises(InputError, match=r"row 2, column x: .*2016-04-03 or 2016-03-04.*`date_order`"):
        read(column("03/04/2016", "05/04/2016"), DAY)
    with pytest.raises(InputError, match="written in both ways"):
        read(column("03/04/2016", "13/04/2016", "04/13/2016"), DAY)


def test_marks_for_a_missing_number(read):
    table = read(column("1", "NA", "n/a", "..", "-", ":", "NULL", "-99", "-99.0", " "), NUMBER, missing=-99)
    assert table.strict().x.count() == 1
    assert topics(table) == ["marks read as missing"]


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "12"],
        ["12345678901234567890", "12345678901234567891"],
        ["9007199254740993", "1"],
        ["None", "1", "2"],
        ["None", "no", "Nan"],
        ["+", "-"],
        ["NA", "ZA", "BW", "AO", "ZM", "ES"],
    ],
)
def test_labels_that_look_like_something_else_stay(read, cells):
    assert read(column(*cells)).frame.x.tolist() == cells


def test_na_is_missing_among_states_and_kept_as_a_code(read):
    cells = column("EM", "FE", "HE", "JL", "SC", "TR", "NA")
    assert read(cells).frame.x.count() == 6
    assert read(cells, Column("x", "code")).frame.x.count() == 7


def test_labels_lose_stray_spaces_and_have_one_spelling(read):
    table = read(column(" é", "e\u0301\u00a0", "\u200bé"), others="text")
    assert set(table.frame.x) == {"é"}
    assert read(column("1.0", "11.0", "1"), others="text").frame.x.tolist() == ["1", "11", "1"]


def test_a_stray_word_among_measurements_is_a_problem_and_many_make_text(read):
    assert read(column(*range(20), "about 3")).problems.value.tolist() == ["about 3"]
    table = read(column(*range(20), *["20+"] * 5))
    assert (table.frame.x.dtype, topics(table)) == ("str", ["numbers read as text"])


def test_a_typed_frame_is_neither_copied_nor_changed():
    frame = pd.DataFrame(
        {"ID": pd.Categorical(["a", "b", None]), "x": [1.0, 2, 3], "day": np.arange(3).astype("datetime64[D]")},
        index=[7, 7, 2],
    )
    before = frame.copy()
    typed = conform(frame, "returns", [Column("id", "code"), NUMBER, Column("day", "date")]).strict()
    assert typed.index.tolist() == [1, 2, 3]
    assert np.shares_memory(typed["id"].array.codes, frame.ID.array.codes)
    assert np.shares_memory(typed.x.to_numpy(), frame.x.to_numpy())
    typed.loc[1, "x"] = 99
    typed.loc[1, "id"] = "b"
    typed.loc[1, "day"] = pd.Timestamp("2020-01-01")
    pd.testing.assert_frame_equal(frame, before)


def test_a_frame_is_cleaned_like_a_file():
    frame = pd.DataFrame(
        {
            "id": pd.Categorical([" a", "a", "NA"]),
            "code": [7.0, np.nan, 12.0],
            "x": [np.inf, -99, 1],
            "day": pd.to_datetime(["2016-03-01 00:00", "2016-03-01 10:00", None]).tz_localize("Europe/Madrid"),
            "long": [2**60, 2**60 + 1, 0],
        }
    )
    columns = [Column("id", "text"), Column("code", "code"), NUMBER, Column("day", "date")]
    table = conform(frame, "returns", columns, Reading(missing=("-99",)))
    assert table.frame["id"].cat.codes.tolist() == [0, 0, -1]
    assert table.frame.code.dropna().tolist() == ["7", "12"]
    assert table.frame.x.dropna().tolist() == [1]
    assert table.frame.day.dropna().tolist() == [pd.Timestamp("2016-03-01")] * 2
    assert table.frame.long[2] == str(2**60 + 1)
    assert table.problems.reason.tolist() == ["not a number"]
    assert topics(table) == ["time of day passed over"]


@pytest.mark.parametrize("kind", ["text", "code", "number", "integer", "date", "auto"])
@pytest.mark.parametrize("dtype", [object, "str", float, "category", "Int64", "datetime64[ns]"])
@pytest.mark.parametrize("rows", [0, 2])
def test_an_empty_column_of_any_type_is_empty(kind, dtype, rows):
    table = conform(pd.DataFrame({"x": pd.Series([None] * rows, dtype=dtype)}), "t", [Column("x", kind)])
    assert table.strict().x.isna().tolist() == [True] * rows


@pytest.mark.parametrize(
    ("cells", "topic"),
    [(["school", "School."], "labels nearly alike"), ([f"{share}%" for share in range(30)], "numbers read as text")],
)
def test_text_that_is_probably_meant_otherwise_stays_and_is_named(read, cells, topic):
    table = read(column(*cells))
    assert (table.frame.x.tolist(), topics(table)) == (cells, [topic])


def test_a_frame_backed_by_arrow():
    frame = pd.DataFrame({"x": pd.array([pd.Timestamp("2016-03-01").date()], "date32[pyarrow]")})
    assert conform(frame, "t", [DAY]).frame.x[1] == pd.Timestamp("2016-03-01")


def test_a_no_break_space_does_not_make_a_second_label(read):
    table = read(column("South America", "South\u00a0America"), Column("x", "text"))
    assert table.strict().x.tolist() == ["South America"] * 2


def test_a_long_file_is_read_in_threads_with_the_same_notes_and_faults(read, monkeypatch):
    rows = [f"{row:03};{row},5;{row};..;{row % 28 + 1}/03/2016" for row in range(40)]
    content = "\n".join(["id;x;count;empty;day", *rows, "040;many;0x1F;1;31/02/2016"])
    columns = NUMBER, Column("count", "integer"), Column("day", "date")
    alone = read(content, *columns)
    monkeypatch.setattr("imputation_pipeline.files.read._ROWS_WORTH_THREADS", 1)
    threaded = read(content, *columns)
    assert threaded.problems.value.tolist() == ["many", "0x1F", "31/02/2016"]
    assert threaded.notes == alone.notes != ()
    pd.testing.assert_frame_equal(threaded.frame, alone.frame)


@pytest.mark.parametrize("last", ["z,NA,NA,7", "z,1.234,oops,7", "z,inf,1.800,007", ",,,", "NA,NA,NA,NA", "z,-99,,"])
def test_a_long_file_whose_numbers_arrow_reads_at_once_gives_the_same_table(read, monkeypatch, last):
    content = "\n".join(["id,x,beds,code", *(f"r{row},{row}.25,{row},{row}" for row in range(300)), last])
    columns = Column("beds", "count"), Column("id", "code")
    short = read(content, *columns, missing=-99)
    monkeypatch.setattr("imputation_pipeline.files.delimited.HEAD_BYTES", 2000)
    long = read(content, *columns, missing=-99)
    assert long.notes == short.notes
    pd.testing.assert_frame_equal(long.frame, short.frame)
    pd.testing.assert_frame_equal(long.problems, short.problems)


@pytest.mark.parametrize("cells", [["a"] * 150 + [""] + ["b"] * 99, ["a", "b", ""] * 90, [*"ab" * 99, "c", *"ab" * 99]])
def test_a_long_column_in_runs_or_of_few_values_is_read_as_a_short_one_is(read, monkeypatch, cells):
    monkeypatch.setattr("imputation_pipeline.files.grid._LONG", 200)
    monkeypatch.setattr("imputation_pipeline.files.grid._HEAD", 100)
    table = read(column(*cells), Column("x", "code", role="part"))
    assert table.frame.x.astype("str").fillna("").tolist() == cells
