"""What every method must do, also with the inputs that break other tools."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imputation_pipeline import sequences
from imputation_pipeline.errors import CheckFailed
from imputation_pipeline.sequences import Settings, filling
from imputation_pipeline.sequences.panel import Draws
from imputation_pipeline_tests.sequences.helpers import METHODS, words, written

each_method = pytest.mark.parametrize("method", METHODS)


def run(frame, **given):
    return sequences.impute(frame, Settings(**{"imputations": 2} | given))


def agrees(completed, reported):
    return all(new != "." and old in (".", new) for new, old in zip(completed, reported, strict=True))


@each_method
@settings(max_examples=20)
@given(
    rows=st.integers(2, 7).flatmap(
        lambda n: st.lists(st.text("abc..", min_size=n, max_size=n), min_size=1, max_size=6)
    ),
    windows=st.lists(st.integers(1, 4), min_size=3, max_size=3),
    future=st.integers(0, 3),
)
def test_any_small_table_comes_back_whole(method, rows, windows, future):
    rows = ["a" + rows[0][1:], *rows[1:]]
    sizes = dict(zip(["past", "terminal_past", "initial_future"], windows, strict=True))
    result = run(written(*rows), method=method, columns=f"t1:t{len(rows[0])}", future=future, **sizes)
    assert all(map(agrees, words(result.imputations), rows * 2))
    assert list(result.imputations.id) == list(range(1, len(rows) + 1)) * 2
    assert len(result.filled) == result.gaps.cells.sum() == "".join(rows).count(".")


@pytest.mark.parametrize("given", [*({"method": method} for method in METHODS), {"method": "mict", "model": "forest"}])
def test_the_seed_alone_decides_the_result(careers, given):
    before = careers.copy()
    first = run(careers, cores=1, covariates="sex", **given).imputations
    shuffled = run(careers.sample(frac=1, random_state=0), cores=2, covariates="sex", **given).imputations
    pd.testing.assert_frame_equal(shuffled.sort_values(["imputation", "id"], ignore_index=True), first)
    assert not run(careers, seed=2, covariates="sex", **given).imputations.equals(first)
    pd.testing.assert_frame_equal(careers, before)


def test_row_order_does_not_matter_without_an_id(careers):
    frame = careers.drop(columns="id")
    tables = [run(rows).imputations for rows in (frame, frame[::-1])]
    pd.testing.assert_frame_equal(*(table.sort_values(list(table), ignore_index=True) for table in tables))


@each_method
def test_an_empty_unit_and_an_empty_wave_return_in_place(method):
    rows = ["aa.aa", "bb.bb"] * 15 + [".....", "aa.ab"]
    result = run(written(*rows), method=method)
    completed = words(result.imputations)
    assert all(map(agrees, completed, rows * 2))
    assert np.mean([row in ("aaaaa", "bbbbb") for row in completed]) > 0.8
    assert {("unit without a state", "31"), ("period without a state", "t3")} <= set(
        zip(result.notes.topic, result.notes.subject, strict=True)
    )
    assert ("mict-timing, wider time frame" in set(result.filled.source)) == (method == "mict-timing")


@each_method
def test_padding_is_not_imputed(method):
    result = run(written("aa.%%", "%.bbb", "aabbb", "%%%%%", "aa..b"), method=method, padding="%")
    assert all(map(agrees, words(result.imputations), ["aa.%%", "%.bbb", "aabbb", "%%%%%", "aa..b"] * 2))
    assert sum(row.count("%") for row in words(result.imputations)) == 16
    assert list(result.filled.gap_type) == ["terminal", "initial", "internal", "internal"]


@each_method
def test_end_gaps_can_be_left(method):
    result = run(written(".a.a.", "aabbb"), method=method, terminal_past=0, initial_future=0)
    assert set(words(result.imputations, 1)) <= {".aaa.", ".aba."}
    assert list(result.filled.source) == ["left empty", method, "left empty"]


@each_method
def test_twelve_numeric_states_with_wide_windows(method):
    states = np.tile(np.arange(1, 13), 5)
    frame = pd.DataFrame({f"t{period}": states.astype(float) for period in range(1, 13)})
    frame.loc[[0, 10], "t6"] = np.nan
    drawn = run(frame, method=method, past=5, future=5).imputations.t6
    assert list(drawn[[0, 10]]) == ["1", "11"]


@each_method
@pytest.mark.parametrize("kind", ["label", "number", "time"])
def test_covariates_inform_the_draws_and_may_be_missing(method, kind):
    random = np.random.default_rng(0)
    truth = random.choice(["a", "b"], 400)
    frame = written(*(f"a{state}" if unit >= 100 else "a." for unit, state in enumerate(truth)))
    signal = pd.Series((truth == "b") * 10 + random.random(400) if kind == "number" else truth).mask(frame.id % 50 == 0)
    if kind == "time":
        result = run(frame.assign(x1="a", x2=signal), method=method, time_covariates="x1:x2")
    else:
        result = run(frame.assign(x=signal), method=method, covariates="x")
    assert (result.imputations.t2[:100] == truth[:100]).mean() > 0.85
    assert "missing in 8 cells" in result.notes.set_index("topic").message["covariate"]


@pytest.mark.parametrize("spoil", [lambda codes: codes, lambda codes: np.ones_like(codes)])
def test_a_method_that_leaves_a_gap_or_changes_a_state_is_caught(monkeypatch, spoil):
    monkeypatch.setattr(filling, "sampler", lambda panel, settings: lambda shift: Draws(spoil(panel.codes[None])))
    with pytest.raises(CheckFailed, match="reported states stay"):
        run(written("a.", "ab"), imputations=1)
