"""The paper's REGR, SINGLE and STEP: Buck's regression of a gap on reported columns of its row."""

import numpy as np

from imputation_pipeline.results import Note
from imputation_pipeline.tables.methods.base import Z90, Coded, Filled, Floats, Indices, NumbersOnly, by_pattern
from imputation_pipeline.tables.settings import Settings

F_TO_ENTER = 4
LEAST_EIGENVALUE = 1e-3


def pairwise_covariance(values: Floats) -> Floats:
    """The paper's ALLVALUE: cross-products about each column's own mean, over a pair's count less one."""
    reported = (~np.isnan(values)).astype(float)
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    pairs = reported.T @ reported
    return np.where(pairs > 1, centred.T @ centred / np.maximum(pairs - 1, 1), 0)


class Regression(NumbersOnly):
    def __init__(self, table: Coded, settings: Settings) -> None:
        super().__init__(table, settings)
        self.correlation = pairwise_covariance((self.numbers.values - self.centre) / self.scale)
        self.counts = (~self.numbers.gaps).sum(axis=0)
        least = np.linalg.eigvalsh(self.correlation).min(initial=1)
        if least < LEAST_EIGENVALUE:
            # A negative eigenvalue shows how far the pairs disagree, so the ridge goes as far past zero.
            ridge = max(-least, LEAST_EIGENVALUE) - least
            self.correlation = (self.correlation + ridge * np.eye(len(self.scale))) / (1 + ridge)
            message = (
                "The pairwise correlations are collinear or contradict each other, so the regressions were given a "
                f"ridge penalty of {ridge:.3g}."
            )
            self.notes.append(Note("warning", "regularised", None, message))

    def estimate_numbers(self, values: Floats) -> Filled:
        filled, standard = Filled.start(values, "regression"), (values - self.centre) / self.scale
        for pattern, rows in by_pattern(np.isnan(values)):
            gaps, available = np.flatnonzero(pattern), np.flatnonzero(~pattern)
            if self.settings.predictors == "all":
                self._regress(filled, standard, rows, gaps, available)
                continue
            for gap in gaps.tolist():
                chosen = self._select(gap, available)
                self._regress(filled, standard, rows, np.array([gap]), chosen)
                if len(chosen):
                    filled.detail[rows, gap] = "on " + ", ".join(self.numbers.names[j] for j in chosen)
        return filled

    def _regress(self, filled: Filled, standard: Floats, rows: Indices, gaps: Indices, predictors: Indices) -> None:
        links = self.correlation[np.ix_(predictors, gaps)]
        slopes = np.linalg.solve(self.correlation[np.ix_(predictors, predictors)], links)
        cells = np.ix_(rows, gaps)
        filled.values[cells] = self.centre[gaps] + self.scale[gaps] * (standard[np.ix_(rows, predictors)] @ slopes)
        margin = Z90 * self.scale[gaps] * np.sqrt(np.maximum(1 - (links * slopes).sum(axis=0), 0))
        filled.low[cells], filled.high[cells] = filled.values[cells] - margin, filled.values[cells] + margin
        if not len(predictors):
            filled.source[cells], filled.detail[cells] = "mean", "no predictor is reported or significant"

    def _select(self, gap: int, available: Indices) -> Indices:
        """The most correlated column; or columns one by one, while the best has F = ΔR²·(n − k − 1)/(1 − R²) ≥ 4."""
        if self.settings.predictors == "single":
            return available[np.argsort(-np.abs(self.correlation[gap, available]), kind="stable")[:1]]
        partial, left = self.correlation, list(available)
        chosen: list[int] = []
        while left:
            gains = partial[gap, left] ** 2 / partial[left, left]
            if gains.max() * (self.counts[gap] - len(chosen) - 2) < F_TO_ENTER * (partial[gap, gap] - gains.max()):
                break
            chosen.append(best := left.pop(gains.argmax()))
            partial = partial - np.outer(partial[best], partial[best]) / partial[best, best]
        return np.array(chosen, dtype=int)
