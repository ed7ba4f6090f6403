"""Imputations that agree with the analysis cover an interaction, which ordinary chained equations do not."""

import numpy as np
import pytest
from scipy.special import expit

from imputation_pipeline.stats.chained import chained_equations
from imputation_pipeline.stats.chained_compatible import Analysis, made_compatible
from imputation_pipeline.stats.pooling import pool

X, Z, Y = range(3)
ROWS = 300


def terms(table):
    return np.column_stack([table[:, X], table[:, Z], table[:, X] * table[:, Z]])


def incomplete(rng, lost):
    """y = x + z + x·z + noise. Whether x is lost depends on y, and whether y is lost depends on x."""
    table = rng.normal(size=(ROWS, 3))
    table[:, Y] += terms(table).sum(axis=1)
    table[rng.random(ROWS) < expit(table[:, Y] / 2 - 0.7 if lost == X else table[:, X] - 0.5), lost] = np.nan
    return table


def pooled_interaction(draws):
    estimates, variances = [], []
    for table in draws:
        design = np.column_stack([np.ones(ROWS), terms(table)])
        slopes, squares = np.linalg.lstsq(design, table[:, Y])[:2]
        estimates.append(slopes[3:])
        variances.append(squares / (ROWS - 4) * np.linalg.inv(design.T @ design)[3, 3])
    return pool(estimates, variances, complete_df=ROWS - 4).iloc[0]


@pytest.mark.parametrize("lost", [X, Y])
def test_the_interval_of_an_interaction_covers_the_truth(lost):
    rng, analysis = np.random.default_rng(1), Analysis(Y, (X, Z), terms, np.positive, np.positive)
    ordinary, compatible = [], []
    for _ in range(40):
        table = incomplete(rng, lost)
        chains = chained_equations(table, [0, 0, 0], rng, imputations=5, rounds=2)
        agreed = made_compatible(chains, table, [0, 0, 0], analysis, rng, rounds=5, donors=5, training_rows=ROWS)
        assert np.array_equal(np.where(np.isnan(table), np.nan, agreed.draws[0]), table, equal_nan=True)
        ordinary.append(chains.draws[0])
        compatible.append(pooled_interaction(agreed.draws))
    assert np.mean([one.low <= 1 <= one.high for one in compatible]) >= 0.9
    assert np.mean([one.estimate for one in compatible]) == pytest.approx(1, abs=0.04)
    assert pooled_interaction(ordinary).estimate < 0.8
