"""The story of a day."""

from dataclasses import replace

import pandas as pd
import pytest

from imputation_pipeline import InputError, hotels
from imputation_pipeline.hotels.questions.day import shown
from imputation_pipeline_tests.hotels.surveys import frame, reports, run, run_simulated, steady


def story(*question):
    told = {}
    for step, detail in hotels.explain(*question):
        told[step] = f"{told[step]} | {detail}" if step in told else detail
    return told


@pytest.fixture(scope="module")
def result():
    """The paper's example on 2 January: a donor with 90 beds, and a receiver with 40 that had 30 guests."""
    own = [("R", "2024-01-01", 30, 10, 10), ("R", "2024-01-10", 20, 8, 3), ("R", "2024-01-15", -4, 0, 0)]
    donor = [*steady("D", "2024-01-01", "2024-01-19", 75, 45), ("D", "2024-01-20", 99, 69, 45)]
    closures = pd.DataFrame({"establishment_id": ["R"], "first_day": ["2024-01-25"], "last_day": ["2024-01-28"]})
    return run(frame(R=40, D=90), reports(*own, *donor), closures)


def test_a_donated_day_is_the_papers_example(result):
    told = story(result, "R", "2024-01-02")
    assert told["Donor"].startswith("D, at a distance of")
    assert "candidate 1" in told["Donor"]
    assert told["Donor's day"] == "nights 75, arrivals 45, departures 45 (returns, row 5)"
    assert told["Scale"] == "0.4444 = 40 beds / 90 beds"
    assert told["Balancing: departures"] == "16.67 = 30 guests the night before + 20 arrivals - 33.33 nights"
    assert told["Result"] == "nights 33.33, arrivals 20, departures 16.67 (donor)"


def test_reported_and_rejected_rows_are_named(result):
    told = story(result, "R", "2024-01-10")
    assert told["Reported"] == "returns, row 2: nights 20, arrivals 8, departures 3"
    assert list(told) == ["Day", "Establishment", "Reported", "Result"]
    told = story(result, "R", "2024-01-15")
    assert told["Rejected"].startswith("returns, row 3, column overnight_stays (-4): negative count")
    assert "Donor" in told


def test_adjustments_give_the_figure_before_and_after(result):
    told = story(result, "R", "2024-01-09")
    report = "the next day's report, 20 nights - 8 arrivals + 3 departures (returns, row 2)"
    assert told["Balancing: nights"] == f"33.33 -> 15: determined by {report}"
    assert told["Balancing: arrivals"].startswith("20 -> 15: moved")
    assert story(result, "R", "2024-01-20")["Balancing: nights"] == "44 -> 40: capped at the beds"


def test_closed_days_are_told_as_such(result):
    assert story(result, "R", "2024-01-25")["Result"].endswith("(closing)")
    told = story(result, "R", "2024-01-26")
    assert told["Closed"] == "from 2024-01-25 to 2024-01-28"
    assert told["Result"] == "the establishment was closed, so the table `days` has no row for this day"


def test_a_day_filled_from_other_returns_gets_a_warning(result):
    changed = replace(result, returns=result.returns.assign(overnight_stays=result.returns.overnight_stays + 1))
    assert "frozen" in story(changed, "R", "2024-01-10")["Warning"]


@pytest.mark.parametrize("settings", [{"method": "model"}, {"round": True}, {"method": "expansion"}])
def test_every_kind_of_day_leads_from_its_proposal_to_its_result(settings):
    made = run_simulated(hotels.simulate(10, 1, 3), **settings)
    for row in made.days.drop_duplicates(["source", "adjustments"]).itertuples():
        told = story(made, row.establishment_id, row.date)
        assert told["Result"].startswith(f"nights {shown(row.overnight_stays)}, arrivals {shown(row.arrivals)}")
        if row.source in ("observed", "closing"):
            continue
        proposed = dict(part.split() for part in told["Proposed"].split(", "))
        for name, final in (("nights", row.overnight_stays), ("arrivals", row.arrivals), ("rooms", row.occupied_rooms)):
            value = proposed.get(name, "none")
            for change in filter(None, told.get(f"Balancing: {name}", "").split(" | ")):
                before, after = change.split(":")[0].split(" -> ")
                assert before == value
                value = after
            assert float(value) == pytest.approx(final, abs=0.011)
        if row.source == "model":
            parts = [float(part.split(":")[0]) for part in told["Parts of the nights"].split(" | ")]
            assert sum(parts) == pytest.approx(float(proposed["nights"]), abs=0.04)
            assert told["90% interval"].endswith("from 20 draws")


@pytest.mark.parametrize(
    ("who", "when", "message"),
    [
        ("r", "2024-01-02", "no establishment 'r'. Did you mean 'R'"),
        ("R' OR 1=1 --", "2024-01-02", "there is no establishment"),
        ("R", "2024-02-01", "lies outside the data"),
        ("R", "2024-01", "is not one day"),
    ],
)
def test_an_unknown_day_is_refused(result, who, when, message):
    with pytest.raises(InputError, match=message):
        hotels.explain(result, who, when)
