"""The chosen method beside the published one and interpolation."""

import inspect

import pandas as pd
import pytest

from imputation_pipeline import crops
from imputation_pipeline.crops import report_page
from imputation_pipeline.crops.comparison import MEASURES, compare, fit_published


@pytest.fixture(scope="module")
def compared():
    data = crops.simulate().reported
    data = data[data["item"] == data["item"].iloc[0]]
    result = crops.impute(data, crops.Settings(simulations=0))
    mixed_model = fit_published(result.cells, result.yields, None, result.settings)
    return data, result, compare(result.cells, result.yields, mixed_model, result.completed)


@pytest.mark.parametrize(("method", "prefix"), [("joint", ""), ("mixed", "mixed_"), ("interpolate", "interpolate_")])
def test_each_method_has_the_figures_of_a_run_of_its_own(compared, method, prefix):
    data, _, comparison = compared
    alone = crops.impute(data, crops.Settings(method=method)).completed[MEASURES].add_prefix(prefix)
    pd.testing.assert_frame_equal(comparison[alone.columns], alone)


def test_the_report_shows_a_comparison_only_if_it_is_given_one(compared):
    _, result, comparison = compared
    shown = {name: getattr(result, name, comparison) for name in inspect.signature(report_page.page).parameters}
    page = report_page.page(**shown)
    assert "published mixed model" in page
    assert "published mixed model" not in crops.report(result)


def test_the_published_model_is_stored_for_reported_cells_too(compared):
    data, result, _ = compared
    stored = fit_published(result.cells, result.yields, None, result.settings)
    fitted = crops.impute(data, crops.Settings(method="mixed")).fitted.merge(stored, on=["item", "area_code", "year"])
    assert len(fitted) == len(result.yields)
    pd.testing.assert_series_equal(fitted.fitted, fitted.yield_estimate, check_names=False)
