"""What holds for every method, on ordinary and on awkward tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from imputation_pipeline.errors import InputError
from imputation_pipeline.tables import Settings, criterion_q, impute, simulate
from imputation_pipeline.tables.methods import METHODS

every_method = pytest.mark.parametrize("method", METHODS)


def run(table, method, **more):
    return impute(table, Settings(method=method, rounds=2, **more))


@every_method
def test_reported_cells_stay_and_each_filled_one_is_listed_whatever_the_order(method):
    firms = simulate(40).reported
    before, result = firms.copy(), run(firms, method)
    assert_frame_equal(firms, before)
    assert result.completed.notna().all(axis=None)
    assert_frame_equal(result.completed.mask(firms.isna()), firms, check_dtype=False)
    assert len(result.filled) == firms.isna().sum(axis=None)
    for cell in result.filled.itertuples():
        row = result.completed.iloc[cell.record - 1]
        assert (row.firm_id, row[cell.column]) == (cell.id, cell.category if pd.isna(cell.value) else cell.value)
    shuffled = run(firms.sample(frac=1, random_state=1), method).completed
    assert_frame_equal(shuffled.sort_index(), result.completed, check_exact=True)


@every_method
def test_nearly_collinear_columns_are_both_filled(method):
    rng = np.random.default_rng(1)
    x = rng.normal(size=60)
    truth = pd.DataFrame({"x": x, "y": 2 * x + 1e-6 * rng.normal(size=60)})
    table = truth.mask(np.arange(60)[:, None] // 6 == [0, 1])
    errors = (run(table, method).completed - truth).abs()
    assert errors.notna().all(axis=None)
    assert method == "mean" or errors[:12].mean(axis=None) < 0.12


@pytest.mark.parametrize("method", ["auto", "chained", "em", "regression"])
def test_more_columns_than_rows_and_a_category_seen_once(method):
    rng = np.random.default_rng(2)
    truth = pd.DataFrame(rng.normal(size=(12, 1)) + 0.3 * rng.normal(size=(12, 20))).add_prefix("x")
    gaps = rng.random(truth.shape) < 0.06
    result = run(truth.mask(gaps).assign(kind=["rare", None, *"ababababab"]), method)
    assert "regularised" in result.notes.topic.tolist()
    assert result.completed.kind[1] in ("a", "b")
    assert np.sqrt(((result.completed[truth.columns] - truth).to_numpy()[gaps] ** 2).mean()) < 0.6


@every_method
def test_an_empty_column_is_kept_and_named_and_a_constant_one_continued(method):
    result = run(
        pd.DataFrame({"a": [1, 2, 4, 5.5], "b": [2, 3, 7, None], "none": np.nan, "c": [7, 7, None, 7]}), method
    )
    assert result.completed.none.isna().all() and result.completed.c.tolist() == [7] * 4
    assert result.notes.query("topic == 'empty column'")[["level", "subject"]].values.tolist() == [["warning", "none"]]


cells = st.none() | st.sampled_from([0, 1, -3, 2.5, 1e9, 1e-7])
tiny_tables = st.integers(1, 7).flatmap(
    lambda rows: st.lists(
        st.lists(cells, min_size=rows, max_size=rows).map(lambda numbers: pd.Series(numbers, dtype=float))
        | st.lists(st.none() | st.sampled_from("abc"), min_size=rows, max_size=rows).map(pd.Series),
        min_size=1,
        max_size=4,
    )
)


@every_method
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=20)
@given(columns=tiny_tables)
def test_any_tiny_table_is_completed_or_refused_with_a_reason(method, columns):
    table = pd.concat(columns, axis=1)
    try:
        result = run(table, method, imputations=2)
    except InputError as error:
        assert method == "rv" and "`rv`" in str(error)
    else:
        modelled = result.columns.kind.isin(["number", "binary", "category"]).to_numpy()
        assert result.completed.loc[:, modelled].notna().all(axis=None)
        assert len(result.imputations) == 2 * len(table)


@pytest.mark.parametrize("method", ["auto", "chained"])
@pytest.mark.parametrize(
    ("name", "categories"), [("boys", ["gen", "phb", "reg"]), ("nhanes", ["age", "hyp"]), ("airquality", ["Month"])]
)
def test_real_tables_come_back_complete_with_valid_categories(real, method, name, categories):
    table = real(name)
    completed = run(table, method).completed
    assert completed.notna().all(axis=None) and (completed.select_dtypes("number") > 0).all(axis=None)
    assert all(completed[column].isin(table[column].dropna()).all() for column in categories)


@pytest.mark.parametrize(("method", "q"), [("em", 0.79138), ("mean", 0.98325)])
def test_em_and_mean_match_an_independent_implementation(real, method, q):
    masked = real("masked/wine_MCAR30_seed1")
    shifted = run(masked - masked.median(), method).completed  # with both signs in every column, nothing is clipped
    assert criterion_q(real("complete/wine"), shifted + masked.median(), masked) == pytest.approx(q, abs=1e-4)


def test_a_setting_of_another_method_is_pointed_out():
    notes = run(simulate(20).reported, "mean", standardise=True).notes
    assert (
        "The setting `standardise` has no effect, because it is for the method `rv`, not `mean`."
        in notes.message.tolist()
    )
