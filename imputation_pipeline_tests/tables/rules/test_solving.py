"""The solver against SciPy and against trying everything, on small random systems."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize

from imputation_pipeline.tables import Settings, impute
from imputation_pipeline.tables.rules import slips, solver_loops
from imputation_pipeline.tables.rules.fields import Field
from imputation_pipeline.tables.rules.language import files
from imputation_pipeline.tables.rules.solving import Guess, deduced, solve
from imputation_pipeline.tables.rules.system import System

NAMES = list("abcde")


def system_of(text, names=NAMES):
    return System.of(files.parse({"rules": text}, Settings()).rules, [Field(name) for name in names])


def random_rules(rng):
    """Two equations and five inequalities that one point obeys, as text and as arrays."""
    matrix, point = rng.choice([-2, -1, 0, 0, 1, 1], (7, 5)), rng.integers(0, 20, 5)
    matrix[~matrix.any(axis=1), 0] = 1
    limits = matrix @ point + np.append([0, 0], rng.integers(0, 8, 5))
    sums = [" + ".join(f"{factor} * {name}" for factor, name in zip(row, NAMES, strict=True)) for row in matrix]
    text = "\n".join(f"{sums[at]} {'==' if at < 2 else '<='} {limits[at]}" for at in range(7))
    return text, matrix, limits, point


def is_feasible(matrix, limits, record):
    bounds = [(None, None) if np.isnan(cell) else (cell, cell) for cell in record]
    return linprog(np.zeros(5), matrix[2:], limits[2:], matrix[:2], limits[:2], bounds).status == 0


@pytest.mark.parametrize("seed", range(15))
def test_the_nearest_completion_is_the_one_that_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    text, matrix, limits, point = random_rules(rng)
    system, centre, spread = system_of(text), rng.normal(10, 15, (1, 5)), rng.lognormal(0, 1, (1, 5))
    ours = solve(system, np.full((1, 5), np.nan), Guess.of(system, centre, spread))
    constraints = [
        {"type": "ineq", "fun": lambda x: np.append(limits - matrix @ x, matrix[:2] @ x - limits[:2] + 1e-9)}
    ]
    peer = minimize(lambda x: (((x - centre) / spread) ** 2).sum() / 1000, point, constraints=constraints, tol=1e-12)
    assert ours.state[0] == pytest.approx(peer.x, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_no_smaller_set_of_fields_would_have_done(seed):
    rng = np.random.default_rng(seed)
    text, matrix, limits, point = random_rules(rng)
    records = point + rng.integers(-9, 9, (8, 5)) * (rng.random((8, 5)) < 0.4) * 1.0
    records[1:][rng.random((7, 5)) < 0.1] = np.nan
    result = impute(pd.DataFrame(records, columns=NAMES), Settings(numeric=NAMES, unit_errors=False), rules=text)
    assert result.rules.fail_after.sum() == 0
    for row, record in enumerate(records):
        changes = result.changes[result.changes.record == row + 1]
        if len(changes) and not changes.reason.isin(["sign", "exchange"]).any():
            for freed in itertools.combinations(range(5), len(changes) - 1):
                assert not is_feasible(matrix, limits, np.where(np.isin(range(5), freed), np.nan, record))


def test_compiled_and_plain_loops_give_the_same_figures(monkeypatch):
    rng = np.random.default_rng(1)
    system = system_of(random_rules(rng)[0] + "\nif a > 3 then b <= 9 or c >= 4")
    guess, states = Guess.of(system, rng.normal(10, 15, (20, 5)), rng.lognormal(0, 3, (20, 5))), []
    for allowance in (10**9, 0):
        monkeypatch.setattr(solver_loops.solve_all, "allowance", allowance)
        states.append(solve(system, np.full((20, 5), np.nan), guess).state)
    assert not np.isnan(states[0]).any() and np.array_equal(*states)


def test_one_unit_counts_among_amounts_of_a_hundred_billion():
    system = system_of("a == b + c\nb == d + e\nc >= 0\nd >= 0")
    records = np.array([[123_456_789_012, np.nan, 7, np.nan, 123_456_789_005 + excess] for excess in (0, 1)])
    assert solve(system, records).feasible.tolist() == [True, False]


def test_inequalities_and_conditions_can_force_a_value():
    system = system_of("a == b + c + d\nb >= 0\nc >= 0\nd >= 0\nif c == 0 then e == 5")
    found = deduced(system, np.array([[9, 9, np.nan, np.nan, np.nan], [9, 8, np.nan, np.nan, np.nan]]))
    np.testing.assert_allclose(found, [[9, 9, 0, 0, 5], [9, 8, np.nan, np.nan, np.nan]], atol=1e-6)


@pytest.mark.parametrize(
    ("reported", "true", "kind"),
    [
        (1324, 1234, "typing"),
        (124, 1234, "typing"),
        (12334, 1234, "typing"),
        (-50, 50, "sign"),
        (52_300, 52, "unit"),
        (1235, 1234, "rounding"),
        (4231, 1234, None),
        (3, 1, None),
        (12, 1234, None),
    ],
)
def test_slips_of_the_pen(reported, true, kind):
    [found] = slips.kind_of_slip(np.array([reported * 1.0]), np.array([true * 1.0]), np.array([0]))
    assert [*slips.REASONS, None][found] == kind
