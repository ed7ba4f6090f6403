"""The published method and the one that it replaces, on surveys small enough to work by hand."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline_tests.hotels.surveys import day, frame, reports, run, run_simulated, steady


def test_the_papers_worked_example():
    result = run(frame(A=40, B=90), reports(("A", "2016-03-09", 30, 10, 5), ("B", "2016-03-10", 75, 45, 40)))
    filled = day(result, "A", "2016-03-10")
    assert (filled.overnight_stays, filled.arrivals, filled.departures) == pytest.approx((33.33, 20, 16.67), abs=0.005)
    assert (filled.source, filled.donor_id) == ("donor", "B")


def test_the_papers_expansion_factor():
    result = run(frame(A=70), reports(*steady("A", "2016-04-04", "2016-04-10", 35, 9)), method="expansion")
    assert result.aggregates.overnight_stays.item() / (7 * 35) == pytest.approx(4.286, abs=0.0005)
    assert result.proposals.factor.to_numpy() == pytest.approx(2100 / 490)


def test_expansion_keeps_its_total_when_a_report_fixes_a_night():
    rows = [("A", "2016-04-04", 35, 5, 25), *steady("A", "2016-04-05", "2016-04-10", 35, 9)]
    result = run(frame(A=70), reports(*rows), method="expansion")
    assert day(result, "A", "2016-04-03").overnight_stays == 55
    assert result.aggregates.overnight_stays.item() == pytest.approx(30 * 35)


def test_rooms_scale_by_rooms_and_all_variables_come_from_one_donor():
    establishments = frame(A=40, B=90).assign(rooms=[20, 50])
    returns = reports(("A", "2016-03-09", 30, 10, 5), ("B", "2016-03-10", 75, 45, 40)).assign(occupied_rooms=[15, 40])
    assert day(run(establishments, returns), "A", "2016-03-10").occupied_rooms == pytest.approx(16)


def test_nearest_first_and_only_days_that_the_donor_reported():
    establishments = frame(A=10, near=10, far=10).assign(municipality=["x", "x", "y"])
    returns = reports(("near", "2016-03-01", 2), ("far", "2016-03-01", 8), ("far", "2016-03-02", 6))
    result = run(establishments, returns)
    assert [day(result, "A", date).donor_id for date in ("2016-03-01", "2016-03-02")] == ["near", "far"]


def test_capacity_is_that_of_the_day():
    establishments = pd.concat(
        [frame(A=10).assign(valid_to="2016-03-15"), frame(A=30).assign(valid_from="2016-03-16"), frame(B=100)]
    )
    result = run(establishments, reports(*[row[:3] for row in steady("B", "2016-03-01", "2016-03-31", 50, 0)]))
    assert [day(result, "A", date).overnight_stays for date in ("2016-03-15", "2016-03-16")] == [5, 15]
    assert result.aggregates.bed_days.item() == 15 * 10 + 16 * 30 + 31 * 100


def test_a_donor_is_of_the_receivers_stratum_on_that_day():
    moved = [frame(A=10).assign(valid_to="2016-03-15"), frame(A=10).assign(valid_from="2016-03-16", stratum="T")]
    establishments = pd.concat([*moved, frame(B=10), frame(C=10).assign(stratum="T")])
    rows = [(name, date, 5) for name in "BC" for date in ("2016-03-15", "2016-03-16")]
    result = run(establishments, reports(*rows))
    assert [day(result, "A", date).donor_id for date in ("2016-03-15", "2016-03-16")] == ["B", "C"]


def test_each_fallback_is_named():
    establishments = frame(A=10, B=20, C=10, D=10).assign(
        stratum=["S", "S", "T", "U"], territory=["north", "north", "north", "south"], municipality=list("abcd")
    )
    apart = pd.DataFrame({"municipality": ["a", "b"], "neighbour": ["c", "d"]})
    returns = reports(("B", "2016-03-01", 10), ("C", "2016-03-02", 3), ("D", "2016-03-02", 9), ("D", "2016-03-03", 7))
    result = run(establishments, returns, neighbours=apart)
    found = [day(result, name, f"2016-03-0{number}") for name, number in zip("AAABA", (1, 2, 3, 4, 4), strict=True)]
    assert [(row.source, row.overnight_stays) for row in found] == [
        ("stratum_mean", 5),
        ("territory_mean", 3),
        ("survey_mean", 7),
        ("own_month_mean", 10),
        ("stratum_month_mean", 5),
    ]


@pytest.mark.parametrize("method", ["donor", "expansion"])
def test_a_month_without_returns_is_not_invented_unless_asked(method):
    returns = reports(*steady("A", "2016-01-04", "2016-01-10", 6, 2), *steady("A", "2016-03-01", "2016-03-07", 8, 2))
    left = run(frame(A=10), returns, method=method)
    february = left.days[left.days.date.dt.month == 2]
    assert len(february) == 29
    assert february.overnight_stays.isna().all()
    assert set(february.source) == {"no_returns"}
    assert left.aggregates.overnight_stays.isna().tolist() == [False, True, False]
    assert left.notes.query("topic == 'month without returns'").subject.tolist() == ["2016-02"]

    filled = day(run(frame(A=10), returns, method=method, empty_months="fill"), "A", "2016-02-10")
    assert (filled.source, filled.overnight_stays) == ("history_mean", pytest.approx(7))


@pytest.mark.parametrize("scale", ["linear", "logit"])
def test_the_trajectory_correction_removes_a_difference_in_level(scale):
    dates = pd.date_range("2016-01-01", "2016-12-31")
    rows = [("B", date, 60) for date in dates] + [("A", date, 20) for date in dates[dates.day <= 7]]
    plain, corrected = (
        day(
            run(frame(A=100, B=100), reports(*rows), trajectory_correction=on, trajectory_scale=scale),
            "A",
            "2016-06-20",
        )
        for on in (False, True)
    )
    assert (plain.overnight_stays, corrected.overnight_stays) == pytest.approx((60, 20), abs=0.01)


def test_donors_beat_expansion_on_a_simulated_survey():
    survey = hotels.simulate(60, 2, 12, origins=0)

    def error(method):
        days = run_simulated(survey, method=method).days.merge(survey.truth, on=["establishment_id", "date"])
        return np.abs(days.overnight_stays_x - days.overnight_stays_y).sum()

    assert error("donor") < 0.9 * error("expansion")
