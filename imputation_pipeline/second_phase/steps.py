"""Select the second phase, from edited waves to the tables that go out."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.errors import CheckFailed
from imputation_pipeline.results import Note, notes_table
from imputation_pipeline.second_phase import best_of, bias, exchange, precision, probability, reading, risks
from imputation_pipeline.second_phase.information import Criterion
from imputation_pipeline.second_phase.problem import Problem, Sample
from imputation_pipeline.second_phase.result import Result
from imputation_pipeline.second_phase.schemas import SELECTED, UNITS
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.second_phase.waves import Waves, edit
from imputation_pipeline.stats.threads import one_thread

METHODS: dict[str, Callable[[Problem, Settings, np.random.Generator], Sample]] = {
    "exchange": exchange.choose,
    "best-of": best_of.choose,
    "probability": probability.choose,
}
UNUSED = {
    "exchange": ("norm", "candidates"),
    "best-of": ("criterion", "random_share"),
    "probability": ("norm", "candidates"),
}
PROBABILITY = "inclusion_probability"
MOST_INESTIMABLE, WORSE_THAN_RANDOM = 0.01, 1.1


def select(previous: pd.DataFrame, first_phase: pd.DataFrame, settings: Settings | None = None) -> Result:
    """Choose the units of `first_phase` on which to measure the formula's columns that only `previous` has.

    >>> from imputation_pipeline.second_phase import simulate
    >>> flats = simulate(seed=1)
    >>> settings = Settings(size=200, formula="I(1/area) + year + lift + balcony")
    >>> len(select(flats.previous, flats.first_phase, settings).selected)
    200
    """
    settings = settings or Settings()
    waves = edit(reading.from_frames(previous, first_phase, settings), settings)
    result = select_from(waves, settings)
    if waves.id in first_phase and first_phase[waves.id].dtype.kind in "iuf":
        # Identifiers are read as text, but the caller's numbers must still match them.
        rows = waves.first_phase.index[result.units.selected] - 1
        result.selected[waves.id] = first_phase[waves.id].array[rows]
    return result


def select_from(waves: Waves, settings: Settings) -> Result:
    fitting, choosing, judging = np.random.default_rng(settings.seed).spawn(3)
    with one_thread():  # a sum that depended on the cores could decide a swap
        problem = Problem.of(waves, fitting)
        sample = METHODS[settings.method](problem, settings, choosing)
        variances = precision.expected_variances(problem, sample, judging)
        omissions = risks.break_even_points(problem, sample, variances, judging)
        units = _units(problem, sample, settings)
        biases = bias.expected_bias(problem, sample)
    notes = [
        *sample.notes,
        *_notes_on_input(problem, settings),
        *_notes_on_sample(sample, variances, settings),
        *bias.notes(waves, sample, biases),
    ]
    return Result(
        selected=_selected(waves, sample),
        units=units,
        variances=variances,
        risks=omissions,
        bias=biases,
        rejected=waves.rejected,
        notes=notes_table([*waves.notes, *notes]),
        settings=settings,
        waves=waves,
    )


def _selected(waves: Waves, sample: Sample) -> pd.DataFrame:
    if not len(sample.members) == len(np.unique(sample.members)) == waves.size:
        raise CheckFailed(f"the sample does not have {waves.size:,} different units")
    rows = waves.first_phase.rename(columns={PROBABILITY: f"first_phase_{PROBABILITY}"})
    whole = [name for name, cells in rows.items() if cells.dtype.kind == "f" and _holds_whole_numbers(cells.dropna())]
    rows = rows.iloc[sample.members].astype(dict.fromkeys(whole, "Int64")).reset_index(drop=True)
    if sample.probabilities is not None:
        rows[PROBABILITY] = sample.probabilities[sample.members]
    return schemas.checked(rows, SELECTED)


def _holds_whole_numbers(values: pd.Series) -> bool:
    return bool(((values % 1 == 0) & (values.abs() < 2**53)).all())


def _units(problem: Problem, sample: Sample, settings: Settings) -> pd.DataFrame:
    waves, information = problem.waves, problem.information
    source = np.full(len(information), None)
    source[sample.optimised] = "best-of" if settings.method == "best-of" else "optimised"
    source[sample.drawn] = "drawn"
    units = {
        "unit": waves.first_phase[waves.id].array if waves.id else np.arange(1, len(information) + 1),
        "selected": pd.notna(source),
        "source": source,
        PROBABILITY: np.nan if sample.probabilities is None else sample.probabilities,
        "score": Criterion.named(settings.criterion, information).first_scores(information),
    }
    return schemas.checked(schemas.typed(pd.DataFrame(units), UNITS), UNITS)


def _notes_on_input(problem: Problem, settings: Settings) -> Iterator[Note]:
    waves, donors = problem.waves, problem.donors
    for name in UNUSED[settings.method]:
        if getattr(settings, name) != Settings.model_fields[name].default:
            yield Note(
                "warning",
                "unused setting",
                name,
                f"This setting has no effect on the sample that the method `{settings.method}` chooses.",
            )
    if PROBABILITY in waves.first_phase:
        message = (
            f"The first phase has a column of this name too, which was kept as first_phase_{PROBABILITY}. A unit's "
            "weight is 1 divided by the product of the two columns."
        )
        yield Note("warning", "column renamed", PROBABILITY, message)
    if len(donors.rows) < len(waves.previous):
        message = f"The expensive columns are modelled on a random {len(donors.rows):,} rows of the previous wave."
        yield Note("info", "previous wave thinned", None, message)
    if not donors.converged:
        message = "The model of the expensive columns did not converge. Check the expected gains with a backtest."
        yield Note("warning", "not converged", None, message)


def _notes_on_sample(sample: Sample, variances: pd.DataFrame, settings: Settings) -> Iterator[Note]:
    if settings.method != "best-of" and variances.ratio.mean() > WORSE_THAN_RANDOM:
        message = (
            f"The expected variances are {variances.ratio.mean():,.1f} times those of a random sample, on average. "
            "Raise the size or the random share, or drop terms for rare features."
        )
        yield Note("warning", "no gain", None, message)
    for term, chance in zip(variances.term, variances.inestimable, strict=True):
        if chance > MOST_INESTIMABLE:
            message = (
                f"There is a {chance:.0%} chance that the sample cannot estimate this coefficient. Raise the size, or "
                "drop the term."
            )
            yield Note("warning", "rare feature", term, message)
    if sample.probabilities is None:
        message = "The sample has no inclusion probabilities. Use it for the regression, not for totals or means."
        yield Note("info", "no design-based estimates", None, message)
