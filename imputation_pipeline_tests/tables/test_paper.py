"""The figures of Crettaz de Roten and Helbling (1991), and the behaviour of RV beyond them."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from imputation_pipeline.errors import InputError
from imputation_pipeline.tables import Settings, criterion_d, criterion_q, impute, rv_coefficient

TOY = pd.DataFrame([(1, 3, 1, 5), (4, 4, 4, 6), (6, 3, 8, 5), (5, 1, 5, 3), (None, -1, 7, 1)], columns=list("abcd"))
SONS = "l1,b1:l2,b2"


def run(table, method="rv", **settings):
    return impute(table, Settings(method=method, **settings))


def test_toy_example():
    result = run(TOY, groups="a,b:c,d")
    assert result.completed.a[4] == pytest.approx(6.07099, abs=1e-5)
    assert rv_coefficient(result.completed[["a", "b"]], result.completed[["c", "d"]]) == pytest.approx(
        0.93501, abs=1e-5
    )
    assert result.filled[["record", "column", "source", "detail"]].values.tolist() == [[5, "a", "rv", "RV 0.9350"]]


def test_frets_rv_imputations(real):
    heads = real("complete/frets")
    assert rv_coefficient(heads[["l1", "b1"]], heads[["l2", "b2"]]) == pytest.approx(0.598999, abs=1e-6)
    filled = run(real("masked/frets_paper"), groups=SONS).filled
    assert filled.value.tolist() == pytest.approx([177.901, 174.020, 188.262, 154.886], abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "q", "d", "q_of_large_heads"),
    [
        ({"groups": SONS}, 0.73945, 0.01079, 1.34613),
        ({"method": "mean"}, 1.55992, 0.04289, 2.17362),
        ({"method": "regression"}, 1.11429, 0.01705, 1.54318),
        ({"method": "regression", "predictors": "single"}, 1.16053, 0.01402, 1.67517),
        ({"method": "regression", "predictors": "stepwise"}, 1.13885, 0.01659, 1.67517),
    ],
)
def test_frets_criteria(real, settings, q, d, q_of_large_heads):
    truth, masked = real("complete/frets"), real("masked/frets_paper")
    completed = run(masked, **settings).completed
    assert criterion_q(truth, completed, masked) == pytest.approx(q, abs=1e-5)
    assert criterion_d(truth, completed) == pytest.approx(d, abs=1e-5)
    censored = truth.assign(l1=truth.l1.mask(truth.l1 > 200), b1=truth.b1.mask(truth.b1 > 160))
    assert criterion_q(truth, run(censored, **settings).completed, censored) == pytest.approx(
        q_of_large_heads, abs=1e-5
    )


@pytest.mark.parametrize(("moments", "d"), [("em", 0.01529), ("pairwise", 0.02565), ("complete", 0.02394)])
def test_frets_correlations_without_imputing(real, moments, d):
    assert criterion_d(real("complete/frets"), real("masked/frets_paper"), moments) == pytest.approx(d, abs=1e-5)


def test_a_far_maximum_is_recorded_and_replaced_or_clipped(real):
    stretched = real("masked/frets_paper").assign(l1=lambda heads: 10 * heads.l1)
    assert run(stretched, groups=SONS, far=100).completed.b1[23] == pytest.approx(354, abs=1)
    result = run(stretched, groups=SONS)
    cell = result.filled.set_index(["record", "column"]).loc[24, "b1"]
    assert (cell.source, cell.value) == ("regression", pytest.approx(156.3275, abs=1e-3))
    assert "354" in cell.detail and "far maximum" in result.notes.topic.tolist()
    cell = run(stretched, groups=SONS, clip=True).filled.set_index(["record", "column"]).loc[24, "b1"]
    assert (cell.source, cell.value) == ("rv_clipped", stretched.b1.max())


def test_standardising_makes_units_irrelevant():
    plain, scaled = (run(table, groups="a,b:c,d", standardise=True) for table in (TOY, TOY.assign(b=100 * TOY.b)))
    assert scaled.completed.a[4] == pytest.approx(plain.completed.a[4])


@pytest.mark.parametrize("groups", [None, "a,b,c:d,e"])
def test_no_local_search_finds_a_higher_rv(groups):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(20, 5)) @ rng.normal(size=(5, 5)) * [1, 3, 0.5, 1, 2]
    for row in range(8, 20):
        values[row, rng.choice(3, 1 + row % 3, replace=False)] = np.nan
    completed = run(pd.DataFrame(values, columns=list("abcde")), groups=groups, far=1e9).completed.to_numpy()
    for row in range(8, 20):
        gaps = np.isnan(values[row])
        first = np.arange(5) < 3 if groups else gaps

        def loss(guess, row=row, gaps=gaps, first=first):
            table = values[[*range(8), row]]
            table[-1, gaps] = guess
            s = np.cov(table.T)
            return -(s[first][:, ~first] ** 2).sum() / np.prod([np.linalg.norm(s[g][:, g]) for g in (first, ~first)])

        best = min(minimize(loss, rng.normal(0, spread, gaps.sum())).fun for spread in (1, 3, 10, 30))
        assert loss(completed[row, gaps]) <= best + 1e-9


def test_two_columns_give_the_inverse_regression():
    table = pd.DataFrame({"x": [1, 2, 4, 7, None], "z": [2, 1, 5, 6, 4.5]})
    slope, intercept = np.polyfit(table.x[:4], table.z[:4], 1)
    assert run(table).completed.x[4] == pytest.approx((4.5 - intercept) / slope)


@pytest.mark.parametrize("further", [{}, {"w": [3, 3, 5, 5, 2]}])
def test_without_correlation_there_is_no_maximum(further):
    result = run(pd.DataFrame({"x": [1, -1, 1, -1, None], "z": [10, 10, 20, 20, 30], **further}))
    assert result.filled[["source", "detail"]].values.tolist() == [["regression", "RV has no single maximum"]]
    assert "no maximum" in result.notes.topic.tolist()


def test_gaps_in_both_groups_are_opposed_to_the_reported_columns():
    table = TOY.assign(c=[1, 4, 8, 5, None])
    result = run(table, groups="a,b:c,d", far=1000)
    assert result.filled.source.str.startswith("rv_regrouped").all() and "regrouped" in result.notes.topic.tolist()
    assert result.filled.value.tolist() == pytest.approx(run(table, far=1000).filled.value.tolist())


def test_a_column_outside_the_groups_is_filled_and_leaves_them_alone():
    result = run(TOY.assign(e=[None, 2, 5, 4, 3]), groups="a,b:c,d", far=100)
    assert result.completed.a[4] == pytest.approx(6.07099, abs=1e-5)
    assert result.filled.source.tolist() == ["rv_regrouped_clipped", "rv"]  # the maximum for e is negative


@pytest.mark.parametrize(
    ("table", "groups", "message"),
    [
        (TOY[2:], None, "at least 3 complete rows, and the table has 2"),
        (TOY.reindex(range(6)), None, "row 6: `rv` cannot fill a row without"),
        (TOY, "a,b:c,dd", "names 'dd', which is not a column. Did you mean 'd'"),
        (TOY, "a,b:b,c", "column b: is named twice"),
        (TOY, "a,b", "two lists of columns"),
        (TOY[["a"]], None, "needs two columns"),
    ],
)
def test_refusals(table, groups, message):
    with pytest.raises(InputError, match=message):
        run(table, groups=groups)
