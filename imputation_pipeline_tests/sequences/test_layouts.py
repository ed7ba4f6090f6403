import pandas as pd
import pytest

from imputation_pipeline import sequences
from imputation_pipeline.errors import InputError
from imputation_pipeline.sequences import Settings
from imputation_pipeline_tests.sequences.helpers import words, written

QUICK = {"method": "mict", "imputations": 2}


def long(frame):
    return frame.melt([name for name in ("id", "sex", "jobless_parent") if name in frame], None, "period", "state")


@pytest.mark.parametrize("with_empty_rows", [True, False])
def test_long_form_gives_the_draws_of_wide_form(careers, with_empty_rows):
    settings = Settings(covariates="sex", clusters=3, **QUICK)
    rows = long(careers).sample(frac=1, random_state=0)
    result = sequences.impute(rows if with_empty_rows else rows.dropna(), settings)
    wide = sequences.impute(careers, settings)
    keys = ["imputation", "id", "sex", "jobless_parent"]
    ours = result.imputations.pivot(index=keys, columns="period", values="state").reset_index()
    assert ours.astype(str).to_numpy().tolist() == wide.imputations.astype(str).to_numpy().tolist()
    pd.testing.assert_frame_equal(result.pooled, wide.pooled)
    if with_empty_rows:
        assert list(result.imputations.period) == list(rows.period) * 2


@pytest.mark.parametrize(
    "periods",
    [
        [9, 10, 11],
        ["wave9", "wave10", "wave11"],
        ["Nov.99", "Dec.99", "Jan.00"],
        ["2023-12", "2024-01", "2024-02"],
        ["2023Q4", "2024Q1", "2024Q2"],
        ["30/12/2023", "31/12/2023", "01/01/2024"],
        list(pd.date_range("2024-01-01", periods=3)),
    ],
)
def test_periods_are_ordered_by_what_they_say(periods):
    frame = pd.DataFrame({"id": 1, "period": periods, "state": ["a", "b", "c"]}).iloc[[2, 0, 1]]
    assert list(sequences.find_transitions(frame, ["a->b", "b->c"]).position) == [1, 2]


def test_unlisted_periods_can_be_padding():
    rows = long(written("a.b..", "aabbb", ".abbb")).dropna()
    result = sequences.impute(rows, Settings(unlisted="padding", **QUICK))
    assert list(zip(result.filled.unit, result.filled.period, strict=True)) == [("1", "t2")]
    assert len(result.imputations) == 2 * (len(rows) + 1)


def test_rows_beyond_declared_padding_are_padding_too():
    rows = long(written("ab%..", "aabbb", "aa...")).dropna()
    assert set(sequences.impute(rows, Settings(padding="%", **QUICK)).filled.unit) == {"3"}


def test_a_row_without_a_period_is_set_aside_and_a_skipped_period_noted():
    frame = pd.DataFrame({"id": 1, "period": [1, 2, None, 4], "state": ["a", "b", "a", "b"]})
    result = sequences.impute(frame, Settings(**QUICK))
    assert result.rejected[["row", "column"]].to_numpy().tolist() == [[3, "period"]]
    assert result.notes.message.str.contains("between 2 and 4").any()


def test_other_columns_are_told_from_periods(real):
    for name, first, last in [
        ("mvad_gaps", "Jul.93", "Jun.99"),
        ("biofam", "a15", "a30"),
        ("actcal", "jan00", "dec00"),
    ]:
        assert list(sequences.implication(real(name)).period.iloc[[0, -1]]) == [first, last]


def test_a_first_wave_with_one_state_is_a_period_and_a_doubtful_column_is_noted():
    frame = written("aabb", "a.ab", "abbb")
    frame.insert(1, "sex", ["f", "m", "f"])
    assert list(sequences.implication(frame).period.unique()) == ["t1", "t2", "t3", "t4"]
    notes = sequences.impute(frame[["id", "t1", "t2", "sex", "t3", "t4"]], Settings(**QUICK)).notes
    assert "the labels in sex are unlike" in notes[notes.level == "warning"].message.item()


def test_a_column_of_remarks_is_no_period_and_text_among_numbers_is_noted(careers):
    frame = careers.assign(age=["about 3", *map(str, range(119))], remarks=["checked", *[None] * 119])
    result = sequences.impute(frame, Settings(covariates="age", **QUICK))
    assert result.imputations.remarks.count() == 2
    warnings = result.notes[result.notes.level == "warning"].set_index("topic").message
    assert "remarks" in warnings["layout"]
    assert "'about 3' among its numbers" in warnings["covariate"]


def test_waves_with_states_of_their_own_are_periods():
    assert words(sequences.impute(written("aaaab.", "aaaabc"), Settings(**QUICK)).imputations)[0].count(".") == 0


def test_columns_by_position_or_with_colons_in_their_names():
    frame = written("abab", "a.bb").set_axis(["id", "04:00", "04:10", "04:20", "04:30"], axis=1)
    for columns in ("04:10:04:30", "3:5"):
        assert sequences.gap_table(frame, Settings(columns=columns)).set_index("type").gaps["initial"] == 1


def test_an_unnamed_id_is_recognised():
    frame = written("aab", "a.b", "bbb").rename(columns={"id": "name"})
    result = sequences.impute(frame, Settings(**QUICK))
    assert list(result.imputations.name) == [1, 2, 3] * 2
    assert set(words(result.imputations)) <= {"aab", "abb", "bbb"}


SMALL = written("aab", "a.b", "bbb")


@pytest.mark.parametrize(
    ("frame", "given", "message"),
    [
        (SMALL.assign(id=[1, 2, 1]), {}, "row 3, column id: id 1 is already in row 1"),
        (SMALL.assign(id=[1, None, 3]), {}, "row 2, column id: the id is empty"),
        (SMALL, {"columns": "t1:t33"}, "no column 't33'. Did you mean 't3'"),
        (SMALL, {"columns": "t3:t1"}, "stands after"),
        (SMALL, {"columns": "t1:t3", "covariates": "t2"}, "two roles"),
        (SMALL[["id", "t1"]], {}, "fewer than two period columns"),
        (SMALL.head(0), {}, "no rows"),
        (SMALL.assign(imputation=1), {"columns": "t1:t3"}, "the output has a column of this name"),
        (SMALL.assign(w=[1, -1, 1]), {"weight": "w"}, "row 2, column w: -1 is not a weight"),
        (SMALL.assign(x=1, y=2), {"time_covariates": "x:y"}, "2 columns for 3 periods"),
        (SMALL, {"absorbing": "c"}, "no unit is ever in state 'c'"),
        (SMALL, {"method": "mict", "absorbing": "b"}, "cannot take `absorbing`"),
        (SMALL, {"past": 0, "future": 0}, "cannot both be 0"),
        (SMALL, {"clusters": "many"}, "from 2 to 50"),
        (written("a%b", "aab"), {"padding": "%"}, "row 1, column t2: the padding mark"),
        (written("..", ".."), {}, "no state at all"),
        (pd.DataFrame({"id": range(99), "t1": range(99), "t2": range(99)}), {}, "column t1: brings the number"),
        (pd.concat([long(SMALL), long(SMALL).head(1)]), {}, "row 10, column period: unit 1 already has period t1"),
        (long(SMALL).replace({"t1": "early", "t2": "mid", "t3": "late"}), {}, "cannot be put in order"),
    ],
)
def test_bad_input_is_named(frame, given, message):
    with pytest.raises(InputError, match=message):
        sequences.impute(frame, Settings(**given))
