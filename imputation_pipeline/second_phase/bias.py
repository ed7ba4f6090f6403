"""What the previous wave's response says of a sample's bias, before any unit is visited."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.results import Note
from imputation_pipeline.second_phase.problem import Problem, Sample
from imputation_pipeline.second_phase.response import response_notes
from imputation_pipeline.second_phase.schemas import BIAS
from imputation_pipeline.second_phase.squared_error import SquaredError
from imputation_pipeline.second_phase.waves import Waves

MUCH_WORSE = 1.5
"""A coefficient with this many times a random sample's squared error gets a warning."""


def expected_bias(problem: Problem, sample: Sample) -> pd.DataFrame | None:
    """The `bias` table; None if the previous wave has no usable response."""
    contributions, waves = problem.contributions, problem.waves
    if contributions is None:
        return None
    error, departures = SquaredError.of(contributions, waves.size), contributions.departures
    slopes = problem.information.basis[waves.is_slope]

    def judged(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return departures.residual_deviation * slopes @ error.leaning(totals) @ departures.drifts, error.ratios(totals)

    table = pd.DataFrame({"term": np.array(waves.design.names)[waves.is_slope]})
    table["bias"], table["error_ratio"] = judged(contributions.total(sample.members))
    if sample.set_aside is not None:
        totals = contributions.expected_total(sample.set_aside, waves.size)
        table["most_precise_bias"], table["most_precise_error_ratio"] = judged(totals)
    return schemas.checked(schemas.typed(table, BIAS), BIAS)


def notes(waves: Waves, sample: Sample, biases: pd.DataFrame | None) -> Iterator[Note]:
    yield from response_notes(waves)
    if biases is None:
        return
    if sample.set_aside is not None:
        worst = biases.loc[biases.most_precise_error_ratio.idxmax()]
        message = (
            "With the most precise sample, this coefficient's expected squared error was "
            f"{worst.most_precise_error_ratio:.1f} times that of a random sample. A sample with less bias was chosen "
            f"instead, which brings the figure to {worst.error_ratio:.1f} times."
        )
        yield Note("info", "bias allowed for", worst.term, message)
    remedy = "Add the curves or interactions that the formula lacks, or raise `random_share`."
    if not len(sample.optimised):
        remedy = "Weight the fit by 1 / inclusion_probability, or add the terms that the formula lacks."
    for row in biases[biases.error_ratio > MUCH_WORSE].itertuples():
        message = (
            "Judged by the previous wave's response, an unweighted fit will give this coefficient "
            f"{row.error_ratio:.1f} times the squared error of a random sample, with a bias of about {row.bias:.2g}."
        )
        yield Note("warning", "biased coefficient", row.term, f"{message} {remedy}")


def most_precise_set_aside(bias: pd.DataFrame | None) -> bool:
    """Whether the most precise sample was given up for one with less bias."""
    return bias is not None and bool(bias.most_precise_bias.notna().any())
