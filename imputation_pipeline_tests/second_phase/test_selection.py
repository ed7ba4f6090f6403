"""What `select` promises: its contract, and gains and risks that come true."""

import doctest

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal

from imputation_pipeline.second_phase import Settings, backtest, precision, report, select, simulate, steps
from imputation_pipeline_tests.second_phase.conftest import METHODS, PLAN


def true_ratios(result, truth):
    design = result.waves.design.matrix(truth)
    design[:, 1:] -= design[:, 1:].mean(axis=0)
    design[:, 1:] /= design[:, 1:].std(axis=0)
    rng, chosen = np.random.default_rng(0), design[truth.id.isin(result.selected.id)]
    samples = (design[rng.choice(len(design), len(chosen), replace=False)] for _ in range(300))
    random = np.mean([np.linalg.pinv(rows.T @ rows).diagonal() for rows in samples], axis=0)
    return (np.linalg.inv(chosen.T @ chosen).diagonal() / random)[1:]


def test_the_example_in_the_docstring():
    assert doctest.testmod(steps) == (0, 4)


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_decides_and_the_order_of_rows_does_not(flats, method):
    plan, before = PLAN.replace(method=method), flats.first_phase.copy()
    result = select(flats.previous, flats.first_phase, plan)
    shuffled = select(*(wave.sample(frac=1, random_state=0) for wave in flats[:2]), plan)
    for name, table in result.tables().items():
        assert_frame_equal(table, shuffled.tables()[name])
    assert_frame_equal(flats.first_phase, before)
    assert len(result.selected.merge(flats.first_phase).drop_duplicates()) == 120
    assert ("inclusion_probability" in result.selected) == (method == "probability")
    if method != "exchange":
        assert not select(*flats[:2], plan.replace(seed=2)).selected.id.equals(result.selected.id)


@pytest.mark.parametrize("method", METHODS)
def test_a_census_returns_every_row_and_gains_nothing(flats, method):
    first_phase = flats.first_phase.head(150)
    result = select(flats.previous, first_phase, Settings(method=method, size=150, formula="area + lift"))
    assert_frame_equal(result.selected[list(first_phase)], first_phase, check_dtype=False)
    assert np.allclose(result.variances.ratio, 1)
    assert "units saved" in report(result)


def test_an_auxiliary_column_helps(flats):
    previous, truth = (wave.assign(floors=np.where(wave.lift, "many", "few")) for wave in (flats.previous, flats.truth))
    plan = Settings(size=100, formula="area + lift", auxiliary="floors")
    result = select(previous, truth[["id", "area", "floors"]], plan)
    assert 45 <= truth.lift[truth.id.isin(result.selected.id)].sum() <= 55 < len(truth) * truth.lift.mean() < 250


def test_variances_are_those_of_statsmodels():
    rng = np.random.default_rng(0)
    design, weights = sm.add_constant(rng.normal(size=(40, 2))), rng.uniform(1, 5, 40)
    fit = sm.OLS(rng.normal(size=40), design).fit()
    assert np.allclose(precision.variances(design, np.triu(np.ones((3, 3)))), fit.bse**2 / fit.scale)
    influence = sm.WLS(np.eye(40), design, weights).fit().params
    assert np.allclose(precision.variances(design, np.eye(3), weights), (influence**2).sum(axis=1))
    design[:, 2] = 0
    assert np.isnan(precision.variances(design, np.eye(3))).tolist() == [False, False, True]


def test_the_expected_gain_comes_true():
    flats = simulate(6000, 12_000)
    result = select(flats.previous, flats.first_phase, PLAN.replace(size=1500))
    assert np.allclose(result.variances.ratio, true_ratios(result, flats.truth), rtol=0.15)
    assert result.variances.ratio[:3].max() < 0.6


def test_the_equivalent_random_sample_is_as_precise(flats):
    area = select(*flats[:2], Settings(size=60, formula="area + lift")).variances.iloc[0]
    larger = select(*flats[:2], Settings(size=int(area.equivalent_size), formula="area + lift")).variances.iloc[0]
    assert area.units_saved > 60
    assert larger.random_variance == pytest.approx(area.variance, rel=0.08)


def test_at_the_break_even_point_a_random_sample_errs_as_much():
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"id": range(2000), "x": rng.gamma(3, size=2000)})
    result = select(units, units, Settings(size=100, formula="x"))
    term, share = result.risks.iloc[0]
    assert term == "I(x**2)"
    design = sm.add_constant(units.x.to_numpy())
    curve = sm.OLS(units.x.to_numpy() ** 2, design).fit().resid
    mean = np.sqrt(share / (1 - share)) * curve / curve.std()

    def squared_error(rows):
        return np.linalg.lstsq(design[rows], mean[rows] + rng.normal(size=100))[0][1] ** 2

    chosen = np.mean([squared_error(result.selected.id.to_numpy()) for _ in range(2000)])
    random = np.mean([squared_error(rng.choice(2000, 100, replace=False)) for _ in range(2000)])
    assert chosen == pytest.approx(random, rel=0.15)


def test_a_feature_too_rare_for_the_sample_is_warned_of(flats):
    previous = flats.previous.assign(sauna=(flats.previous.index % 200 == 0).astype(int))
    notes = select(previous, flats.first_phase, Settings(size=40, formula="area + sauna")).notes
    assert notes[notes.topic == "rare feature"].subject.tolist() == ["sauna"]


def test_an_optimum_that_leans_on_rare_cases_gets_a_random_share(flats):
    plan = Settings(size=80, formula="(year + I(year**2))*lift")
    hedged, plain = select(*flats[:2], plan), select(*flats[:2], plan.replace(random_share=0))
    assert hedged.variances.ratio.mean() < 1 < plain.variances.ratio.mean()
    assert "random share added" in set(hedged.notes.topic)
    assert hedged.units.inclusion_probability.min() > 0
    assert "no gain" in set(plain.notes.topic)


def test_the_backtest_ranks_the_methods(flats):
    scores = backtest(*flats[:2], PLAN.replace(candidates=50)).pivot(index="method", columns="target", values="error")
    cheap = scores["cheap coefficients"]
    assert cheap["exchange"] < 0.65 < cheap["probability"] < cheap["best-of"]
    assert scores["expensive coefficients"].idxmin() == "exchange"


def test_the_backtest_finds_no_gain_where_there_is_none(flats):
    previous = flats.previous.assign(coin=np.random.default_rng(0).integers(2, size=900))
    scores = backtest(previous, flats.first_phase, Settings(size=150, formula="area + coin", candidates=10))
    assert np.allclose(scores[scores.target == "expensive coefficients"].error, 1, atol=0.03)


def test_munich_flats_reach_the_stated_gain(shared):
    previous, first_phase, truth = (
        pd.read_csv(shared / "data" / "second_phase" / f"rent_{name}.csv")
        for name in ("previous", "first_phase", "first_phase_truth")
    )
    formula = " + ".join(["I(1/area) + year + I(year**2)", *truth.columns[4:]])
    ratios = true_ratios(select(previous, first_phase, Settings(size=350, formula=formula)), truth)
    assert ratios[:3].mean() <= 0.60
    assert ratios[3:].mean() <= 0.75
