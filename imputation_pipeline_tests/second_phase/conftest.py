import numpy as np
import pytest

from imputation_pipeline.second_phase import Settings, reading, simulate
from imputation_pipeline.second_phase.problem import Problem
from imputation_pipeline.second_phase.simulation import FORMULA
from imputation_pipeline.second_phase.waves import edit

METHODS = ["exchange", "best-of", "probability"]
PLAN = Settings(size=120, formula=FORMULA)


def problem_of(previous, first_phase, settings):
    return Problem.of(edit(reading.from_frames(previous, first_phase, settings), settings), np.random.default_rng(0))


@pytest.fixture(scope="session")
def flats():
    return simulate(900, 700)


@pytest.fixture(scope="session")
def problem(flats):
    return problem_of(flats.previous, flats.first_phase, PLAN)


@pytest.fixture
def inputs(flats, tmp_path):
    """The paths of both waves, in a project's folder."""
    folder = tmp_path / "data" / "second_phase"
    folder.mkdir(parents=True)
    paths = folder / "previous.csv", folder / "first_phase.csv"
    for frame, path in zip(flats, paths, strict=False):
        frame.to_csv(path, index=False)
    return paths
