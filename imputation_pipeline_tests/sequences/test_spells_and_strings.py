"""Spells and one-cell sequences give the draws of wide form, in their own layout."""

from itertools import groupby

import pandas as pd
import pytest

from imputation_pipeline import sequences
from imputation_pipeline.errors import InputError
from imputation_pipeline.sequences import Settings
from imputation_pipeline_tests.sequences.helpers import words, written

ROWS = ["aa..bb", "abbbbb", ".aabba", "bbaa..", "aaabbb", "bb.baa"]
QUICK = Settings(method="mict", imputations=2)


@pytest.fixture(scope="module")
def wide():
    return words(sequences.impute(written(*ROWS), QUICK).imputations)


def spells(begin=lambda at: at + 1, end=lambda at: at + 1):
    found = [
        (unit, begin(periods[0]), end(periods[-1]), state)
        for unit, row in enumerate(ROWS, 1)
        for state, periods in ((state, list(run)) for state, run in groupby(range(6), row.__getitem__))
        if state != "."
    ]
    return pd.DataFrame(found, columns=["id", "begin", "end", "state"])


def month(at):
    return pd.Period("2023-11") + at


FORMS = {
    "numbers": (lambda at: at + 1, lambda at: at + 1),
    "end not included": (lambda at: at, lambda at: at + 1),
    "labels": (lambda at: f"w{at + 8:02}",) * 2,
    "months": (lambda at: str(month(at)),) * 2,
    "months as numbers": (lambda at: int(month(at).strftime("%Y%m")),) * 2,
    "whole months as dates": (lambda at: month(at).start_time, lambda at: month(at).end_time.normalize()),
    "days": (lambda at: pd.Timestamp("2024-02-27") + pd.Timedelta(days=at),) * 2,
}


@pytest.mark.parametrize("form", FORMS)
def test_spells_keep_their_rows_and_each_missing_period_gets_one(wide, form):
    begin, end = FORMS[form]
    given = spells(begin, end)
    table = sequences.impute(given.sample(frac=1, random_state=0), QUICK).imputations.astype({"state": str})
    first, last = ({bound(at): at for at in range(6)} for bound in (begin, end))
    table["word"] = [row.state * (last[row.end] - first[row.begin] + 1) for row in table.itertuples()]
    assert list(table.groupby(["imputation", "id"]).word.sum()) == wide
    assert len(table) == 2 * (len(given) + 6)
    assert len(table.merge(given)) == 2 * len(given)


def test_spells_are_found_under_other_names_and_a_spell_without_a_state_is_a_gap():
    given = spells().set_axis(["id", "start_month", "end_month", "activity"], axis=1)
    given.loc[0, "activity"] = None
    assert sequences.gap_table(given).cells.sum() == 8
    assert sequences.gap_table(given, Settings(unlisted="padding")).cells.sum() == 5
    assert sequences.gap_table(spells(), Settings(period="begin")).cells.sum() == 6
    assert list(sequences.complete_cases(spells()).id) == [2, 2, 5, 5]


def test_spells_are_told_from_long_form():
    given = spells()
    assert sequences.gap_table(given.assign(age=10 * given.id + given.begin)).cells.sum() == 6
    as_text = spells(lambda at: f"{at + 20}/01/2024", lambda at: f"{at + 20}/01/2024")
    assert sequences.gap_table(as_text).cells.sum() == 6
    interviews = given.assign(wave=given.groupby("id").cumcount())
    assert "If the rows are spells" in sequences.impute(interviews, QUICK).notes.message.sum()
    for settings in (QUICK, QUICK.replace(period="begin")):
        with pytest.raises(InputError, match="column duration: these are spells with a duration but no end"):
            sequences.impute(given.rename(columns={"end": "duration"}), settings)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("end", 5, "row 2, column begin: the spell overlaps the one in row 1"),
        ("end", 0, "row 1, column end: the spell ends before it begins"),
        ("end", None, "row 1, column end: the spell has no end"),
        ("begin", 1.5, "cannot be read"),
        ("begin", -1e9, "exceed the limit"),
    ],
)
def test_a_bad_spell_is_named(column, value, message):
    given = spells().astype({column: float})
    given.loc[0, column] = value
    with pytest.raises(InputError, match=message):
        sequences.impute(given, QUICK)


def lengths(form):
    return lambda row: "-".join(form.format(state, len(list(run))) for state, run in groupby(row))


@pytest.mark.parametrize(
    ("write", "given"),
    [
        ("-".join, {}),
        (" ".join, {}),
        (lambda row: ",".join(row).replace("a", "a-level"), {}),
        (lengths("({},{})"), {}),
        (lengths("{}/{}"), {}),
        (str, {"sequence": "career"}),
    ],
)
def test_a_sequence_in_one_cell_comes_back_as_it_was_written(wide, write, given):
    frame = pd.DataFrame({"id": range(1, 7), "career": [write(row.replace(".", "*")) for row in ROWS], "sex": "f"})
    result = sequences.impute(frame, QUICK.replace(clusters=2, **given))
    assert list(result.imputations) == ["imputation", "id", "career", "sex"]
    assert list(result.imputations.career) == [write(word) for word in wide]
    assert "warning" not in set(result.notes.level)


def test_a_shorter_string_has_ended_and_an_empty_one_is_a_gap():
    frame = pd.DataFrame({"id": range(4), "sequence": ["a-a-b-b", "a-a-x", "b-b--a", None]})
    result = sequences.impute(frame, QUICK.replace(missing="x"))
    assert result.filled.unit.value_counts().to_dict() == {"3": 4, "1": 1, "2": 1}
    assert (
        list(result.imputations.sequence.str.fullmatch("[ab](-[ab])+") * result.imputations.sequence.str.len())
        == [7, 5, 7, 7] * 2
    )


def test_dates_and_a_summary_beside_the_periods_are_no_sequences():
    frame = written(*ROWS).assign(seen="2024-01-01", summary=["-".join(row) for row in ROWS])
    assert words(sequences.impute(frame, QUICK).imputations)[1] == "abbbbb"
    assert len(sequences.impute(frame, QUICK).filled.period.unique()[0]) == len("t3")
