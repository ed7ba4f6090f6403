"""The default method: its accuracy, its stated uncertainty, and the identities that it keeps."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from imputation_pipeline.tables import Settings, criterion_q, impute, simulate
from imputation_pipeline.tables.methods import auto_learners
from imputation_pipeline.tables.methods.auto_judging import stack


@pytest.fixture(scope="module")
def firms():
    reported, truth = simulate(500)
    return truth, reported, impute(reported)


def test_it_beats_the_normal_model_on_skewed_data_and_the_mode_on_categories(firms):
    truth, table, result = firms
    numbers, normal = ["wages", "purchases", "costs", "turnover"], impute(table, Settings(method="em")).completed
    ours, theirs = (criterion_q(truth[numbers], c[numbers], table[numbers]) for c in (result.completed, normal))
    assert ours < 0.85 * theirs
    assert (result.completed.sector != truth.sector).sum() < 0.6 * (normal.sector != truth.sector).sum()


def test_filled_rows_obey_the_identity_of_the_reported_ones(firms):
    truth, table, result = firms
    completed, parts = result.completed, ["wages", "purchases", "costs"]
    assert (completed.costs == completed.wages + completed.purchases).all()
    assert (completed[parts].dtypes == "Int64").all() and (completed[parts] >= 0).all(axis=None)
    one_gap = table[parts].isna().sum(axis=1) == 1
    assert completed[parts][one_gap].equals(truth[parts][one_gap])
    assert (result.filled.source == "identity").sum() == one_gap.sum()
    assert result.notes.message.str.contains("obey `costs == wages . purchases`").any()


def test_nested_totals_with_decimals_hold_where_several_parts_are_missing():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.exponential(20, (120, 3)).round(1), columns=list("abc"))
    table = table.assign(ab=table.a + table.b, total=table.sum(axis=1)).round(1)
    completed = impute(table.mask(rng.random(table.shape) < 0.25)).completed
    assert (completed.a + completed.b).tolist() == pytest.approx(completed.ab.tolist())
    assert (completed.ab + completed.c).tolist() == pytest.approx(completed.total.tolist())
    assert completed.equals(completed.round(1)) and (completed >= 0).all(axis=None)


def test_expected_errors_and_intervals_are_borne_out_on_a_curve():
    rng = np.random.default_rng(2)
    x = rng.uniform(-2, 2, 900)
    truth = pd.DataFrame({"x": x, "noise": rng.normal(size=900), "y": np.sin(3 * x) + rng.normal(0, 0.2, 900)})
    result = impute(truth.assign(y=truth.y.mask(truth.index >= 450)))
    [expected], actual = result.errors.expected_error, np.sqrt(((result.completed.y - truth.y)[450:] ** 2).mean())
    assert actual < 0.25 and expected == pytest.approx(actual, rel=0.12)
    assert 0.85 <= truth.y[450:].between(result.filled.low.to_numpy(), result.filled.high.to_numpy()).mean() <= 0.95
    assert result.weights.set_index("member").weight[["kernel", "trees"]].sum() > 0.9


def test_uncertainty_allows_for_columns_that_go_missing_together():
    rng = np.random.default_rng(6)
    x = rng.normal(size=600)
    y = 0.5 * x + rng.normal(size=600)
    truth = pd.DataFrame({"x": x, "y": y, "twin": y + rng.normal(0, 0.1, 600), "sign": np.where(y > 0, "up", "down")})
    result = impute(truth.mask((truth.index >= 300)[:, None] & (truth.columns != "x")))
    expected, cells = result.errors.set_index("column").expected_error, result.filled.query("column == 'y'")
    assert expected["y"] == pytest.approx(np.sqrt(((cells.value - y[300:]) ** 2).mean()), rel=0.15)
    assert expected["sign"] == pytest.approx((result.completed.sign != truth.sign)[300:].mean(), abs=0.12)
    assert ((cells.low < y[300:]) & (y[300:] < cells.high)).mean() > 0.84


def test_intervals_cover_where_an_identity_leaves_cells_open(firms):
    truth, _, result = firms
    cells = result.filled.query("source != 'identity' and column in ['wages', 'purchases', 'costs']")
    true = [truth.loc[cell.record - 1, cell.column] for cell in cells.itertuples()]
    assert ((cells.low <= true) & (cells.high >= true)).mean() > 0.8


@pytest.mark.parametrize("shape", [(200, 5), (14, 20)])
def test_pure_noise_is_not_promised_to_be_predictable(shape):
    rng = np.random.default_rng(3)
    errors = impute(pd.DataFrame(rng.normal(size=shape)).mask(rng.random(shape) < 0.1)).errors
    assert (errors.expected_error / errors.naive_error).mean() > 0.93


def test_it_beats_iterative_imputer_on_wine(real):
    masked = real("masked/wine_MCAR30_seed1")
    assert criterion_q(real("complete/wine"), impute(masked).completed, masked) < 0.93 * 0.91513


def test_stacking_finds_the_best_point_of_the_simplex():
    rng = np.random.default_rng(4)
    errors = rng.normal(size=(50, 1)) + rng.normal(size=(50, 4)) * [0.3, 0.5, 1, 4]
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    peer = minimize(lambda w: ((errors @ w) ** 2).mean(), np.full(4, 0.25), bounds=[(0, 1)] * 4, constraints=total)
    assert stack(errors, np.full(4, 0.25), 0) == pytest.approx(peer.x, abs=2e-3)
    assert stack(errors, np.array([0.1, 0.2, 0.3, 0.4]), 1e9) == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=1e-4)


def test_the_kernel_holds_rows_out_as_a_refitted_gaussian_process_would(monkeypatch):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    monkeypatch.setattr(auto_learners, "LENGTHS", (1.0,))
    monkeypatch.setattr(auto_learners, "NOISES", np.array([0.1]))
    rng = np.random.default_rng(5)
    x, y = rng.normal(size=(30, 2)), rng.normal(size=(30, 1))
    ours = auto_learners.Kernel(x, y, np.ones(2), rng)
    peer = GaussianProcessRegressor(kernels.Matern(1 / ours.stretch[0]), alpha=0.1, optimizer=None)
    assert ours.held_out[0, 0] == pytest.approx(y.mean() + peer.fit(x[1:], y[1:] - y.mean()).predict(x[:1]).item())
