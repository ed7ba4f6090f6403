"""The five domains keep the same job in a file of the same name."""

import ast
import pickle
from importlib import import_module

import pytest

from imputation_pipeline.project import DOMAINS
from imputation_pipeline_tests.conftest import CHECKOUT

PACKAGE = CHECKOUT / "imputation_pipeline"
IN_EVERY_DOMAIN = {
    "backtesting",
    "job",
    "reading",
    "report_charts",
    "report_page",
    "result",
    "schemas",
    "settings",
    "simulation",
    "steps",
}
FILE_OF = {
    "Result": "result",
    "Settings": "settings",
    "backtest": "backtesting",
    "impute": "steps",
    "select": "steps",
    "simulate": "simulation",
}


@pytest.mark.parametrize("domain", DOMAINS)
def test_each_domain_has_the_shared_file_names(domain):
    names = {path.stem for path in (PACKAGE / domain).rglob("*")}
    assert IN_EVERY_DOMAIN - names == set()


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_public_name_is_defined_in_the_same_file_in_every_domain(domain):
    module = import_module(f"imputation_pipeline.{domain}")
    expected = {name: file for name, file in FILE_OF.items() if name in module.__all__}
    assert {name: getattr(module, name).__module__.rpartition(".")[2] for name in expected} == expected


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_report_page_leaves_the_drawing_to_report_charts(domain):
    (page,) = (PACKAGE / domain).rglob("report_page.py")
    imports = [node for node in ast.walk(ast.parse(page.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
    assert not [node.module for node in imports if node.module.startswith("matplotlib")]


@pytest.mark.parametrize(
    "earlier", ["crops.imputation", "sequences.steps", "second_phase.selection", "second_phase.steps"]
)
def test_a_pickle_finds_its_result_class_under_an_earlier_module_name(earlier):
    found = pickle.loads(f"cimputation_pipeline.{earlier}\nResult\n.".encode())
    assert found is import_module(f"imputation_pipeline.{earlier.partition('.')[0]}").Result
