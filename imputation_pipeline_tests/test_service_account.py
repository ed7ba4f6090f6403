"""An account that can write neither to the installation nor to a home folder runs the compiled default methods."""

import os
import shutil
import subprocess
import sys

import pytest

from imputation_pipeline_tests.conftest import CHECKOUT


@pytest.mark.system
@pytest.mark.parametrize(
    "arguments",
    [["hotels", CHECKOUT / "data/hotels"], ["sequences", CHECKOUT / "data/sequences/careers.csv"]],
    ids=["hotels", "sequences"],
)
def test_a_default_method_needs_no_cache_folder(tmp_path, arguments):
    # Permissions do not stop root, but nobody can make a folder where a file stands.
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(CHECKOUT / "imputation_pipeline", tmp_path / "imputation_pipeline", ignore=ignored)
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "NUMBA_", "MPL"))}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}

    command = [sys.executable, "-m", "imputation_pipeline", *arguments, "--imputations", "2", "-o", "out"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "matplotlib" not in done.stderr.lower()
    assert (tmp_path / "out/report.html").exists()
