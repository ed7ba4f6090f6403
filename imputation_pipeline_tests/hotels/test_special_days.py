"""Holidays, listed events and a town's recurring peak."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import InputError, hotels
from imputation_pipeline.hotels.public_holidays import public_holidays

UNIT, NIGHTS = "establishment_id", "overnight_stays"
FRAME = pd.DataFrame(
    {UNIT: [f"H{n:02}" for n in range(24)], "stratum": "S", "beds": 100, "municipality": ["Alba", "Borgo", "Cima"] * 8}
)
FAIR = pd.DataFrame({"event": "Fair", "first_day": ["2021-05-14", "2022-06-10", "2023-04-21"], "municipality": "Alba"})
FAIR["last_day"] = pd.to_datetime(FAIR.first_day) + pd.Timedelta(days=2)


@cache
def ordinary_days():
    """Three years at about 40 guests, of which each hotel reports a week a month."""
    rng = np.random.default_rng(1)
    days = FRAME.merge(pd.DataFrame({"date": pd.date_range("2021-01-01", "2023-12-31")}), how="cross")
    days[NIGHTS] = rng.binomial(100, 0.37 + 0.1 * (days.date.dt.day_of_week >= 5))
    month = days.groupby([UNIT, days.date.dt.to_period("M")]).ngroup()
    return days.assign(asked=(days.date.dt.day - rng.integers(1, 23, month.max() + 1)[month]).between(0, 6))


def fill(special, guests, asked=None, events=None, **settings):
    """The result, and the mean of the special days that were imputed."""
    days = ordinary_days()
    asked = days.asked if asked is None else asked
    returns = days.assign(**{NIGHTS: days[NIGHTS].mask(special, guests)})[asked][[UNIT, "date", NIGHTS]]
    result = hotels.impute(FRAME, returns, settings=hotels.Settings(**{"imputations": 0} | settings), events=events)
    return result, days[special & ~asked][[UNIT, "date"]].merge(result.days)[NIGHTS].mean()


def in_alba(first_days):
    days = ordinary_days()
    dates = np.concatenate([pd.date_range(day, periods=3) for day in first_days])
    return (days.municipality == "Alba") & days.date.isin(dates)


def test_a_listed_event_is_carried_to_a_year_in_which_nobody_reported_it():
    special, days = in_alba(FAIR.first_day), ordinary_days()
    result, mean = fill(special, 90, days.asked & ~(special & (days.date.dt.year == 2023)), FAIR, imputations=4)
    assert mean == pytest.approx(90, abs=4)
    story = [detail for _, detail in hotels.explain(result, "H00", "2023-04-22")]
    assert any(line.startswith(("+3", "+4", "+5")) and "listed event" in line for line in story)
    assert "Fair, from 2023-04-21 to 2023-04-23" in story
    beside = result.days[result.days.date.isin(pd.to_datetime(["2022-06-09", "2022-06-13"]))].query("source == 'model'")
    assert beside[NIGHTS].max() < 45


@pytest.mark.parametrize(
    "first_days", [("2021-07-15", "2022-07-15", "2023-07-15"), ("2021-07-16", "2022-07-15", "2023-07-14")]
)
def test_an_unlisted_peak_is_found_by_its_date_or_its_weekday(first_days):
    assert fill(in_alba(first_days), 90)[1] == pytest.approx(90, abs=8)


def test_a_single_fair_and_plain_noise_make_no_tradition():
    result, _ = fill(in_alba(["2022-07-15"]), 90)
    assert (result.proposals.special_days != 0).mean() < 0.002


def test_a_holiday_is_learnt_from_other_years():
    days = ordinary_days()
    special = days.date.isin(pd.to_datetime(["2021-06-03", "2022-06-16", "2023-06-08"]))  # Corpus Christi
    asked = np.where(special, days.date.dt.year < 2023, days.asked)
    assert fill(special, 15, asked)[1] > 30
    assert fill(special, 15, asked, holidays="pt")[1] == pytest.approx(15, abs=3)


def test_a_region_has_its_own_holidays_and_an_unknown_place_is_refused():
    year = pd.date_range("2024-01-01", "2024-12-31")
    easter_monday = [
        pd.Timestamp("2024-04-01") in set(public_holidays(code, year).first_day) for code in ("ES", "ES-PV")
    ]
    assert easter_monday == [False, True]
    for code, hint in (("Spain", "ISO code"), ("ES-XX", "PV")):
        with pytest.raises(InputError, match=hint):
            hotels.Settings(holidays=code)


def test_faulty_events_are_refused_or_named():
    returns, quick = (
        ordinary_days().query("date < '2021-02'")[[UNIT, "date", NIGHTS]],
        hotels.Settings(method="expansion"),
    )
    with pytest.raises(InputError, match="ends before it starts"):
        hotels.impute(FRAME, returns, settings=quick, events=FAIR.assign(last_day="2020-01-01"))
    notes = hotels.impute(FRAME, returns, settings=quick, events=FAIR.assign(municipality="Albaa")).notes
    assert "Alba" in notes.set_index("topic").message["event in an unknown municipality"]
