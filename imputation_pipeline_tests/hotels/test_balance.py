"""The identities, by example and as a property of random surveys."""

import typing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imputation_pipeline import CheckFailed, InputError, hotels
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.balancing.balance import share_out
from imputation_pipeline.schemas import checked
from imputation_pipeline_tests.hotels.surveys import assert_coherent, day, frame, reports, run, run_simulated, steady

METHODS = typing.get_args(hotels.Settings.model_fields["method"].annotation)


@given(
    seed=st.integers(0, 10_000),
    establishments=st.integers(2, 9),
    origins=st.sampled_from([0, 1, 4]),
    method=st.sampled_from(METHODS),
    rounded=st.booleans(),
    dropped=st.sets(st.sampled_from(["arrivals", "departures", "occupied_rooms"])),
    blanked=st.booleans(),
)
def test_every_rule_holds_on_random_surveys(seed, establishments, origins, method, rounded, dropped, blanked):
    survey, rng = hotels.simulate(establishments, 2, 3, origins, seed=seed), np.random.default_rng(seed)
    days = survey.truth.groupby(["establishment_id", "date"], observed=True).ngroup()
    returns = survey.truth[(rng.random(days.max() + 1) < rng.uniform(0.1, 0.9))[days]].drop(columns=list(dropped))
    if blanked:
        for name in sorted({"arrivals", "departures", "occupied_rooms"} - dropped):
            returns[name] = returns[name].mask((rng.random(days.max() + 1) < 0.3)[days[returns.index]])
    settings = {"method": method, "round": rounded, "imputations": 2}
    result = run(survey.establishments, returns, survey.closures, survey.neighbours, **settings)

    assert result.rejected.empty
    assert_coherent(result, returns, survey.establishments)
    if rounded:
        for table in (result.days, result.origins):
            assert table is None or not (table.select_dtypes("float") % 1 > 0).any(axis=None)


def test_a_report_on_the_first_fixes_the_last_night_of_the_month_before():
    rows = [*steady("B", "2016-01-01", "2016-02-29", 9, 3), ("A", "2016-02-01", 4, 1, 12)]
    night = day(run(frame(A=10, B=10), reports(*rows)), "A", "2016-01-31")
    assert (night.source, night.overnight_stays) == ("deduced", 15)
    assert (night.arrivals, night.departures) == (6, 0)
    assert "arrivals_moved" in night.adjustments


def test_imputed_nights_stay_within_the_beds_and_reported_ones_need_not():
    result = run(frame(A=10, B=10), reports(("B", "2016-01-05", 14)))
    assert day(result, "B", "2016-01-05").overnight_stays == 14
    capped = day(result, "A", "2016-01-05")
    assert (capped.overnight_stays, capped.adjustments) == (10, "nights_capped_at_beds")
    assert result.rejected.empty
    assert result.notes.query("topic == 'more guests than beds'").subject.tolist() == ["B"]


def test_the_last_guests_leave_on_the_first_closed_day_and_the_house_reopens_empty():
    closures = pd.DataFrame({"establishment_id": ["A"], "first_day": ["2016-01-10"], "last_day": ["2016-01-19"]})
    result = run(frame(A=10, B=10), reports(*steady("B", "2016-01-01", "2016-01-31", 6, 2)), closures)
    closing, reopening = day(result, "A", "2016-01-10"), day(result, "A", "2016-01-20")
    assert (closing.source, closing.overnight_stays, closing.departures) == ("closing", 0, 6)
    assert (reopening.arrivals, reopening.departures) == (6, 0)
    assert (result.days.establishment_id == "A").sum() == 22
    assert result.aggregates.bed_days.item() == (21 + 31) * 10


def test_a_survey_of_nights_alone_leaves_the_rest_empty():
    result = run(frame(A=10, B=20), reports(("B", "2016-01-05", 14)))
    assert result.days.overnight_stays.notna().all()
    assert result.days[["arrivals", "departures", "occupied_rooms"]].isna().all(axis=None)
    assert result.aggregates[["arrivals", "mean_stay", "room_occupancy"]].isna().all(axis=None)
    assert result.origins is None


def test_blending_the_origin_mix_avoids_false_arrivals():
    survey = hotels.simulate(20, 1, 4, origins=6)
    blended, jumping = (run_simulated(survey, own_mix=weight).days.arrivals.sum() for weight in (0.8, 0))
    true = survey.truth.arrivals.sum()
    assert blended < jumping
    assert blended == pytest.approx(true, rel=0.1)


def test_rounding_favours_no_origin():
    offsets = (np.arange(1000) + 0.5) / 1000
    parts = share_out(np.full((1, 1000), 3.0), np.broadcast_to([0.9, 0.07, 0.03], (1, 1000, 3)), offsets)
    assert (parts.sum(axis=2) == 3).all()
    assert parts.mean(axis=1)[0] == pytest.approx([2.7, 0.21, 0.09], abs=0.002)


def test_a_fractional_report_cannot_be_rounded():
    with pytest.raises(InputError, match=r"row 1, column overnight_stays: 2\.5 is not a whole number"):
        run(frame(A=10), reports(("A", "2016-01-05", 2.5)), round=True)


@pytest.mark.parametrize(
    ("damage", "rule"),
    [
        (lambda days: days.assign(departures=days.departures + (days.date == "2016-02-01")), "A − D"),
        (lambda days: days.drop(index=40), "A − D"),
        (lambda days: pd.concat([days, days.iloc[[7]]], ignore_index=True), "one row"),
        (lambda days: days.assign(occupied_rooms=days.overnight_stays + 1), "occupied rooms"),
        (lambda days: days.assign(overnight_stays=days.overnight_stays.mask(days.index == 3)), "is filled"),
    ],
)
def test_the_schema_refuses_a_damaged_table_in_any_row_order(damage, rule):
    days = run(frame(A=10, B=10), reports(*steady("B", "2016-01-01", "2016-02-29", 9, 3))).days
    checked(days.sample(frac=1, random_state=1), schemas.DAYS)
    with pytest.raises(CheckFailed, match=rule):
        checked(damage(days).sample(frac=1, random_state=1), schemas.DAYS)
