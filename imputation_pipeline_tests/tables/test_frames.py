"""The Python interface: kinds of columns, types, imputations, pooling and the backtest."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

from imputation_pipeline.errors import InputError
from imputation_pipeline.tables import Settings, backtest, impute, pool, simulate

QUICK = Settings(method="chained", imputations=3, rounds=2)


def test_kinds_are_found_from_headers_and_values():
    rows = np.arange(30)
    table = pd.DataFrame(
        {
            "FirmID": rows // 2,
            "name": [f"firm {row}" for row in rows],
            "comment": ["late", None] * 15,
            "visit": pd.date_range("2020-01-01", periods=30),
            "region_code": [11, 35, None] * 10,
            "paid": [1, 2, None] * 10,
            "number": rows**2,
            "year": rows,
            "size": ["small", "large", None] * 10,
        }
    )
    result = impute(table, QUICK)
    passed = ["identifier", "identifier", "passed", "passed"]
    assert result.columns.kind.tolist() == [*passed, "category", "binary", "number", "number", "category"]
    assert_frame_equal(result.completed.iloc[:, :4], table.iloc[:, :4])
    assert set(result.completed.region_code) == {11, 35}
    assert result.notes.query("topic == 'passed through' and level == 'warning'").subject.tolist() == ["comment"]
    declared = impute(table, QUICK.replace(id="Name", keep="size", numeric="region code", categorical=["comment"]))
    assert declared.completed["size"].isna().sum() == 10 and declared.completed.comment.notna().all()
    assert declared.filled.id[0] == "firm 1" and declared.columns.kind[4] == "number"


@pytest.mark.parametrize("method", ["auto", "chained"])
def test_index_headers_and_types_come_back(method):
    table = pd.DataFrame(
        {
            0: pd.array([1, 5, None, 9, 3, 2], "Int16"),
            " a b": np.array([0.1, None, 0.3, 0.7, 0.2, 0.9], "float32"),
            "c": pd.Categorical(["lo", "hi", None, "lo", "lo", "hi"], ["lo", "mid", "hi"], ordered=True),
            "d": pd.array([True, None, False, True, False, True], "boolean"),
            "e": np.array(["x", "y", "x", None, "x", "y"], object),
            "f": [True, False, None, True, True, False],
            "g": pd.Categorical([1, 7, 7, None, 1, 7]),
        }
    ).set_axis(list("uuvwxy"))
    result = impute(table, QUICK.replace(method=method))
    assert result.completed.notna().all(axis=None)
    assert result.completed.dtypes.equals(table.dtypes) and result.completed.index.equals(table.index)
    assert list(result.imputations.columns) == ["imputation", *table.columns]


def test_imputations_are_the_same_draws_for_any_method_and_row_order():
    firms = simulate(50).reported
    chained, beside_mean = impute(firms, QUICK), impute(firms[::-1], QUICK.replace(method="mean"))
    ordered = beside_mean.imputations.sort_values(["imputation", "firm_id"], ignore_index=True)
    assert_frame_equal(ordered, chained.imputations)
    means = chained.imputations.groupby("firm_id").turnover.mean()
    assert chained.completed.turnover.tolist() == pytest.approx(means.tolist(), abs=0.051)
    assert not impute(firms, QUICK.replace(seed=2)).imputations.equals(chained.imputations)
    assert len(chained.convergence) == 5 * 3 * 2  # one column of the sum follows from the others


def test_rows_that_reported_the_same_get_the_same_best_value():
    table = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6, 3, 3.0], "y": [2.5, 1.1, 4, 3, 7, 6.2, None, None]})
    assert impute(table, QUICK).completed.y[6:].nunique() == 1


def test_normal_draws_leave_the_donors_values():
    firms = simulate(50).reported
    drawn = impute(firms, QUICK.replace(draw="normal", clip=True)).imputations.turnover
    assert not drawn.isin(firms.turnover).all() and drawn.between(firms.turnover.min(), firms.turnover.max()).all()


def test_a_formula_is_pooled_as_statsmodels_fits_would_be():
    result = impute(simulate(80).reported, QUICK.replace(formula="log(turnover) ~ employees + exports"))
    fits = [
        smf.ols("np.log(turnover) ~ exports + employees", t).fit() for _, t in result.imputations.groupby("imputation")
    ]
    ours, theirs = (pooled.drop(columns="term").sort_values("estimate") for pooled in (result.pooled, pool(fits)))
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy())


@pytest.mark.parametrize(
    ("table", "more", "message"),
    [
        (simulate(30).reported, {"formula": "turnover ~ wage"}, "names 'wage'.*Did you mean 'wages'"),
        (simulate(30).reported, {"formula": "wages + costs"}, "has no response"),
        (simulate(30).reported, {"formula": "turnover ~ employees + I(2 * employees)"}, "cannot all be estimated"),
        (
            simulate(30).reported,
            {"keep": "wages", "numeric": "wages"},
            "column wages: is named in `keep` and also in `numeric`",
        ),
        (simulate(30).reported, {"numeric": "sector"}, "row 1, column sector: not a number"),
        (simulate(30).reported.assign(imputation=1), {}, "column imputation: has the name"),
        (pd.DataFrame({"a": [1, np.inf, None]}), {}, "row 2, column a: not a number"),
        (pd.DataFrame({"a": []}), {}, "has no rows"),
        ([[1, 2]], {}, "must be a pandas DataFrame"),
    ],
)
def test_bad_input_is_named(table, more, message):
    with pytest.raises(InputError, match=message):
        impute(table, QUICK.replace(**more))


def test_backtest_ranks_the_methods_on_the_same_cells():
    scores = backtest(simulate(150).reported[["employees", "sector", "wages", "turnover"]].dropna(), QUICK)
    numbers = scores[scores.target == "all numbers"].set_index("method")
    assert numbers.scored.nunique() == 1 and numbers.scored["auto"] > 50
    assert numbers.error["auto"] < numbers.error["em"] * 1.1 < numbers.error["mean"]
    assert 0.8 < numbers.coverage["auto"] < 0.98 and np.isnan(numbers.coverage["rv"])
    assert set(scores.target) == {"all numbers", "all categories", "employees", "sector", "wages", "turnover"}


def test_backtest_hides_only_where_the_table_has_gaps_and_shows_a_refusal():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(20, 3)), columns=list("abc")).mask(np.arange(20)[:, None] % 2 == [0, 1, 2])
    scores = backtest(table, QUICK)
    assert set(scores.target) == {"all numbers", "a", "b"}
    assert (scores.error.isna() == (scores.method == "rv")).all() and not scores.scored[scores.method == "rv"].any()
