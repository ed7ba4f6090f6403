"""The three methods and their model, against known optima, other implementations and the paper."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from imputation_pipeline.second_phase import Settings, best_of, exchange, features, probability, select
from imputation_pipeline.second_phase.information import Criterion
from imputation_pipeline.second_phase.simulation import CORRELATIONS, PREVALENCES, paper_population
from imputation_pipeline_tests.second_phase.conftest import PLAN, problem_of


def expected_rows(problem):
    return problem.information.means @ np.linalg.inv(problem.information.basis)


def test_one_indicator_is_a_logistic_regression(flats, monkeypatch):
    monkeypatch.setattr(features, "LINE", 1e3)
    monkeypatch.setattr(features, "BEND", 0)
    problem = problem_of(flats.previous, flats.previous[["id", "year"]], Settings(size=50, formula="year + lift"))
    fit = sm.Logit(flats.previous.lift, sm.add_constant(flats.previous.year)).fit(disp=False)
    assert np.allclose(expected_rows(problem)[:, 2], fit.predict(), atol=2e-3)


def test_a_measurement_gets_its_curved_mean_and_its_growing_spread():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 2000)
    previous = pd.DataFrame({"x": x, "z": x**2 + np.exp(0.3 * x) * rng.normal(size=len(x))})
    grid = np.linspace(-1.6, 1.6, 9)
    problem = problem_of(previous, pd.DataFrame({"x": grid}), Settings(size=5, formula="x + z"))
    assert np.allclose(expected_rows(problem)[:, 2], grid**2, atol=0.3)
    assert problem.information.covariances[6, 0] > 1.4 * problem.information.covariances[2, 0]


def test_expected_information_is_the_mean_over_simulated_measurements(flats):
    plan = Settings(size=50, formula="log(area)*lift + location + lift:balcony + I(balcony/area)")
    problem = problem_of(flats.previous, flats.first_phase, plan)
    rows = problem.possible_design(np.full(200_000, 7), np.random.default_rng(0)) @ problem.information.basis
    assert np.allclose(rows.T @ rows / len(rows), problem.information.total([7]), atol=0.04)
    assert np.allclose(problem.information.total(np.arange(700)) / 700, np.eye(rows.shape[1]))


@pytest.mark.parametrize("letter", "AD")
def test_scores_are_the_slope_of_the_criterion(problem, letter):
    information = problem.information
    criterion, matrix = Criterion.named(letter, information), information.total(np.arange(100))
    gains = [criterion.loss(matrix) - criterion.loss(matrix + 1e-5 * information.total([unit])) for unit in range(20)]
    ratios = gains / information.scores(criterion.gradient(matrix))[:20]
    assert np.allclose(ratios, ratios[0], rtol=1e-3)


def test_the_d_optimal_parabola_has_a_third_at_each_end_and_in_the_middle():
    grid = pd.DataFrame({"year": np.repeat(np.arange(1990, 2011), 15)})
    result = select(grid, grid, Settings(size=30, formula="year + I(year**2)", criterion="D"))
    assert result.selected.year.value_counts().to_dict() == {1990: 10, 2000: 10, 2010: 10}


@pytest.mark.parametrize("letter", "AD")
def test_exchange_finds_the_best_of_all_samples(flats, letter):
    plan = Settings(size=5, formula="area + year + lift", criterion=letter)
    problem = problem_of(flats.previous, flats.first_phase.head(14), plan)
    criterion, total = Criterion.named(letter, problem.information), problem.information.total
    best = min(criterion.loss(total(list(units))) for units in combinations(range(14), 5))
    assert criterion.loss(total(exchange.choose(problem, plan, np.random.default_rng(0)).members)) == pytest.approx(
        best
    )


def test_exchange_is_within_a_thousandth_of_the_bound_on_any_sample(problem):
    information = problem.information
    members = exchange.choose(problem, PLAN, np.random.default_rng(0)).members
    scores = information.scores(Criterion.named("A", information).gradient(information.total(members)))
    assert np.sort(scores)[-len(members) :].sum() / scores[members].sum() < 1.001


def test_exchange_takes_in_a_category_that_its_random_start_missed(flats):
    first_phase = flats.first_phase.assign(kind=np.where(flats.first_phase.index == 5, "loft", "flat"))
    result = select(flats.previous.assign(kind="flat"), first_phase, Settings(size=10, formula="area + kind + lift"))
    assert "loft" in result.selected.kind.tolist()


def test_like_units_are_not_chosen_by_the_order_of_their_identifiers():
    alike = pd.DataFrame({"id": range(900), "x": np.tile([0, 1, 2], 300)})
    assert 380 < select(alike, alike, Settings(size=100, formula="x")).selected.id.mean() < 520


@pytest.mark.parametrize(("share", "certain"), [(0.5, 60), (1, 0)])
def test_a_random_share_gives_every_unit_a_known_chance(problem, share, certain):
    sample = exchange.choose(problem, PLAN.replace(random_share=share), np.random.default_rng(0))
    assert (len(sample.optimised), len(set(sample.members))) == (certain, 120)
    assert (sample.probabilities[sample.optimised] == 1).all()
    assert np.allclose(np.delete(sample.probabilities, sample.optimised), (120 - certain) / (700 - certain))


@given(st.lists(st.floats(0.01, 1000), min_size=1, max_size=30), st.data())
def test_probabilities_add_up_and_the_sample_has_that_size(measures, data):
    size = data.draw(st.integers(1, len(measures)))
    chances = probability.capped(np.array(measures), size)
    assert chances.sum() == pytest.approx(size)
    assert 0 < chances.min() <= chances.max() <= 1
    assert len(set(probability.systematic(chances, np.random.default_rng(0)))) == size


def test_units_are_drawn_as_often_as_their_probabilities_say():
    chances, rng = probability.capped(np.array([1, 1, 2, 4, 4, 50.0]), 3), np.random.default_rng(0)
    assert np.allclose(chances * 6, [1, 1, 2, 4, 4, 6])
    drawn = np.concatenate([probability.systematic(chances, rng) for _ in range(8000)])
    assert np.allclose(np.bincount(drawn) / 8000, chances, atol=0.02)


def test_a_unit_at_the_centre_can_still_be_drawn():
    line = pd.DataFrame({"x": np.arange(-20, 21)})
    units = select(line, line, Settings(method="probability", size=10, formula="x")).units
    assert units.inclusion_probability.min() > 0.02


@pytest.mark.parametrize("norm", best_of.NORMS)
def test_best_of_finds_the_largest_norm(flats, norm):
    plan = Settings(size=3, formula="area + lift", norm=norm)
    problem = problem_of(flats.previous, pd.DataFrame({"area": [30, 90, 40, 120, 50, 100]}), plan)
    members = best_of.choose(problem, plan, np.random.default_rng(0)).members
    assert problem.waves.first_phase.area.iloc[members].tolist() == [90, 100, 120]


def test_best_of_imputes_valid_values_that_follow_the_cheap_columns(problem):
    completed = best_of.imputed_once(problem.waves, np.random.default_rng(0))
    assert set(completed.location) == {"average", "good", "prime"}
    assert set(completed.lift) == {0, 1}
    assert completed.lift.corr(completed.year) > 0.25


def test_the_papers_population_has_its_correlations_as_nearly_as_they_exist():
    with pytest.warns(UserWarning, match=r"eigenvalue -0\.0175"):
        population = paper_population(400_000).drop(columns="y")
    assert np.allclose(population.corr().to_numpy()[np.tril_indices(6, -1)], CORRELATIONS, atol=0.012)
    assert np.allclose(population.mean(), [20, 80, *PREVALENCES], atol=0.02)


def test_best_of_repeats_the_papers_simulation():
    from benchmarks.second_phase import PUBLISHED, paper_simulation

    found = paper_simulation(300, replicates=20)
    rule, random = PUBLISHED[300]
    assert np.allclose(found.loc["best-of"] / found.loc["random"], np.divide(rule, random), atol=0.1)
    assert np.allclose(found.loc["random"], random, rtol=0.3)
    assert (found.loc["exchange"] < found.loc["best-of"]).all()
