"""Dagster's private parts are used in one module. The tests of publishing and of the asset pages exercise them."""

import re

from imputation_pipeline.orchestration import internals
from imputation_pipeline_tests.conftest import CHECKOUT


def test_one_module_imports_dagsters_private_parts_and_all_of_them_are_there():
    private = re.compile(r"(?m)^\s*(from|import) dagster\w*\._|\.step_context\b")
    sources = (CHECKOUT / "imputation_pipeline").rglob("*.py")
    assert [path.name for path in sources if private.search(path.read_text("utf-8"))] == ["internals.py"]
    assert all(callable(getattr(internals, name)) for name in internals.__all__)
