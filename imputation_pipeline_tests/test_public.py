"""What the package shows to the outside: its listed names, its declared libraries, and what a command loads."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib import import_module
from importlib.metadata import packages_distributions

import pytest

from imputation_pipeline.project import DOMAINS
from imputation_pipeline_tests.conftest import CHECKOUT

LISTED = {
    module: re.findall(r"`(\w+)`", names)
    for module, names in re.findall(
        r"(?m)^\| `(imputation_pipeline[\w.]*)` \| (.*)", (CHECKOUT / "docs" / "python.md").read_text("utf-8")
    )
}


@pytest.mark.parametrize("name", ["", *DOMAINS, "sequences.plots"])
def test_the_manual_lists_exactly_the_public_names(name):
    module = import_module(f"imputation_pipeline.{name}".rstrip("."))
    assert sorted(module.__all__) == sorted(LISTED[module.__name__])
    assert all(hasattr(module, public) for public in module.__all__)


def test_every_imported_library_is_declared():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    imported = set()
    for path in (CHECKOUT / "imputation_pipeline").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    distributed = {"celery", "dagster_celery", "dagster_postgres", "psycopg2", "redis"}
    owners = packages_distributions()
    libraries = imported - distributed - sys.stdlib_module_names - {"imputation_pipeline"}
    assert {name for name in libraries if owners[name][0].lower().replace("_", "-") not in declared} == set()


def loaded_by(code):
    script = f"import atexit, sys\natexit.register(lambda: print(*sys.modules))\n{code}"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    return {name.partition(".")[0] for name in printed.splitlines()[-1].split()}


def test_help_loads_no_numerical_library():
    loaded = loaded_by("from imputation_pipeline.cli import main\nmain(['--help'])")
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "scipy", "pyarrow", "duckdb", "dagster"}


def test_a_one_off_command_does_not_load_dagster(tmp_path):
    arguments = ["table", str(CHECKOUT / "data" / "tables" / "firms.csv"), "-o", str(tmp_path), "--method", "mean"]
    loaded = loaded_by(f"from imputation_pipeline.cli import main\nmain({arguments})")
    assert "pandas" in loaded
    assert "dagster" not in loaded
