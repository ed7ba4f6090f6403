"""What holds for every method, and what each of the others is for."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imputation_pipeline import crops, schemas
from imputation_pipeline.crops import estimation, joint
from imputation_pipeline.crops.components import Design
from imputation_pipeline.crops.schemas import COMPLETED, KEY, untouched
from imputation_pipeline.crops.settings import METHODS
from imputation_pipeline.errors import CheckFailed
from imputation_pipeline_tests.crops.conftest import cell, download, tidy

NAN = np.nan


def error(world, completed):
    truth, given_ = (table.sort_values(KEY, ignore_index=True).production for table in (world.truth, world.reported))
    inside = truth.between(completed.production_low, completed.production_high)
    return (completed.production / truth - 1).abs()[given_.isna()].mean(), inside[given_.isna()].mean()


@pytest.mark.parametrize("method", METHODS)
def test_reported_values_stay_and_row_order_does_not_matter(simulated, method):
    data, chosen = simulated.reported.sample(frac=1, random_state=0), crops.Settings(method=method)
    before = data.copy()
    completed = crops.impute(data, chosen).completed
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(completed, crops.impute(simulated.reported, chosen).completed, check_exact=True)
    reported = data.sort_values(KEY, ignore_index=True)
    for name, source in [("area_harvested", "area_source"), ("production", "production_source")]:
        assert completed[name].notna().all()
        assert ((completed[source] == "observed") == reported[name].notna()).all()
        assert (completed[name] == reported[name])[reported[name].notna()].all()


figures = st.sampled_from([NAN, NAN, 0, 1, 3, 250, 4e8])


@settings(max_examples=12)
@given(
    st.integers(1, 4).flatmap(
        lambda years: st.lists(
            st.tuples(*[st.lists(figures, min_size=years, max_size=years)] * 2), min_size=1, max_size=3
        )
    ),
    st.sampled_from(["joint", "mixed", "joint", "growth"]),
)
def test_any_tiny_panel_gives_a_coherent_table(series, method):
    data = tidy({f"c{number}": pair for number, pair in enumerate(series)})
    data.loc[0, "production"] = 5
    completed = crops.impute(data, crops.Settings(method=method)).completed
    values = completed[["area_harvested", "yield", "production"]]
    assert len(completed) == len(data) and not np.isinf(values).any().any()
    whole = values.dropna()
    np.testing.assert_allclose(whole.area_harvested * whole["yield"], whole.production)


def test_the_checks_catch_a_broken_identity_and_a_changed_figure(result):
    with pytest.raises(CheckFailed, match="production = area × yield"):
        schemas.checked(result.completed.assign(**{"yield": result.completed["yield"] * 1.01}), COMPLETED)
    with pytest.raises(CheckFailed, match="untouched"):
        schemas.checked(result.completed.assign(production=result.completed.production + 1), untouched(result.cells))


def test_interpolate_and_growth_by_hand():
    data = tidy(
        {"a": ([1] * 4, [NAN, 10, NAN, 30]), "b": ([1] * 4, [50, 100, 150, 150]), "c": ([1] * 4, [50, 100, 90, 1])}
    )
    for method, expected in {"interpolate": [10, 10, 20, 30], "growth": [5, 10, 12, 30]}.items():
        assert crops.impute(data, crops.Settings(method=method)).completed.production[:4].tolist() == pytest.approx(
            expected
        )


def test_joint_beats_interpolation_gains_from_other_crops_and_covers():
    world = crops.simulate(countries=40, items=4, years=18, missing=0.3)
    choices = [{}, {"other_crops": False}, {"method": "interpolate"}]
    (pooled, covered), (alone, _), (naive, _) = (
        error(world, crops.impute(world.reported, crops.Settings(**c)).completed) for c in choices
    )
    assert pooled < alone < 0.85 * naive
    assert 0.86 < covered < 0.97


def test_conjugate_gradients_give_the_conditional_mean_of_the_full_covariance():
    rng, design = np.random.default_rng(0), Design.over(5)
    volatility = rng.uniform(0.02, 0.1, (3, len(design.component)))
    residuals = np.where(rng.random((3, 10)) < 0.4, NAN, rng.normal(0, 0.2, (3, 10)))
    correlation = 0.6 * np.eye(3) + 0.4
    loaded = [design.effects * row for row in volatility]
    full = np.block(
        [[correlation[i, j] * loaded[i] @ loaded[j].T + (i == j) * design.levels for j in range(3)] for i in range(3)]
    )
    seen = ~np.isnan(residuals.ravel())
    expected = full[:, seen] @ np.linalg.solve(full[seen][:, seen], residuals.ravel()[seen])
    precision = joint._condition_alone(design, volatility, residuals).precision
    mean, _, converged = joint._condition_together(
        design, volatility, [correlation] * (design.component.max() + 1), residuals, precision
    )
    assert converged
    np.testing.assert_allclose(mean.ravel(), expected, atol=1e-4)


def test_joint_withstands_a_jump_a_wrong_figure_and_a_sparse_series():
    noise = np.exp(np.random.default_rng(1).normal(0, 0.02, (2, 30)))
    area = np.full(30, 100.0)
    jump, wrong = np.repeat([200.0, 1600.0], 15) * noise[0], 200 * noise[1]
    wrong[15] *= 100
    jump[[12, 18]] = wrong[[12, 29]] = NAN
    sparse = np.full(30, NAN)
    sparse[[3, 5]] = 100, 300
    completed = crops.impute(
        tidy({"jump": (area, jump), "wrong": (area, wrong), "sparse": (sparse, 2 * sparse)})
    ).completed
    for name, year, expected in [("jump", 2012, 200), ("jump", 2018, 1600), ("wrong", 2012, 200), ("wrong", 2029, 200)]:
        assert cell(completed, name, year).production == pytest.approx(expected, rel=0.1)
    near, far = (cell(completed, "sparse", year) for year in (2006, 2029))
    assert 200 < far.production < 1800
    assert far.production_high / far.production_low > 2 * near.production_high / near.production_low


def test_a_crop_that_ended_stays_at_zero_and_reach_limits_extrapolation():
    data = tidy({"a": ([5, 0, NAN, NAN], [9, 0, NAN, NAN]), "b": ([NAN] * 4, [NAN] * 4)})
    result = crops.impute(data, crops.Settings(reach=1))
    assert cell(result.completed, "a", 2002).production == 0
    assert cell(result.completed, "a", 2003).production_source == "empty: beyond reach"
    assert cell(result.completed, "b", 2000).production_source == "empty: no reported figure to build on"
    assert result.totals.partial.all()


def test_nothing_is_imputed_outside_the_years_of_existence_and_no_total_jumps():
    sudan = [(206, 2009, 10, "A", 20, "A"), (206, 2012, 9, "E", 9, "E"), (276, 2013, 10, "A", 20, "A")]
    result = crops.impute(download(*sudan))
    filled = result.completed.dropna(subset="production")
    assert filled[["area_code", "year"]].to_numpy().tolist() == [
        ["206", 2009],
        ["206", 2010],
        ["206", 2011],
        ["276", 2012],
        ["276", 2013],
    ]
    assert result.totals.production.between(18, 22).all() and not result.totals.partial.any()


def test_a_total_without_the_predecessor_is_partial():
    rows = [(68, 1991, 1, "A", 5, "A"), (68, 1992, 1, "A", 5, "A"), (185, 1992, 9, "A", 90, "A")]
    world = crops.impute(download(*rows)).totals.query("region == 'World'")
    assert world.partial.tolist() == [True, False]
    assert world["yield"].tolist() == [5, 9.5]


def test_commodities_give_the_same_fit_apart_and_in_other_processes(result, monkeypatch):
    apart = [estimation.fit(rows, result.yields, result.settings) for _, rows in result.cells.groupby("item")]
    monkeypatch.setattr(estimation, "CELLS_WORTH_A_PROCESS", 1)
    together = estimation.fit(result.cells, result.yields, result.settings.replace(cores=2))
    pd.testing.assert_frame_equal(estimation.joined(apart[::-1]).model, together.model, check_exact=True)
