"""What holidays, listed events and recurring peaks do to occupancy.

On a special day, an establishment whose ordinary occupancy is b has b + α (1 − b) + γ b. A festival fills the empty
beds, so α is near one; a holiday that empties business hotels has γ below zero. Both are learnt from the reports of all
years in the window. The effect is taken out before the model is fitted, so it does not spill into the days around.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from imputation_pipeline.hotels.arrays import day_numbers
from imputation_pipeline.hotels.balancing import noise
from imputation_pipeline.hotels.model.ordinary import ordinary_values
from imputation_pipeline.hotels.model.recurring import recurring_peaks
from imputation_pipeline.hotels.model.window import Window
from imputation_pipeline.hotels.public_holidays import public_holidays
from imputation_pipeline.hotels.settings import Settings

SIZES = np.array([0.02, 0.1, 0.5])
"""Before any report, α and γ have one of these standard deviations, each as likely as the others."""
SHARED = 0.15
"""The share of the variance that the reports of one occasion have in common."""
YEAR_TO_YEAR = 0.3
"""The relative spread of an event's effect from one occasion to the next."""
LARGEST_SURPRISE = 3


class SpecialDay(NamedTuple):
    """One event in one place, with all its occasions."""

    name: str
    days: np.ndarray
    units: np.ndarray

    @property
    def cells(self) -> tuple[np.ndarray, ...]:
        return np.ix_(self.days, self.units)

    @property
    def first_days(self) -> np.ndarray:
        """For each of its days, the first day of that occasion."""
        return np.maximum.accumulate(np.where(np.diff(self.days, prepend=-2) > 1, self.days, 0))


@dataclass(frozen=True, eq=False)
class SpecialEffects:
    """In standard units."""

    effect: np.ndarray
    """Days × establishments."""
    deviations: list[tuple[SpecialDay, np.ndarray]]
    """For the cells of each special day, the standard error of its effect."""

    def add_errors(self, errors: np.ndarray, window: Window, days: slice, seed: int) -> None:
        """Add to the draws for these days of the window an error that each occasion's establishments share."""
        for special, deviation in self.deviations:
            at = (special.days >= days.start) & (special.days < days.stop)
            occasion = day_numbers(window.panel.dates)[special.first_days[at]]
            drawn = noise.normals(noise.keys([special.name], seed, "special"), occasion, errors.shape[2])
            unknown = (window.panel.missing[special.cells] & ~window.known[special.cells])[at]
            cells = np.ix_(special.days[at] - days.start, special.units)
            errors[cells] += (deviation[at] * unknown)[..., None] * drawn[:, None]


def special_effects(window: Window, settings: Settings) -> SpecialEffects:
    listed = list(_listed(window, settings))
    usable = _outside(window, listed)
    specials = listed + list(_unlisted(window, usable))
    effect = np.zeros(window.values.shape, np.float32)
    if not specials:
        return SpecialEffects(effect, [])

    usable = _outside(window, specials)
    ordinary = ordinary_values(window, usable)
    variance = _variances(window.values - ordinary, usable)
    local = {special.name for special in listed if len(special.units) < len(window.ids)}
    deviations, learnt = [], []
    # A town's event without any report comes last, and is expected to be like the other listed ones.
    for special in sorted(specials, key=lambda special: not window.known[special.cells].any()):
        cells = special.cells
        expected, reports = ordinary[cells] + effect[cells], _reports_of_occasion(window, special)
        columns = _columns(window, special, expected)
        weights = window.known[cells] / (variance[special.units] * (1 + SHARED * (reports - 1).clip(0)))
        coefficients, covariance = _posterior(columns, window.values[cells] - expected, weights)
        if special.name in local and weights.any():
            learnt.append(coefficients)
        elif special.name in local:
            coefficients = np.mean([*learnt, np.zeros(2)], axis=0)
        own = columns @ coefficients
        effect[cells] += own
        unsure = np.einsum("dui,ij,duj->du", columns, covariance, columns) + (YEAR_TO_YEAR * own) ** 2
        deviations.append((special, np.sqrt(unsure) / (1 + SHARED * reports)))
    return SpecialEffects(effect, deviations)


def _columns(window: Window, special: SpecialDay, expected: np.ndarray) -> np.ndarray:
    """Its days × establishments × 2, in standard units: the empty beds and the full ones, which α and γ multiply."""
    level, scale = window.level[special.units], window.scale[special.units]
    occupancy = (level + scale * expected).clip(0, 1)
    return np.stack([1 - occupancy, occupancy], axis=2) / scale[:, None]


def _reports_of_occasion(window: Window, special: SpecialDay) -> np.ndarray:
    """Its days × 1: how many reports the day's whole occasion has."""
    occasion = np.unique(special.first_days, return_inverse=True)[1]
    return np.bincount(occasion, window.known[special.cells].sum(axis=1))[occasion, None]


def _listed(window: Window, settings: Settings) -> Iterator[SpecialDay]:
    """The holidays and events that fall in the window, those that hold everywhere first."""
    frame, dates = window.panel.frame, window.panel.dates
    events = frame.events
    if settings.holidays:
        events = pd.concat([public_holidays(settings.holidays, dates), events])
    towns = frame.groups("municipality", np.array(0))[1]
    for (town, name), rows in events.fillna({"municipality": ""}).groupby(["municipality", "event"]):
        starts, stops = dates.searchsorted(rows.first_day), dates.searchsorted(rows.last_day, side="right")
        days = np.unique(np.concatenate(list(map(np.arange, starts, stops))))
        in_town = np.isin(window.groups["municipality"], np.flatnonzero(towns == town))
        units = np.flatnonzero(in_town | (town == ""))
        if len(days) and len(units):
            yield SpecialDay(f"{name} {town}", days, units)


def _unlisted(window: Window, usable: np.ndarray) -> Iterator[SpecialDay]:
    town, dates = window.groups["municipality"], window.panel.dates
    if town.max() < 0 or len(dates) < 370:
        return
    residuals = window.values - ordinary_values(window, usable)
    surprises = (residuals / np.sqrt(_variances(residuals, usable))).clip(-LARGEST_SURPRISE, 2 * LARGEST_SURPRISE)
    names = window.panel.frame.groups("municipality", np.array(0))[1]
    for code, days in recurring_peaks(window, surprises, usable):
        yield SpecialDay(f"peak {names[code]}", days, np.flatnonzero(town == code))


def _outside(window: Window, specials: list[SpecialDay]) -> np.ndarray:
    """The known days that are not special."""
    usable = window.known.copy()
    for special in specials:
        usable[special.cells] = False
    return usable


def _variances(residuals: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Each establishment's, from its mean absolute residual so that the peaks count little, pulled to the survey's."""
    sums, count = (np.abs(residuals) * usable).sum(axis=0), usable.sum(axis=0, dtype=np.float32)
    typical = (sums.sum() + 0.5) / (count.sum() + 1)
    return np.pi / 2 * ((sums + 20 * typical) / (count + 20)) ** 2


def _posterior(columns: np.ndarray, target: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of α and γ, averaged over `SIZES` by how well each explains the reports."""
    information = np.einsum("dui,duj,du->ij", columns, columns, weights)
    pull = np.einsum("dui,du->i", columns, weights * target)
    covariances = np.linalg.inv(information + np.eye(2) / SIZES[:, None, None] ** 2)
    means = covariances @ pull
    chances = softmax(means @ pull / 2 + np.log(np.linalg.det(covariances)) / 2 - 2 * np.log(SIZES))
    mean = chances @ means
    return mean, np.tensordot(chances, covariances + (means - mean)[:, :, None] * (means - mean)[:, None], 1)
