"""Queries, against the monthly indicators and against sums made by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from imputation_pipeline import InputError, hotels
from imputation_pipeline.hotels.balancing.draws_by_origin import origin_draws
from imputation_pipeline_tests.hotels.surveys import frame, plain, reports, run, run_simulated, steady

FIGURES = ["arrivals", "overnight_stays", "bed_occupancy", "room_occupancy", "mean_stay", "imputed_share"]
KEY = ["establishment_id", "date"]


@pytest.fixture(scope="module")
def result():
    return run_simulated(hotels.simulate(24, 3, 6, seed=4), method="model")


def placed(table, result):
    places = result.frame.establishments.drop_duplicates("establishment_id")
    return plain(table).merge(places[["establishment_id", "stratum", "municipality", "category"]])


def test_months_by_stratum_are_the_monthly_indicators(result):
    found = hotels.query(result, by=["stratum", "month"])
    names = ["stratum", "month", "establishments", "overnight_stays_low", "overnight_stays_high", *FIGURES]
    assert found.overnight_stays_low.notna().all()
    pd.testing.assert_frame_equal(found[names], result.aggregates[names], check_dtype=False, rtol=1e-5)


def test_an_unplanned_total_has_the_interval_of_its_draws(result):
    towns = sorted(set(result.frame.establishments.municipality))[1::4]
    (found,) = hotels.query(result, first="2023-04-03", last="2023-04-09", where={"municipality": towns}).itertuples()
    days = placed(result.days, result).merge(plain(result.draws), how="left", on=KEY)
    days = days[days.municipality.isin(towns) & days.date.between("2023-04-03", "2023-04-09")]

    def totals(name):
        return days[name].sum(), np.array(
            [days[f"{name}_{k}"].astype(float).fillna(days[name]).sum() for k in range(1, 21)]
        )

    expected = {name: totals(name) for name in ("overnight_stays", "arrivals", "occupied_rooms")}
    expected["mean_stay"] = [
        above / below for above, below in zip(totals("overnight_stays"), totals("arrivals"), strict=True)
    ]
    for name, (estimate, draws) in expected.items():
        half = stats.t.ppf(0.95, 20) * np.sqrt(np.mean((draws - estimate) ** 2))
        assert half > 0
        got = [getattr(found, name + ending) for ending in ("_low", "", "_high")]
        assert got == pytest.approx([estimate - half, estimate, estimate + half], rel=1e-4)
    assert found.departures == pytest.approx(days.departures.sum())
    assert found.bed_occupancy_high / found.bed_occupancy == pytest.approx(
        found.overnight_stays_high / found.overnight_stays
    )
    assert found.room_occupancy_low < found.room_occupancy < found.room_occupancy_high


def test_origins_have_their_own_totals_shares_and_intervals(result):
    found = hotels.query(result, by=["origin", "stratum"], where={"origin": ["FRA", "DEU"]})
    rows = placed(result.origins, result).merge(plain(result.days)[[*KEY, "source"]]).query("origin != 'domestic'")
    keys = [rows.origin, rows.stratum]
    nights = rows.overnight_stays.groupby(keys).sum()
    np.testing.assert_allclose(found.overnight_stays, nights)
    imputed = rows.overnight_stays.where(rows.source != "observed").groupby(keys).sum()
    np.testing.assert_allclose(found.imputed_share, imputed / nights)
    drawn = placed(origin_draws(result.origins, result.draws, 1), result).query("origin != 'domestic'")
    errors = drawn.filter(regex=r"overnight_stays_\d").sub(drawn.overnight_stays, axis=0)
    half = stats.t.ppf(0.95, 20) * np.sqrt((errors.groupby([drawn.origin, drawn.stratum]).sum() ** 2).mean(axis=1))
    np.testing.assert_allclose(found.overnight_stays_high - found.overnight_stays, half, rtol=1e-3)
    assert "bed_occupancy" not in found


def test_each_margin_is_the_query_without_that_dimension(result):
    table = hotels.query(result, by=["month", "category", "origin"], margins=True)
    names = ["establishments", "days", "arrivals", "overnight_stays_high", "mean_stay_low", "imputed_share"]
    for kept in (["month"], ["category", "origin"], []):
        totals = table[list({"month", "category", "origin"} - set(kept))].eq("Total").all(axis=1)
        margin = table[totals & table[kept].ne("Total").all(axis=1)].reset_index(drop=True)
        assert margin.is_total.all()
        pd.testing.assert_frame_equal(margin[kept + names], hotels.query(result, by=kept)[kept + names], rtol=1e-4)


def test_nested_dimensions_get_no_repeated_totals(result):
    table = hotels.query(result, by=["stratum", "municipality"], margins=True)
    assert table[table.stratum == "Total"].municipality.tolist() == ["Total"]
    assert (table.municipality == "Total").sum() == 4


def test_months_without_draws_leave_the_interval_empty(result):
    mixed = replace(result, draws=result.draws[result.draws.date >= "2023-02-01"])
    for where in ({}, {"origin": "FRA"}):
        table = hotels.query(mixed, last="2023-02", by="month", where=where, margins=True)
        assert table.overnight_stays_low.notna().tolist() == [False, True, False]
    assert hotels.query(result, intervals=False).filter(like="_low").isna().all(axis=None)


def test_capacity_follows_extensions_moves_and_closures():
    establishments = pd.DataFrame(
        {
            "establishment_id": ["A", "A", "B"],
            "stratum": "S",
            "category": ["inn", "hotel", "inn"],
            "beds": [10, 30, 20],
            "rooms": [5, 15, None],
            "valid_from": [None, "2024-01-11", None],
            "valid_to": ["2024-01-10", None, None],
        }
    )
    returns = reports(*steady("A", "2024-01-01", "2024-01-31", 6, 2), *steady("B", "2024-01-01", "2024-01-20", 10, 5))
    closures = pd.DataFrame({"establishment_id": ["B"], "first_day": ["2024-01-21"], "last_day": ["2024-01-31"]})
    table = hotels.query(run(establishments, returns.assign(occupied_rooms=4), closures), by="category", margins=True)
    assert table.category.tolist() == ["hotel", "inn", "Total"]
    assert table.establishments.tolist() == [1, 2, 2]
    assert table.bed_occupancy.tolist() == pytest.approx([100 * 126 / 630, 100 * 260 / 500, 100 * 386 / 1130])
    assert table.room_occupancy.tolist() == pytest.approx([100 * 84 / 315, 100 * 40 / 50, 100 * 124 / 365])
    assert table.departures.tolist() == [42, 20 + 100 + 10, 172]
    assert table.note.isna().all()


@pytest.fixture(scope="module")
def with_gap():
    rows = steady("A", "2024-01-01", "2024-01-31", 6, 2) + steady("A", "2024-03-01", "2024-03-31", 6, 2)
    return run(frame(A=10).assign(municipality="O'Neill, La'; DROP TABLE days; --"), reports(*rows))


@pytest.mark.parametrize("stored", [True, False])
def test_a_month_without_figures_empties_every_total_over_it(with_gap, stored):
    days = with_gap.days if stored else with_gap.days[with_gap.days.source != "no_returns"]
    table = hotels.query(replace(with_gap, days=days), by="month", margins=True)
    np.testing.assert_array_equal(table.overnight_stays, [186, np.nan, 186, np.nan])
    assert table.note.str.contains("no figures: 2024-02").tolist() == [False, True, False, True]
    (row,) = hotels.query(with_gap, where={"month": ["2024-01", "2024-03"]}).itertuples()
    assert (row.days, row.overnight_stays, row.bed_occupancy) == (62, 372, 60)


def test_a_part_of_a_week_says_so(with_gap):
    table = hotels.query(with_gap, first="2024-01-03", last=pd.Timestamp("2024-01-14"), by="week")
    assert table.week.tolist() == ["2024-W01", "2024-W02"]
    assert table.overnight_stays.tolist() == [30, 42]
    assert table.note.fillna("").tolist() == ["only 5 of the week's 7 days", ""]


def test_labels_stay_text(with_gap):
    name = with_gap.frame.establishments.municipality[0]
    table = hotels.query(with_gap, last="2024-01", by="municipality", where={"municipality": name})
    assert (table.municipality[0], table.overnight_stays[0]) == (name, 186)


def test_a_frame_that_changed_after_filling_is_noticed(with_gap):
    closure = {
        "establishment_id": ["A"],
        "first_day": [pd.Timestamp("2024-01-05")],
        "last_day": [pd.Timestamp("2024-01-06")],
    }
    closed = replace(with_gap, frame=replace(with_gap.frame, closures=pd.DataFrame(closure)))
    (row,) = hotels.query(closed, last="2024-01").itertuples()
    assert np.isnan(row.bed_occupancy)
    assert "open days have changed" in row.note
    renamed = replace(with_gap.frame, establishments=with_gap.frame.establishments.assign(establishment_id="B"))
    with pytest.raises(InputError, match="'A' has completed days"):
        hotels.query(replace(with_gap, frame=renamed))


@pytest.mark.parametrize("publish", [True, False])
@pytest.mark.parametrize("by", [[], ["day", "origin"]])
def test_a_cut_in_which_nothing_is_open_has_no_rows(by, publish):
    establishments = frame(A=10, B=10).assign(category=["old", "new"], valid_from=[None, "2024-01-20"])
    made = run(establishments, reports(*steady("A", "2024-01-01", "2024-01-31", 6, 2)).assign(origin="FRA"))
    assert hotels.query(made, last="2024-01-10", by=by, where={"category": "new"}, publish=publish).empty


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"first": "2022-12-31"}, "2022-12-31 lies outside the data. The data run from 2023-01-01 to 2023-06-30"),
        ({"last": 2023}, "2023-12-31 lies outside the data"),
        ({"first": "2023-03", "last": "2023-02"}, "before it starts"),
        ({"first": "03/04/2023"}, "is not a date"),
        ({"first": "2023-02-30"}, "is not a date"),
        ({"by": "muncipality"}, "Did you mean 'municipality'"),
        ({"where": {"territory": "coast"}}, "no territory 'coast'. Did you mean 'Coast'"),
        ({"where": {"origin": "FRA,xyz"}}, "no origin 'xyz'. Choose from DEU, FRA, domestic"),
        ({"where": {"week": "2023-W40"}}, "run from 2022-W52 to 2023-W26"),
        ({"where": {"territory": "Coast", "stratum": "S01"}}, "nothing passes the filter on stratum and territory"),
        ({"publish": True, "dominance": 85}, "'dominance' cannot be 85"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(result, question, message):
    with pytest.raises(InputError, match=message):
        hotels.query(result, **question)


def test_a_dimension_that_the_survey_lacks_is_refused(with_gap):
    for name, message in (("origin", "has no origins"), ("category", "no establishment has a category")):
        with pytest.raises(InputError, match=message):
            hotels.query(with_gap, by=name)


def test_residence_sums_the_origins_and_beds_are_a_daily_mean(result):
    table = hotels.query(result, by=["residence", "month"], intervals=False)
    for residence, rows in table.groupby("residence"):
        np.testing.assert_allclose(rows.overnight_stays, result.overall[f"overnight_stays_{residence}"])
    months = hotels.query(result, by="month", intervals=False)
    np.testing.assert_allclose(months.beds * months.days, result.overall.bed_days)
    assert (months.rooms < months.beds).all()
    assert set(months.status) == {"provisional"}
    with pytest.raises(InputError, match="no origin counts as resident"):
        hotels.query(replace(result, settings=result.settings.replace(resident_origins=["PRT"])), by="residence")


def test_weights_gross_up_the_counts_the_beds_and_the_intervals(result):
    weighted = replace(result.frame, establishments=result.frame.establishments.assign(weight=2.5))
    for by in ("stratum", "origin"):
        plainly, grossed = (
            hotels.query(one, last="2023-01", by=by) for one in (result, replace(result, frame=weighted))
        )
        counts = plainly.filter(regex="^(arrivals|overnight_stays|beds)").columns
        np.testing.assert_allclose(grossed[counts], 2.5 * plainly[counts], rtol=1e-5)
        rates = plainly.filter(regex="occupancy|mean_stay|share|establishments").columns
        np.testing.assert_allclose(grossed[rates].astype(float), plainly[rates].astype(float), rtol=1e-5)


@pytest.fixture(scope="module")
def two_winters():
    """Hotel A grows from 4 to 6 guests a night, and the only hotel of town b has closed since last year."""
    establishments = frame(A=10, B=10).assign(municipality=["a", "b"], valid_to=[None, "2024-12-31"])
    rows = steady("A", "2024-01-01", "2024-02-29", 4, 2) + steady("B", "2024-01-01", "2024-02-29", 1, 1)
    return run(establishments, reports(*rows, *steady("A", "2025-01-01", "2025-03-31", 6, 2)))


def test_a_change_sets_whole_months_against_whole_months_and_counts_what_has_closed(two_winters):
    table = hotels.query(two_winters, first="2025-02", last="2025-02", by="municipality", margins=True, change=True)
    assert table.municipality.tolist() == ["a", "b", "Total"]
    expected = [100 * (6 * 28 / (4 * 29) - 1), -100, 100 * (6 * 28 / (5 * 29) - 1)]
    assert table.overnight_stays_change.tolist() == pytest.approx(expected)
    assert table.bed_occupancy_change[[0, 2]].tolist() == pytest.approx([60 - 40, 60 - 25])


def test_a_change_follows_iso_weeks_and_says_where_last_year_is_lacking(two_winters):
    for question in (
        {"where": {"week": "2025-W09"}, "last": "2025-02-27"},
        {"where": {"day": "2025-02-28"}, "by": "day"},
    ):
        assert hotels.query(two_winters, change=True, **question).overnight_stays_change[0] == pytest.approx(20)
    months = hotels.query(two_winters, first="2025", by="month", margins=True, change=True)
    assert months.overnight_stays_change.notna().tolist() == [True, True, False, False]
    assert months.note.str.contains("no change").tolist() == [False, False, True, True]
    with pytest.raises(InputError, match="do not hold the same period a year before"):
        hotels.query(two_winters, last="2024-02", change=True)
    with pytest.raises(InputError, match="one year at most"):
        hotels.query(two_winters, by="month", change=True, publish=True)
