"""A sample of establishments is grossed up by the frame's weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import InputError, hotels
from imputation_pipeline.hotels.results.comparison import compare
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline_tests.hotels.surveys import frame, reports, run, steady

ROWS = reports(*steady("A", "2016-04-01", "2016-04-30", 6, 2), *steady("B", "2016-04-01", "2016-04-07", 4, 1))


def test_totals_and_rates_by_hand():
    result = run(frame(A=10, B=20).assign(weight=[1, 5]), ROWS)
    own = result.days.groupby("establishment_id").overnight_stays.sum()
    (month,) = result.overall.itertuples()
    assert own["A"] == 180
    assert month.overnight_stays == pytest.approx(180 + 5 * own["B"])
    assert (month.bed_days, month.establishments, month.open_days) == (300 + 5 * 600, 2, 60)
    assert month.bed_occupancy == pytest.approx(100 * month.overnight_stays / 3300)
    assert month.imputed_share == pytest.approx(5 * (own["B"] - 28) / month.overnight_stays)
    assert result.notes.set_index("topic").level["weighted totals"] == "info"
    assert "weight 5" in dict(hotels.explain(result, "B", "2016-04-20"))["Establishment"]


def test_the_comparison_grosses_up_every_method():
    result = run(frame(A=10, B=20).assign(weight=[1, 5]), ROWS)
    (row,) = compare(Survey(result.frame, result.returns), result.days, result.days, {}).itertuples()
    assert row.overnight_stays == row.overnight_stays_donor == pytest.approx(result.overall.overnight_stays[0])
    assert row.overnight_stays_expansion == pytest.approx((180 + 5 * 28) * 3300 / (300 + 5 * 140))


def test_queries_and_their_intervals_agree_with_the_aggregates():
    survey = hotels.simulate(12, 2, 3)
    weights = 1 + np.arange(len(survey.establishments)) % 4 * 1.5
    result = hotels.impute(survey.establishments.assign(weight=weights), survey.returns, survey.closures)
    names = ["overnight_stays", "overnight_stays_low", "overnight_stays_high", "arrivals", "bed_occupancy"]
    names += ["room_occupancy", "imputed_share"]
    asked = hotels.query(result, by=["stratum", "month"])
    np.testing.assert_allclose(asked[names], result.aggregates[names], rtol=1e-5)

    def by_origin(weight):
        establishments = result.frame.establishments.assign(weight=weight)
        reweighted = replace(result, frame=replace(result.frame, establishments=establishments))
        return hotels.query(reweighted, by="origin")[names[:4]]

    pd.testing.assert_frame_equal(by_origin(3.0), 3 * by_origin(np.nan), rtol=1e-5)


def test_doubtful_weights_are_named_and_impossible_ones_refused():
    notes = run(frame(A=10, B=20).assign(weight=[None, 0.2]), ROWS).notes
    assert (notes.topic == "doubtful weights").sum() == 2
    with pytest.raises(InputError, match="weight must be above 0"):
        run(frame(A=10, B=20).assign(weight=[1, 0]), ROWS)
