"""What an establishment's occupancy is regressed on: the calendar, and what the others reported.

A signal never contains the establishment's own report, or it would explain reported days better than it can predict
the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from imputation_pipeline.hotels.arrays import day_numbers
from imputation_pipeline.hotels.donor.trajectories import Effects, is_easter
from imputation_pipeline.hotels.model import regressor_loops as loops
from imputation_pipeline.hotels.model.factors import common_factors, factor_count
from imputation_pipeline.hotels.model.kalman import Steps, plain, smooth
from imputation_pipeline.hotels.model.thin_days import bridge
from imputation_pipeline.hotels.model.window import Window, standard_trajectories
from imputation_pipeline.hotels.settings import Settings

HARMONICS = 3
ORDINARY_FALL, LOCKDOWN_DAYS = 0.3, 25
"""Occupancy collapses when it falls by more than this share; this many days of empty houses are a lockdown."""
COLLAPSE_DAYS, NEARBY_DAYS, OWN_LEVEL_DAYS = 3, 3, 100
PRIOR_REPORTS = 5


@dataclass(frozen=True, eq=False)
class Regressors:
    """The columns are those of `calendar`, the first being the level, and then those of `signals`."""

    calendar: np.ndarray
    """Days × columns, the same for all."""
    signals: np.ndarray
    """Establishments × columns × days. The first column is the trajectory of similar establishments."""
    own_trajectory: np.ndarray
    """Days × establishments: how its trajectory differs from theirs, as far as years outside the window show it."""
    family: np.ndarray
    """For each column, a number that it shares with the columns whose coefficients have the same variance."""
    has_mean: np.ndarray
    """For each column, whether its coefficients have a common mean to learn, rather than zero."""

    def at(self, steps: Steps, beside: np.ndarray) -> np.ndarray:
        """Establishments × steps × columns. The grid `beside` gives a further column."""
        return loops.design(*steps, self.calendar, self.signals, plain(beside))

    def columns(self, days: slice, units: np.ndarray) -> np.ndarray:
        """Units × columns × days."""
        calendar = self.calendar[days].T
        every = np.broadcast_to(calendar, (len(units), *calendar.shape))
        columns = np.empty((len(units), len(self.family), calendar.shape[1]), np.float32)
        return np.concatenate([every, self.signals[units, :, days]], axis=1, out=columns)


def build_regressors(window: Window, effects: Effects, settings: Settings) -> Regressors:
    known, families = window.known.astype(np.float32), _calendar(window, settings)
    means, factors = len(window.groups) + 4, factor_count(known)
    collapse = _collapse(window, known)
    trajectories, outside = standard_trajectories(window, effects)
    # A trajectory takes a lockdown for a season, and would lower the weeks around it.
    trajectories *= collapse.mean(axis=1).sum() < LOCKDOWN_DAYS
    has_trajectory = trajectories.any(axis=0)
    usual = _weighted(trajectories, window.similar) / (window.similar @ has_trajectory.astype(np.float32) + 1e-3)
    own = (trajectories - usual) * (outside * has_trajectory) * (1 - collapse)
    usual *= 1 - collapse
    del trajectories  # to make room for the signals

    signals = np.empty((known.shape[1], means + factors, len(known)), np.float32)
    for column, signal in enumerate(chain([usual], _signals(window, known, collapse))):
        loops.store_transposed(plain(signal), signals, column)

    widths = [family.shape[1] for family in families] + [1] * means + [factors]
    calendar = np.hstack(families).astype(np.float32, order="C")
    has_mean = np.repeat([False, True, False], [calendar.shape[1], means, factors])
    return Regressors(calendar, signals, own, np.repeat(np.arange(len(widths)), widths), has_mean)


def _signals(window: Window, known: np.ndarray, collapse: np.ndarray) -> Iterator[np.ndarray]:
    """What the others reported, as grids: a lasting collapse, the means of groups, and the common factors."""
    # A collapse takes the place of the other signals: it empties a business hotel too, whatever its seasons. One that
    # is over in a day or two is a holiday, on which the others' reports still tell who is hit most.
    lasting = np.minimum(collapse, smooth(collapse, COLLAPSE_DAYS) / smooth(np.ones((len(known), 1)), COLLAPSE_DAYS))
    bridged, ordinary = bridge(known.sum(axis=1)), 1 - lasting
    yield bridged((-lasting * (window.level / window.scale).clip(max=5)).astype(np.float32))
    for signal in chain(_group_means(window, known), common_factors(window.values, known)):
        yield bridged(signal * ordinary)


def _group_means(window: Window, known: np.ndarray) -> Iterator[np.ndarray]:
    """The others' mean that day: overall, among the similar and in each group; and the stratum's lead in nearby days.

    Each is pulled towards the overall mean by the weight of one report, so a thin group still passes a shock on.
    """
    weight = known / _unexplained(window)
    values, prior = _without_habits(window, known) * weight, (weight.sum() + 1e-3) / (known.sum() + 1e-3)
    survey, *narrower = window.groups
    overall = of_others(values, window.groups[survey]) / (of_others(weight, window.groups[survey]) + prior)
    yield overall
    yield (_weighted(values, window.similar) + prior * overall) / (_weighted(weight, window.similar) + prior)
    for name in narrower:
        total, count = of_others(values, window.groups[name]), of_others(weight, window.groups[name])
        yield (total + prior * overall) / (count + prior)
        if name == "stratum":
            yield smooth(total - count * overall, NEARBY_DAYS) / (smooth(count, NEARBY_DAYS) + prior)


def _without_habits(window: Window, known: np.ndarray) -> np.ndarray:
    """The reports less each establishment's own weekdays and slow level, which say nothing about the others' day."""
    survey, weekday = window.groups["survey"], np.eye(7, dtype=np.float32)[window.panel.dates.day_of_week]
    lead = (window.values - of_others(window.values, survey) / (of_others(known, survey) + 1)) * known
    week = weekday.T @ lead / (weekday.T @ known + PRIOR_REPORTS)
    habits = weekday @ (week - week.mean(axis=0))
    habits += smooth(lead - habits * known, OWN_LEVEL_DAYS) / (smooth(known, OWN_LEVEL_DAYS) + PRIOR_REPORTS)
    return window.values - habits * known


def _collapse(window: Window, known: np.ndarray) -> np.ndarray:
    """Days × establishments: 0 on ordinary days, rising to 1 as the others' occupancy falls to nothing."""
    level, scale, survey = window.level.astype(np.float32), window.scale.astype(np.float32), window.groups["survey"]
    change = of_others(window.values * scale, survey) / (of_others(known * level, survey) + level.mean() / 2 + 1e-6)
    return ((-change - ORDINARY_FALL) / (1 - ORDINARY_FALL)).clip(0, 1)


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
    return np.ascontiguousarray((weights @ grid.T).T)


def group_sums(grid: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Days × groups, with a last column of zeros for code −1."""
    return loops.group_sums(plain(grid), codes)


def of_others(grid: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each day and establishment, the sum over the other members of its group."""
    return loops.of_others(plain(grid), codes, group_sums(grid, codes))
