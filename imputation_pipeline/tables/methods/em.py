"""The paper's ML: a multivariate normal fitted by EM, and each gap at its conditional mean."""

import numpy as np

from imputation_pipeline.results import Note
from imputation_pipeline.stats.normal import LeftOut, Normal, fit_normal
from imputation_pipeline.tables.methods.base import Z90, Coded, Filled, Floats, NumbersOnly
from imputation_pipeline.tables.settings import Settings


def maximum_likelihood(standard: Floats) -> tuple[Normal, list[Note]]:
    """The fit of standardised columns, shrunk only where too few rows leave the likelihood without a maximum."""
    reported, columns = ~np.isnan(standard), standard.shape[1]
    notes = []
    model = fit_normal(standard) if reported.sum(axis=0).min() > columns else None
    if model is None or (reported.all(axis=1).sum() <= columns and np.linalg.eigvalsh(model.covariance)[0] < 1e-4):
        prior_rows = max(1, columns / 4)
        model = fit_normal(standard, prior_rows=prior_rows, tolerance=1e-4)
        message = (
            f"The table has too few reported rows for {columns} columns, so the covariances were shrunk, by a prior "
            f"with the weight of {prior_rows:g} rows."
        )
        notes.append(Note("warning", "regularised", None, message))
    if model.converged:
        return model, [*notes, Note("info", "converged", None, f"EM converged in {model.iterations} iterations.")]
    message = f"EM had not converged after {model.iterations} iterations. Its last estimate was used."
    return model, [*notes, Note("warning", "not converged", None, message)]


class Em(NumbersOnly):
    def __init__(self, table: Coded, settings: Settings) -> None:
        super().__init__(table, settings)
        if self.numbers.targets.any():
            self.model, notes = maximum_likelihood((self.numbers.values - self.centre) / self.scale)
            self.notes += notes

    def estimate_numbers(self, values: Floats) -> Filled:
        expected = LeftOut(self.model, (values - self.centre) / self.scale, list(np.arange(len(self.scale))[:, None]))
        filled = Filled.start(self.centre + self.scale * expected.means, "em")
        margin = Z90 * self.scale * np.sqrt(np.abs(expected.variances))
        filled.low, filled.high = filled.values - margin, filled.values + margin
        return filled
