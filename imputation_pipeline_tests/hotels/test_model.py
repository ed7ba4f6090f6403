"""The model: its filter against dense algebra, its estimates against the simulator's truth, and awkward surveys."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels.balancing.draws import draw_values
from imputation_pipeline.hotels.model import PARTS
from imputation_pipeline.hotels.model.factors import common_factors
from imputation_pipeline.hotels.model.kalman import DECAY, Filter, Steps, process_variances
from imputation_pipeline.hotels.results.intervals import interval
from imputation_pipeline_tests.hotels.surveys import (
    assert_coherent,
    day,
    frame,
    plain,
    reports,
    run,
    run_simulated,
    steady,
)

KEY = ["establishment_id", "date"]
VARIABLES = ["overnight_stays", "arrivals", "occupied_rooms"]


@pytest.fixture(scope="module")
def survey():
    return hotels.simulate(60, 3, 24, origins=0, start="2019-01", seed=2)


@pytest.fixture(scope="module")
def result(survey):
    return run_simulated(survey, method="model")


def beside_truth(result, truth):
    """The imputed days, with the true figures as `x_true`, and each day's draws of nights."""
    days = plain(result.days).merge(plain(truth), on=KEY, suffixes=("", "_true")).query("source != 'observed'")
    return days if result.draws is None else days.merge(plain(result.draws))


def error(days, name="overnight_stays"):
    return (days[name] - days[f"{name}_true"]).abs().mean()


def coverage(days, by):
    totals = days.groupby(by).sum(numeric_only=True)
    low, high = interval(totals.overnight_stays.to_numpy(), draw_values(totals, "overnight_stays", 20))
    return totals.overnight_stays_true.between(low, high).mean()


def test_the_filter_agrees_with_dense_gaussian_algebra():
    rng = np.random.default_rng(1)
    known, noise = rng.random((50, 2)) < [0.3, 0.8], np.array([0.2, 0.05])
    variances = process_variances(rng.uniform(0.1, 0.5, (2, 3)), rng.uniform(0.2, 5, (2, 50)))
    values, smoother = rng.normal(size=(50, 2)), Filter(Steps.of(known, np.arange(2)), noise, variances)
    path = smoother.spread(smoother.weights(values.T[..., None]))[..., 0].T
    freedom = smoother.information().sum(axis=1).T

    first, second = np.indices((50, 50))
    for unit, seen in enumerate(known.T):
        parts = variances[unit, np.minimum(first, second)] * DECAY ** np.abs(first - second)[..., None]
        inverse = np.linalg.inv(parts.sum(axis=2)[seen][:, seen] + noise[unit] * np.eye(seen.sum()))
        np.testing.assert_allclose(path[:, unit], parts.sum(axis=2)[:, seen] @ inverse @ values[seen, unit], atol=2e-4)
        traces = [noise[unit] * np.trace(inverse), *np.einsum("st,stj->j", inverse, parts[seen][:, seen])]
        np.testing.assert_allclose(freedom[:, unit], traces, rtol=1e-3)


def test_an_establishments_factors_leave_out_its_own_report():
    rng = np.random.default_rng(1)
    values = (rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 5))).astype(np.float32)
    (factor,) = common_factors(values, np.ones_like(values))
    assert abs(np.corrcoef(factor[:, 0], values[:, 1:].mean(axis=1))[0, 1]) > 0.995


def test_the_model_is_the_default_and_beats_donors(survey, result):
    assert hotels.Settings().method == "model"
    assert_coherent(result, survey.returns, survey.establishments)
    ours, theirs = beside_truth(result, survey.truth), beside_truth(run_simulated(survey), survey.truth)
    for name in VARIABLES:
        assert error(ours, name) < 0.8 * error(theirs, name)


def test_the_number_of_cores_changes_nothing(survey):
    one, three = (run_simulated(survey, method="model", cores=cores) for cores in (1, 3))
    for name in ("days", "draws"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(three, name), check_exact=True)


def test_intervals_cover_totals_that_nobody_planned_for(survey, result):
    places = survey.establishments.drop_duplicates("establishment_id")[["establishment_id", "municipality", "stratum"]]
    days = beside_truth(result, survey.truth).merge(places)
    assert 0.85 <= coverage(days, ["municipality", days.date.dt.to_period("W")]) <= 0.95
    assert 0.85 <= coverage(days, ["stratum", "date"]) <= 0.95
    assert 0.85 <= coverage(days, ["establishment_id", days.date.dt.to_period("M")]) <= 0.95


def test_monthly_intervals_come_from_the_draws(survey, result):
    days = beside_truth(result, survey.truth)
    sums = days.groupby(days.date.dt.strftime("%Y-%m")).sum(numeric_only=True)
    low, high = interval(sums.overnight_stays.to_numpy(), draw_values(sums, "overnight_stays", 20))
    overall = result.overall
    np.testing.assert_allclose(overall.overnight_stays_high - overall.overnight_stays_low, high - low, rtol=1e-3)
    assert (result.territories.overnight_stays_low < result.territories.overnight_stays).all()


def test_errors_run_on_across_the_end_of_a_block(survey, result):
    days = beside_truth(result, survey.truth).query("source == 'model'").set_index(["date", "establishment_id"])
    errors = pd.DataFrame(draw_values(days, "overnight_stays", 20), days.index).sub(days.overnight_stays, axis=0)

    def correlation(first, second):
        return errors.loc[first].stack().corr(errors.loc[second].stack())

    assert correlation("2019-12-31", "2020-01-01") > correlation("2019-12-30", "2019-12-31") - 0.1 > 0.2


def test_the_parts_add_up_to_the_proposal(result):
    parts = result.proposals.filter(list(PARTS)).drop(columns="std_error")
    np.testing.assert_allclose(parts.sum(axis=1, skipna=False), result.proposals.overnight_stays, atol=1e-3)


def test_a_sudden_shock_is_followed_within_days(survey):
    def shocked(rows):
        share = np.where(rows.date.between("2020-03-15", "2020-05-31"), 0.05, 1)
        return rows[KEY].assign(overnight_stays=(rows.overnight_stays * share).round())

    result = run_simulated(replace(survey, returns=shocked(survey.returns)), method="model")
    days = beside_truth(result, shocked(survey.truth))
    means = days.groupby("date")[["overnight_stays", "overnight_stays_true"]].mean()
    usual = means.overnight_stays_true["2020-03-01":"2020-03-14"].mean()
    for first, last in (("03-01", "03-14"), ("03-15", "03-21"), ("04-01", "04-30"), ("06-01", "06-07")):
        estimate, truth = means[f"2020-{first}" : f"2020-{last}"].mean()
        assert abs(estimate - truth) < 0.2 * usual
    assert coverage(days[days.date.between("2020-03-01", "2020-06-30")], ["establishment_id", days.date.dt.month]) > 0.8


def test_a_survey_in_which_all_report_the_same_week(survey):
    same_week = replace(survey, returns=survey.truth[survey.truth.date.dt.day.between(8, 14)])
    ours, theirs = (beside_truth(run_simulated(same_week, method=name), survey.truth) for name in ("model", "donor"))
    assert error(ours) < 0.9 * error(theirs)
    assert coverage(ours, ours.date.dt.to_period("W")) > 0.75


def test_a_hotel_without_any_report_follows_similar_ones_with_wide_draws(survey, result):
    new = ["H005", "H025", "H045"]
    returns = survey.returns[~survey.returns.establishment_id.isin(new)]
    blind, informed = (
        beside_truth(each, survey.truth).query(f"establishment_id in {new}")
        for each in (run_simulated(replace(survey, returns=returns), method="model"), result)
    )
    assert set(blind.source) == {"model_from_others"}
    assert blind.overnight_stays.corr(blind.overnight_stays_true) > 0.7

    def spread_of_total(days):
        return draw_values(days, "overnight_stays", 20).sum(axis=0).std()

    assert spread_of_total(blind) > 4 * spread_of_total(informed)


def test_the_night_that_a_report_implies_informs_the_days_before_it():
    def estimate(departures):
        rows = [*steady("A", "2023-01-01", "2023-01-07", 20, 5), ("A", "2023-01-20", 20, 0, departures)]
        return day(run(frame(A=100), reports(*rows), method="model"), "A", "2023-01-18").overnight_stays

    assert estimate(40) > estimate(0) + 10


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("nights", [0, 6, 10])
@pytest.mark.parametrize("last", ["2023-02-06", "2023-02-12"])
def test_one_establishment_with_a_few_days_is_enough(nights, last):
    result = run(frame(A=10), reports(*steady("A", "2023-02-06", last, nights, nights // 2)), method="model")
    np.testing.assert_allclose(result.days.overnight_stays, nights, atol=1e-4)
    (month,) = result.overall.itertuples()
    assert month.overnight_stays_low < month.overnight_stays_high
    assert len(result.imputation(1)[0]) == 28


def test_complete_returns_come_back_with_no_doubt():
    result = run(frame(A=10), reports(*steady("A", "2023-02-01", "2023-02-28", 4, 1)), method="model")
    assert set(result.days.source) == {"observed"}
    assert result.overall[["overnight_stays_low", "overnight_stays_high"]].to_numpy().tolist() == [[112, 112]]


def test_a_month_years_from_any_report_names_its_fallback():
    rows = [*steady("A", "2010-12-01", "2010-12-07", 4, 1), *steady("A", "2017-01-01", "2017-01-07", 4, 1)]
    result = run(frame(A=10), reports(*rows), method="model", empty_months="fill", max_gap_months=99, imputations=2)
    assert day(result, "A", "2013-06-01").source == "history_mean"
    assert result.draws.filter(like="overnight_stays_").stack().between(0, 10).all()
    assert result.overall.set_index("month").overnight_stays_low[["2010-12", "2013-06"]].isna().tolist() == [
        False,
        True,
    ]


def shared_days(noise, common, seed):
    """A year of 40 hotels, whose nights are 40 plus their own noise and that of the day."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2023-01-01", "2023-12-31")
    names = [f"H{number:02}" for number in range(40)]
    nights = 40 + noise(rng, (len(dates), 40)) + common * rng.normal(size=(len(dates) // 5, 1)).repeat(5, axis=0)
    table = pd.DataFrame(nights.round(), dates.rename("date"), pd.Index(names, name="establishment_id"))
    return frame(**dict.fromkeys(names, 400)), table.stack().rename("overnight_stays").reset_index()


def test_intervals_hold_when_everyone_reports_the_same_week():
    establishments, truth = shared_days(lambda rng, size: rng.normal(0, 2, size), common=6, seed=1)
    overall = hotels.impute(establishments, truth[truth.date.dt.day.between(8, 14)]).overall
    true = truth.groupby(truth.date.dt.month).overnight_stays.sum().to_numpy()
    assert ((overall.overnight_stays_low <= true) & (true <= overall.overnight_stays_high)).sum() >= 10
    assert (overall.overnight_stays_high < 1.25 * overall.overnight_stays).all()


def test_totals_of_skewed_series_are_not_too_low():
    establishments, truth = shared_days(lambda rng, size: (rng.random(size) < 0.1) * 60, common=0, seed=1)
    week = (truth.index % 40 + 7 * truth.date.dt.month) % 22
    asked = (truth.date.dt.day - week).between(1, 7)
    days = hotels.impute(establishments, truth[asked], settings=hotels.Settings(imputations=0)).days
    filled = days.overnight_stays[days.source != "observed"].mean()
    assert filled == pytest.approx(truth.overnight_stays[asked].mean(), rel=0.01)


def test_the_mix_of_origins_follows_a_wave_in_the_other_establishments():
    days = pd.date_range("2023-03-01", "2023-03-31")
    rows = [
        (name, date, origin, 90 if (origin == "DEU") == (18 <= date.day <= 24) else 10)
        for name in "ABCD"
        for date in days[: 7 if name == "A" else None]
        for origin in ("DEU", "FRA")
    ]
    returns = reports(*rows, columns=("origin", "overnight_stays"))
    origins = run(frame(A=150, B=150, C=150, D=150), returns, method="model", imputations=0).origins
    german = origins.query("establishment_id == 'A' and origin == 'DEU'").set_index("date").overnight_stays
    assert german["2023-03-21"] > 3 * german["2023-03-12"]
