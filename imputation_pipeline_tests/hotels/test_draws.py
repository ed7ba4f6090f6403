"""Draws keep every identity, alone and across stored months, and their intervals are honest."""

import errno
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import hotels, spill
from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.balancing.bounded import before_cut
from imputation_pipeline.hotels.balancing.completion import complete
from imputation_pipeline.hotels.balancing.draws import DRAWN, draw_columns, draw_values
from imputation_pipeline.hotels.balancing.draws_by_origin import origin_draws
from imputation_pipeline.hotels.balancing.seams import Neighbour
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.results.intervals import interval
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline_tests.hotels.surveys import DAY, assert_coherent, frame, plain, reports, run, run_simulated

KEY = ["establishment_id", "date"]


@pytest.fixture(scope="module")
def survey():
    return hotels.simulate(12, 2, 5, start="2023-10", seed=3)


@pytest.fixture(scope="module")
def result(survey):
    return run_simulated(survey, method="model")


def completed(result, months, settings=None, **neighbours):
    inputs = Survey(result.frame, result.returns), Trajectories(result.trajectories, result.fits), result.distances
    return complete(*inputs, settings or result.settings, pd.PeriodIndex(months, freq="M"), **neighbours)


def assert_stored_draws_balance(days, draws, count):
    """Guests who stay on were there the night before, and fit their rooms."""
    both = plain(days).merge(plain(draws), how="left")
    for number in range(1, count + 1):
        table = both[KEY].assign(**{name: both[f"{name}_{number}"].astype(float).fillna(both[name]) for name in DRAWN})
        table = table.merge(table[KEY].assign(date=table.date + DAY, before=table.overnight_stays), how="left")
        table = table.assign(reported=both.departures.where(both.source == "observed"))[table.date > table.date.min()]
        departures = table.before.fillna(0) + table.arrivals - table.overnight_stays
        assert departures.min() > -1e-4
        assert not ((departures - table.reported).abs() > 1e-4).any()
        assert table.arrivals.between(0, table.overnight_stays + 1e-4).all()
        assert (table.occupied_rooms <= table.overnight_stays + 1e-4).all()
        assert ((table.occupied_rooms > 0) == (table.overnight_stays > 0)).all()


def test_stored_draws_keep_the_identities(result):
    assert len(result.draws) == (~result.days.source.isin(["observed", "closing"])).sum()
    assert_stored_draws_balance(result.days, result.draws, 20)


@pytest.mark.parametrize("number", [1, 20])
def test_an_imputation_is_a_whole_coherent_survey(survey, result, number):
    days, origins = result.imputation(number)
    assert_coherent(replace(result, days=days, origins=origins), survey.returns, survey.establishments)
    both = plain(days).merge(plain(result.draws))
    for name in ("overnight_stays", "occupied_rooms"):
        np.testing.assert_array_equal(both[name], both[f"{name}_{number}"])
    assert (both.arrivals == both[f"arrivals_{number}"]).mean() > 0.99
    assert (origins.overnight_stays % 1 == 0).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.drop(columns="departures"),
        lambda rows: rows.drop(columns="arrivals"),
        lambda rows: rows.drop(columns=["arrivals", "departures", "occupied_rooms"]),
        lambda rows: rows.assign(occupied_rooms=rows.occupied_rooms.where(rows.date.dt.day % 2 == 0)),
        lambda rows: rows[rows.date.dt.month != 12],
        lambda rows: rows.drop(columns="occupied_rooms").assign(
            **{name: rows[name] * 0.75 for name in ("arrivals", "departures", "overnight_stays")}
        ),
    ],
    ids=["no departures", "no arrivals", "nights only", "some rooms", "an empty month", "fractions"],
)
def test_imputations_of_partial_reports_keep_them(survey, change):
    returns = change(survey.returns)
    result = run_simulated(replace(survey, returns=returns), method="model", imputations=2)
    days, origins = result.imputation(2)
    assert not plain(days).overnight_stays.equals(plain(result.days).overnight_stays)
    if (days.source == "no_returns").any():
        assert result.overall.set_index("month").overnight_stays_low.isna().to_dict() == {
            month: month == "2023-12" for month in result.overall.month
        }
    else:
        assert_coherent(replace(result, days=days, origins=origins), returns, survey.establishments)


def test_rounding_holds_for_estimates_and_draws(survey):
    result = run_simulated(survey, method="model", round=True, imputations=3)
    assert_coherent(result, survey.returns, survey.establishments)
    assert (result.days[list(DRAWN)] % 1 == 0).all(axis=None)
    assert (result.draws.filter(regex=r"_\d+$") % 1 == 0).all(axis=None)


def test_an_imputation_that_does_not_exist_is_refused(survey, result):
    with pytest.raises(InputError, match="from 1 to 20"):
        result.imputation(0)
    without = run_simulated(survey, method="model", imputations=0)
    pd.testing.assert_frame_equal(without.days, result.days)
    assert without.aggregates.overnight_stays_low.isna().all()
    with pytest.raises(InputError, match="no draws"):
        without.imputation(1)


@pytest.mark.parametrize("month", ["2023-12", "2024-01"])
def test_a_month_is_the_same_alone_and_between_its_stored_neighbours(result, month):
    def rows(table, period):
        return table[table.date.dt.to_period("M") == period]

    period = pd.Period(month, "M")
    stored = [
        Neighbour(*(rows(t, period + step) for t in (result.days, result.origins, result.draws))) for step in (-1, 1)
    ]
    for neighbours in ({}, dict(zip(("before", "after"), stored, strict=True))):
        alone = completed(result, [month], **neighbours)
        pd.testing.assert_frame_equal(plain(alone.days), plain(rows(result.days, period)))
        pd.testing.assert_frame_equal(plain(alone.draws), plain(rows(result.draws, period)))


@pytest.mark.parametrize("stored", [{"seed": 5}, {"method": "donor"}, {"imputations": 2}], ids=str)
def test_new_draws_join_months_that_were_stored_otherwise(result, stored):
    before, after = (completed(result, [month], result.settings.replace(**stored)) for month in ("2023-11", "2024-01"))
    before_, after_ = (Neighbour(part.days, part.origins, part.draws) for part in (before, after))
    new = completed(result, ["2023-12"], result.settings.replace(imputations=4, seed=2), before=before_, after=after_)
    parts = before, new, after
    days, draws = (pd.concat([getattr(part, name) for part in parts]) for name in ("days", "draws"))
    assert_stored_draws_balance(days, draws, 4)


def test_draws_by_origin_add_up_and_do_not_depend_on_the_slice(result):
    whole = origin_draws(result.origins, result.draws, result.settings.seed)
    columns = draw_columns("overnight_stays", 20)
    sums = plain(whole).groupby(KEY)[columns].sum()
    np.testing.assert_allclose(sums, plain(result.draws).set_index(KEY).loc[sums.index, columns], atol=1e-3)
    one = result.draws[(result.draws.establishment_id == "H004") & (result.draws.date.dt.month == 1)]
    part = plain(origin_draws(result.origins, one, result.settings.seed))
    assert len(part)
    pd.testing.assert_frame_equal(part, plain(whole).merge(part[[*KEY, "origin"]]))


def test_large_tables_in_temporary_files_are_the_same(survey, result, monkeypatch):
    monkeypatch.setattr(spill, "IN_MEMORY_BYTES", 0)
    spilled = run_simulated(survey, method="model")
    for column in (
        spilled.draws.arrivals_1,
        spilled.proposals.own_reports,
        spilled.days.arrivals,
        spilled.returns.arrivals,
    ):
        assert any(np.shares_memory(np.frombuffer(file, np.uint8), column) for file in spill._mapped)
    for name in ("draws", "days", "proposals", "aggregates", "review"):
        pd.testing.assert_frame_equal(getattr(spilled, name), getattr(result, name))


def test_too_little_temporary_space_is_named(survey, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(spill, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(spill.os, "posix_fallocate", full, raising=False)
    with pytest.raises(InputError, match=r"(?s)temporary space \(No space left.*TMPDIR"):
        run_simulated(survey, method="model")


def test_draws_use_extra_beds_only_where_reports_do():
    days = pd.date_range("2023-01-01", "2023-04-30")
    rows = [
        (name, day, base + day.day_of_year**2 % 7)
        for day in days[days.day <= 7]
        for name, base in (("A", 18), ("B", 14))
    ]
    result = run(frame(A=20, B=20), reports(*rows), method="model")
    assert result.days.overnight_stays[result.days.source == "model"].max() == 20
    most = pd.Series(draw_values(result.draws, "overnight_stays", 20).max(axis=1))
    most = most.groupby(result.draws.establishment_id.astype("str")).max()
    assert most.B <= 20 < most.A <= 22


@pytest.mark.parametrize("count", [1, 3, 20])
def test_the_interval_covers_nine_in_ten_with_any_number_of_draws(count):
    values = np.random.default_rng(count).normal(100, 5, (20_000, count + 1))
    low, high = interval(np.full(len(values), 100), values[:, 1:])
    assert ((low <= values[:, 0]) & (values[:, 0] <= high)).mean() == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize("mean", [0.1, 0.2, 0.5, 0.85])
def test_a_cut_draw_keeps_its_mean_and_spread(mean):
    centre, stretch = before_cut(np.array([mean]), np.array([0.15]), 1)
    values = (centre + stretch * np.random.default_rng(1).normal(0, 0.15, 100_000)).clip(0, 1)
    assert (values.mean(), values.std()) == pytest.approx((mean, 0.15), abs=0.004)
