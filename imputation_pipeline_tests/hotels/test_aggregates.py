"""Monthly indicators and imputation rates."""

import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline_tests.hotels.surveys import frame, reports, run, run_simulated, steady


def test_indicators_by_hand():
    establishments = frame(A=10, B=20).assign(rooms=[5, None])
    rows = [*steady("A", "2016-04-01", "2016-04-30", 6, 2), *steady("B", "2016-04-01", "2016-04-07", 12, 4)]
    (month,) = run(establishments, reports(*rows).assign(occupied_rooms=4)).aggregates.itertuples()
    assert (month.month, month.overnight_stays, month.arrivals) == ("2016-04", 540, 180)
    assert (month.bed_occupancy, month.room_occupancy, month.mean_stay) == pytest.approx((60, 80, 3))
    assert month.imputed_share == pytest.approx(23 * 12 / 540)
    assert pd.isna(month.overnight_stays_low)


def test_days_skipped_by_design_stand_apart_from_non_response():
    rows = [*steady("daily", "2016-03-01", "2016-04-27", 6, 2), *steady("weekly", "2016-04-01", "2016-04-07", 6, 2)]
    establishments = frame(daily=10, weekly=10, silent=10)
    april = run(establishments, reports(*rows)).aggregates.iloc[1]
    assert april.nonresponse_share * 90 == pytest.approx(3 + 7)
    assert april.design_share * 90 == pytest.approx(23 + 23)
    stated = run(establishments.assign(reporting=[None, None, "daily"]), reports(*rows)).aggregates.iloc[1]
    assert stated.nonresponse_share * 90 == pytest.approx(3 + 30)


def test_strata_territories_and_residence_add_up_to_the_days():
    result = run_simulated(hotels.simulate(20, 4, 3))
    expected = result.days.groupby(result.days.date.dt.month).overnight_stays.sum().to_numpy()
    for table in (result.aggregates, result.territories, result.overall):
        sums = table.groupby("month").sum(numeric_only=True)
        assert sums.overnight_stays.to_numpy() == pytest.approx(expected)
        assert (sums.overnight_stays_residents + sums.overnight_stays_non_residents).to_numpy() == pytest.approx(
            expected
        )
    domestic = result.origins[result.origins.origin == "domestic"].arrivals.sum()
    assert result.overall.arrivals_residents.sum() == pytest.approx(domestic)
