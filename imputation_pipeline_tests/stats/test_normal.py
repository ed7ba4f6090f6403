"""The normal model with gaps, against closed forms and row-by-row algebra."""

import numpy as np
import pytest

from imputation_pipeline.stats.normal import LeftOut, Normal, fit_normal


def test_em_reaches_the_closed_form_of_a_monotone_pattern():
    rng = np.random.default_rng(1)
    x = rng.normal(size=80)
    y = np.where(x > 0.5, np.nan, 0.7 * x + 0.7 * rng.normal(size=80))
    seen = ~np.isnan(y)
    slope, intercept = np.polyfit(x[seen], y[seen], 1)
    model = fit_normal(np.column_stack([x, y]), tolerance=1e-10)
    assert model.converged
    assert model.mean[1] == pytest.approx(intercept + slope * x.mean())
    assert model.covariance[1] == pytest.approx(
        [slope * x.var(), (y - slope * x)[seen].var() + slope**2 * x.var()], rel=1e-6
    )


def test_leaving_a_column_out_equals_conditioning_without_it():
    rng = np.random.default_rng(2)
    model = Normal(rng.normal(size=6), np.cov(rng.normal(size=(6, 9))))
    blocks = [np.array(block) for block in ([0], [1, 2, 3], [4], [5])]
    values = rng.normal(size=(40, 6))
    for block in blocks:
        values[np.ix_(rng.random(40) < 0.4, block)] = np.nan
    found = LeftOut(model, values, blocks)
    for column, block in enumerate(blocks):
        table = found.table_without(column)
        for row, cells in enumerate(values):
            known = np.setdiff1d(np.flatnonzero(~np.isnan(cells)), block)
            slopes = np.linalg.solve(model.covariance[np.ix_(known, known)], model.covariance[known])
            expected = model.mean + (cells - model.mean)[known] @ slopes
            assert table[row] == pytest.approx(expected)
            assert found.means[row, block] == pytest.approx(expected[block])
            left = model.covariance - model.covariance[:, known] @ slopes
            assert found.variances[row, block] == pytest.approx(left.diagonal()[block])
