import pandas as pd
import pytest

from imputation_pipeline import sequences


@pytest.fixture(scope="session")
def careers():
    """Simulated sequences with gaps: id, sex, jobless_parent, then m01 to m14. Tests must not change it."""
    return sequences.simulate(120, 14).reported


@pytest.fixture(scope="session")
def real(shared):
    return lambda name: pd.read_csv(shared / "data" / "sequences" / f"{name}.csv")


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: pd.read_csv(shared / "reference" / "sequences" / f"{name}.csv")
