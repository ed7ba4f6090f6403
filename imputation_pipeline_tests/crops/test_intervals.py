"""Intervals of totals."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import crops
from imputation_pipeline.crops import intervals, joint
from imputation_pipeline.crops.components import Design

ENDS = ["production_low", "production_high"]


def test_draws_have_the_covariance_of_the_errors_within_and_between_countries(monkeypatch):
    monkeypatch.setattr(intervals, "DRAWS", 20_000)
    rng, design = np.random.default_rng(0), Design.over(4)
    volatility = np.full((2, len(design.component)), 0.05)
    residuals = np.tile([0, 0, 0, np.nan, 0, 0, np.nan, np.nan], (2, 1))
    alone = joint._condition_alone(design, volatility, residuals)
    shared = [np.array([[1, 0.6], [0.6, 1]])] * (design.component.max() + 1)
    first, second = intervals.error_draws(design, volatility, shared, alone.precision, rng)
    np.testing.assert_allclose(first.var(axis=1), alone.variance[0], rtol=0.04)
    assert np.corrcoef(first[-1], second[-1])[0, 1] == pytest.approx(0.6, abs=0.03)
    assert np.corrcoef(first[3], first[-1])[0, 1] > 0.5  # a larger area brings a larger production


def test_intervals_cover_hidden_totals():
    world = crops.simulate(countries=50, items=3, years=18, missing=0.3)
    truth = pd.concat([world.truth, world.truth.assign(region="World")]).groupby(["item", "region", "year"])
    totals = crops.impute(world.reported).totals.set_index(["item", "region", "year"])
    inside = truth.production.sum().reindex(totals.index).between(totals.production_low, totals.production_high)
    assert 0.85 < inside[totals.imputed_share > 0].mean() < 0.96
    assert inside[totals.imputed_share == 0].all()


def test_a_total_is_surer_than_the_sum_of_its_cells_intervals(result):
    world = result.totals.query("region == 'World' and imputed_share > 0").set_index(["item", "year"])[ENDS]
    summed = result.completed.groupby(["item", "year"])[ENDS].sum().loc[world.index]
    ratio = (world.production_high - world.production_low) / (summed.production_high - summed.production_low)
    assert 0.4 < ratio.median() < 0.95


def test_the_seed_moves_only_the_intervals(simulated, result):
    other = crops.impute(simulated.reported, crops.Settings(seed=2)).totals
    assert other.production.equals(result.totals.production)
    assert not other.production_low.equals(result.totals.production_low)


@pytest.mark.parametrize("settings", [{"method": "interpolate"}, {"total_intervals": False}])
def test_without_draws_the_ends_are_empty(simulated, settings):
    assert crops.impute(simulated.reported, crops.Settings(**settings)).totals[ENDS].isna().all().all()
