"""What an establishment's occupancy is regressed on: the calendar, and what the others reported.

A signal never contains the establishment's own report, or it would explain reported days better than it can predict
the others.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from imputation_pipeline.hotels.arrays import day_numbers
from imputation_pipeline.hotels.model.factors import common_factors
from imputation_pipeline.hotels.model.kalman import smooth
from imputation_pipeline.hotels.model.window import Window, standard_trajectories
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.trajectories import Effects, is_easter

HARMONICS = 3
NEARBY_DAYS, BRIDGE_DAYS = 3, 12


@dataclass(frozen=True, eq=False)
class Regressors:
    """The columns are those of `calendar`, the first being the level, and then those of `signals`."""

    calendar: np.ndarray
    """Days × columns, the same for all."""
    signals: np.ndarray
    """Columns × days × establishments. The first is the trajectory of similar establishments."""
    own_trajectory: np.ndarray
    """Days × establishments: how its trajectory differs from theirs, as far as years outside the window show it."""
    family: np.ndarray
    """For each column, a number that it shares with the columns whose coefficients have the same variance."""
    has_mean: np.ndarray
    """For each column, whether its coefficients have a common mean to learn, rather than zero."""

    def at(self, day: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Steps × columns × units, for days given as steps × units."""
        signals = self.signals.reshape(len(self.signals), -1).take(day * self.signals.shape[2] + units, axis=1)
        return np.concatenate([self.calendar.T.take(day, axis=1), signals]).transpose(1, 0, 2)


def build_regressors(window: Window, effects: Effects, settings: Settings) -> Regressors:
    families = _calendar(window, settings)
    values, known, similar = window.values, window.known.astype(np.float32), window.similar
    trajectories, outside = standard_trajectories(window, effects)
    has_trajectory = trajectories.any(axis=0)
    factors = common_factors(values, known)

    signals = np.empty((len(window.groups) + 3 + len(factors), *values.shape), np.float32)
    signals[0] = _weighted(trajectories, similar) / (similar @ has_trajectory.astype(np.float32) + 1e-3)
    weight = known / _unexplained(window)
    prior = weight.sum() / known.sum()
    signals[1] = _weighted(values * weight, similar) / (_weighted(weight, similar) + prior)
    for column, (name, codes) in enumerate(window.groups.items(), 3):
        total, count = of_others(values * weight, codes), of_others(weight, codes)
        signals[column] = total / (count + prior)
        if name == "stratum":
            signals[2] = smooth(total, NEARBY_DAYS) / (smooth(count, NEARBY_DAYS) + prior)
    means = len(signals) - len(factors)
    signals[means:] = factors
    _bridge(signals[1:], known.sum(axis=1))

    widths = [family.shape[1] for family in families] + [1] * means + [len(factors)]
    calendar = np.hstack(families).astype(np.float32)
    has_mean = np.repeat([False, True, False], [calendar.shape[1], means, len(factors)])
    own = (trajectories - signals[0]) * (outside * has_trajectory)
    return Regressors(calendar, signals, own, np.repeat(np.arange(len(widths)), widths), has_mean)


def _bridge(signals: np.ndarray, reports: np.ndarray) -> None:
    """On a day with hardly any report, take the signals of nearby days, above all of the same weekday.

    Where all establishments report the same week, the signals would otherwise carry the season in that week only.
    """
    enough = np.clip((reports @ reports) / reports.sum() - 1, 0, 2)
    lack = ((enough - reports) / max(enough, 1)).clip(0)
    thin = np.flatnonzero(lack)
    apart = np.abs(thin[:, None] - np.arange(len(reports)))
    weights = np.exp(-apart / BRIDGE_DAYS) * np.where(apart % 7, 0.02, 1) * reports
    weights = (weights / (weights.sum(axis=1, keepdims=True) + 1e-6)).astype(np.float32)
    for signal in signals:
        signal[thin] += lack[thin, None] * (weights @ signal - signal[thin])


def _calendar(window: Window, settings: Settings) -> list[np.ndarray]:
    """The level; weekdays; an annual cycle; Easter; and a weekly wave that changes with the seasons."""
    dates = window.panel.dates
    day = day_numbers(dates)[:, None]

    def waves(period: float, count: int) -> np.ndarray:
        order = np.arange(1, count + 1)
        angle = 2 * np.pi * order * day / period
        return np.hstack([np.cos(angle) / order**0.7, np.sin(angle) / order**0.7])

    # Within one year, a season cannot be told from a lasting change.
    repeats = np.clip(len(dates) / 365 - 1, 0, 1)
    return [
        np.ones((len(dates), 1)),
        np.eye(7)[dates.day_of_week] - 1 / 7,
        repeats * waves(365.25, HARMONICS),
        is_easter(dates, settings.easter_before, settings.easter_after)[:, None],
        (waves(7, 1)[:, :, None] * waves(365.25, 1)[:, None]).reshape(len(dates), -1),
    ]


def _unexplained(window: Window) -> np.ndarray:
    """Each establishment's variance of the change from one day to the next, beyond the survey's mean change."""
    pairs = window.known[1:] & window.known[:-1]
    change = np.diff(window.values, axis=0) * pairs
    common = change.sum(axis=1, keepdims=True) / (pairs.sum(axis=1, keepdims=True, dtype=np.float32) + 1)
    squares, count = np.square((change - common) * pairs).sum(axis=0), pairs.sum(axis=0)
    typical = (squares.sum() + 1) / (count.sum() + 1)
    return ((squares + 10 * typical) / (count + 10) + 0.3 * typical).astype(np.float32)


def _weighted(grid: np.ndarray, weights: csr_array) -> np.ndarray:
    return (weights @ grid.T).T


def group_sums(grid: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Days × groups, with a last column of zeros for code −1."""
    units = np.flatnonzero(codes >= 0)
    members = csr_array((np.ones(len(units), np.float32), (codes[units], units)), (codes.max() + 2, len(codes)))
    return np.ascontiguousarray(_weighted(grid, members))


def of_others(grid: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each day and establishment, the sum over the other members of its group."""
    return group_sums(grid, codes).take(codes, axis=1) - grid * (codes >= 0)
