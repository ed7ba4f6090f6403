"""What a file shows of its own meaning: final states, marks, and the order of its periods."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import sequences
from imputation_pipeline.errors import InputError
from imputation_pipeline.sequences import Settings
from imputation_pipeline.sequences.encoding import encode
from imputation_pipeline_tests.sequences.helpers import words, written

LIVING = ["wwiiww", "wwwwii", "iiwwww", "wi.iww"] * 10
DYING = ["wid...", "wd....", "wwiid.", "iiid.."] * 5


def read(frame, **given):
    """The panel, and its warnings by subject."""
    found = encode(frame, Settings(**given))
    return found.panel, {note.subject: note.message for note in found.notes if note.level == "warning"}


@pytest.mark.parametrize("some_go_on", [[], ["wddddd", "wid.dd"]], ids=["all blank", "some repeat it"])
def test_the_dead_stay_dead(some_go_on):
    result = sequences.impute(written(*LIVING, *DYING, *some_go_on, *["wwi..."] * 3), Settings(imputations=10))
    assert all(set(word[word.index("d") :]) == {"d"} for word in words(result.imputations) if "d" in word)
    assert result.notes[result.notes.level == "warning"].subject.tolist() == ["d"]


@pytest.mark.parametrize(
    ("rows", "given"),
    [([*LIVING, *DYING, "wdwwww"], {}), ([*LIVING, "wd...."], {}), ([*LIVING, *DYING], {"method": "mict"})],
    ids=["one mistake", "one death", "a method without rules"],
)
def test_a_final_state_that_cannot_be_taken_names_the_setting(rows, given):
    assert "If the state is final, as death is, list it under `absorbing`" in read(written(*rows), **given)[1]["d"]


@pytest.mark.parametrize("given", [{"absorbing": "d"}, {"ordinary": "d"}])
def test_a_setting_settles_a_final_state(given):
    panel, warnings = read(written(*LIVING, *DYING), **given)
    assert (panel.final_states, warnings) == ((), {})


@pytest.mark.parametrize(
    ("rows", "final"),
    [(["wwwwwd"] * 20, ()), (["wwwwdd"], ()), (["wddddd"] * 30, ("d",)), (["wi....", "iw....", "ww...."] * 9, ())],
    ids=["last period", "rare", "never left", "attrition"],
)
def test_ordinary_panels_get_no_warning(rows, final):
    panel, warnings = read(written(*LIVING, *rows))
    assert (panel.final_states, warnings) == (final, {})


def test_a_state_on_the_only_way_round_a_forbidden_move_is_not_final():
    frame = written(*["aabbbb", "ccaccc", "cacaaa"] * 30, "aa.eee")
    assert "b" in read(frame)[0].final_states
    assert read(frame, forbidden=["a->e", "c->e"])[0].final_states == ()


def test_traminers_marks_are_read_as_if_declared():
    frame = written("a*b%%", "%aabb", "ab*ba", "bbbaa")
    found, declared = (sequences.impute(frame, Settings(**given)) for given in ({}, {"missing": "*", "padding": "%"}))
    pd.testing.assert_frame_equal(found.imputations, declared.imputations)
    assert (len(found.filled), set(read(frame)[1])) == (2, {"*", "%"})
    assert not read(frame, missing="*", padding="%")[1]
    assert read(frame, ordinary="*,%")[0].states == ("%", "*", "a", "b")


@pytest.mark.parametrize(
    ("frame", "mark", "setting"),
    [
        (written("a%b", "aab"), "%", "`padding`"),
        (written("+*#", "++#"), "*", "`missing`"),
        (written("axb", "aab").replace("x", "-99"), "-99", "`missing`"),
        (written("axb", "aab").replace("x", "Refused"), "Refused", "`missing`"),
    ],
)
def test_a_doubtful_mark_stays_a_state_and_names_the_setting(frame, mark, setting):
    panel, warnings = read(frame)
    assert mark in panel.states
    assert setting in warnings[mark]


def named(names):
    return written("aaabbb", "aabbcc", "abbbcc", "aaaabc").set_axis(["id", *names.split()], axis=1)


@pytest.mark.parametrize(
    ("names", "order"),
    [
        ("m8 m9 m10 m11 m12 m13", [2, 3, 4, 5, 0, 1]),
        ("y2015 y2016 y2017 y2018 y2019 y2020", [5, 4, 3, 2, 1, 0]),
        ("w1 w2 w3 w4 w5 w6", [0, 4, 2, 3, 1, 5]),
        ("Jan Feb Mar Apr May Jun", [3, 1, 0, 5, 2, 4]),
        ("y2020m9 y2020m10 y2020m11 y2020m12 y2021m1 y2021m2", [1, 2, 3, 0, 4, 5]),
        ("q3_2019 q4_2019 q1_2020 q2_2020 q3_2020 q4_2020", [2, 3, 0, 4, 1, 5]),
    ],
)
def test_periods_out_of_order_are_put_right(names, order):
    frame = named(names)
    mixed = frame.iloc[:, [0, *np.add(order, 1)]]
    panel, warnings = read(mixed)
    assert panel.periods == tuple(names.split())
    assert "out of order" in warnings[None]
    assert read(mixed, order="columns")[0].periods == tuple(mixed.columns[1:])


@pytest.mark.parametrize(
    "names",
    [
        "h22 h23 h0 h1 h2 h3",
        "Oct Nov Dec Jan Feb Mar",
        "y97 y98 y99 y00 y01 y02",
        "q3_19 q4_19 q1_20 q2_20 q3_20 q4_20",
    ],
)
def test_periods_that_wrap_round_stay_and_are_quiet(names):
    panel, warnings = read(named(names))
    assert (panel.periods, warnings) == (tuple(names.split()), {})


def test_falling_numbers_may_be_a_countdown():
    frame = named("t6 t5 t4 t3 t2 t1")
    panel, warnings = read(frame)
    assert (panel.periods[0], '`order` to "names"' in warnings[None]) == ("t6", True)
    assert read(frame, order="names")[0].periods[0] == "t1"
    with pytest.raises(InputError, match="give no order"):
        read(named("u v w x y z"), order="names")


def test_a_sort_as_text_changes_no_draw_and_no_column():
    frame = sequences.simulate(40, 12).reported.rename(columns=lambda name: name.replace("m0", "m"))
    frame = frame.join(frame.filter(regex=r"m\d").notna().astype(int).rename(columns=lambda name: f"x{name[1:]}"))
    settings = Settings(id="id", columns="m1:m12", time_covariates="x1:x12", method="mict", imputations=1)
    ordered, mixed = (sequences.impute(one, settings).imputations for one in (frame, frame[sorted(frame)]))
    assert list(mixed) == ["imputation", *sorted(frame)]
    pd.testing.assert_frame_equal(mixed[list(ordered)], ordered)
