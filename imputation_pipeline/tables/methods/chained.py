"""Chained equations as a method: several imputations, and their mean or mode as the one best value."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from imputation_pipeline.results import Note
from imputation_pipeline.stats.chained import MOST_PREDICTORS, Chains, chained_equations, scale_reduction
from imputation_pipeline.tables.methods.base import LEVEL, Filled, Floats, Imputer

DEFAULT_IMPUTATIONS = 20
UNSETTLED = 1.5
"""The R̂ above which chains are said not to have mixed. Short traces are noisy, so the usual 1.1 would cry wolf."""


class Chained(Imputer):
    rounds_by_default = True
    draws: Floats
    """(imputations, rows, columns) of the rows last filled."""

    def estimate(self, values: Floats) -> Filled:
        filled, gaps = Filled.start(values, "chained"), np.isnan(values)
        chains = self.run(values)
        count = len(self.draws)
        # Rows that reported the same are alike to the model. They share their draws, and so their best value.
        # In canonical order they are neighbours.
        marked = np.where(gaps, np.inf, values)
        twins = (marked != np.roll(marked, 1, axis=0)).any(axis=1).cumsum()
        for j in np.flatnonzero(gaps.any(axis=0)):
            rows = np.flatnonzero(gaps[:, j])
            alike = np.unique(twins[rows], return_inverse=True)[1]
            owners, drawn = np.tile(alike, count), self.draws[:, rows, j].ravel()
            sizes = np.bincount(owners)
            filled.detail[rows, j] = f"{'mode' if self.table.levels[j] else 'mean'} of {chains.models[j]} draws"
            if self.table.levels[j]:
                votes = np.zeros((len(sizes), self.table.levels[j]))
                np.add.at(votes, (owners, drawn.astype(int)), 1)
                filled.values[rows, j] = votes.argmax(axis=1)[alike]
                filled.probability[rows, j] = (votes.max(axis=1) / sizes)[alike]
                continue
            means = np.bincount(owners, drawn) / sizes
            filled.values[rows, j] = means[alike]
            if count > 1:
                variances = np.bincount(owners, (drawn - means[owners]) ** 2) / (sizes - 1)
                margin = stdtrit(sizes - 1, (1 + LEVEL) / 2) * np.sqrt(variances * (1 + 1 / sizes))
                filled.low[rows, j], filled.high[rows, j] = (means - margin)[alike], (means + margin)[alike]
                if self.settings.draw == "pmm" and np.nanmin(self.table.values[:, j]) >= 0:
                    filled.low[rows, j] = np.maximum(filled.low[rows, j], 0)
        return filled

    def run(self, values: Floats) -> Chains:
        """Draw the imputations of these rows. Rows other than the fitted table's do not inform the models."""
        table, settings = self.table, self.settings
        fitted = np.array_equal(values, table.values, equal_nan=True)
        chains = chained_equations(
            values if fitted else np.vstack([table.values, values]),
            table.levels.tolist(),
            np.random.default_rng(settings.seed),
            imputations=settings.imputations or DEFAULT_IMPUTATIONS,
            rounds=settings.rounds,
            donors=settings.donors,
            numeric=settings.draw,
            training_rows=len(table.values),
        )
        drawn = chains.draws[:, -len(values) :]
        if settings.draw == "normal":
            if settings.clip:
                drawn.clip(np.nanmin(table.values, axis=0), np.nanmax(table.values, axis=0), out=drawn)
            self.round(drawn)
            np.copyto(drawn, values, where=~np.isnan(values))
        self.draws = drawn
        if fitted or not self.tables:
            self.notes, self.tables = self._notes(chains), {"convergence": self._convergence(chains)}
        return chains

    def _convergence(self, chains: Chains) -> pd.DataFrame:
        column, chain, turn = np.nonzero(~np.isnan(chains.means.transpose(2, 0, 1)))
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
            message = "Few reported rows for so many predictors: its chained regression has a ridge penalty."
            notes.append(Note("info", "regularised", names[j], message))
        r_hat = scale_reduction(chains.means)
        if min(chains.means.shape[:2]) >= 5:
            for j in np.flatnonzero(r_hat > (UNSETTLED if self.settings.rounds >= 10 else 2 * UNSETTLED)):
                message = f"The chains have not mixed (R̂ is {r_hat[j]:.2f}). Raise `rounds`."
                notes.append(Note("warning", "not converged", names[j], message))
        return notes
