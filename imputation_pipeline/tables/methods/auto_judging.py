"""What `auto` learns from held-out cells: the weights of its members, its intervals and its expected error."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from imputation_pipeline.tables.methods.base import LEVEL, Z90, Floats, Indices, Mask

PRIOR_WEIGHTS = {"linear": 1, "factor": 4, "logarithmic": 0.6, "power": 2, "ranks": 3, "trees": 2.5, "kernel": 3}
"""The blend for a table too small to choose its own."""


@dataclass(frozen=True)
class Forecast:
    """How uncertain the base member is of some cells of one column. Both arrays are (cells,)."""

    unexplained: Floats
    """The share of the column's variance that the rest of the row leaves open; it depends on the row's gaps alone."""
    spread: Floats
    """The standard deviation in the column's unit."""


@dataclass(frozen=True)
class HeldOut:
    """A column's reported cells, and what each member made of them."""

    rows: Indices
    truth: Floats
    """(cells, terms)."""
    predictions: Floats
    """(cells, terms, members)."""
    forecast: Forecast

    def __getitem__(self, cells: Mask) -> "HeldOut":
        forecast = Forecast(self.forecast.unexplained[cells], self.forecast.spread[cells])
        return HeldOut(self.rows[cells], self.truth[cells], self.predictions[cells], forecast)

    @property
    def errors(self) -> Floats:
        """(cells × terms, members), scaled so that guessing the mean has a mean square of 1."""
        spread = np.sqrt(self.truth.var(axis=0).mean()) or 1
        return ((self.predictions - self.truth[..., None]) / spread).reshape(-1, self.predictions.shape[-1])


def weigh(columns: Mapping[int, HeldOut], incomplete: Mask) -> dict[int, Floats]:
    """A column's weights are shrunk to the table's, and those to the prior ones, the more the fewer the rows."""
    pooled = [held for j, held in columns.items() if incomplete[j]] or list(columns.values())
    doubt = 10 * (100 / np.mean([len(held.truth) for held in pooled])) ** 3
    prior = np.array(list(PRIOR_WEIGHTS.values())) / sum(PRIOR_WEIGHTS.values())
    common = stack(np.vstack([held.errors[:: held.truth.shape[1]] for held in pooled]), prior, doubt)
    return {j: stack(held.errors, common, doubt + 3) for j, held in columns.items()}


def stack(errors: Floats, prior: Floats, doubt: float) -> Floats:
    """Weights w ≥ 0 with sum 1 that minimise ‖errors·w‖²/σ² + doubt·‖w − prior‖², σ² being the best member's."""
    products, away = errors.T @ errors, np.eye(len(prior)) - prior[:, None]
    products = products / (products.diagonal().min() / len(errors) + 1e-12) + doubt * away.T @ away
    eigenvalues, basis = np.linalg.eigh(products / products.diagonal().min())
    root = (basis * np.sqrt(np.maximum(eigenvalues, 0))).T
    # On the simplex the loss is a pure quadratic form, so asking for a sum near 1 and rescaling is exact.
    weights = nnls(np.vstack([root, np.ones(len(prior))]), np.eye(len(prior) + 1)[-1], maxiter=1000)[0]
    return weights / weights.sum()


@dataclass(frozen=True)
class Calibration:
    """The blend's held-out residuals of a number, measured in the base member's standard deviations.

    Columns often go missing together, and then a gap has less to go on than any held-out cell had. The further its
    `unexplained` share lies past theirs, the less the residuals count, and the more the base member's own forecast.
    """

    floor: float
    margins: Floats
    """The ends of the interval."""
    variance: float
    familiar: float
    """The `unexplained` share up to which the held-out cells speak."""

    @classmethod
    def of(cls, residuals: Floats, forecast: Forecast) -> "Calibration":
        floor = 0.1 * np.sqrt(np.mean(residuals**2)) + 1e-100
        spread = forecast.spread + floor
        margins = np.quantile(residuals / spread, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="weibull")
        variance = np.sum(residuals**2) / np.sum(spread**2)
        return cls(floor, margins, variance, float(np.quantile(forecast.unexplained, LEVEL)))

    def offsets(self, forecast: Forecast) -> Floats:
        """(cells, 2): from a value to the ends of its interval."""
        novel = self._novelty(forecast)[:, None]
        return ((1 - novel) * self.margins + novel * [-Z90, Z90]) * (forecast.spread + self.floor)[:, None]

    def squared_errors(self, forecast: Forecast) -> Floats:
        novel = self._novelty(forecast)
        return ((1 - novel) * self.variance + novel) * (forecast.spread + self.floor) ** 2

    def _novelty(self, forecast: Forecast) -> Floats:
        return 1 - self.familiar / np.maximum(forecast.unexplained, self.familiar)


def shares_wrong(held: HeldOut, weights: Floats, at_gaps: Forecast) -> tuple[float, float]:
    """Of a category's gaps: under the blend, and under the commonest value.

    The held-out share moves towards the latter as far as the gaps' rows explain less than the held-out ones did.
    """
    truth = probabilities(held.truth).argmax(axis=1)
    wrong, naive = np.mean(probabilities(held.predictions @ weights).argmax(axis=1) != truth), np.mean(truth != 0)
    known, left = 1 - held.forecast.unexplained.mean(), 1 - at_gaps.unexplained.mean()
    lost = np.clip(1 - left / max(known, 1e-9), 0, 1)
    return float(wrong + lost * (naive - wrong)), float(naive)


def probabilities(indicators: Floats) -> Floats:
    """(cells, categories), from predicted indicators of all categories but the first."""
    shares = np.column_stack([1 - indicators.sum(axis=1), indicators]).clip(0, 1)
    return shares / shares.sum(axis=1, keepdims=True)
