"""Impossible figures are rejected, doubtful ones inform nothing, and real peaks and lockdowns pass."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imputation_pipeline import hotels
from imputation_pipeline.hotels.arrays import group_quantile
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import from_frames
from imputation_pipeline_tests.hotels.faulty import (
    BEDS,
    FRAME,
    FULL,
    NIGHTS,
    PLAIN,
    WEEK,
    WEEKLY,
    edited,
    imputed,
    nights_of,
    of,
    spoilt,
    suspects,
)
from imputation_pipeline_tests.hotels.surveys import assert_coherent, assert_conserved, frame, reports, run, steady

LARGE = FRAME.loc[FRAME.beds.idxmax(), "establishment_id"]


def test_clean_returns_give_no_rejection_no_doubt_and_no_note():
    for returns in (PLAIN, FULL):
        found = edited(returns)
        assert found.rejected.empty
        assert found.notes.empty
        assert suspects(found).empty


@pytest.mark.parametrize("nights", [9999, 10 * PLAIN[NIGHTS][WEEK[3]]])
def test_an_impossible_day_is_rejected_and_listed(nights):
    found = edited(spoilt(WEEK[3], nights))
    (row,), (item,) = found.rejected.itertuples(), suspects(found).itertuples()
    assert (row.date, row.value, row.reason[:10]) == (PLAIN.date[WEEK[3]], f"{nights:g}", "impossible")
    assert (item.establishment_id, item.kind, item.first_day) == (WEEKLY, "impossible", row.date)
    assert item.effect == pytest.approx(nights - PLAIN[NIGHTS][WEEK[3]], abs=15)


def test_a_tenfold_month_is_rejected_whole_although_its_figures_agree_with_each_other():
    month, returns = of(LARGE, "2024-02"), FULL.drop(columns="occupied_rooms")
    returns.loc[month, ["arrivals", "departures", NIGHTS]] *= 10
    assert edited(returns).rejected.date.tolist() == FULL.date[month].tolist()


@pytest.mark.parametrize("method", ["model", "donor", "expansion"])
def test_doubted_days_stay_in_the_totals_and_inform_no_other_day(method):
    stuck = of(WEEKLY, "2023-06", "2023-09")
    with_them, without = imputed(spoilt(stuck, 7), method), imputed(PLAIN[~stuck], method)
    doubted = (with_them.days.establishment_id == WEEKLY) & with_them.days.date.isin(PLAIN.date[stuck])
    kept = with_them.days[doubted]
    assert (set(kept[NIGHTS]), set(kept.source), kept.donor_id.count()) == ({7}, {"observed"}, 0)
    np.testing.assert_allclose(with_them.days[NIGHTS][~doubted], without.days[NIGHTS][~doubted], rtol=1e-6)


def test_a_survey_with_doubted_days_keeps_its_identities():
    returns, month = FULL.copy(), of(WEEKLY, "2024-03")
    returns.loc[month, ["arrivals", "departures", NIGHTS, "occupied_rooms"]] = 0
    result = imputed(returns, "donor")
    assert suspects(result).treatment.tolist() == ["doubted"]
    assert_coherent(result, returns, FRAME)


def test_a_lone_spike_within_the_beds_is_doubted_and_kept():
    quiet = PLAIN.assign(**{NIGHTS: PLAIN[NIGHTS].mask(of(WEEKLY), 4 + PLAIN.index % 3)})
    found = edited(spoilt(WEEK[3], 55, quiet))
    assert found.rejected.empty
    assert found.survey.returns.dropna(subset="doubt")[NIGHTS].tolist() == [55]


@pytest.mark.parametrize("borne_out_by", ["the next day", "its town", "last year"])
def test_a_real_peak_with_extra_beds_is_believed(borne_out_by):
    rng, days = np.random.default_rng(1), pd.date_range("2023-01-01", "2024-12-31")
    nights = pd.DataFrame(rng.poisson(10, (len(days), 12)), days, [f"H{number}" for number in range(12)])
    nights.loc["2024-02-10", "H0"] = 115
    establishments = frame(**dict.fromkeys(nights, 100)).assign(municipality=["A"] * 3 + ["B"] * 9)

    def doubts():
        returns = nights.rename_axis(index="date", columns="establishment_id").stack().rename(NIGHTS).reset_index()
        found = edit(from_frames(establishments, returns, None, None, hotels.Settings()), hotels.Settings())
        assert found.rejected.empty
        return found.survey.returns.doubt.count()

    assert doubts() == 1
    more = {"the next day": ("2024-02-11", "H0"), "its town": ("2024-02-10", ["H1", "H2"])}
    nights.loc[more.get(borne_out_by, ("2023-02-10", "H0"))] = 90
    assert doubts() == 0


@pytest.mark.parametrize(("left", "start"), [(0, "2024-03-15"), (0.1, "2024-03-22")])
def test_a_lockdown_and_the_reopening_are_believed(left, start):
    shut = PLAIN.date.between(start, "2024-05-31")
    found = edited(spoilt(shut, (left * PLAIN[NIGHTS][shut]).round()))
    assert found.rejected.empty
    assert found.survey.returns.doubt.count() == 0
    assert len(suspects(found)) <= 2


@pytest.mark.parametrize("nights", [200, 45])
def test_the_wrong_first_day_of_a_week_goes_and_not_the_right_one_after_it(nights):
    result = imputed(spoilt(WEEK[0], nights, FULL))
    assert result.rejected.date.tolist() == [FULL.date[WEEK[0]]]
    assert nights_of(result, WEEKLY)[FULL.date[WEEK[0]]] == FULL[NIGHTS][WEEK[0]]


@pytest.mark.parametrize(("position", "column"), [(1, "departures"), (3, "departures"), (6, NIGHTS)])
def test_a_later_day_that_is_wrong_goes(position, column):
    returns = FULL.copy()
    returns.loc[WEEK[position], column] += 25
    assert edited(returns).rejected.date.tolist() == [FULL.date[WEEK[position]]]


def test_one_tenfold_hotel_does_not_stop_a_small_survey():
    returns = reports(*[row[:3] for name in "ABCD" for row in steady(name, "2016-01-01", "2016-03-31", 6, 2)])
    returns.loc[(returns.establishment_id == "A") & (returns.date >= "2016-03"), NIGHTS] = 60
    result = run(frame(A=10, B=10, C=10, D=10), returns, max_rejected=0.2)
    assert result.overall[NIGHTS].tolist() == [24 * 31, 24 * 29, 24 * 31]


def test_a_survey_that_is_regular_throughout_is_not_suspect():
    weekly = PLAIN.assign(**{NIGHTS: np.array([2, 9, 1, 8, 3, 7, 0])[PLAIN.date.dt.day_of_week]})
    for returns in (weekly, PLAIN.assign(**{NIGHTS: 5})):
        assert suspects(edited(returns, FRAME.assign(beds=BEDS))).empty


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 4), st.floats(-20, 20)), max_size=30))
def test_group_medians_are_those_of_pandas(pairs):
    table = pd.DataFrame(pairs, columns=["group", "value"]).astype({"group": int, "value": float})
    found = group_quantile(table.value.to_numpy(), table.group.to_numpy(), 5)
    np.testing.assert_allclose(found, table.groupby("group").value.median().reindex(range(5)), atol=1e-9)


@pytest.mark.parametrize("panel", ["toronto_shelters", "chicago_stations"])
def test_at_most_one_real_day_in_2000_is_rejected(shared, panel):
    folder = shared / "data" / "hotels" / panel
    truth = pd.read_parquet(folder / "truth.parquet")
    truth = truth.astype({"date": "datetime64[s]"}).groupby(["establishment_id", "date"], observed=True)[NIGHTS].sum()
    returns = truth.reset_index().query("date >= '2014'")
    establishments = pd.read_csv(folder / "establishments.csv")[["establishment_id", "stratum", "beds"]]
    found = edit(from_frames(establishments, returns, None, None, hotels.Settings()), hotels.Settings())
    assert len(found.rejected) <= len(returns) / 2000


@pytest.mark.parametrize("seed", range(4))
def test_any_small_survey_gives_a_coherent_table_in_which_accepted_figures_stand(seed):
    rng = np.random.default_rng(seed)
    survey = hotels.simulate(int(rng.integers(1, 6)), 1, int(rng.choice([1, 3, 14])), 2 * (seed % 2), seed=seed)
    returns = survey.returns.astype({"establishment_id": "str"})
    returns = returns[rng.random(len(returns)) < rng.choice([0.15, 1])].reset_index(drop=True)
    month = returns.groupby(["establishment_id", returns.date.dt.month]).ngroup()
    factor = rng.choice([1, 1, 1, 1, 0, 3, 10], month.max() + 1)[month] * rng.choice([1] * 30 + [10], len(returns))
    returns = returns.drop(columns="occupied_rooms")
    returns[["arrivals", "departures", NIGHTS]] *= factor[:, None]
    result = run(survey.establishments, returns, survey.closures)
    assert_conserved(result.days.dropna(subset=NIGHTS).pipe(_first_unbroken_months), ["establishment_id"])
    accepted = returns.drop(index=result.rejected.row - 1)
    assert result.days[NIGHTS][result.days.source == "observed"].sum() == accepted[NIGHTS].sum()
    assert set(result.review.query("treatment == 'doubted'").establishment_id) == set(
        result.returns.dropna(subset="doubt").establishment_id
    )


def _first_unbroken_months(days):
    """The identity does not reach across a month without figures."""
    return days[~(days.date.diff() > pd.Timedelta(days=1)).cummax()]
