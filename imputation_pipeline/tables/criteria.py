"""The RV coefficient, and Gleason and Staelin's two criteria by which the paper compares methods."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from imputation_pipeline.errors import InputError
from imputation_pipeline.tables.methods.base import Floats, standard_scale
from imputation_pipeline.tables.methods.em import maximum_likelihood
from imputation_pipeline.tables.methods.regression import pairwise_covariance
from imputation_pipeline.tables.methods.rv import rv_of


def rv_coefficient(first: ArrayLike, second: ArrayLike) -> float:
    """Escoufier's RV = ‖S₁₂‖² / (‖S₁₁‖·‖S₂₂‖) of two complete groups of columns over the same rows.

    >>> round(rv_coefficient([[1, 3], [4, 4], [6, 3], [5, 1], [6.07, -1]], [[1, 5], [4, 6], [8, 5], [5, 3], [7, 1]]), 3)
    0.935
    """
    one, two = _numbers(first, "first"), _numbers(second, "second")
    if len(one) != len(two) or not (np.ptp(one, axis=0).any() and np.ptp(two, axis=0).any()):
        raise InputError("the two groups must have the same rows, and each must vary")
    return float(rv_of(np.cov(np.hstack([one, two]), rowvar=False), one.shape[1]))


def criterion_q(truth: ArrayLike, completed: ArrayLike, incomplete: ArrayLike) -> float:
    """Q: the root mean square, over the gaps of `incomplete`, of the error in the true column's standard deviations."""
    true, filled = _numbers(truth, "truth"), _numbers(completed, "completed")
    gaps = np.isnan(_numbers(incomplete, "incomplete", gaps=True))
    if not true.shape == filled.shape == gaps.shape or not gaps.any():
        raise InputError("the three tables must have one shape, and `incomplete` must have a gap")
    rows, columns = np.nonzero(gaps)
    deviations = true.std(axis=0, ddof=1)[columns]
    if not (deviations > 0).all():
        raise InputError("a column with gaps does not vary", file="truth")
    return float(np.sqrt(np.mean(((filled - true)[rows, columns] / deviations) ** 2)))


def criterion_d(truth: ArrayLike, table: ArrayLike, moments: Literal["em", "pairwise", "complete"] = "em") -> float:
    """D: the root mean square error of the correlations of `table`, over all pairs of columns.

    Where `table` has gaps, `moments` says how its correlations are estimated. The three ways are the paper's ML,
    ALLVALUE and COMPLETE.
    """
    true, values = _numbers(truth, "truth"), _numbers(table, "table", gaps=True)
    if true.shape[1] != values.shape[1] or true.shape[1] < 2:
        raise InputError("the two tables must have the same columns, and at least two")
    errors = _correlations(values, moments) - _correlations(true, "complete")
    return float(np.sqrt(np.mean(errors[np.triu_indices(len(errors), 1)] ** 2)))


def _correlations(values: Floats, moments: str) -> Floats:
    if moments not in ("em", "pairwise", "complete"):
        raise InputError(f"`moments` cannot be {moments!r}", remedy="Choose em, pairwise or complete.")
    if moments == "complete":
        values = values[~np.isnan(values).any(axis=1)]
    if (pd.DataFrame(values).nunique() < 2).any():
        raise InputError("a column does not vary in the rows used, so it has no correlations")
    centre, scale = standard_scale(values)
    standard = (values - centre) / scale
    by_em = moments == "em" and np.isnan(values).any()
    covariance = maximum_likelihood(standard)[0].covariance if by_em else pairwise_covariance(standard)
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def _numbers(table: ArrayLike, name: str, *, gaps: bool = False) -> Floats:
    try:
        values = pd.DataFrame(table).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError("must be a table of numbers", file=name) from None
    if not values.size or np.isinf(values).any() or (not gaps and np.isnan(values).any()):
        raise InputError("must hold finite numbers" + ("" if gaps else " in every cell"), file=name)
    return values
