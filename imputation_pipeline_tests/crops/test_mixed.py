"""The paper's method, against lme4, statsmodels and sums done by hand."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import crops
from imputation_pipeline.crops.interpolation import naive_fill
from imputation_pipeline.crops.mixed import regional_change
from imputation_pipeline.crops.mixed_model import fit_mixed_model
from imputation_pipeline_tests.crops.conftest import cell, tidy

NAN, MIXED = np.nan, crops.Settings(method="mixed")


@pytest.mark.parametrize("name", ["centred_REML", "centred_ML"])
def test_the_fit_matches_lme4(shared, name):
    folder = shared / "reference" / "crops"
    rows, reference = (
        pd.read_csv(folder / "lme4_wheat_input.csv"),
        json.loads((folder / "lme4_wheat_fit.json").read_text())[name],
    )
    random = np.column_stack([np.ones(len(rows)), rows.t, rows.dY])
    fit = fit_mixed_model(
        rows.y_filled.to_numpy(), random[:, :1], random, pd.factorize(rows.area_code)[0], reml="REML" in name
    )
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(reference["loglik"], abs=1e-3)
    np.testing.assert_allclose(fit.fitted, pd.read_csv(folder / "lme4_wheat_fitted.csv")[name], atol=1e-3)
    np.testing.assert_allclose(fit.covariance, reference["re_cov"], rtol=0.01)


def test_the_first_pass_has_the_reference_working_yield_and_regional_change(shared):
    rows = pd.read_csv(shared / "reference" / "crops" / "lme4_wheat_input.csv")
    filled = naive_fill(rows.y_observed.to_numpy().reshape(-1, 18)).ravel()
    np.testing.assert_allclose(filled, rows.y_filled)
    country, region, year = (pd.factorize(rows[name])[0] for name in ("area_code", "region", "year"))
    np.testing.assert_allclose(regional_change(rows.y_filled.to_numpy(), country, region, year), rows.dY, atol=1e-12)


@pytest.mark.parametrize("reml", [True, False])
def test_the_fit_agrees_with_statsmodels_on_unbalanced_data_with_a_driver(reml):
    from statsmodels.regression.mixed_linear_model import MixedLM

    rng = np.random.default_rng(4)
    group = np.repeat(np.arange(30), rng.integers(4, 16, 30))
    fixed, random = (np.column_stack([np.ones(len(group)), rng.normal(size=(len(group), k))]) for k in (1, 2))
    y = (
        fixed @ [3, 0.5]
        + (random * rng.normal(0, [1, 0.5, 0.4], (30, 3))[group]).sum(axis=1)
        + rng.normal(0, 0.3, len(group))
    )
    with warnings.catch_warnings(action="ignore"):
        peer = MixedLM(y, fixed, group, random).fit(reml=reml)
    fit = fit_mixed_model(y, fixed, random, group, reml=reml)
    assert fit.log_likelihood == pytest.approx(peer.llf, abs=1e-3)
    np.testing.assert_allclose(fit.fixed, peer.fe_params, atol=1e-3)
    np.testing.assert_allclose(fit.fitted, peer.fittedvalues, atol=1e-3)


def test_balancing_follows_the_papers_order():
    series = {
        "a": ([10, NAN, NAN, 40, 40], [20, 60, NAN, NAN, 80]),
        "b": ([5, NAN, 7, 7, 7], [NAN] * 5),
        "c": ([1] * 5, [3] * 5),
    }
    completed = crops.impute(tidy(series), MIXED).completed
    a = completed[completed.area == "a"]
    np.testing.assert_allclose(a.area_harvested, [10, 30, 35, 40, 40], rtol=1e-3)  # 35 rests on the derived 30
    assert list(a.area_source[1:3]) == ["mixed: production / yield", "mixed: interpolated"]
    assert list(a.production_source[2:4]) == ["mixed: imputed area × yield", "mixed: area × yield"]
    without_yield = cell(completed, "b", 2001)
    assert without_yield.area_harvested == 6
    assert without_yield.production_source == "empty: the country has never reported a yield"


def test_a_falling_trend_never_gives_a_negative_yield():
    series = {name: ([1] * 12, [9, 7, 5, 3, 1.1, *[NAN] * 7]) for name in "ab"} | {
        "c": ([1] * 12, np.linspace(20, 1, 12))
    }
    result = crops.impute(tidy(series), MIXED)
    assert (result.completed["yield"] > 0).all()
    assert cell(result.completed, "a", 2011).production_source == "mixed: area × yield (interpolated yield)"
    assert "model: yield not positive" in set(result.notes.topic)


def test_the_ending_is_recorded(simulated):
    capped = crops.impute(simulated.reported, MIXED.replace(passes=1))
    assert set(capped.fits.ending) == {"the limit of passes was reached"} and "model: not converged" in set(
        capped.notes.topic
    )
    assert set(crops.impute(simulated.truth, MIXED).fits.ending) == {"the likelihood settled"}


def test_rainfall_lowers_the_error():
    world = crops.simulate(countries=30, items=1, seed=2)
    truth = world.truth.sort_values(["area_code", "year"], ignore_index=True)
    results = [crops.impute(world.reported, MIXED, drivers=drivers).completed for drivers in (None, world.rainfall)]
    without, with_rain = (
        (table["yield"] * truth.area_harvested / truth.production - 1).abs().mean() for table in results
    )
    assert with_rain < 0.9 * without
