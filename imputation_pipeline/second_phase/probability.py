"""`probability`: a sample of fixed size with known inclusion probabilities, higher for informative units."""

import numpy as np

from imputation_pipeline.second_phase.information import Criterion
from imputation_pipeline.second_phase.problem import NOBODY, Problem, Sample
from imputation_pipeline.second_phase.settings import Settings

LEAST_MEASURE = 0.1
"""As a share of the mean. A unit that tells the model nothing must still stand for others in a weighted total."""


def choose(problem: Problem, settings: Settings, rng: np.random.Generator) -> Sample:
    """π_i ∝ √score_i, which minimises the criterion for a fit weighted by 1/π."""
    information, size = problem.information, problem.waves.size
    roots = np.sqrt(Criterion.named(settings.criterion, information).first_scores(information))
    tilted = capped(np.maximum(roots, LEAST_MEASURE * roots.mean()), size)
    probabilities = tilted + (settings.random_share or 0) * (size / len(tilted) - tilted)
    return Sample(NOBODY, systematic(probabilities, rng), probabilities)


def capped(measures: np.ndarray, size: int) -> np.ndarray:
    """Probabilities that add up to `size`, proportional to the positive `measures` but for those that reach 1."""
    probabilities, free = np.ones(len(measures)), np.ones(len(measures), bool)
    while free.any():
        probabilities[free] = measures[free] * (size - (~free).sum()) / measures[free].sum()
        if probabilities.max() <= 1:
            break
        free &= probabilities < 1
        probabilities[~free] = 1
    return probabilities


def systematic(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Lay the probabilities end to end in random order, and take the units under marks that are 1 apart."""
    certain = np.flatnonzero(probabilities >= 1 - 1e-9)
    others = rng.permutation(np.flatnonzero(probabilities < 1 - 1e-9))
    ends = probabilities[others].cumsum()
    marks = rng.random() + np.arange(round(probabilities.sum()) - len(certain))
    return np.concatenate([certain, others[np.searchsorted(ends[:-1], marks, side="right")]])
