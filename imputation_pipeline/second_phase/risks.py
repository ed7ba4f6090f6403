"""What a sample risks: the bias that a term missing from the formula would bring.

Let the truth hold a further term δ h(x), with h uncorrelated with the design over the first phase, of variance 1, and
δ in residual standard deviations. Against the fit to the whole first phase, a sample s errs by δ M_s⁻¹ Σ_s m_i h_i.
Averaged over the slopes, in units of their variances under random sampling, the squared error is R + δ² B for the
chosen sample, with R its variance ratio, and 1 + δ² S for a random one. They are equal at δ² = (1 − R) / (B − S).
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from imputation_pipeline import schemas
from imputation_pipeline.second_phase.information import RIDGE
from imputation_pipeline.second_phase.precision import repeats
from imputation_pipeline.second_phase.problem import Problem, Sample
from imputation_pipeline.second_phase.schemas import RISKS

HIGHEST_POWER, MOST_CURVED, MOST_CROSSED = 5, 20, 5


def break_even_points(
    problem: Problem, sample: Sample, variances: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """The `risks` table, for an unweighted fit, with the most dangerous omission first."""
    information, size = problem.information, problem.waves.size
    omitted = dict(_omitted_terms(problem))
    if not omitted or variances.ratio.isna().all():
        return schemas.empty(RISKS)
    terms = np.column_stack(list(omitted.values()))
    whole = information.means.T @ terms / len(terms)
    slopes = information.basis[information.is_slope] / np.sqrt(variances[["random_variance"]].to_numpy())

    def squared_bias(units: np.ndarray) -> np.ndarray:
        matrix = information.total(units) + RIDGE * np.eye(len(whole))
        fitted = np.linalg.solve(matrix, information.means[units].T @ terms[units])
        return np.nanmean((slopes @ (fitted - whole)) ** 2, axis=0)

    random = [squared_bias(rng.choice(len(terms), size, replace=False)) for _ in range(repeats(size))]
    excess = squared_bias(sample.members) - np.mean(random, axis=0)
    gain = max(1 - variances.ratio.mean(), 0)
    shares = gain / (gain + np.where(excess > 1e-9, excess, np.nan))
    table = pd.DataFrame({"omitted_term": list(omitted), "break_even": shares}).sort_values("break_even", kind="stable")
    return schemas.checked(schemas.typed(table, RISKS), RISKS)


def _omitted_terms(problem: Problem) -> Iterator[tuple[str, np.ndarray]]:
    """For each cheap measurement the lowest power that the formula lacks, and the products of two that it lacks."""
    waves, means = problem.waves, problem.information.means
    scores = {
        name if name.isidentifier() else f"`{name}`": ((cells - cells.mean()) / cells.std()).to_numpy(float)
        for name in waves.predictors[:MOST_CURVED]
        if is_numeric_dtype(cells := waves.first_phase[name]) and name not in waves.labelled and cells.nunique() > 1
    }

    def scaled(term: np.ndarray) -> np.ndarray | None:
        """So that the part which the design does not explain has variance 1; None if there is no such part."""
        unexplained = np.mean(term**2) - np.sum((term @ means / len(term)) ** 2)
        return term / np.sqrt(unexplained) if unexplained > 1e-6 * np.mean(term**2) else None

    for name, score in scores.items():
        for power in range(1, HIGHEST_POWER + 1):
            if (term := scaled(score**power)) is not None:
                yield name if power == 1 else f"I({name}**{power})", term
                break
    for one, other in combinations(list(scores)[:MOST_CROSSED], 2):
        if (term := scaled(scores[one] * scores[other])) is not None:
            yield f"{one}:{other}", term
