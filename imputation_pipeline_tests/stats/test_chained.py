"""The chained-equations engine and its conditional models."""

import numpy as np
import pytest
from scipy.special import expit

from imputation_pipeline.stats import chained_models as models
from imputation_pipeline.stats.chained import chained_equations, scale_reduction
from imputation_pipeline.stats.pooling import pool


def mixed(rng, rows=200):
    """x, z, a binary b and y = 1 + .6x + .5z + .5b + noise; the last three are lost more often where x is high."""
    x = rng.normal(size=rows)
    z, b = 0.5 * x + 0.866 * rng.normal(size=rows), rng.random(rows) < expit(x)
    values = np.column_stack([x, z, b, 1 + 0.6 * x + 0.5 * z + 0.5 * b + rng.normal(size=rows)])
    values[:, 1:][rng.random((rows, 3)) < expit(x - 1.2)[:, None]] = np.nan
    return values


def test_pooled_intervals_cover_the_truth_when_values_are_missing_at_random():
    rng, truth, covered, naive = np.random.default_rng(1), np.array([1, 0.6, 0.5, 0.5, 1.25]), [], []
    for _ in range(200):
        values, estimates, variances = mixed(rng), [], []
        for table in chained_equations(values, [0, 0, 2, 0], rng, rounds=4).draws:
            design, y = np.column_stack([np.ones(200), table[:, :3]]), table[:, 3]
            slopes, [squares], *_ = np.linalg.lstsq(design, y)
            estimates.append([*slopes, y.mean()])
            variances.append([*np.linalg.inv(design.T @ design).diagonal() * squares / 196, y.var(ddof=1) / 200])
        pooled = pool(estimates, variances, complete_df=196)
        covered.append((pooled.low < truth) & (truth < pooled.high))
        reported = values[~np.isnan(values[:, 3]), 3]
        naive.append(abs(reported.mean() - 1.25) < 1.96 * reported.std() / np.sqrt(len(reported)))
    assert 0.93 <= np.mean(covered) <= 0.975
    assert np.mean(covered, axis=0).min() >= 0.91
    assert np.mean(naive) < 0.6


def test_draws_keep_reported_values_come_from_donors_and_follow_the_seed():
    values = mixed(np.random.default_rng(2))
    first, again, other = (chained_equations(values, [0, 0, 2, 0], np.random.default_rng(s)) for s in (1, 1, 2))
    reported = ~np.isnan(values)
    assert (first.draws[:, reported] == values[reported]).all()
    assert all(np.isin(first.draws[..., j], values[:, j]).all() for j in range(4))
    assert (first.draws == again.draws).all() and (first.draws != other.draws).any()
    assert first.models == ("", "pmm", "logistic", "pmm")
    assert first.means[3, -1, 1] == pytest.approx(first.draws[3, ~reported[:, 1], 1].mean())
    assert np.nanmax(scale_reduction(first.means)) < 1.5


def test_regression_draws_have_the_posterior_moments():
    rng = np.random.default_rng(3)
    design = np.column_stack([np.ones(60), rng.normal(1, 1, (60, 2))])
    both = np.column_stack([design, design @ [1, 2, -1] + rng.normal(size=60)])
    slopes, [squares], *_ = np.linalg.lstsq(design, both[:, 3])
    fitted, drawn, _ = zip(*(models.draw_regression(both.T @ both, 60, rng) for _ in range(4000)), strict=True)
    assert fitted[0] == pytest.approx(slopes, abs=1e-4)
    assert np.cov(drawn, rowvar=False) == pytest.approx(squares / 55 * np.linalg.inv(design.T @ design), abs=0.004)


def test_matching_takes_the_nearest_donors_and_shares_ties():
    rng = np.random.default_rng(5)
    assert set(models.match(np.arange(100.0)[::-1], np.full(2000, 40.2), 3, rng)) == {58, 59, 60}
    tied = models.match(np.repeat([0.0, 1.0], 50), np.full(2000, 1.3), 5, rng)
    assert tied.min() >= 50 and len(set(tied)) > 40


def test_rows_past_the_training_rows_are_filled_but_teach_nothing():
    rng = np.random.default_rng(6)
    x = rng.normal(size=400)
    values = np.column_stack([x, np.where(np.arange(400) < 100, x, -x)])
    values[350:, 1] = np.nan
    draws = chained_equations(values, [0, 0], rng, training_rows=100).draws
    assert np.corrcoef(draws[0, 350:].T)[0, 1] > 0.9


def test_many_categories_are_drawn_by_discriminant_analysis():
    rng = np.random.default_rng(7)
    classes = rng.integers(40, size=800)
    values = np.column_stack([classes, 3 * rng.normal(size=(40, 10))[classes] + rng.normal(size=(800, 10))])
    values[:100, 0] = np.nan
    chains = chained_equations(values, [40, *[0] * 10], rng, imputations=2, rounds=2)
    assert chains.models[0] == "discriminant"
    assert (chains.draws[:, :100, 0] == classes[:100]).mean() > 0.9


def test_a_category_seen_once_stays_rare():
    rng = np.random.default_rng(8)
    values = np.column_stack([np.r_[2, rng.integers(2, size=199)], rng.normal(size=(200, 6))])
    values[100:, 0] = np.nan
    assert (chained_equations(values, [3, *[0] * 6], rng, rounds=2).draws[:, 100:, 0] == 2).mean() < 0.03


def test_a_wide_table_is_regularised_and_uses_its_best_predictors():
    rng = np.random.default_rng(9)
    truth = rng.normal(size=(30, 1)) + 0.3 * rng.normal(size=(30, 80))
    values = truth.copy()
    values[:8, 0] = np.nan
    chains = chained_equations(values, [0] * 80, rng, imputations=10, rounds=1, numeric="normal")
    assert chains.regularised[0] and len(chains.predictors[0]) == 50
    assert np.abs(chains.draws[:, :8, 0].mean(axis=0) - truth[:8, 0]).mean() < 0.5


@pytest.mark.parametrize(("cells", "levels"), [([np.nan, np.nan], 0), ([0, 2], 2), ([1, np.inf], 0)])
def test_unusable_columns_are_refused(cells, levels):
    with pytest.raises(ValueError, match="column 0"):
        chained_equations(np.array(cells, float)[:, None], [levels], np.random.default_rng(1))
