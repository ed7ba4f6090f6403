"""The standing tables: their figures, their rounding, and what a rival can learn from all of them together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

from imputation_pipeline import hotels
from imputation_pipeline.hotels.release.edition import still_confidential
from imputation_pipeline.hotels.release.moving_days import calendar_note
from imputation_pipeline.hotels.release.rounding import rounded_to_add_up
from imputation_pipeline.hotels.release.standing import with_status
from imputation_pipeline_tests.hotels.releases import modelled, released, towns
from imputation_pipeline_tests.hotels.surveys import plain, reports, run, steady

ENDS = ["value", "low", "high"]


def figure(table, month, indicator="overnight_stays", period="month", breakdown="total"):
    chosen = (table.month == month) & (table.indicator == indicator) & (table.period == period)
    return table[chosen & (table.breakdown == breakdown)].set_index("group")


def test_the_totals_are_the_monthly_indicators():
    result, table = modelled()
    totals = table.query("breakdown == 'total' and period == 'month'").pivot(index="month", columns="indicator")
    expected = result.overall.set_index("month")
    for name, precision in (
        ("arrivals", 0.5),
        ("overnight_stays", 0.5),
        ("establishments", 0),
        ("bed_occupancy", 0.005),
    ):
        np.testing.assert_allclose(totals.value[name], expected[name], atol=precision + 1e-9)
    for name in ("room_occupancy", "mean_stay"):
        np.testing.assert_allclose(totals.value[name], expected[name], atol=0.005)
    np.testing.assert_allclose(totals.high.overnight_stays, expected.overnight_stays_high, atol=1)
    days = pd.PeriodIndex(expected.index, freq="M").days_in_month
    np.testing.assert_allclose(totals.value.beds, expected.bed_days / days, atol=0.5)
    abroad = figure(table, "2024-02", breakdown="residence").value.non_residents
    assert abroad == pytest.approx(expected.overnight_stays_non_residents["2024-02"], abs=1)


def test_the_interval_of_a_change_comes_from_the_paired_draws():
    result, table = modelled()
    days = plain(result.days).merge(plain(result.draws), how="left")

    def drawn(first, last):
        rows = days[days.date.between(first, last)]
        draws = [rows[f"overnight_stays_{k}"].astype(float).fillna(rows.overnight_stays).sum() for k in range(1, 6)]
        return np.array([rows.overnight_stays.sum(), *draws])

    change, *draws = 100 * (drawn("2024-01-01", "2024-03-31") / drawn("2023-01-01", "2023-03-31") - 1)
    half = stats.t.ppf(0.95, 5) * np.sqrt(np.mean((draws - change) ** 2))
    row = figure(table, "2024-03", period="year_to_date").loc["Total"]
    expected = [change - half, change, change + half]
    assert [row.change_low, row.change, row.change_high] == pytest.approx(expected, abs=0.006)
    (asked,) = hotels.query(result, first="2024-01", last="2024-03", change=True).itertuples()
    assert [asked.overnight_stays_change_low, asked.overnight_stays_change_high] == pytest.approx(
        expected[::2], abs=1e-3
    )
    rate = figure(table, "2024-03", "bed_occupancy").change.Total
    by_month = result.overall.set_index("month").bed_occupancy
    assert rate == pytest.approx(by_month["2024-03"] - by_month["2023-03"], abs=0.005)
    assert table.change[table.month < "2024"].isna().all()


def test_rounded_groups_add_up_to_the_total_and_months_to_the_year_to_date():
    table = released(modelled()[0], min_establishments=1, dominance=1)
    counts = table[table.indicator.isin(["arrivals", "overnight_stays", "beds", "rooms"])]
    assert (counts.value % 1 == 0).all()
    sums = counts.groupby(["month", "period", "indicator", "breakdown"]).value.sum().unstack()
    assert set(sums) == {"total", "territory", "category", "residence", "origin"}
    assert sums.sub(sums.total, axis=0).abs().max(axis=None) == 0
    nights = table.query("indicator == 'overnight_stays' and month >= '2024'")
    by_period = nights.pivot(index="month", columns=["period", "breakdown", "group"], values="value")
    pd.testing.assert_frame_equal(by_period.month.cumsum(), by_period.year_to_date)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 50), min_size=2, max_size=7))
def test_rounding_moves_no_part_by_a_whole_one_and_origins_add_up_to_their_residence(origins):
    home, abroad = origins[:1], origins[1:]
    keys = [("total", "Total", None), ("residence", "in", None), ("residence", "out", None), ("origin", "0", "in")]
    keys += [("origin", str(at), "out") for at in range(1, len(origins))]
    keys = pd.DataFrame(keys, columns=["breakdown", "group", "residence"], dtype="str").assign(month="2024-01")
    exact = pd.Series([sum(origins), sum(home), sum(abroad), *origins])
    total, residents, others, *parts = rounded = rounded_to_add_up(exact, keys)
    assert (total, residents, others) == (residents + others, parts[0], sum(parts[1:]))
    assert (rounded - exact).abs().max() <= 1


@pytest.mark.parametrize(
    ("month", "to_date", "moved"),
    [
        ("2024-03", False, True),
        ("2024-04", False, True),
        ("2024-03", True, True),
        ("2024-04", True, False),
        ("2023-04", False, False),
    ],
)
def test_it_says_when_easter_has_moved(month, to_date, moved):
    """Easter Sunday fell on 17 April 2022, 9 April 2023 and 31 March 2024."""
    assert ("31 March 2024 and on 9 April 2023" in calendar_note(month, to_date, hotels.Settings())) == moved
    assert bool(calendar_note(month, to_date, hotels.Settings())) == moved


def test_the_table_carries_the_notes_and_the_statuses():
    table = with_status(modelled()[1], ["2023-01", "2023-03"])
    assert "Easter" in figure(table, "2024-03").note.Total
    assert figure(table, "2024-02").note.Total == "February 2024 had 29 days."
    assert figure(table, "2024-01").note.isna().all()
    asked = [("2023-01", "year_to_date"), ("2023-02", "month"), ("2023-03", "month"), ("2023-03", "year_to_date")]
    statuses = [figure(table, month, period=period).status.Total for month, period in asked]
    assert statuses == ["final", "provisional", "final", "provisional"]


def hidden(table, month, period="month"):
    rows = table[(table.month == month) & (table.period == period) & (table.status == "confidential")]
    return sorted(set(rows.group))


THREE = [20, 21, 22]


def test_a_territory_less_a_category_does_not_leave_one_hotel():
    """All inns are in the north, with one more hotel there. Each table would be safe alone."""
    places = {("north", "inn"): THREE, ("north", "hotel"): [30], ("south", "hotel"): THREE, ("west", "hotel"): THREE}
    result = towns({"2024-01": places})
    assert not any(hidden(released(result, breakdowns=[name]), "2024-01") for name in ("territory", "category"))
    shown = released(result).query("indicator == 'overnight_stays' and period == 'month'").dropna(subset="value")
    holds = [[group in ("Total", *place) for place in places] for group in shown.group]
    least, most = (sign * linprog([0, sign, 0, 0], A_eq=holds, b_eq=shown.value).fun for sign in (1, -1))
    assert least <= 0.9 * 30 * 31 < 1.1 * 30 * 31 <= most
    assert "Total" in set(shown.group)


def test_no_year_to_date_or_change_gives_a_hidden_month_away():
    safe = {("a", "inn"): THREE, ("b", "inn"): THREE, ("c", "inn"): [50, 51, 52]}
    months = dict.fromkeys(["2023-01", "2023-02", "2023-03", "2024-01", "2024-02", "2024-03"], safe)
    table = released(towns(months | {"2023-02": safe | {("a", "inn"): [90, 1, 1]}}))
    assert [hidden(table, month) for month in ("2023-01", "2023-02", "2023-03")] == [[], ["a", "b"], []]
    to_date = [hidden(table, month, "year_to_date") for month in ("2023-01", "2023-02", "2023-03", "2024-03")]
    assert to_date == [[], ["a", "b"], ["a", "b"], []]
    for month, period, expected in (
        ("2024-02", "month", ["c"]),
        ("2024-03", "year_to_date", ["c"]),
        ("2024-03", "month", ["a", "b", "c"]),
    ):
        assert list(figure(table, month, period=period, breakdown="territory").change.dropna().index) == expected
    assert table[table.status == "confidential"][[*ENDS, "change"]].isna().all(axis=None)

    revised = still_confidential(released(towns(months)), {"2023-02": table[table.month == "2023-02"]})
    assert revised.status.equals(table.status)
    assert revised.change.isna().equals(table.change.isna())


def test_a_group_that_is_closed_counts_as_nothing_and_a_late_start_has_no_year_to_date():
    both = {("a", "inn"): THREE, ("b", "inn"): THREE}
    table = released(towns({"2023-12": both, "2024-01": both, "2024-02": {("a", "inn"): THREE}}))
    assert set(table.period[table.month == "2023-12"]) == {"month"}
    assert figure(table, "2024-02", breakdown="territory").value.to_dict() == {"a": 63 * 29, "b": 0}
    assert figure(table, "2024-02", period="year_to_date", breakdown="territory").value.b == 63 * 31
    assert set(table.breakdown) == {"total", "territory", "category"}
    assert "room_occupancy" not in set(table.indicator)


def test_a_month_whose_frame_has_lost_an_establishment_keeps_its_counts_and_has_no_rates():
    result = towns({"2024-01": {("a", "inn"): THREE, ("b", "inn"): THREE}})
    fewer = replace(result, frame=replace(result.frame, establishments=result.frame.establishments[1:]))
    totals = released(fewer, breakdowns=[]).query("period == 'month'").set_index("indicator").value
    assert totals.overnight_stays == 2 * 63 * 31
    assert "bed_occupancy" not in totals


def test_weights_gross_up_the_release_as_they_do_a_query():
    result = modelled()[0]
    weights = np.linspace(1, 3, len(result.frame.establishments))
    result = replace(
        result, frame=replace(result.frame, establishments=result.frame.establishments.assign(weight=weights))
    )
    table = released(result, min_establishments=1, dominance=1)
    for breakdown, indicator in (("territory", "room_occupancy"), ("origin", "overnight_stays")):
        asked = hotels.query(result, first="2024-02", last="2024-02", by=breakdown).set_index(breakdown)
        found = figure(table, "2024-02", indicator, breakdown=breakdown)
        expected = asked.loc[found.index, [indicator, f"{indicator}_high"]]
        np.testing.assert_allclose(found[["value", "high"]], expected, atol=0.011 if breakdown == "territory" else 2)


@pytest.mark.parametrize("method", ["donor", "expansion"])
def test_a_territory_that_is_filled_from_one_return_is_confidential(method):
    names = [f"{territory}{number}" for territory in "abc" for number in range(3)]
    frame = pd.DataFrame({"establishment_id": names, "stratum": [name[0] for name in names], "beds": 100})
    days = [steady(name, "2024-01-01", "2024-01-31", 20 + at, 9) for at, name in enumerate(names[2:])]
    result = run(frame.assign(territory=frame.stratum), reports(*(day for some in days for day in some)), method=method)
    assert hidden(released(result), "2024-01") == ["a", "b"]


def test_the_total_is_not_given_up_to_protect_a_group():
    table = released(towns({"2024-01": {("a", "inn"): [90, 90], ("b", "inn"): [1, 1, 1]}}), breakdowns=["territory"])
    assert hidden(table, "2024-01") == ["a", "b"]
