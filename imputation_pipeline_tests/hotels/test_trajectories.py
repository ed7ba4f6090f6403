"""Trajectories and distances, against direct computations."""

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from imputation_pipeline.hotels.donor.trajectories import Trajectories, season_day
from imputation_pipeline_tests.hotels.surveys import frame, run

DATES = pd.date_range("2015-01-01", "2018-12-31")
WEEK = np.array([-2, -1, 0, 0, 2, 3, -2]) / 50
EASTER = DATES.isin([pd.Timestamp(easter(year)) - pd.Timedelta(days=n) for year in range(2015, 2019) for n in range(4)])


def series(name, occupancy, keep=slice(None)):
    return pd.DataFrame({"establishment_id": name, "date": DATES, "overnight_stays": 1000 * occupancy}).loc[keep]


def effects_of(result):
    return Trajectories(result.trajectories, result.fits).effects()


def test_known_effects_are_recovered_from_one_week_a_month():
    season = 0.2 * np.sin(2 * np.pi * np.arange(366) / 366)
    truth = 0.4 + 0.02 * (DATES.year - 2015) + WEEK[DATES.day_of_week] + 0.15 * EASTER + season[season_day(DATES)]
    keep = ((DATES.day - DATES.month * 5 - DATES.year * 7) % 28 < 7) | (EASTER & (DATES.year == 2016))
    effects = effects_of(run(frame(A=1000), series("A", truth, keep)))
    assert effects.year[0] == pytest.approx([0.4, 0.42, 0.44, 0.46], abs=0.002)
    assert effects.weekday[0] == pytest.approx(WEEK, abs=0.001)
    assert effects.easter.item() == pytest.approx(0.15, abs=0.002)
    assert effects.season[0] == pytest.approx(season, abs=0.004)
    assert effects.weekday.sum() == pytest.approx(0, abs=1e-12)
    assert np.delete(effects.season, 59).sum() == pytest.approx(0, abs=1e-9)


def test_the_fit_is_a_periodic_smoothing_spline_with_twelve_degrees_of_freedom():
    """The peer interpolates 73 free knot values with scipy's periodic spline and integrates f″² numerically."""
    rng = np.random.default_rng(1)
    day = season_day(DATES)
    position = np.where(day == 59, 58.5, day - (day > 59))
    observed = 0.5 + 0.2 * np.exp(-(((position - 215) / 25) ** 2)) + rng.normal(0, 0.05, len(DATES))
    keep = rng.random(len(DATES)) < 0.3

    spline = CubicSpline(np.linspace(0, 365, 74), np.eye(73)[np.r_[:73, 0]], bc_type="periodic")
    curvature = spline(np.arange(0, 365, 0.1), 2)[:, 1:]
    dummies = [pd.get_dummies(DATES.year), pd.get_dummies(DATES.day_of_week, drop_first=True), EASTER]
    design = np.column_stack([*dummies, spline(position)[:, 1:]]).astype(float)
    penalty, gram = np.zeros((83, 83)), design[keep].T @ design[keep]
    penalty[11:, 11:] = curvature.T @ curvature
    weight = np.exp(brentq(lambda log: np.trace(np.linalg.solve(gram + np.exp(log) * penalty, gram)) - 11 - 12, -5, 20))
    expected = design @ np.linalg.solve(gram + weight * penalty, design[keep].T @ observed[keep])

    result = run(frame(A=1000), series("A", observed, keep))
    assert effects_of(result).on(DATES)[:, 0] == pytest.approx(expected, abs=1e-3)  # the knots differ
    assert result.fits.spline_df.item() == pytest.approx(12, abs=1e-4)
    assert result.fits.residual_sd.item() == pytest.approx(
        np.sqrt(np.mean((observed - expected)[keep] ** 2)), rel=0.002
    )


def test_leap_years_keep_their_seasons_aligned():
    assert season_day(pd.to_datetime(["2015-03-01", "2016-03-01", "2016-02-29", "2015-12-31"])).tolist() == [
        60,
        60,
        59,
        365,
    ]


def test_rooms_are_fitted_where_they_are_known():
    returns = pd.concat([series(name, 0.5).assign(occupied_rooms=300) for name in "AB"])
    result = run(frame(A=1000, B=1000).assign(rooms=[400, None]), returns)
    assert result.fits.capacity.tolist() == ["rooms", "beds"]
    assert effects_of(result).on(DATES[:1])[0] == pytest.approx([0.75, 0.5])


def distances(result, name):
    rows = result.distances[result.distances.establishment_id == name]
    return dict(zip(rows.donor_id, rows.distance, strict=True))


def test_distance_is_over_shared_days_and_infinite_without_them_or_across_strata():
    establishments = frame(A=1000, long=1000, short=1000, early=1000, other=1000).assign(stratum=list("SSSST"))
    late = DATES.year >= 2016
    parts = [series("A", 0.5, late), series("long", 0.6), series("short", 0.3, DATES >= "2018-10-01")]
    returns = pd.concat([*parts, series("early", 0.5, ~late), series("other", 0.5)])
    mean, total = (distances(run(establishments, returns, distance=kind), "A") for kind in ("mean", "sum"))
    assert (list(mean), list(total)) == (["long", "short"], ["short", "long"])
    assert mean == pytest.approx({"long": 0.01, "short": 0.04})
    assert total == pytest.approx({"long": 0.01 * late.sum(), "short": 0.04 * 92})


def test_arrivals_can_tell_equal_occupancies_apart():
    arrivals = {"A": 100, "B": 400, "C": 120}
    returns = pd.concat([series(name, 0.5).assign(arrivals=count) for name, count in arrivals.items()])
    found = distances(run(frame(A=1000, B=1000, C=1000), returns, distance_arrivals=True), "A")
    assert list(found) == ["C", "B"]
    assert found == pytest.approx({"C": 0.02**2, "B": 0.3**2}, rel=1e-4)


def test_a_short_series_counts_steps_between_municipalities():
    establishments = frame(A=10, B=10, C=10, D=10, E=10).assign(municipality=list("xxyzw"), category=list("12111"))
    neighbours = pd.DataFrame({"municipality": list("yzw"), "neighbour": list("xyv")})
    result = run(establishments, series("B", 0.005, slice(0, 6)), neighbours=neighbours)
    assert distances(result, "A") == {"B": 0.5, "C": 1, "D": 2}
    assert set(result.distances.kind) == {"geographic"}
