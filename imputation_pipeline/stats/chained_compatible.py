"""Imputations that agree with the analysis: substantive-model-compatible chained equations.

Bartlett, Seaman, White and Carpenter (2015), "Multiple imputation of covariates by fully conditional specification:
accommodating the substantive model". A linear equation for x cannot be right if y depends on x·z or on x², and it
pulls those terms towards zero. So the response is drawn from the analysis' own regression, and any other column from

    f(x | everything else) ∝ f(y | x and the other columns) · f(x | the other columns but y).

The columns that the formula does not name enter the regression of y linearly, so they still inform every draw.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import boxcox, inv_boxcox, log_expit

from imputation_pipeline import progress
from imputation_pipeline.stats import chained_models as models
from imputation_pipeline.stats.chained import Chains
from imputation_pipeline.stats.chained_models import Floats, Indices
from imputation_pipeline.stats.logit import fit_logit
from imputation_pipeline.stats.logit_designs import DenseDesign
from imputation_pipeline.stats.threads import one_thread

CANDIDATES = 16
"""For each gap in a number. One of them or the present value is kept, with chances in the ratio of f(y | x)."""
FEW_VALUES, POWERS = 10, (1, 0.75, 0.5, 1 / 3, 0.25, 0)
MOST_SKEW, MOST_TIED = 1, 0.2
"""A number is drawn from a normal curve unless its residuals are more skewed than this, or this share of it is tied."""


@dataclass(frozen=True)
class Analysis:
    """The regression that the imputations are for."""

    response: int
    columns: tuple[int, ...]
    """Those that the terms are made of."""
    terms: Callable[[Floats], Floats]
    """From (rows, all columns) to (rows, terms), without the intercept. NaN where a term cannot be computed."""
    outcome: Callable[[Floats], Floats]
    """From the response's column to the scale of the regression, such as its logarithm."""
    inverse: Callable[[Floats], Floats] | None
    """The way back, if there is one."""


def made_compatible(
    chains: Chains,
    values: Floats,
    levels: Sequence[int],
    analysis: Analysis,
    rng: np.random.Generator,
    *,
    rounds: int,
    donors: int,
    training_rows: int,
) -> Chains:
    """Carry on the ordinary `chains` of `values` for twice their `rounds`. The traces are those of the new rounds."""
    gaps, draws, rounds = np.isnan(values), chains.draws.copy(), 2 * rounds
    varying = np.nanmax(values[:training_rows], axis=0) > np.nanmin(values[:training_rows], axis=0)
    order = sorted(np.flatnonzero(gaps.any(axis=0)).tolist(), key=lambda j: j == analysis.response)
    means, deviations = np.full((2, len(draws), rounds, values.shape[1]), np.nan)
    with one_thread():
        setting = _Setting(values, levels, analysis, chains.predictors, donors, training_rows, draws[0])
        for chain, stream in enumerate(
            progress.track(rng.spawn(len(draws)), "Redrawing imputations to agree with the formula")
        ):
            state = _Chain(setting, draws[chain], stream)
            for turn in range(rounds):
                for j in order:
                    if varying[j]:
                        state.redraw(j)
                    drawn = draws[chain, gaps[:, j], j]
                    means[chain, turn, j], deviations[chain, turn, j] = drawn.mean(), drawn.std()
    names = (f"compatible {setting.model(j)}" if name and varying[j] else name for j, name in enumerate(chains.models))
    return replace(chains, draws=draws, means=means, deviations=deviations, models=tuple(names))


class _Setting:
    """What all chains share."""

    def __init__(
        self,
        values: Floats,
        levels: Sequence[int],
        analysis: Analysis,
        predictors: Sequence[Indices],
        donors: int,
        training: int,
        start: Floats,
    ) -> None:
        self.gaps, self.levels, self.analysis = np.isnan(values), levels, analysis
        self.donors, self.training, y = donors, training, analysis.response
        self.reported = [cells[~np.isnan(cells)] for cells in values[:training].T]
        self.classes = {j: np.unique(cells) for j, cells in enumerate(self.reported) if levels[j]}
        self.predictors = [
            [k for k in sorted({*own, *analysis.columns}) if k not in (j, y)] for j, own in enumerate(predictors)
        ]
        self.auxiliary = [k for k in self.predictors[y] if k not in analysis.columns]
        self.answered = np.flatnonzero(~self.gaps[:training, y])
        self.centre, self.scale = start.mean(axis=0), start.std(axis=0) + 1e-100
        terms = np.ma.masked_invalid(analysis.terms(start))
        self.term_centre, self.term_scale = terms.mean(axis=0).filled(0), terms.std(axis=0).filled(0) + 1e-100
        outcome = analysis.outcome(self.reported[y])
        self.outcome_centre, self.outcome_scale = outcome.mean(), outcome.std() + 1e-100
        self.powers = {j: self._power(j, start) for j in np.flatnonzero(self.gaps.any(axis=0)).tolist()}

    def model(self, j: int) -> str:
        return "logistic" if self.levels[j] else "pmm" if self.powers[j] is None else "normal"

    def encoded(self, j: int, cells: Floats) -> Floats:
        """(terms, rows), of about unit size."""
        if self.levels[j]:
            return 2.0 * (cells == self.classes[j][1:, None])
        return (cells[None] - self.centre[j]) / self.scale[j]

    def design(self, table: Floats, columns: Sequence[int], *, with_terms: bool = False) -> Floats:
        """(terms, rows): the intercept, then the formula's terms if they are wanted, then these columns."""
        terms = [self.terms(table)] if with_terms else []
        return np.vstack([np.ones(len(table)), *terms, *(self.encoded(j, table[:, j]) for j in columns)])

    def terms(self, table: Floats) -> Floats:
        return ((self.analysis.terms(table) - self.term_centre) / self.term_scale).T

    def outcome(self, cells: Floats) -> Floats:
        return (self.analysis.outcome(cells) - self.outcome_centre) / self.outcome_scale

    def is_allowed(self, j: int, numbers: Floats) -> np.ndarray:
        return np.asarray(models.has_usual_sign(numbers, self.reported[j].min(), self.reported[j].max()))

    def _power(self, j: int, start: Floats) -> float | None:
        """The Box–Cox power under which a column is normal given its predictors. None if it needs donors instead."""
        is_response, counts = j == self.analysis.response, np.unique(self.reported[j], return_counts=True)[1]
        if self.levels[j] or len(counts) <= FEW_VALUES or counts.max() > MOST_TIED * counts.sum():
            return None
        if is_response and self.analysis.inverse is None:
            return None
        rows = start[: self.training][~self.gaps[: self.training, j]]
        design = self.design(rows, self.auxiliary if is_response else self.predictors[j], with_terms=is_response)
        if is_response or rows[:, j].min() <= 0:
            trials = {1.0: self.outcome(rows[:, j]) if is_response else rows[:, j]}
        else:
            trials = {power: boxcox(rows[:, j] / self.centre[j], power) for power in POWERS}
        skews = {power: _skew(np.nan_to_num(design), cells) for power, cells in trials.items()}
        best = 1 if skews[1] < MOST_SKEW / 3 else min(skews, key=skews.__getitem__)
        return best if skews[best] <= MOST_SKEW else None


def _skew(design: Floats, cells: Floats) -> float:
    """Of the residuals of a regression, without its sign."""
    residuals = cells - np.linalg.lstsq(design.T, cells, rcond=None)[0] @ design
    return float(abs(np.mean(residuals**3)) / (residuals.std() ** 3 + 1e-200))


class _Chain:
    """One completed table, and the design of the response's regression as the table stands."""

    def __init__(self, setting: _Setting, table: Floats, rng: np.random.Generator) -> None:
        self.setting, self.table, self.rng, self.y = setting, table, rng, setting.analysis.response
        self.design = np.nan_to_num(setting.design(table, setting.auxiliary, with_terms=True))

    def redraw(self, j: int) -> None:
        setting, rows = self.setting, np.flatnonzero(self.setting.gaps[:, j])
        if j == self.y:
            self.table[rows, j] = self._response(rows)
            return
        candidates, log_chances = (self._categories if setting.levels[j] else self._numbers)(j, rows)
        if j in setting.analysis.columns or j in setting.auxiliary:
            log_chances = log_chances + self._log_likelihood(j, rows, candidates)
        chosen = candidates[models.draw_classes(log_chances, self.rng), np.arange(len(rows))]
        self.table[rows, j] = np.where(np.isfinite(log_chances).any(axis=0), chosen, self.table[rows, j])
        self.design[:, rows] = np.nan_to_num(setting.design(self.table[rows], setting.auxiliary, with_terms=True))

    def _linear(self, design: Floats, cells: Floats) -> tuple[Floats, Floats, float]:
        both = np.vstack([design, cells])
        return models.draw_regression(both @ both.T, len(cells), self.rng)

    def _logit(self, j: int, design: Floats, cells: Floats) -> Floats:
        """(classes, terms): the log odds' coefficients, fitted to a Bayesian bootstrap."""
        counts = (cells == self.setting.classes[j][:, None]) * self.rng.standard_exponential(len(cells))
        fitted = fit_logit(DenseDesign(design), counts, models.LOGIT_PRECISION, rough=True)
        coefficients = np.zeros((len(counts), len(design)))
        coefficients[fitted.seen[1:]] = fitted.coefficients
        return coefficients

    def _response(self, rows: Indices) -> Floats:
        setting, known = self.setting, self.design[:, self.setting.answered]
        reported = setting.reported[self.y]
        if setting.levels[self.y]:
            log_odds = self._logit(self.y, known, reported) @ self.design[:, rows]
            return setting.classes[self.y][models.draw_classes(log_odds, self.rng)]
        fitted, drawn, sigma = self._linear(known, setting.outcome(reported))
        means = drawn @ self.design[:, rows]
        matched = reported[models.match(fitted @ known, means, setting.donors, self.rng)]
        if setting.powers[self.y] is None or setting.analysis.inverse is None:
            return matched
        scores = means + sigma * self.rng.standard_normal(len(rows))
        numbers = setting.analysis.inverse(setting.outcome_centre + setting.outcome_scale * scores)
        return np.where(setting.is_allowed(self.y, numbers), numbers, matched)

    def _categories(self, j: int, rows: Indices) -> tuple[Floats, Floats]:
        """Every category for each gap, (categories, gaps), and its log odds given the columns but y."""
        setting, design = self.setting, self.setting.design(self.table, self.setting.predictors[j])
        log_odds = self._logit(j, design[:, : setting.training], self.table[: setting.training, j]) @ design[:, rows]
        return np.repeat(setting.classes[j][:, None], len(rows), axis=1), log_odds

    def _numbers(self, j: int, rows: Indices) -> tuple[Floats, Floats]:
        """The present value of each gap and draws given the columns but y, (candidates, gaps), and which are allowed.

        The regression is fitted to the imputed cells too, because the reported ones may have been selected by y.
        """
        setting, design = self.setting, self.setting.design(self.table, self.setting.predictors[j])
        known, cells = design[:, : setting.training], self.table[: setting.training, j]
        power = setting.powers[j]
        scores = cells if power in (None, 1) else boxcox(cells / setting.centre[j], power)
        centre, scale = scores.mean(), scores.std()
        fitted, drawn, sigma = self._linear(known, (scores - centre) / scale)
        means = np.tile(drawn @ design[:, rows], CANDIDATES)
        if power is None:  # y has yet to choose among the donors, so they must be many
            numbers = cells[models.match_widely(fitted @ known, means, max(setting.donors, len(cells) // 5), self.rng)]
        else:
            numbers = centre + scale * (means + sigma * self.rng.standard_normal(len(means)))
            numbers = numbers if power == 1 else setting.centre[j] * np.nan_to_num(inv_boxcox(numbers, power))
        candidates = np.vstack([self.table[rows, j], numbers.reshape(CANDIDATES, -1)])
        return candidates, np.where(setting.is_allowed(j, candidates), 0, -np.inf)

    def _log_likelihood(self, j: int, rows: Indices, candidates: Floats) -> Floats:
        """Of each row's response under each candidate; 0 in a row without one, and −∞ where a term has no value."""
        setting, known, reported = self.setting, self.design[:, self.setting.answered], self.setting.reported[self.y]
        tried = np.tile(self.table[rows], (len(candidates), 1))
        tried[:, j] = candidates.ravel()
        design, response = setting.design(tried, setting.auxiliary, with_terms=True), tried[:, self.y]
        if setting.levels[self.y]:
            first, second = self._logit(self.y, known, reported) @ design
            likelihood = log_expit(np.where(response == setting.classes[self.y][1], second - first, first - second))
        else:
            _, drawn, sigma = self._linear(known, setting.outcome(reported))
            likelihood = -(((setting.outcome(response) - drawn @ design) / sigma) ** 2) / 2
        likelihood = np.where(setting.gaps[rows, self.y], 0, likelihood.reshape(candidates.shape))
        return np.where(np.isfinite(design).all(axis=0).reshape(candidates.shape), likelihood, -np.inf)
