"""What the hotel backtest hides, and how it scores."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import from_frames
from imputation_pipeline.hotels.results import backtest_design, backtesting
from imputation_pipeline.hotels.results.backtest_design import SKIPPED, UNANSWERED
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.results import BACKTEST
from imputation_pipeline_tests.hotels.surveys import frame, reports, steady

SETTINGS = hotels.Settings()


@pytest.fixture(scope="module")
def simulated():
    return hotels.simulate(24, 2, 10, origins=0)


def surveyed(simulated, returns=None):
    returns = simulated.returns if returns is None else returns
    return edit(from_frames(simulated.establishments, returns, simulated.closures, None, SETTINGS), SETTINGS).survey


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(backtesting, "METHODS", ("donor",))


def test_every_method_is_scored_and_the_model_has_coverage(simulated):
    scores = hotels.backtest(simulated.establishments, simulated.returns, simulated.closures, simulated.neighbours)
    errors, coverage = (scores.pivot(index="target", columns="method", values=name) for name in ("error", "coverage"))
    assert errors.shape == (8, 3)
    assert (errors.model < errors.donor).filter(like="a day").all()
    assert coverage.model.filter(like="a day").between(0.75, 0.98).all()
    assert coverage[["donor", "expansion"]].isna().all(axis=None)


def test_daily_reporters_keep_anothers_week_and_others_lose_whole_returns(simulated):
    survey = surveyed(simulated)
    whole, rounds = survey.whole, backtest_design.hidden_reports(survey, np.random.default_rng(1))
    assert (sum(hidden > 0 for hidden in rounds) <= whole.reported).all()
    np.testing.assert_array_equal(
        np.any([(hidden == SKIPPED).any(axis=0) for hidden in rounds], axis=0), survey.reports_daily
    )
    assert all((hidden == UNANSWERED).any() for hidden in rounds)
    for hidden in rounds:
        for days in map(survey.rows_of, survey.months):
            given, left = whole.reported[days], whole.reported[days] & (hidden[days] == 0)
            assert not left[:, (hidden[days] == UNANSWERED).any(axis=0)].any()
            for unit in np.flatnonzero((hidden[days] == SKIPPED).any(axis=0) & given.all(axis=0)):
                assert (given[:, ~survey.reports_daily] == left[:, [unit]]).all(axis=0).any()


def test_hidden_values_reach_no_method(simulated, monkeypatch):
    survey, made = surveyed(simulated), []
    hidden = backtest_design.hidden_reports(survey, np.random.default_rng(1))[0]
    factor = np.where(hidden[survey.day, survey.unit] > 0, 0.5, 1)
    changed = {name: survey.returns[name] * factor for name in ("overnight_stays", "arrivals", "occupied_rooms")}
    complete = backtesting.complete
    monkeypatch.setattr(backtesting, "complete", lambda *given: made.append(complete(*given)) or made[-1])
    settings = SETTINGS.replace(trajectory_correction=True, imputations=2)
    scores = [
        list(backtesting._one_round(one, hidden, settings))
        for one in (survey, Survey(survey.frame, survey.returns.assign(**changed)))
    ]
    assert scores[0][0][4] == 2 * scores[1][0][4]
    for first, second in zip(made[:3], made[3:], strict=True):
        pd.testing.assert_frame_equal(first.days, second.days)


def test_the_error_is_the_share_of_the_hidden_total_missed(quick):
    nights = {"A": 10, "B": 20}
    returns = reports(
        *(day[:3] for name in nights for day in steady(name, "2021-01-01", "2022-12-31", nights[name], 0))
    )
    scores = hotels.backtest(frame(A=40, B=40), returns).set_index("target")
    survey = edit(from_frames(frame(A=40, B=40), returns, None, None, SETTINGS), SETTINGS).survey
    days = sum((hidden > 0).sum(axis=0) for hidden in backtest_design.hidden_reports(survey, np.random.default_rng(1)))
    row = scores.loc["nights, a day of non-response"]
    assert row.scored == days.sum()
    assert row.error == pytest.approx(10 * days.sum() / (days @ [10, 20]))
    assert not scores.index.str.contains("not asked|arrivals|rooms").any()


def test_without_daily_reporters_whole_weeks_are_hidden(simulated, quick):
    survey = surveyed(simulated)
    weekly = simulated.returns[~simulated.returns.establishment_id.isin(survey.ids[survey.reports_daily])]
    targets = set(backtesting.backtest_survey(surveyed(simulated, weekly), SETTINGS).target)
    assert "nights, a day of non-response" in targets
    assert "nights, a day not asked for" not in targets


def test_a_large_survey_is_sampled_and_says_so(simulated, monkeypatch, quick):
    monkeypatch.setattr(backtest_design, "MOST_ESTABLISHMENTS", 10)
    monkeypatch.setattr(backtest_design, "MOST_MONTHS", 6)
    survey = surveyed(simulated)
    part = backtest_design.sample(survey, np.random.default_rng(1))
    assert (len(part.ids), len(part.months), part.frame.latest.stratum.nunique()) == (10, 6, 1)
    (measure,) = backtesting.backtest_survey(survey, SETTINGS).measure.unique()
    assert measure.endswith("10 of 24 establishments; from 2023-05")


def test_the_seed_decides_and_row_order_does_not(simulated, quick):
    first = backtesting.backtest_survey(surveyed(simulated), SETTINGS)
    shuffled = surveyed(simulated, simulated.returns.sample(frac=1, random_state=1))
    pd.testing.assert_frame_equal(first, backtesting.backtest_survey(shuffled, SETTINGS))
    assert not first.equals(backtesting.backtest_survey(shuffled, SETTINGS.replace(seed=2)))


@pytest.mark.parametrize("last", ["2024-01-01", "2024-12-31"])
def test_a_survey_too_small_to_test_gives_no_rows(last):
    scores = hotels.backtest(frame(A=10), reports(*steady("A", "2024-01-01", last, 5, 2)))
    assert scores.empty
    assert list(scores) == list(BACKTEST.columns)
