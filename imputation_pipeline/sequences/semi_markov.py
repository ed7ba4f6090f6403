"""Proper multiple imputation from a semi-Markov chain, fitted by stochastic EM.

Drawing the gaps alternates with refitting the odds. After a common warm-up, each imputation goes on alone under its
own exponential unit weights (a Bayesian bootstrap), so that imputations differ by the model's uncertainty too.
"""

import copy
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import progress
from imputation_pipeline.sequences.gaps import find_gaps
from imputation_pipeline.sequences.panel import (
    MISSING,
    Covariate,
    Draws,
    Panel,
    Sampler,
    Shift,
    in_parallel,
    row_numbers,
)
from imputation_pipeline.sequences.semi_markov_odds import AGE_BANDS, Moves, Odds
from imputation_pipeline.sequences.semi_markov_paths import Model, continue_paths, draw_paths, histories
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.transitions import allowed_transitions

WARM_UP_STEPS, STEPS_PER_IMPUTATION = 10, 3
_UNITS_PER_LEVEL, _MOST_NUMERIC_LEVELS = 100, 10


def sampler(panel: Panel, settings: Settings, seed: np.random.SeedSequence) -> Sampler:
    chain = _Chain(panel, allowed_transitions(panel, settings))
    warm_up_seed, *seeds = seed.spawn(1 + settings.imputations)
    # Scaled to Kish's effective sample size, so that unequal weights do not overstate the evidence.
    weights = panel.weights * panel.weights.sum() / (panel.weights**2).sum()

    shared_random = np.random.default_rng(warm_up_seed)
    warm = chain.first_guess(weights)
    for step in progress.track(range(WARM_UP_STEPS), "Fitting the semi-Markov model"):
        warm.fit(chain.moves(chain.bridge(chain.model(warm), shared_random), weights), tune=step >= 2)

    def fit_once(own_seed: np.random.SeedSequence) -> tuple[Odds, np.random.Generator]:
        random, odds = np.random.default_rng(own_seed), warm.copy()
        resampled = weights * random.exponential(size=len(weights))
        for _ in range(STEPS_PER_IMPUTATION):
            odds.fit(chain.moves(chain.bridge(chain.model(odds), random), resampled))
        return odds, random

    fits = list(in_parallel(fit_once, seeds, settings.cores, "Fitting each imputation's model"))
    gaps = find_gaps(panel, settings)
    units, periods = gaps.where(~gaps.to_fill(settings)).cells()

    def draw(shift: Shift | None) -> Draws:
        def impute_once(fit: tuple[Odds, np.random.Generator]) -> NDArray:
            model, random = chain.model(fit[0], shift), copy.deepcopy(fit[1])
            return chain.run_on(chain.bridge(model, random), model, random)

        codes = np.stack(list(in_parallel(impute_once, fits, settings.cores, "Imputing")))
        codes[:, units, periods] = MISSING
        return Draws(codes)

    return draw


class _Chain:
    """A panel, ready for the compiled loops.

    What follows a unit's last reported state says nothing about the odds. It is left out of the fit, which then
    converges sooner, and is drawn once at the end.
    """

    def __init__(self, panel: Panel, allowed: NDArray) -> None:
        self.codes, self.allowed = np.ascontiguousarray(panel.codes), allowed
        self.start, self.stop = panel.span
        reported, periods = self.codes >= 0, np.arange(self.codes.shape[1])
        self.known = np.where(reported.any(axis=1), len(periods) - reported[:, ::-1].argmax(axis=1), self.start)
        self.fitted = (periods >= self.start[:, None]) & (periods < self.known[:, None])

        columns = np.broadcast_arrays(*_levels(panel.covariates), np.zeros((len(self.codes), 1), int))
        profile, examples = row_numbers([column.ravel() for column in columns], columns[0].size)
        self.profile = np.broadcast_to(profile.reshape(columns[0].shape), self.codes.shape).astype(np.int32, order="C")
        self.levels = np.column_stack([column.ravel()[examples] for column in columns])[:, :-1]
        self.level_counts = (self.levels.max(axis=0) + 1).tolist()
        self.stacked_levels = np.ascontiguousarray(self.levels + np.cumsum([0, *self.level_counts])[:-1])

    def first_guess(self, weights: NDArray) -> Odds:
        """Odds from paths in which each state is carried forward, and the first one back."""
        reported = self.codes >= 0
        periods = np.where(reported, np.arange(reported.shape[1]), reported.argmax(axis=1)[:, None])
        carried = np.take_along_axis(self.codes, np.maximum.accumulate(periods, axis=1), axis=1)
        odds = Odds(self.allowed, reported.shape[1], self.level_counts)
        odds.fit(self.moves(carried, weights))
        return odds

    def model(self, odds: Odds, shift: Shift | None = None) -> Model:
        """A shift acts as one more covariate, whose two levels are the reported cells and the missing ones."""
        model = Model(*odds.multiplied_out(), self.profile, self.stacked_levels)
        if shift is None:
            return model
        factors = np.ones((2, *model.by_level.shape[1:]))
        factors[1, :, shift.state] = shift.factor
        factors[1, shift.state] = 1 / shift.factor  # the odds are against staying, which is what the shift favours here
        count = len(model.levels)
        levels = np.column_stack([np.tile(model.levels, (2, 1)), len(model.by_level) + np.arange(2).repeat(count)])
        profile = (model.profile + count * (self.codes == MISSING)).astype(np.int32)
        return model._replace(by_level=np.concatenate([model.by_level, factors]), profile=profile, levels=levels)

    def bridge(self, model: Model, random: np.random.Generator) -> NDArray:
        """Paths with every gap drawn that a reported state follows."""
        paths = self.codes.copy()
        draw_paths(paths, self.start, self.known, model, random.random(paths.shape))
        return paths

    def run_on(self, paths: NDArray, model: Model, random: np.random.Generator) -> NDArray:
        continue_paths(paths, self.start, self.stop, model, random.random(paths.shape))
        return paths

    def moves(self, paths: NDArray, weights: NDArray) -> Moves:
        none = len(self.allowed)
        situation, keys = pd.factorize(histories(paths, self.start, self.known, self.profile, none, AGE_BANDS))
        counts = np.bincount(
            situation * none + paths[self.fitted], np.repeat(weights, self.known - self.start), len(keys) * none
        )
        shape = (len(self.levels), paths.shape[1], none + 1, none + 1, AGE_BANDS[-1] + 1)
        profile, period, state, previous, band = np.unravel_index(keys, shape)
        return Moves(period, state, previous, band, self.levels[profile], counts.reshape(-1, none))


def _levels(covariates: tuple[Covariate, ...]) -> Iterator[NDArray]:
    """A numeric covariate is cut at its quantiles, unless it has few values. Missing is a level of its own."""
    for covariate in covariates:
        values = covariate.values
        if covariate.is_numeric:
            present = values[~np.isnan(values)]
            count = int(np.clip(len(values) // _UNITS_PER_LEVEL, 3, _MOST_NUMERIC_LEVELS))
            cuts = np.unique(present)
            if len(cuts) > count:
                cuts = np.unique(np.quantile(present, np.arange(1, count) / count))
            # A value that many units share, such as zero, must not fall together with all those beyond it.
            side = np.searchsorted(cuts, values, "left" if cuts[-1] < present.max() else "right")
            values = np.where(np.isnan(values), len(cuts) + 1, side)
        yield values
