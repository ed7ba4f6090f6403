"""What a sample gains: the variances of its coefficients beside those of simple random sampling."""

import numpy as np
import pandas as pd

from imputation_pipeline import progress, schemas
from imputation_pipeline.second_phase.problem import Problem, Sample
from imputation_pipeline.second_phase.schemas import VARIANCES

MOST_REPEATS, FEWEST_REPEATS, ROWS_IN_ALL = 600, 10, 200_000


def variances(design: np.ndarray, basis: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """(p,): the diagonal of (W'W)⁻¹, or of (W'ΩW)⁻¹ W'Ω²W (W'ΩW)⁻¹; NaN for what this design cannot estimate.

    `basis` is any (p, p) matrix that makes the columns of `design @ basis` about orthogonal and alike in size.
    """
    rows = design @ basis
    weighted = rows if weights is None else rows * weights[:, None]
    sizes, directions = np.linalg.eigh(weighted.T @ rows)
    seen = sizes > 1e-10 * sizes[-1]
    loadings = basis @ directions
    solved = loadings[:, seen] / sizes[seen]
    middle = directions[:, seen].T @ (weighted.T @ weighted) @ directions[:, seen]
    hidden = np.linalg.norm(loadings[:, ~seen], axis=1) > 1e-6 * np.linalg.norm(basis, axis=1)
    return np.where(hidden, np.nan, ((solved @ middle) * solved).sum(axis=1))


def repeats(size: int) -> int:
    """Enough samples for a mean variance to be good to about 2%: a large sample's varies little."""
    return int(np.clip(ROWS_IN_ALL // size, FEWEST_REPEATS, MOST_REPEATS))


def expected_variances(problem: Problem, sample: Sample, rng: np.random.Generator) -> pd.DataFrame:
    """The `variances` table, from simulated measurements of this sample and of random ones.

    The inverse of the expected information would be simpler, but flatters the coefficients of rare features.
    """
    waves, basis, members = problem.waves, problem.information.basis, sample.members
    chosen, weighted, random = np.full((3, repeats(waves.size), len(basis)), np.nan)
    for repeat in progress.track(range(len(chosen)), "Simulating the expected variances"):
        # One seed for both measurements, so that a census comes out at a ratio of exactly 1.
        seed = rng.integers(2**63)
        design = problem.possible_design(members, np.random.default_rng(seed))
        chosen[repeat] = variances(design, basis)
        if sample.probabilities is not None:
            weighted[repeat] = variances(design, basis, 1 / sample.probabilities[members])
        others = np.sort(rng.choice(len(waves.first_phase), waves.size, replace=False))
        random[repeat] = variances(problem.possible_design(others, np.random.default_rng(seed)), basis)

    table = pd.DataFrame({"term": waves.design.names, "cost": np.where(waves.is_expensive, "expensive", "cheap")})
    table["variance"], table["random_variance"] = pd.DataFrame(chosen).mean(), pd.DataFrame(random).mean()
    table["ratio"] = table.variance / table.random_variance
    table["weighted_ratio"] = pd.DataFrame(weighted).mean() / table.random_variance
    table["equivalent_size"] = equivalent_size(waves.size, table.ratio.to_numpy(), len(basis))
    table["units_saved"] = table.equivalent_size - waves.size
    table["inestimable"] = np.isnan(chosen).mean(axis=0)
    return schemas.checked(schemas.typed(table[waves.is_slope], VARIANCES), VARIANCES)


def equivalent_size(size: int, ratio: np.ndarray | float, coefficients: int) -> np.ndarray:
    """The size of an equally precise random sample, whose variances fall about as 1 / (n − p)."""
    return np.round(coefficients + (size - coefficients) / np.asarray(ratio))
