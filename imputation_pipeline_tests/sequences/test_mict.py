import numpy as np
import pytest

from imputation_pipeline import sequences
from imputation_pipeline.sequences import Settings
from imputation_pipeline.sequences.encoding import encode
from imputation_pipeline.sequences.gaps import find_gaps
from imputation_pipeline.sequences.mict_design import Predictors
from imputation_pipeline.sequences.mict_plan import Window, plan
from imputation_pipeline_tests.sequences.helpers import words, written


def steps_of(*rows, **given):
    settings = Settings(**{"method": "mict"} | given)
    return plan(find_gaps(encode(written(*rows), settings).panel, settings), settings)


@pytest.mark.parametrize(
    ("row", "given", "order"),
    [
        ("a..a", {}, [1, 2]),
        ("a...a", {}, [3, 1, 2]),
        ("a....a", {}, [1, 4, 2, 3]),
        ("a.....a", {}, [5, 1, 4, 2, 3]),
        ("a...a", {"past": 0}, [3, 2, 1]),
        ("a...a", {"future": 0}, [1, 2, 3]),
        ("..a.a..", {}, [3, 1, 0, 5, 6]),
        (".a.a.a.a.a.", {"past": 4, "future": 4}, [4, 6, 0, 10, 2, 8]),
    ],
)
def test_the_order_of_filling(row, given, order):
    assert [period for step in steps_of(row, **given) for period in step.periods] == order


def test_windows_lie_around_what_remains_of_the_gap():
    windows = [step.window.offsets for step in steps_of("aa...aa", past=2, future=2)]
    assert windows == [(-4, -3, 1, 2), (-2, -1, 2, 3), (-2, -1, 1, 2)]
    assert [step.window.offsets for step in steps_of("a.aaa", "aaa.a", "aa...", past=3, future=3, terminal_past=4)] == [
        *[(-2, -1)] * 3,
        (-1, 1, 2, 3),
        (-3, -2, -1, 1),
    ]


def test_mict_shares_a_model_between_periods_and_timing_does_not():
    assert [step.window for step in steps_of("a.aa", "aa.a")] == [Window((-1, 1))]
    assert [step.window for step in steps_of("a.aa", "aa.a", method="mict-timing")] == [
        Window((-1, 1), 1),
        Window((-1, 1), 2),
    ]


@pytest.mark.parametrize(("period", "radius", "counts"), [(None, 0, [4, 3]), (1, 0, [2, 0]), (2, 1, [3, 2])])
def test_training_takes_reported_cells_where_the_window_fits(period, radius, counts):
    settings = Settings(method="mict-timing", radius=radius)
    panel = encode(written("aabbbb", "ba.aab"), settings).panel
    assert list(Predictors(panel, settings).training(Window((-1, 1), period)).counts.sum(axis=0)) == counts


def test_shares_count_missing_periods_in_the_denominator():
    settings = Settings(method="mict", past_distribution=True, future_distribution=True)
    panel = encode(written("aa.b.bb"), settings).panel
    rows = Predictors(panel, settings).rows(panel.codes, (), np.array([0]), np.array([4]))
    assert list(rows.values[0, 1:]) == [0.5, 0, 0.25, 1]


def draws_of(rows, **given):
    return words(
        sequences.impute(written(*rows), Settings(**{"method": "mict", "imputations": 40} | given)).imputations, 1
    )


def test_timing_puts_a_change_where_the_others_make_it():
    rows = ["a....b", *["aaaabb"] * 40]
    assert set(draws_of(rows, method="mict-timing")) == {"aaaabb"}
    assert len(set(draws_of(["aa....", *rows[1:]]))) > 1


@pytest.mark.parametrize("model", ["multinomial", "forest"])
def test_a_wider_window_sees_further_back(model):
    rows = ["ac.", *["aca", "bcb"] * 30]
    assert set(draws_of(rows, model=model, terminal_past=2, imputations=10)) == {"aca"}
    assert set(draws_of(rows)) == {"aca", "acb"}


def test_earlier_imputations_can_be_hidden_from_later_ones():
    rows = ["a..", *["aaa", "bbb", "b.b"] * 30]
    assert set(draws_of(rows)) == {"aaa"}
    assert set(draws_of(rows, use_imputed=False)) == {"aab"}
