"""Rubin's rules: one estimate and one interval from the same analysis of several imputations.

Rubin (1987), with the small-sample degrees of freedom of Barnard and Rubin (1999).
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from imputation_pipeline import schemas
from imputation_pipeline.errors import InputError

POOLED = schemas.table(
    "pooled",
    "Estimates pooled over the imputations by Rubin's rules.",
    {
        "term": schemas.text("The coefficient or quantity."),
        "estimate": schemas.number("Mean of the imputations' estimates."),
        "std_error": schemas.number("Root of the total variance.", minimum=0),
        "low": schemas.number("Lower end of the interval."),
        "high": schemas.number("Upper end of the interval."),
        "level": schemas.number("Confidence level of the interval.", minimum=0, maximum=1),
        "statistic": schemas.number("Estimate over standard error.", nullable=True),
        "df": schemas.number("Barnard–Rubin degrees of freedom.", minimum=0),
        "p_value": schemas.number("Two-sided, for a true value of zero.", nullable=True, minimum=0, maximum=1),
        "within_variance": schemas.number("Mean of the imputations' variances.", minimum=0),
        "between_variance": schemas.number("Variance of the imputations' estimates.", minimum=0),
        "missing_information": schemas.number("Fraction of information lost to the gaps.", minimum=0, maximum=1),
        "imputations": schemas.integer("The number of imputations pooled.", minimum=2),
    },
    key=["term"],
    rules=[schemas.rule("low ≤ estimate ≤ high", lambda table: table.estimate.between(table.low, table.high))],
)

# With identical imputations Rubin's degrees of freedom are infinite. This floor on λ, as in mice, keeps them finite.
_LEAST_LAMBDA = 1e-4


def pool(
    estimates: ArrayLike | Iterable[Any],
    variances: ArrayLike | None = None,
    *,
    terms: Sequence[str] | None = None,
    complete_df: float | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Pool the analyses of m imputations into a `POOLED` table, with a row per term.

    Give `estimates` and `variances` (squared standard errors), each of shape (m, terms) or (m,), or give the m
    fitted statsmodels results alone. `complete_df` is the residual degrees of freedom without gaps: by default that
    of the fitted results, or else infinite.

    With Ū the mean variance and B the variance of the estimates, T = Ū + (1 + 1/m)·B, λ = 1 − Ū/T, and
    1/df = λ²/(m − 1) + (ν + 3)/((ν + 1)·ν·(1 − λ)) for ν = `complete_df`.

    >>> pool([1.0, 1.2, 0.8], [0.04, 0.04, 0.04]).std_error.round(3).item()
    0.306
    """
    from scipy.special import stdtr, stdtrit

    if variances is None:
        estimates, variances, residual_df = _from_fits(estimates)
        complete_df = residual_df if complete_df is None else complete_df
    if terms is None and isinstance(estimates, pd.DataFrame):
        terms = [str(name) for name in estimates.columns]
    if isinstance(estimates, pd.DataFrame) and isinstance(variances, pd.DataFrame):
        variances = variances.reindex(columns=estimates.columns)
    values, spreads, names = _checked_arrays(estimates, variances, terms)
    if not 0 < level < 1:
        raise InputError(f"the level cannot be {level}", remedy="Give a share, such as 0.95.")
    if complete_df is not None and not complete_df > 0:
        raise InputError(f"the analysis has {complete_df:g} degrees of freedom", remedy="Fit fewer terms.")

    count = len(values)
    estimate, within, between = values.mean(axis=0), spreads.mean(axis=0), values.var(axis=0, ddof=1)
    total = within + (1 + 1 / count) * between
    with np.errstate(divide="ignore", invalid="ignore"):
        due_to_gaps = np.where(total > 0, 1 - within / total, 0.0)
        df = _degrees_of_freedom(np.clip(due_to_gaps, _LEAST_LAMBDA, 1 - 1e-12), count, complete_df)
        statistic = estimate / np.sqrt(total)
    margin = stdtrit(df, (1 + level) / 2) * np.sqrt(total)
    table = pd.DataFrame(
        {
            "term": names,
            "estimate": estimate,
            "std_error": np.sqrt(total),
            "low": estimate - margin,
            "high": estimate + margin,
            "level": level,
            "statistic": statistic,
            "df": df,
            "p_value": 2 * stdtr(df, -np.abs(statistic)),
            "within_variance": within,
            "between_variance": between,
            "missing_information": due_to_gaps + (1 - due_to_gaps) * 2 / (df + 3),
            "imputations": count,
        }
    )
    return schemas.checked(schemas.typed(table, POOLED), POOLED)


def _degrees_of_freedom(due_to_gaps: NDArray, count: int, complete_df: float | None) -> NDArray:
    large_sample = (count - 1) / due_to_gaps**2
    if complete_df is None or np.isinf(complete_df):
        return large_sample
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - due_to_gaps)
    return large_sample * observed / (large_sample + observed)


def _from_fits(fits: Any) -> tuple[pd.DataFrame, pd.DataFrame, float | None]:
    """Estimates, variances and residual degrees of freedom of fitted statsmodels results."""
    fits = list(fits)
    if not fits or not all(hasattr(fit, "params") and hasattr(fit, "bse") for fit in fits):
        raise InputError("nothing to pool", remedy="Give fitted statsmodels results, or estimates with variances.")
    estimates = pd.DataFrame([_by_term(fit.params) for fit in fits])
    variances = pd.DataFrame([_by_term(fit.bse) ** 2 for fit in fits])
    residual = [float(fit.df_resid) for fit in fits if hasattr(fit, "df_resid")]
    return estimates, variances, min(residual, default=None)


def _by_term(values: Any) -> pd.Series:
    """A result's figures by term. A multinomial fit has a column per outcome, which goes into the term's name."""
    if np.ndim(values) < 2:
        return pd.Series(values)
    columns = pd.DataFrame(values).items()
    return pd.Series({f"{outcome}: {term}": value for outcome, column in columns for term, value in column.items()})


def _checked_arrays(estimates: Any, variances: Any, terms: Sequence[str] | None) -> tuple[NDArray, NDArray, list[str]]:
    values, spreads = (np.asarray(part, dtype=float) for part in (estimates, variances))
    if values.shape != spreads.shape or values.ndim not in (1, 2):
        raise InputError(
            f"the estimates have shape {values.shape} and the variances {spreads.shape}",
            remedy="Give both with a row per imputation and a column per term.",
        )
    if len(values) < 2:
        raise InputError("pooling needs at least two imputations", remedy="Raise `imputations`.")
    values, spreads = values.reshape(len(values), -1), spreads.reshape(len(values), -1)
    names = [str(term) for term in (range(values.shape[1]) if terms is None else terms)]
    if len(set(names)) != values.shape[1] or len(names) != values.shape[1]:
        raise InputError(f"{values.shape[1]} terms need as many different names, not {names}")
    for imputation, term in np.argwhere(~(np.isfinite(values) & np.isfinite(spreads) & (spreads >= 0)))[:1]:
        raise InputError(
            f"term '{names[term]}' has no finite estimate and variance in imputation {imputation + 1}",
            remedy="Every imputation must estimate every term: merge rare categories, or drop the term.",
        )
    return values, spreads, names
