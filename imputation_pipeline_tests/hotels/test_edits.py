"""Rows that break an edit rule are set aside with their reason, and faults of the frame stop the run."""

import pandas as pd
import pytest

from imputation_pipeline import InputError
from imputation_pipeline_tests.hotels.surveys import day, frame, reports, run, steady

FRAME = frame(A=10, B=10).assign(rooms=5)
MONTH = reports(*steady("A", "2016-01-01", "2016-01-31", 6, 2), *steady("B", "2016-01-01", "2016-01-31", 8, 2))


def changed(**cells):
    """The month with A's row for the 10th, which is row 10, changed."""
    returns = MONTH.assign(occupied_rooms=4).astype(object)
    returns.loc[9, list(cells)] = list(cells.values())
    return returns


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"arrivals": -1}, "negative count"),
        ({"arrivals": 7}, "more arrivals than overnight stays"),
        ({"departures": 3}, "broken identity"),
        ({"overnight_stays": 9}, "broken identity"),
        ({"overnight_stays": None}, "overnight_stays is empty"),
        ({"overnight_stays": "six"}, "number"),
        ({"establishment_id": "Z"}, "unknown establishment"),
        ({"occupied_rooms": 0}, "no occupied room"),
        ({"occupied_rooms": 7}, "more occupied rooms than overnight stays"),
        ({"occupied_rooms": 6}, "more occupied rooms than the establishment has"),
    ],
)
def test_one_bad_row_costs_one_day(cells, reason):
    result = run(FRAME, changed(**cells))
    (rejected,) = result.rejected.itertuples()
    assert (rejected.file, rejected.row) == ("returns", 10)
    assert reason in rejected.reason
    assert (day(result, "A", "2016-01-10").source, day(result, "A", "2016-01-10").overnight_stays) == ("deduced", 6)
    assert (result.days.source != "observed").sum() == 1


def test_conflicting_duplicates_both_go_and_exact_ones_count_once():
    result = run(FRAME, pd.concat([MONTH, MONTH.iloc[[3]], MONTH.iloc[[9]].assign(overnight_stays=5)]))
    assert result.rejected.row.tolist() == [10, 64]
    assert result.rejected.reason.str.startswith("conflicting duplicate").all()
    assert day(result, "A", "2016-01-04").overnight_stays == 6
    assert "from row 63" in result.notes.query("topic == 'repeated rows'").message.item()


def test_guests_on_a_closed_day_are_rejected_but_their_departure_is_kept():
    closures = pd.DataFrame({"establishment_id": ["A"], "first_day": ["2016-01-20"], "last_day": [None]})
    rows = [*steady("B", "2016-01-01", "2016-01-31", 8, 2), ("A", "2016-01-20", 0, 0, 3), ("A", "2016-01-25", 2, 2, 0)]
    result = run(FRAME, reports(*rows), closures)
    assert result.rejected.reason.tolist() == ["guests on a closed day"]
    assert day(result, "A", "2016-01-19").overnight_stays == 3
    assert day(result, "A", "2016-01-20").source == "observed"


def test_guests_may_be_in_the_house_when_the_table_starts_but_not_when_a_hotel_opens():
    assert run(FRAME.assign(valid_from="2016-01-01"), MONTH).rejected.empty
    late = run(FRAME.assign(valid_from=["2016-01-05", None]), MONTH.iloc[4:])
    assert "closed night before" in late.rejected.reason.item()


def test_a_rejected_origin_takes_its_day_and_guests_without_origin_are_kept():
    rows = [("A", "2016-01-05", 3, "FRA"), ("A", "2016-01-05", -1, "NA"), ("A", "2016-01-09", 2, None)]
    rows += [("A", "2016-01-09", 4, "NA"), ("A", "2016-01-09", 6, "Total")]
    result = run(frame(A=10), reports(*rows, columns=("overnight_stays", "origin")))
    assert result.rejected.row.tolist() == [1, 2]
    assert day(result, "A", "2016-01-05").source != "observed"
    kept = result.origins[result.origins.date == "2016-01-09"]
    assert dict(zip(kept.origin, kept.overnight_stays, strict=True)) == {"NA": 4, "unknown": 2}


def test_the_identity_is_checked_for_each_origin():
    rows = [("A", "2016-01-05", 3, 1, 1, "FRA"), ("A", "2016-01-06", 3, 0, 0, "DEU")]
    result = run(frame(A=10), reports(*rows, columns=("overnight_stays", "arrivals", "departures", "origin")))
    assert result.rejected.row.tolist() == [2]


def test_rows_without_figures_are_unreported_days():
    result = run(FRAME, changed(overnight_stays=None, arrivals=None, departures=None, occupied_rooms=None))
    assert result.rejected.empty
    assert result.notes.topic.tolist() == ["rows without figures"]


def test_too_many_rejections_stop_the_run_and_say_why():
    returns = MONTH.assign(establishment_id=MONTH.establishment_id.replace("B", "Z"))
    with pytest.raises(InputError, match=r"row 32.*unknown establishment \(Z\).*31 of 62 rows.*max_rejected"):
        run(FRAME, returns, max_rejected=0.2)


def test_one_broken_month_stops_the_run_although_it_is_a_small_share():
    establishments = frame(A=10, B=10, C=10, D=10)
    returns = reports(*[row for name in "ABCD" for row in steady(name, "2016-01-01", "2016-12-31", 6, 2)])
    returns.loc[(returns.date >= "2016-12") & (returns.establishment_id > "A"), "arrivals"] = -2
    with pytest.raises(InputError, match="93 of 124 rows for 2016-12"):
        run(establishments, returns, max_rejected=0.2)


@pytest.mark.parametrize("date", ["2106-01-10", "2061-01-10", "1916-01-10"])
def test_a_mistyped_year_is_refused_by_its_row(date):
    with pytest.raises(InputError, match=f"row 10, column date: {date} lies"):
        run(FRAME, changed(date=date))


@pytest.mark.parametrize(
    ("establishments", "message"),
    [
        (FRAME.assign(beds=[10, 0]), "row 2, column beds: a capacity must be at least 1"),
        (FRAME.assign(stratum=[None, "S"]), "row 1, column stratum: the cell is empty"),
        (pd.concat([FRAME, FRAME.iloc[[0]]]), "two rows describe this establishment"),
        (FRAME.assign(valid_from="2016-02-01", valid_to="2016-01-01"), "ends before it starts"),
        (FRAME.drop(columns="beds"), "beds"),
        (FRAME.iloc[:0], "establishments"),
    ],
)
def test_a_fault_in_the_frame_stops_the_run(establishments, message):
    with pytest.raises(InputError, match=message):
        run(establishments, MONTH)
