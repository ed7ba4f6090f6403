"""The formula parser, against patsy's design matrices and on text that must be refused."""

import doctest

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imputation_pipeline.errors import InputError
from imputation_pipeline.stats import formula
from imputation_pipeline.stats.formula import parse

_rng = np.random.default_rng(0)
FLATS = pd.DataFrame(
    {
        "area": _rng.uniform(20, 120, 60),
        "age": _rng.uniform(1, 9, 60),
        "side": _rng.choice(["north", "south", "east"], 60),
        "rooms": _rng.choice([1.0, 2.0, 11.0], 60),
    }
)


def matrix(text, frame=FLATS):
    return parse(text).design(frame).matrix(frame)


def test_the_example_in_the_docstring():
    assert doctest.testmod(formula) == (0, 4)


@pytest.mark.parametrize(
    "text",
    [
        "I(1/area) + age + I(age**2)",
        "np.log(area) + np.sqrt(age) + I(-age**2 + 3*area/2 - 1)",
        "area*age*side",
        "area*age - area:age",
        "(area + age):side",
        "C(rooms)*side",
        "C(rooms) + C(rooms):side",
        "0 + side + C(rooms)",
        "area + side - 1",
    ],
)
def test_it_gives_the_columns_that_patsy_gives(text):
    from statsmodels.formula.api import ols

    theirs = ols(f"area ~ {text}", FLATS).exog
    assert np.allclose(sorted(matrix(text).T.round(9).tolist()), sorted(theirs.T.round(9).tolist()))


def test_names_response_and_columns():
    frame = FLATS.rename(columns={"area": "floor area", "age": "age.years"})
    parsed = parse("log(age.years) ~ `floor area`:C(side, 'south') + `floor area` + C(rooms)")
    assert (parsed.response, parsed.columns) == ("log(age.years)", ("floor area", "side", "rooms"))
    assert parsed.design(frame).names == (
        *("Intercept", "floor area:side[east]", "floor area:side[north]", "floor area", "rooms[2]", "rooms[11]"),
    )
    assert np.allclose(parsed.response_values(frame), np.log(FLATS.age))


def test_two_frames_get_the_same_columns():
    one, other = pd.DataFrame({"g": [1.0, 2.0]}), pd.DataFrame({"g": ["3", "2"]})
    design = parse("C(g)").design(one, other)
    assert design.matrix(one).tolist() == [[1, 0, 0], [1, 1, 0]]
    assert design.matrix(other).tolist() == [[1, 0, 1], [1, 1, 0]]


def test_a_missing_value_stays_missing():
    frame = pd.DataFrame({"x": [1.0, np.nan, 3.0], "g": ["a", None, "b"]})
    found = matrix("0 + I(x > 2) + I(x^0) + g", frame)
    assert np.array_equal(found, [[0, 1, 1, 0], [np.nan] * 4, [1, 1, 0, 1]], equal_nan=True)


def test_a_value_that_a_term_cannot_take_is_placed():
    frame = pd.DataFrame({"area": [5.0, 0.0]}, index=[2, 3])
    design = parse("I(1/area)").design(frame)
    with pytest.raises(InputError, match=r"flats.csv, row 3, column area: I\(1/area\) cannot be computed for area = 0"):
        design.matrix(frame, file="flats.csv")
    assert np.isnan(design.matrix(frame, strict=False)[1, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "unknown function"),
        ("I(area.sum())", "unknown function"),
        ("I(area[0])", "needs '\\)'"),
        ("lg(area)", "Did you mean 'log'"),
        ("aera", "Did you mean 'area'"),
        ("area**2", "inside I"),
        ("area - age", r"I\(a - b\)"),
        ("floor area", "back quotes"),
        ("area +", "ends where"),
        ("", "ends where"),
        ("0", "no terms"),
        ("I(area**99)", "exponent"),
        ("I(9**9**9)", "needs"),
        ("log(side)", "needs a number"),
        ("C(side, 'nort')", "Did you mean 'north'"),
        ("(" * 500 + "area" + ")" * 500, "nested"),
        ("I(" + "+".join(["area"] * 2000) + ")", "chained"),
        ("*".join(f"x{n}" for n in range(30)), "1,000 terms"),
        ("x" * 30_000, "limit"),
        ("C(area):C(age)", "2,000 columns"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_formulas_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        matrix(text)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"+-*/:~(),^`'1 0", "area", "side", "I(", "C(", "log(", "**", "2.5"]), max_size=9))
def test_any_text_gives_a_matrix_or_an_input_error(pieces):
    try:
        found = matrix("".join(pieces))
    except InputError:
        return
    assert len(found) == len(FLATS)
    assert np.isfinite(found).all()
