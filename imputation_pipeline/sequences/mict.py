"""MICT (Halpin 2012) and MICT-timing (Emery, Studer and Berchtold 2024): fill each gap from its edges inwards."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline.results import Note
from imputation_pipeline.sequences.forest import Forest, fit_forest
from imputation_pipeline.sequences.gaps import find_gaps
from imputation_pipeline.sequences.mict_design import NO_WINDOW, WIDER_FRAME, Predictors
from imputation_pipeline.sequences.mict_plan import Step, Window, plan
from imputation_pipeline.sequences.panel import Draws, Panel, Sampler, Shift, in_parallel
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.stats.logit import MOST_ITERATIONS, Logit, fit_logit

_FALLBACK_NOTES = {
    WIDER_FRAME: "had no training data in their time frame, which was widened until it held some",
    NO_WINDOW: "had no training data for their window, and were drawn from the states reported in all periods",
}


class _Model(NamedTuple):
    fitted: Logit | Forest
    offsets: tuple[int, ...]
    fallback: str | None


def sampler(panel: Panel, settings: Settings, seed: np.random.SeedSequence) -> Sampler:
    """Models learn from reported states alone. So a logit is fitted once for all imputations; forests are regrown."""
    steps = plan(find_gaps(panel, settings), settings)
    predictors = Predictors(panel, settings)
    windows = list(dict.fromkeys(step.window for step in steps))

    def fit(window: Window, random: np.random.Generator | None = None) -> _Model:
        rows, counts, offsets, fallback = predictors.training(window)
        fitted = fit_logit(rows, counts.T) if random is None else fit_forest(rows, counts, settings.trees, random)
        return _Model(fitted, offsets, fallback)

    logits, seeds = {}, seed.spawn(settings.imputations)
    if settings.model == "multinomial":
        logits = dict(zip(windows, in_parallel(fit, windows, settings.cores, "Fitting models"), strict=True))

    def impute_once(shift: Shift | None, own_seed: np.random.SeedSequence) -> tuple[NDArray, dict[Window, str | None]]:
        random = np.random.default_rng(own_seed)
        models = logits or {window: fit(window, random) for window in windows}
        codes = panel.codes.copy()
        for window, units, periods in steps:
            model = models[window]
            rows = predictors.rows(codes if settings.use_imputed else panel.codes, model.offsets, units, periods)
            odds = model.fitted.probabilities(rows)
            if shift is not None:
                odds[:, shift.state] *= shift.factor
            cumulative = odds.cumsum(axis=1)
            codes[units, periods] = (cumulative <= random.random((len(units), 1)) * cumulative[:, -1:]).sum(axis=1)
        return codes, {window: model.fallback for window, model in models.items()}

    def draw(shift: Shift | None) -> Draws:
        drawn = list(in_parallel(partial(impute_once, shift), seeds, settings.cores, "Imputing"))
        fallbacks = _fallback_cells(panel, steps, drawn[0][1])
        notes = list(_notes(fallbacks, list(logits.values())))
        return Draws(np.stack([codes for codes, _ in drawn]), fallbacks, notes)

    return draw


def _fallback_cells(panel: Panel, steps: list[Step], fallbacks: dict[Window, str | None]) -> dict[str, NDArray]:
    cells: dict[str, NDArray] = {}
    for window, units, periods in steps:
        if fallback := fallbacks[window]:
            cells.setdefault(fallback, np.zeros(panel.codes.shape, bool))[units, periods] = True
    return cells


def _notes(fallbacks: dict[str, NDArray], models: list[_Model]) -> Iterator[Note]:
    for fallback, cells in fallbacks.items():
        yield Note("warning", "fallback", None, f"{cells.sum():,} cells {_FALLBACK_NOTES[fallback]}.")
    if stopped := sum(isinstance(model.fitted, Logit) and not model.fitted.converged for model in models):
        message = f"{stopped} of {len(models)} logits had not converged within {MOST_ITERATIONS} iterations."
        yield Note("info", "convergence", None, f"{message} Their last coefficients were used.")
