"""The methods inside scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from imputation_pipeline.tables import Settings, TableImputer, impute, simulate
from imputation_pipeline.tables.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = Settings(imputations=3, rounds=2)


def test_scikit_learns_own_checks():
    outcomes = check_estimator(TableImputer("em"), on_fail=None)
    assert len(outcomes) > 30
    assert [(check["check_name"], check["exception"]) for check in outcomes if check["status"] == "failed"] == []


@pytest.mark.parametrize("method", METHODS)
def test_it_equals_impute_on_its_own_rows_and_fills_new_ones(method):
    firms = simulate(60).reported.drop(columns=["exports", "purchases"])
    old, new = (
        firms[:45],
        firms[45:].assign(sector=["mining", *firms.sector[46:]], employees=[None, *firms.employees[46:]]),
    )
    imputer = pickle.loads(pickle.dumps(TableImputer(method, settings=QUICK).fit(old)))
    assert_frame_equal(imputer.transform(old), impute(old, QUICK.replace(method=method)).completed)
    filled = imputer.transform(new)
    assert filled.notna().all(axis=None) and filled.sector[45] == "mining"
    if method != "chained":
        alone = pd.concat([imputer.transform(new[row : row + 1]) for row in range(4)])
        assert_frame_equal(alone, filled[:4], check_dtype=False)


def test_a_grid_search_chooses_the_method():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(90, 1)) + 0.2 * rng.normal(size=(90, 3))
    pipeline = make_pipeline(TableImputer(), LinearRegression())
    search = GridSearchCV(pipeline, {"tableimputer__method": ["mean", "em"]}, cv=2)
    assert search.fit(np.where(rng.random(x.shape) < 0.2, np.nan, x), x[:, 0]).best_params_ == {
        "tableimputer__method": "em"
    }


def test_an_empty_column_is_warned_of():
    with pytest.warns(UserWarning, match="x1: Nothing was reported"):
        assert TableImputer("mean").fit_transform([[1, np.nan], [np.nan, np.nan], [3, np.nan]])[1, 0] == 2
