import itertools

import numpy as np
import pytest
from scipy.stats import chisquare

from imputation_pipeline import sequences
from imputation_pipeline.errors import InputError
from imputation_pipeline.sequences import Settings
from imputation_pipeline.sequences.semi_markov_paths import Model, continue_paths, draw_paths
from imputation_pipeline_tests.sequences.helpers import words, written

STATES, AGES = 3, 3


def probability(path, by_period, by_history, by_level):
    """The chain's definition, written out step by step."""
    state, previous, age, product = STATES, STATES, 0, 1.0
    for period, entered in enumerate(path):
        odds = by_period[period, state] * by_level[0, state]
        if state < STATES:
            odds = odds * by_history[state, previous, min(age, AGES - 1)]
            odds[state] = 1
        product *= odds[entered] / odds.sum()
        state, previous, age = (state, previous, age + 1) if entered == state else (entered, state, 0)
    return product


@pytest.mark.parametrize("row", ["..10.02", "0...001", "1.1.11.", "000..00", "0.01.02.1"])
def test_paths_are_drawn_with_their_exact_probabilities(row):
    random, count = np.random.default_rng(0), 30_000
    reported = np.array([-1 if sign == "." else int(sign) for sign in row], np.int16)
    by_period = random.uniform(0.2, 1, (len(row), STATES + 1, STATES)) * (1 - np.eye(STATES + 1, STATES))
    by_period[:, 2, 1] = 0
    tables = (by_period, random.uniform(0.1, 3, (4, 4, AGES, STATES)), random.uniform(0.5, 2, (1, 4, STATES)))
    paths, start = np.tile(reported, (count, 1)), np.zeros(count, int)
    model = Model(*tables, np.zeros(paths.shape, np.int32), np.zeros((1, 1), int))
    draw_paths(paths, start, start + len(row.rstrip(".")), model, random.random(paths.shape))
    continue_paths(paths, start, start + len(row), model, random.random(paths.shape))

    candidates = list(itertools.product(*(range(STATES) if state < 0 else [state] for state in reported)))
    exact = np.array([probability(path, *tables) for path in candidates])
    found = np.array([(paths == path).all(axis=1).sum() for path in candidates])
    assert found[exact > 0].sum() == count
    assert chisquare(found[exact > 0], count * exact[exact > 0] / exact.sum()).pvalue > 0.001


def draws_of(rows, imputations=20, extra=None, **given):
    result = sequences.impute(written(*rows).assign(**extra or {}), Settings(imputations=imputations, **given))
    return words(result.imputations, 1)


def test_the_length_of_spells_is_learnt():
    rows = ["aaabb......", *[("a" * start + "bbb").ljust(11, "a") for start in range(1, 8)] * 30]
    assert np.mean([row.startswith("aaabbba") for row in draws_of(rows)]) > 0.8


def test_no_draw_makes_a_forbidden_transition():
    rows = ["a..c", *["aacc", "abbc", "aabb"] * 10]
    assert any("ac" in row for row in draws_of(rows))
    result = sequences.impute(written(*rows), Settings(imputations=20, forbidden="a->c"))
    assert not any("ac" in row for row in words(result.imputations, 1))
    assert (result.notes.topic == "forbidden transition reported").sum() == 10


def test_no_draw_leaves_an_absorbing_state():
    rows = [".a..d...", *["aaddaadd", "daaddaad"] * 10]
    assert all("da" not in row for row in draws_of(rows, absorbing="d"))


def test_a_gap_that_no_allowed_path_crosses_is_named():
    with pytest.raises(InputError, match="row 2, column t4: no allowed path leads from 'd' in t2 to 'a' in t4"):
        draws_of(["aadd", "ad.a"], absorbing="d")


def test_sampling_weights_decide_the_odds():
    rows = ["a."] * 200 + ["aa", "ab"] * 100
    frame = written(*rows).assign(w=[1] * 200 + [1, 9] * 100)
    drawn = sequences.impute(frame, Settings(weight="w")).imputations
    assert (drawn.t2[drawn.id <= 200] == "b").mean() == pytest.approx(0.9, abs=0.05)


def test_imputations_vary_by_the_uncertainty_of_the_odds():
    """50 reported units leave a share uncertain by 0.07; the noise of 2,000 draws from known odds would be 0.011."""
    frame = written(*["aa", "ab"] * 25, *["a."] * 2000)
    spread = {}
    for method in ("semi-markov", "mict"):
        drawn = sequences.impute(frame, Settings(method=method, imputations=40)).imputations
        spread[method] = (drawn.t2 == "b").groupby(drawn.imputation).mean().std()
    assert spread["semi-markov"] == pytest.approx(0.07, abs=0.02)
    assert spread["mict"] < 0.02
