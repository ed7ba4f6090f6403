import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from imputation_pipeline.months import described, shifted


@given(st.integers(-600, 600), st.integers(-600, 600))
def test_shifting_agrees_with_numpy(start, by):
    month = np.datetime64("2000-01") + start
    assert shifted(str(month), by) == str(month + by)


def test_consecutive_months_are_written_as_spans():
    assert described(["2024-03", "2023-12", "2024-01", "2023-11", "2024-01"]) == "2023-11 to 2024-01, 2024-03"
    assert described([]) == ""
