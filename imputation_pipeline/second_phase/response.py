"""The previous wave's response, which shows where the formula fits badly."""

import numpy as np
import pandas as pd

from imputation_pipeline.results import Note
from imputation_pipeline.second_phase.waves import Waves
from imputation_pipeline.stats.formula import Design
from imputation_pipeline.stats.regression import response_of

ROWS_PER_COEFFICIENT = 10


def previous_response(waves: Waves) -> np.ndarray | None:
    """A value for each row of the previous wave, NaN where it is unknown; None if too few rows have one."""
    values = _values(waves)
    known = values[~np.isnan(values)]
    return values if len(known) >= ROWS_PER_COEFFICIENT * len(waves.design.names) and np.ptp(known) else None


def response_notes(waves: Waves) -> list[Note]:
    """Why the bias cannot be checked, or how many rows the check must do without."""
    name, known = waves.formula.response, int((~np.isnan(_values(waves))).sum())
    unchecked = "so the sample was not checked for bias"
    if name is None:
        message = (
            f"The formula names no response, {unchecked}. If the previous wave has the response, name it in the "
            "formula, as in `y ~ …`."
        )
        return [Note("info", "bias not checked", None, message)]
    if not set(waves.formula.response_columns) <= set(waves.previous):
        return [Note("info", "bias not checked", name, f"The previous wave lacks the response, {unchecked}.")]
    if previous_response(waves) is None:
        least = ROWS_PER_COEFFICIENT * len(waves.design.names)
        message = (
            f"Only {known:,} rows of the previous wave have a usable number for the response, {unchecked}. "
            f"The check needs {least:,} such rows, with values that differ."
        )
        return [Note("warning", "bias not checked", name, message)]
    if lacking := len(waves.previous) - known:
        message = f"{lacking:,} rows of the previous wave have no usable response, and play no part in the bias check."
        return [Note("info", "response missing", name, message)]
    return []


def _values(waves: Waves) -> np.ndarray:
    """NaN also in a row with a category that the first phase lacks, for which the design has no column."""
    formula, previous = waves.formula, waves.previous
    if formula.left is None or not set(formula.response_columns) <= set(previous):
        return np.full(len(previous), np.nan)
    if formula.response in previous and previous[formula.response].nunique() == 2:
        values = response_of(formula, previous)[1]
    else:
        numbers = previous[list(formula.response_columns)].astype(object).apply(pd.to_numeric, errors="coerce")
        values = Design((((formula.left, None),),), {}).matrix(numbers, strict=False)[:, 0]
    return np.where(np.isnan(waves.design.matrix(previous, strict=False)).any(axis=1), np.nan, values)
