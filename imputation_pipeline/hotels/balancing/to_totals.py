"""The steps that fit nights, arrivals and rooms to monthly totals, for the estimates and for the draws.

Arrays are days × establishments × origins, unless a function says otherwise. A figure that is already settled has equal
bounds. A total without origins is divided among them as the estimates are.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imputation_pipeline.hotels.arrays import or_else, ratio
from imputation_pipeline.hotels.balancing.fixed_sums import calmed, fit_sum, fit_sum_within, growth
from imputation_pipeline.hotels.monthly_totals import MonthTotals
from imputation_pipeline.hotels.survey import Panel
from imputation_pipeline.hotels.vocabulary import TOLERANCE

RAKING_ROUNDS = 8
SMALLEST_ROOM_SHARE = 0.001


@dataclass(frozen=True, eq=False)
class Bounds:
    least: np.ndarray
    most: np.ndarray

    def of(self, units: np.ndarray) -> "Bounds":
        return Bounds(self.least[:, units], self.most[:, units])

    def at_least_on(self, days: np.ndarray) -> "Bounds":
        """These bounds, with some days settled at their least."""
        return Bounds(self.least, np.where(days, self.least, self.most))

    def over_origins(self) -> "Bounds":
        return Bounds(self.least.sum(axis=2), self.most.sum(axis=2))

    def with_last_day(self, values: np.ndarray) -> "Bounds":
        """These bounds, with the last day settled at `values`."""
        earlier = (np.broadcast_to(bound, (len(bound), *values.shape))[:-1] for bound in (self.least, self.most))
        return Bounds(*(np.concatenate([bound, values[None]]) for bound in earlier))


class Rooms(NamedTuple):
    """Days × series of the rooms on offer and of those reported as occupied, and the month's total; NaN if unknown."""

    offered: np.ndarray
    reported: np.ndarray
    total: np.ndarray

    @classmethod
    def of(cls, panel: Panel, totals: MonthTotals, units: np.ndarray) -> "Rooms":
        return cls(panel.rooms[:, units], panel.occupied_rooms[:, units], totals.occupied_rooms[units])


def for_each_origin(
    values: np.ndarray, bounds: Bounds, total: np.ndarray, by_origin: np.ndarray, whole: bool
) -> np.ndarray:
    """Establishments × origins: `by_origin` where it is given, and otherwise a division of `total`."""
    sums, least, most = (days.sum(axis=0).T for days in (values, bounds.least, bounds.most))
    return or_else(by_origin, fit_sum(sums, least, most, total, whole=whole).T)


def fit_days(
    nights: np.ndarray, bounds: Bounds, beds: np.ndarray, total: np.ndarray, rooms: Rooms, whole: bool
) -> np.ndarray:
    """Days × series, without origins: nights that add up to `total`, and that can occupy the month's `rooms`."""
    nights = fit_sum_within(nights, bounds.least, bounds.most, beds, total, whole=whole)
    return nights if np.isnan(rooms.total).all() else _even_enough(nights, bounds, rooms, whole)


def days_without_a_room(nights: np.ndarray, bounds: Bounds, rooms: Rooms) -> np.ndarray:
    """Days × series. In whole numbers a night with guests takes a room, so too few rooms leave some days empty.

    The days that keep their guests lie together, around the fullest week, so that they need few arrivals.
    """
    apart = np.abs(np.arange(len(nights))[:, None] - np.arange(len(nights)))
    fullest = (np.exp(-apart / 3) @ nights).argmax(axis=0)
    nearness = np.where(bounds.most > 0, len(nights) - apart[:, fullest], 0)
    priority = np.where(np.isnan(rooms.reported), np.where(bounds.least > 0, np.inf, nearness), -1)
    rank = np.argsort(np.argsort(-priority, axis=0, kind="stable"), axis=0)
    empty = rank >= rooms.total - np.nansum(rooms.reported, axis=0)
    return empty & (np.isinf(bounds.most) & ~empty).any(axis=0)


def _even_enough(nights: np.ndarray, bounds: Bounds, rooms: Rooms, whole: bool) -> np.ndarray:
    """Each occupied room has a first guest. These are raised to the total of rooms, and further guests give way."""
    offered = or_else(np.floor(rooms.offered) if whole else rooms.offered, np.inf)
    most = np.minimum(or_else(rooms.reported, offered), bounds.most)
    at = np.flatnonzero(np.minimum(nights, most).sum(axis=0) < rooms.total - TOLERANCE)
    first = np.minimum(nights, most)[:, at]
    further = nights[:, at] - first
    first = fit_sum(first, first, most[:, at], rooms.total[at], whole=whole)
    least, left = (bounds.least[:, at] - first).clip(0), (nights[:, at] - first).sum(axis=0)
    evened = first + fit_sum(further, least, further, left, whole=whole)
    keeps_its_sum = np.abs((evened - nights[:, at]).sum(axis=0)) < TOLERANCE
    nights[:, at[keeps_its_sum]] = evened[:, keeps_its_sum]
    return nights


def fit_origins(nights: np.ndarray, bounds: Bounds, daily: np.ndarray, totals: np.ndarray, whole: bool) -> np.ndarray:
    """Rake the nights to `totals`, establishments × origins, and as nearly as may be to each day's sum, `daily`."""
    least, most = bounds.least, bounds.most
    if nights.shape[2] == 1:
        return daily[..., None]
    for _ in range(RAKING_ROUNDS):
        spare = fit_sum(nights, least, most, totals) - least
        nights = np.minimum(least + spare * ratio(daily - least.sum(axis=2), spare.sum(axis=2), 0)[..., None], most)

    # The origins are settled in turn, the largest last, and each takes up what those before it left of a day.
    units, settled, expected = np.arange(len(totals)), np.zeros(daily.shape), np.zeros(daily.shape)
    reserved = least.sum(axis=2)
    for origin in np.argsort(totals, axis=1, kind="stable").T:
        at = np.s_[:, units, origin]
        expected += nights[at]
        reserved -= least[at]
        left = daily - settled - reserved
        nights[at] = fit_sum_within(expected - settled, least[at], most[at], left, totals[at[1:]], whole=whole)
        settled += nights[at]
    return nights


def fit_rooms(rooms: np.ndarray, most: np.ndarray, free: np.ndarray, totals: np.ndarray, whole: bool) -> np.ndarray:
    """Here origins do not count. A night with guests keeps at least one room, or a part of one."""
    least = np.minimum(most, 1) if whole else SMALLEST_ROOM_SHARE * most
    least, most = (np.where(free, bound, rooms) for bound in (least, most))
    return np.where(free, fit_sum(rooms, least, most, or_else(totals, 0), whole=whole), rooms)


def settled_arrivals(
    nights: np.ndarray, opening: np.ndarray, arrivals: np.ndarray, departures: np.ndarray
) -> np.ndarray:
    """The arrivals that were reported, or that follow from reported departures. NaN on the other days."""
    change = np.diff(nights, axis=0, prepend=or_else(opening, nights[0])[None])
    return or_else(arrivals, (change + departures).clip(0, nights))


def fit_to_arrivals(
    nights: np.ndarray,
    bounds: Bounds,
    beds: np.ndarray,
    opening: np.ndarray,
    settled: np.ndarray,
    arrivals: tuple[np.ndarray, np.ndarray],
    whole: bool,
) -> np.ndarray:
    """Nights that rise no more than the month's `arrivals`, in all and by origin, can explain.

    `settled` are as `settled_arrivals` gives them.
    """
    counted, known = np.isnan(settled), np.nansum(settled, axis=0)
    total, by_origin = arrivals
    needed = (growth(nights, opening) * counted).sum(axis=0)
    part = ratio(total - known.sum(axis=1), needed.sum(axis=1), np.inf).clip(max=1)
    allowed = or_else(by_origin - known, needed * part[:, None])
    nights = nights.copy()
    for origin in np.flatnonzero((needed > allowed).any(axis=0)):
        at = np.s_[..., origin]
        most = np.minimum(bounds.most[at], beds - nights.sum(axis=2) + nights[at])
        nights[at] = calmed(nights[at], bounds.least[at], most, opening[at], counted[at], allowed[at], whole=whole)
    return nights
