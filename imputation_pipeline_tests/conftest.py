"""Fixtures that all tests share."""

import gc
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.harness import REAL_DATA_VARIABLE, real_data
from imputation_pipeline.cli import main

# Tests run side by side, so each keeps to one thread.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

CHECKOUT = Path(__file__).resolve().parents[1]


def pytest_collection_finish():
    """By now every library is loaded, and the collector need not go through them again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference figures. They belong to others and are not shipped."""
    folder = real_data()
    if not (folder / "data").is_dir():
        pytest.skip(f"the real data is not in {folder}; docs/figures.md says how {REAL_DATA_VARIABLE} names a copy")
    return folder


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def impute(capsys):
    """Runs the `impute` command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run
