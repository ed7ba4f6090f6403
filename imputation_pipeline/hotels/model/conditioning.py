"""Condition a fitted window on monthly totals.

A total is one more observation, of a weighted sum aᵀz of the month's unknown days. With C the covariance of the model's
errors, the estimate moves by C a (aᵀ C a)⁻¹ times what the totals leave unexplained, and each draw of the error loses
its part along a. So days far from a report take most of a difference, and a month without a return learns from the
totals on either side.
"""

from dataclasses import dataclass

import numpy as np

from imputation_pipeline.hotels.arrays import or_else
from imputation_pipeline.hotels.model.fit import Fit
from imputation_pipeline.hotels.model.kalman import Steps, smooth
from imputation_pipeline.hotels.model.regressors import Regressors, of_others
from imputation_pipeline.hotels.model.window import Window
from imputation_pipeline.stats.threads import in_threads

UNITS_AT_ONCE = 32
SLACK = 1e-3
"""A total is observed with this share of its own variance as noise, which keeps the equations well conditioned."""
SEASON_DAYS, NEARBY_DAYS = 3, 15


def season_of_totals(window: Window) -> np.ndarray:
    """Days × establishments, in standard units: the season in the others' totals, where daily reports show none."""
    monthly = (window.total_occupancy - window.level) / window.scale
    given = ~np.isnan(monthly)
    values, count = np.where(given, monthly, 0).astype(np.float32), given.astype(np.float32)
    survey, stratum = window.groups["survey"], window.groups["stratum"]
    overall = of_others(values, survey) / (of_others(count, survey) + 1)
    season = ((of_others(values, stratum) + 2 * overall) / (of_others(count, stratum) + 2))[window.month]
    ones = np.ones((len(season), 1))
    reports = smooth(window.known.sum(axis=1, keepdims=True), NEARBY_DAYS) / smooth(ones, NEARBY_DAYS)
    return smooth(season, SEASON_DAYS) / smooth(ones, SEASON_DAYS) / (1 + reports**2)


@dataclass(frozen=True, eq=False)
class Conditioning:
    """For some `days` of a fitted window, which are whole months."""

    window: Window
    regressors: Regressors
    fit: Fit
    days: slice

    def apply(self, expected: np.ndarray, errors: np.ndarray | None, cores: int | None) -> np.ndarray:
        """The change in the `expected` nights, days × establishments. Draws of the `errors` are changed in place."""
        window, days = self.window, self.days
        month = window.month[days]
        in_month = (month[:, None] == np.unique(month)).astype(np.float32)
        owed = window.nights_owed[np.unique(month)]
        unit_nights = or_else(window.panel.beds[days], 0) * window.scale
        unknown = window.panel.missing[days] & ~window.known[days]
        unexplained = or_else(owed - in_month.T @ np.where(unknown, expected, 0), 0)
        weights = (unknown * (in_month @ ~np.isnan(owed)) * unit_nights).astype(np.float32)
        change = np.zeros(expected.shape, np.float32)

        def condition(units: np.ndarray) -> None:
            sums = weights.T[units, None] * in_month.T
            covariances = self._times_covariance(sums.mT, units)
            between = (sums @ covariances).astype(float)
            variances = np.diagonal(between, axis1=1, axis2=2)
            between += np.eye(len(owed)) * np.where(variances > 0, SLACK * variances, 1)[:, None]
            gain = covariances @ np.linalg.inv(between).astype(np.float32)
            change[:, units] = np.matvec(gain, unexplained.T[units]).T
            if errors is not None:
                errors[:, units] -= (gain @ (sums @ errors[:, units].transpose(1, 0, 2))).transpose(1, 0, 2)

        wanted = np.flatnonzero(weights.any(axis=0))
        batches = [wanted[start : start + UNITS_AT_ONCE] for start in range(0, len(wanted), UNITS_AT_ONCE)]
        in_threads(condition, batches, cores)
        return change * unit_nights

    def _times_covariance(self, sums: np.ndarray, units: np.ndarray) -> np.ndarray:
        """C a, for weights a on unknown days as establishments × days × months."""
        variances, known = self.fit.variances, self.window.known[self.days]
        smoother = variances.filter(Steps.of(known, units), self.days)
        prior = smoother.spread(sums) + variances.components[0, units, None, None].astype(np.float32) * sums
        columns, root = self.regressors.columns(self.days, units), self.fit.root[units]
        prior += columns.mT @ (root @ (root.mT @ (columns @ (sums - smoother.weights(prior)))))
        return (prior - smoother.spread(smoother.weights(prior))) * ~known.T[units, :, None]
