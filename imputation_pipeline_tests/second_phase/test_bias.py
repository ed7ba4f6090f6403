"""The previous wave's response shows a sample's bias, the design allows for it, and the backtest realises it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline.second_phase import Settings, backtest, backtesting, precision, report, select, simulate
from imputation_pipeline.second_phase.squared_error import ErrorCriterion, SquaredError
from imputation_pipeline_tests.second_phase.conftest import PLAN, problem_of

BLIND, SEEING = Settings(size=200, formula="x + z"), Settings(size=200, formula="y ~ x + z")


def mean_of(units):
    """The effect of z is 1 on average, and grows towards both ends of x."""
    return units.x + units.z * (1 + 0.2 * (units.x**2 - 1))


def population(count, seed):
    rng = np.random.default_rng(seed)
    units = pd.DataFrame({"id": range(count), "x": rng.normal(size=count), "z": rng.normal(size=count)})
    return units.assign(y=mean_of(units) + rng.normal(size=count))


@pytest.fixture(scope="module")
def waves():
    return population(2000, 1), population(2000, 2)[["id", "x"]]


@pytest.fixture(autouse=True)
def few_simulations(monkeypatch):
    """The expected variances are not under test here, and take most of a selection's time."""
    monkeypatch.setattr(precision, "MOST_REPEATS", 60)


def true_errors(x):
    """Both slopes' errors in many measurements of units with these x."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(300):
        units = SimpleNamespace(x=np.asarray(x(rng)), z=rng.normal(size=200))
        y = mean_of(units) + rng.normal(size=200)
        errors.append(np.linalg.lstsq(np.c_[np.ones(200), units.x, units.z], y)[0][1:] - 1)
    return np.array(errors)


def test_the_bias_is_foreseen_and_avoided(waves):
    blind, seeing = select(*waves, BLIND), select(*waves, SEEING)
    random = (true_errors(lambda rng: rng.normal(size=200)) ** 2).mean(axis=0)
    before, after = (true_errors(lambda _, chosen=result.selected: chosen.x) for result in (blind, seeing))
    assert (before**2).mean(axis=0)[1] > 20 * random[1]
    assert seeing.bias.most_precise_bias[1] == pytest.approx(before.mean(axis=0)[1], rel=0.25)
    assert ((after**2).mean(axis=0) < 1.7 * random).all()
    assert seeing.notes.set_index("topic").subject["bias allowed for"] == "z"
    assert set(seeing.notes.level) == {"info"}
    assert blind.bias is None
    assert "was not checked for bias" in report(blind)
    assert "A sample with less bias was chosen instead" in report(seeing)


@pytest.mark.parametrize("changes", [{"criterion": "D"}, {"random_share": 0.5}])
def test_other_exchange_designs_allow_for_it_too(waves, changes):
    bias = select(*waves, SEEING.replace(**changes)).bias
    assert bias.error_ratio.max() < 1.5 < 5 < bias.most_precise_error_ratio.max()


def test_a_method_that_cannot_allow_for_it_names_the_coefficient(waves):
    notes = select(*waves, SEEING.replace(method="probability")).notes
    assert notes[notes.level == "warning"][["topic", "subject"]].to_numpy().tolist() == [["biased coefficient", "z"]]


def test_a_right_formula_keeps_the_most_precise_sample():
    flats = simulate(8000, 700, with_rent=True)
    result = select(*flats[:2], PLAN)
    assert result.selected.id.equals(select(flats.previous.drop(columns="rent"), flats.first_phase, PLAN).selected.id)
    assert result.bias.most_precise_bias.isna().all()
    assert set(result.notes.level) == {"info"}


@pytest.mark.parametrize("method", ["exchange", "best-of"])
def test_the_first_phases_own_response_plays_no_part(waves, method):
    plan, previous = SEEING.replace(method=method, size=60, candidates=20), waves[0].head(300)
    with_response = select(previous, population(2000, 2).drop(columns="z"), plan)
    assert with_response.selected.id.equals(select(previous, waves[1], plan).selected.id)


@pytest.mark.parametrize(
    ("response", "topic", "checked"),
    [
        (lambda y: y.mask(y.index % 3 == 0), "response missing", True),
        (lambda y: y.astype(object).mask(y.index == 3, "refused"), "response missing", True),
        (lambda y: np.where(y > 0, "yes", "no"), "expensive columns", True),
        (lambda y: y.mask(y.index > 10), "bias not checked", False),
        (lambda y: np.array(list("abc"))[y.index % 3], "bias not checked", False),
        (lambda y: 0 * y, "bias not checked", False),
    ],
)
def test_a_faulty_response_costs_no_row_and_is_noted(waves, response, topic, checked):
    previous = waves[0].head(200)
    result = select(previous.assign(y=response(previous.y)), waves[1].head(200), SEEING.replace(size=50))
    assert (result.bias is not None, topic in set(result.notes.topic), len(result.rejected)) == (checked, True, 0)


@pytest.mark.parametrize("letter", "AD")
def test_scores_are_the_slope_of_the_squared_error(letter):
    flats = simulate(600, 300, with_rent=True)
    parts = problem_of(*flats[:2], PLAN.replace(formula="rent ~ log(area)*lift + location")).contributions
    criterion, totals = ErrorCriterion.named(letter, SquaredError.of(parts, 100)), parts.total(np.arange(100))
    gains = np.array([criterion.loss(totals) - criterion.loss(totals + 1e-6 * parts.total([at])) for at in range(20)])
    scores = parts.scores(criterion.gradient(totals))[:20]
    np.testing.assert_allclose(gains / np.abs(gains).max(), scores / np.abs(scores).max(), atol=1e-4)


def test_the_backtest_realises_a_bias_that_variances_hide(waves, monkeypatch):
    monkeypatch.setattr(backtesting, "SPLITS_WITH_RESPONSE", 4)
    plan = SEEING.replace(candidates=5)
    allowed = backtest(*waves, plan).query("method == 'exchange'").set_index("target")
    monkeypatch.setattr("imputation_pipeline.second_phase.exchange.MOST_ERROR_RATIO", np.inf)
    ignored = backtest(*waves, plan).query("method == 'exchange'").set_index("target")
    assert ignored.error["expensive coefficients"] < 1.2
    assert ignored.error["estimate of z"] == ignored.error["estimates of expensive terms"] > 10
    assert allowed.error["estimate of z"] < 3
    assert "squared error" in allowed.measure["estimate of z"]


def test_munich_flats_keep_their_gain_when_the_rent_is_given(shared):
    previous, first_phase = (
        pd.read_csv(shared / "data" / "second_phase" / f"rent_{name}.csv") for name in ("previous", "first_phase")
    )
    terms = " + ".join(["I(1/area) + year + I(year**2)", *previous.columns[4:]])
    result = select(previous, first_phase, Settings(size=350, formula=f"rent_sqm ~ {terms}"))
    assert result.bias.most_precise_bias.isna().all()
