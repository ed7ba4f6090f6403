import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from imputation_pipeline.errors import InputError
from imputation_pipeline.stats.pooling import pool

MICE_NAMES = {
    "estimate": "estimate",
    "std_error": "std.error",
    "low": "2.5 %",
    "high": "97.5 %",
    "statistic": "statistic",
    "df": "df",
    "p_value": "p.value",
    "within_variance": "ubar",
    "between_variance": "b",
    "missing_information": "fmi",
}


@pytest.mark.parametrize("name", ["paper", "gameadd", "small_sample"])
def test_equals_mice(shared, name):
    case = json.loads((shared / "reference/sequences/rubin_pooling.json").read_text())[name]
    ours = pool(case["estimates"], case["variances"], terms=case["terms"], complete_df=case["dfcom"])
    theirs = pd.DataFrame(case["pooled"])
    assert list(ours.term) == list(theirs.term)
    for column, in_mice in MICE_NAMES.items():
        np.testing.assert_allclose(ours[column], theirs[in_mice], rtol=1e-8, err_msg=column)


def test_without_complete_df_the_degrees_of_freedom_are_rubins():
    row = pool([1.0, 1.2, 0.8], [0.04, 0.04, 0.04]).iloc[0]
    assert row.std_error**2 == pytest.approx(0.04 + 4 / 3 * 0.04)
    assert row.df == pytest.approx(2 * (7 / 4) ** 2)


def test_fitted_results_give_the_same_as_their_figures():
    random = np.random.default_rng(0)
    design = sm.add_constant(pd.DataFrame({"age": random.normal(size=30)}))
    fits = [sm.OLS(design.age + random.normal(size=30), design).fit() for _ in range(4)]
    expected = pool([fit.params for fit in fits], [fit.bse**2 for fit in fits], terms=["const", "age"], complete_df=28)
    pd.testing.assert_frame_equal(pool(fits), expected)


def test_a_multinomial_fit_has_a_term_per_outcome():
    random = np.random.default_rng(0)
    design = sm.add_constant(pd.DataFrame({"age": random.normal(size=90)}))
    fits = [sm.MNLogit(random.integers(3, size=90), design).fit(disp=False) for _ in range(2)]
    pooled = pool(fits).set_index("term")
    assert pooled.estimate["1: age"] == pytest.approx(np.mean([fit.params.loc["age", 1] for fit in fits]))


def test_a_quantity_without_any_variance_has_a_point_interval():
    row = pool([2.0, 2.0], [0.0, 0.0]).iloc[0]
    assert (row.low, row.high) == (2, 2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1.0], [1.0]), "at least two"),
        (([1.0, 2.0], [1.0]), "shape"),
        (([1.0, np.nan], [1.0, 1.0]), "imputation 2"),
        (([1.0, 2.0], [-1.0, 1.0]), "imputation 1"),
        (([1.0, 2.0],), "fitted statsmodels results"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        pool(*arguments)
