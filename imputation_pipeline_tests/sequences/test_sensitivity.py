"""Shifting the odds of a state in the gaps."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import sequences
from imputation_pipeline.errors import InputError
from imputation_pipeline.sequences import Settings, distances
from imputation_pipeline_tests.sequences.helpers import written


def coins(count=1500, periods=3):
    """Independent states, a quarter of them b."""
    return np.where(np.random.default_rng(0).random((count, periods)) < 0.25, "b", "a")


def odds(cells):
    return (cells == "b").sum() / (cells == "a").sum()


@pytest.mark.parametrize("method", ["semi-markov", "mict"])
def test_a_shift_multiplies_the_odds_in_every_kind_of_gap_and_a_shift_of_1_changes_nothing(method):
    states = coins(3000)
    rows = np.arange(1500)
    states[rows, rows % 3] = "."
    result = sequences.impute(written(*map("".join, states)), Settings(method=method, imputations=8))
    pd.testing.assert_frame_equal(sequences.shifted_imputations(result, "b", 1), result.imputations)
    before, after = (
        table[["t1", "t2", "t3"]].to_numpy().reshape(8, -1, 3)
        for table in (result.imputations, sequences.shifted_imputations(result, "b", 4))
    )
    hidden = states == "."
    assert (after[:, ~hidden] == states[~hidden]).all()
    for period in range(3):
        cells = np.s_[:, hidden[:, period], period]
        assert odds(after[cells]) / odds(before[cells]) == pytest.approx(4, rel=0.12)


@pytest.fixture(scope="module")
def hidden_by_men():
    """Women and men are alike, but a man's last period is often missing."""
    states = np.tile(coins(400), (2, 1))
    states[:200, 2] = "."
    return written(*map("".join, states)).assign(sex=np.repeat(["man", "woman"], 400))


def test_a_conclusion_turns_where_it_is_said_to(hidden_by_men):
    settings = Settings(columns="t1:t3", covariates="sex", sensitivity="b", shifts="0.25,2,8", imputations=10)
    result = sequences.impute(hidden_by_men, settings)
    mean = result.sensitivity.query("term == 'mean of all units'").set_index("shift")
    assert mean.estimate.is_monotonic_increasing
    assert mean.estimate[1] == pytest.approx(100 * (result.imputations[["t1", "t2", "t3"]] == "b").mean(axis=None))
    turn = result.turning_points.query("term == 'sex[woman]' and shift > 1").iloc[0]
    assert (turn.conclusion, turn.becomes) == ("unclear", "negative")
    around = sequences.impute(hidden_by_men, settings.replace(shifts=[turn["shift"] / 1.2, turn["shift"] * 1.2]))
    assert list(around.sensitivity.query("term == 'sex[woman]'").conclusion) == ["unclear", "unclear", "negative"]
    assert "the most fragile first" in sequences.report(result)


@pytest.mark.parametrize("changes", [{}, {"clustering": "consensus", "distance": "om"}])
def test_the_typology_is_held_fixed_while_its_members_move(hidden_by_men, changes):
    given = {"columns": "t1:t3", "formula": "sex", "clusters": 3, "imputations": 2} | changes
    result = sequences.impute(hidden_by_men, Settings(sensitivity="b", shifts=50, **given))
    on_clusters = result.sensitivity[result.sensitivity.outcome.str.startswith("cluster")]
    unshifted, shifted = (part.estimate.to_numpy() for _, part in on_clusters.groupby("shift"))
    np.testing.assert_allclose(unshifted, result.pooled.query("term != 'Intercept'").estimate)
    assert np.abs(shifted - unshifted).max() > 0.5


@pytest.mark.parametrize("distance", ["hamming", "om"])
def test_the_nearest_sequence_is_found_and_a_tie_stays_at_home(monkeypatch, distance):
    monkeypatch.setattr(distances, "_BLOCK", 7)
    codes, settings = np.random.default_rng(0).integers(3, size=(60, 6), dtype=np.int16), Settings(distance=distance)
    found, origins = distances.nearest(codes[:30], codes[30:], np.arange(30), settings), np.arange(30)
    between = distances.measure(codes, settings).steps[:30, 30:]
    assert list(between[origins, found]) == list(between.min(axis=1))
    assert list(found == origins) == list(between.diagonal() == between.min(axis=1))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sensitivity": "c"}, "no unit is ever in state 'c'"),
        ({"sensitivity": "a", "shifts": [0]}, "shifts"),
        ({"sensitivity": "a", "imputations": 1}, "at least 2"),
    ],
)
def test_a_bad_analysis_is_named(given, message):
    with pytest.raises(InputError, match=message):
        sequences.impute(written("a.b", "abb"), Settings(**given))


def test_complete_data_have_nothing_to_shift():
    result = sequences.impute(written("aab", "abb"), Settings(sensitivity="a"))
    assert (result.sensitivity, "sensitivity" in set(result.notes.topic)) == (None, True)
