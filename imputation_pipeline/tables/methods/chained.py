"""Chained equations as a method: several imputations, and their mean or mode as the one best value."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from imputation_pipeline.results import Note
from imputation_pipeline.stats.chained import MOST_PREDICTORS, Chains, chained_equations, scale_reduction
from imputation_pipeline.stats.chained_compatible import made_compatible
from imputation_pipeline.tables.methods import zeros
from imputation_pipeline.tables.methods.base import LEVEL, Coded, Filled, Floats, Imputer, Indices
from imputation_pipeline.tables.methods.chained_effects import fit_effects, with_levels
from imputation_pipeline.tables.methods.context import Context
from imputation_pipeline.tables.methods.scales import Turn, as_reported
from imputation_pipeline.tables.settings import Settings

DEFAULT_IMPUTATIONS = 20
UNSETTLED = 1.5
"""The R̂ above which chains are said not to have mixed. Short traces are noisy, so the usual 1.1 would cry wolf."""


class Chained(Imputer):
    adapts = True
    draws: Floats
    """(imputations, rows, columns) of the rows last filled."""

    def __init__(self, table: Coded, settings: Settings) -> None:
        super().__init__(table, settings)
        self.effects = fit_effects(self.table)
        self.notes += [effects.note(table.names[j]) for j, effects in self.effects.items() if table.incomplete[j]]
        numbers = np.flatnonzero(table.targets & (table.levels == 0)).tolist()
        self.zeros = [j for j in numbers if j not in self.view.scales and zeros.are_many(self.reported.reported(j))]

    def estimate(self, values: Floats, context: Context) -> Filled:
        filled, gaps = Filled.start(values, "chained"), np.isnan(values)
        chains = self.run(values, context)
        # Rows that reported the same are alike to the model. They share their draws, and so their best value.
        # In canonical order they are neighbours.
        marked = np.nan_to_num(np.column_stack([values, context.cells(len(values))]), nan=np.inf)
        twins = (marked != np.roll(marked, 1, axis=0)).any(axis=1).cumsum()
        for j in np.flatnonzero(gaps.any(axis=0)).tolist():
            rows = np.flatnonzero(gaps[:, j])
            filled.detail[rows, j] = f"{'mode' if self.table.levels[j] else 'mean'} of {chains.models[j]} draws"
            summarise = self._put_mode if self.table.levels[j] else self._put_mean
            summarise(filled, j, rows, np.unique(twins[rows], return_inverse=True)[1])
        return filled

    def _put_mode(self, filled: Filled, j: int, rows: Indices, alike: Indices) -> None:
        votes = np.zeros((alike.max() + 1, self.table.levels[j]))
        np.add.at(votes, (np.tile(alike, len(self.draws)), self.draws[:, rows, j].ravel().astype(int)), 1)
        filled.values[rows, j] = votes.argmax(axis=1)[alike]
        filled.probability[rows, j] = (votes.max(axis=1) / votes.sum(axis=1))[alike]

    def _put_mean(self, filled: Filled, j: int, rows: Indices, alike: Indices) -> None:
        owners, drawn = np.tile(alike, len(self.draws)), self.draws[:, rows, j].ravel()
        sizes, scale = np.bincount(owners), self.view.scales.get(j)
        scores = scale.forward(drawn) if isinstance(scale, Turn) else drawn
        means = np.bincount(owners, scores) / sizes
        best = scale.back(means[alike]) if isinstance(scale, Turn) else means[alike]
        filled.values[rows, j] = best
        if len(self.draws) > 1:
            variances = np.bincount(owners, (scores - means[owners]) ** 2) / (sizes - 1)
            margin = (stdtrit(sizes - 1, (1 + LEVEL) / 2) * np.sqrt(variances * (1 + 1 / sizes)))[alike]
            filled.low[rows, j], filled.high[rows, j] = best - margin, best + margin
        if j in self.zeros:
            reported, chances = self.reported.reported(j), (np.bincount(owners, drawn > 0) / sizes)[alike]
            filled.values[rows, j] = zeros.zero_or_amount(best, chances, reported[reported > 0].min())
            filled.notes.append(zeros.note(self.table.names[j], reported))

    def run(self, values: Floats, context: Context) -> Chains:
        """Draw the imputations of these rows. Rows other than the fitted table's do not inform the models."""
        rng, seen = np.random.default_rng(self.settings.seed), self.view.forward(values, context)
        is_fitted = np.array_equal(seen, self.table.values, equal_nan=True)
        everything = with_levels(self.effects, self.table.values, self.table.context, is_fitted=True)
        if not is_fitted:
            everything = np.vstack([everything, with_levels(self.effects, seen, context, is_fitted=False)])
        chains = self._chains(everything, rng)
        self.draws = self._as_reported(chains.draws[:, -len(values) :, : values.shape[1]], values, context, rng)
        if not self.tables:
            self.notes += self._notes(chains)
            self.tables = {"convergence": self._convergence(chains)}
        return chains

    def _chains(self, values: Floats, rng: np.random.Generator) -> Chains:
        """Ordinary chains, which then go on in agreement with the formula if it calls for that."""
        table, settings = self.table, self.settings
        levels = np.pad(table.levels, (0, values.shape[1] - len(table.levels))).tolist()
        shared = {"rounds": settings.rounds, "donors": settings.donors, "training_rows": len(table.values)}
        count = settings.imputations or DEFAULT_IMPUTATIONS
        chains = chained_equations(values, levels, rng, imputations=count, numeric=settings.draw, **shared)
        if table.analysis and np.isnan(values).any():
            return made_compatible(chains, values, levels, table.analysis, rng, **shared)
        return chains

    def _as_reported(self, drawn: Floats, values: Floats, context: Context, rng: np.random.Generator) -> Floats:
        """The draws on their columns' own scales, with their decimals, signs and detection limits."""
        for j, scale in self.view.scales.items():
            drawn[..., j] = as_reported(scale, drawn[..., j], self.reported.reported(j))
        if self.settings.draw == "normal" or self.table.analysis or self.view.tobits:
            if self.settings.clip:
                drawn.clip(np.nanmin(self.reported.values, axis=0), np.nanmax(self.reported.values, axis=0), out=drawn)
            self.round(drawn)
            drawn = self.with_usual_signs(drawn)
        for j, tobit in self.view.tobits.items():
            rows, others, limits = self.view.beyond_limit(j, values, context)
            numbers = tobit.quantiles(others, limits, 1 - rng.random((len(rows), len(drawn))))
            drawn[:, rows, j] = self.beyond_limit(j, numbers, limits).T
        np.copyto(drawn, values, where=~np.isnan(values))
        return drawn

    def _convergence(self, chains: Chains) -> pd.DataFrame:
        is_shown = ~np.isnan(chains.means[..., : len(self.table.names)]) & self.table.targets
        column, chain, turn = np.nonzero(is_shown.transpose(2, 0, 1))
        return pd.DataFrame(
            {
                "column": np.array(self.table.names)[column],
                "model": np.array(chains.models)[column],
                "imputation": chain + 1,
                "round": turn + 1,
                "mean": chains.means[chain, turn, column],
                "deviation": chains.deviations[chain, turn, column],
                "r_hat": scale_reduction(chains.means)[column],
            }
        )

    def _notes(self, chains: Chains) -> list[Note]:
        notes, names = [], self.table.names
        if self.table.varying.sum() > MOST_PREDICTORS + 1:
            message = f"Each column was drawn from the {MOST_PREDICTORS} others that are most correlated with it."
            notes.append(Note("info", "predictors", None, message))
        for j in np.flatnonzero(chains.regularised):
            message = (
                "This column has few reported rows for so many predictors, so its regression was given a ridge penalty."
            )
            notes.append(Note("info", "regularised", names[j], message))
        if self.table.analysis:
            message = "The imputations were drawn to agree with the terms of the formula. Use them for that analysis."
            notes.append(Note("info", "compatible", None, message))
        r_hat = scale_reduction(chains.means)
        if min(chains.means.shape[:2]) >= 5:
            for j in np.flatnonzero(r_hat > (UNSETTLED if self.settings.rounds >= 10 else 2 * UNSETTLED)):
                message = (
                    f"The chains of this column have not converged: R̂ is {r_hat[j]:.2f}, and should be near 1. Raise "
                    "`rounds`."
                )
                notes.append(Note("warning", "not converged", names[j], message))
        return notes
