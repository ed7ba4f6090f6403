import pandas as pd
import pytest


@pytest.fixture
def real(shared):
    """Reads one of the real tables."""
    return lambda name: pd.read_csv(shared / "data" / "tables" / f"{name}.csv")
