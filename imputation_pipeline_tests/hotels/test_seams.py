"""Months filled on their own join the stored ones."""

import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels.balancing.completion import complete
from imputation_pipeline.hotels.balancing.seams import Neighbour, conflicts
from imputation_pipeline.hotels.donor.distances import measure_distances
from imputation_pipeline.hotels.donor.trajectories import fit_trajectories
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import from_frames
from imputation_pipeline_tests.hotels.surveys import assert_conserved, frame, plain, reports, steady
from imputation_pipeline_tests.hotels.test_balance import METHODS

JANUARY, FEBRUARY, MARCH = pd.period_range("2023-01", periods=3, freq="M")


def prepared(settings, establishments, returns, closures=None):
    survey = edit(from_frames(establishments, returns, closures, None, settings), settings).survey
    trajectories = fit_trajectories(survey, settings)
    return survey, trajectories, measure_distances(survey.frame, trajectories, settings), settings


def stored(completed, month):
    tables = completed.days, completed.origins, completed.draws
    return Neighbour(*(None if table is None else table[table.date.dt.to_period("M") == month] for table in tables))


@pytest.mark.parametrize("method", METHODS)
def test_a_month_alone_equals_that_month_among_all(method):
    survey = hotels.simulate(12, 2, 3)
    inputs = prepared(hotels.Settings(method=method), survey.establishments, survey.returns, survey.closures)
    whole = complete(*inputs)
    for neighbours in ((None, None), (stored(whole, JANUARY), stored(whole, MARCH))):
        alone = complete(*inputs, [FEBRUARY], *neighbours)
        pd.testing.assert_frame_equal(plain(alone.days), plain(stored(whole, FEBRUARY).days))
        pd.testing.assert_frame_equal(plain(alone.origins), plain(stored(whole, FEBRUARY).origins))


@pytest.mark.parametrize("rounded", [False, True])
def test_a_month_filled_another_way_still_joins_its_neighbours(rounded):
    survey = hotels.simulate(12, 2, 3)
    tables = survey.establishments, survey.returns, survey.closures
    old = complete(*prepared(hotels.Settings(method="expansion", round=rounded), *tables))
    before, after = stored(old, JANUARY), stored(old, MARCH)
    inputs = prepared(hotels.Settings(method="donor", round=rounded), *tables)
    assert conflicts(inputs[0], FEBRUARY, before, is_before=True).empty
    assert conflicts(inputs[0], FEBRUARY, after, is_before=False).empty

    new = complete(*inputs, [FEBRUARY], before, after)
    assert new.days.adjustments.str.contains("nights_held_to_stored_month").any()
    assert_conserved(pd.concat([before.days, new.days, after.days]), ["establishment_id"])
    assert_conserved(pd.concat([before.origins, new.origins, after.origins]), ["establishment_id", "origin"])


def test_late_reports_on_the_edges_conflict_with_the_stored_months():
    settings, rows = hotels.Settings(method="donor"), steady("B", "2023-01-01", "2023-03-31", 8, 2)
    old = complete(*prepared(settings, frame(A=10, B=10), reports(*rows)))
    late = [("A", "2023-02-01", 3, 1, 1), ("A", "2023-02-28", 3, 1, 1)]
    survey = prepared(settings, frame(A=10, B=10), reports(*rows, *late))[0]
    for month, is_before, date in ((JANUARY, True, "2023-02-01"), (MARCH, False, "2023-02-28")):
        found = conflicts(survey, FEBRUARY, stored(old, month), is_before=is_before)
        assert found.to_numpy().tolist() == [["A", pd.Timestamp(date), True]]
        assert conflicts(survey.without(found), FEBRUARY, stored(old, month), is_before=is_before).empty


def test_guests_change_origin_without_moving_when_a_hotel_starts_to_give_origins():
    plain_rows = reports(*steady("A", "2023-01-01", "2023-01-31", 8, 2))
    coded = [reports(*steady("A", "2023-02-01", "2023-02-28", 4, 1)).assign(origin=name) for name in ("DEU", "FRA")]
    inputs = prepared(hotels.Settings(method="donor"), frame(A=10), pd.concat([plain_rows, *coded]))
    whole = complete(*inputs)
    assert set(whole.days.source) == {"observed"}
    moved = whole.origins[whole.origins.reclassified != 0]
    assert dict(zip(moved.origin, moved.reclassified, strict=True)) == {"DEU": 4, "FRA": 4, "unknown": -8}
    assert conflicts(inputs[0], FEBRUARY, stored(whole, JANUARY), is_before=True).empty
    assert conflicts(inputs[0], JANUARY, stored(whole, FEBRUARY), is_before=False).empty
