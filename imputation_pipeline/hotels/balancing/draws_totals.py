"""Fit a month's draws to the totals that establishments gave for it. Arrays are days × establishments × draws."""

from dataclasses import dataclass

import numpy as np

from imputation_pipeline.hotels.arrays import or_else
from imputation_pipeline.hotels.balancing.balance import Constraints
from imputation_pipeline.hotels.balancing.fixed_sums import calmed, fit_sum, growth
from imputation_pipeline.hotels.balancing.to_totals import (
    Bounds,
    Rooms,
    days_without_a_room,
    fit_days,
    fit_rooms,
    settled_arrivals,
)
from imputation_pipeline.hotels.monthly_totals import MonthTotals


@dataclass(frozen=True, eq=False)
class DrawnTotals:
    """Each method changes the draws that it is given in place."""

    totals: MonthTotals
    given: Constraints
    beds: np.ndarray
    """Days × establishments × 1: the most nights of a draw, unless its total needs more."""
    whole: bool

    def within_rooms(self, nights: np.ndarray, bounds: Bounds) -> Bounds:
        """The bounds that also keep each draw's guests to as many nights as the month has occupied rooms."""
        few = self.whole & (self.totals.occupied_rooms < np.nansum(self.given.panel.occupied_rooms, 0) + len(nights))
        unit, draw = np.nonzero(np.broadcast_to(few[:, None], nights.shape[1:]))
        within = Bounds(*(_series(grid, nights, unit, draw) for grid in (bounds.least, bounds.most)))
        empty, rooms = np.zeros(nights.shape, bool), Rooms.of(self.given.panel, self.totals, unit)
        empty[:, unit, draw] = days_without_a_room(nights[:, unit, draw], within, rooms)
        return bounds.at_least_on(empty)

    def fit_nights(self, nights: np.ndarray, bounds: Bounds, among: np.ndarray) -> None:
        """`among` marks the establishments × draws to fit. The night before the month plays no part."""
        unit, draw = np.nonzero(among & ~np.isnan(self.totals.nights)[:, None])
        least, most, beds = (_series(grid, nights, unit, draw) for grid in (bounds.least, bounds.most, self.beds))
        total, rooms = self.totals.nights[unit], Rooms.of(self.given.panel, self.totals, unit)
        nights[:, unit, draw] = fit_days(nights[:, unit, draw], Bounds(least, most), beds, total, rooms, self.whole)
        self.allow_for_arrivals(nights, bounds, np.full(among.shape, np.nan), among)

    def allow_for_arrivals(
        self, nights: np.ndarray, bounds: Bounds, opening: np.ndarray, among: np.ndarray | bool = True
    ) -> None:
        """Smooth the draws that rise by more guests than arrived in the month."""
        unit, draw = np.nonzero(np.broadcast_to(among & ~np.isnan(self.totals.arrivals)[:, None], opening.shape))
        least, most, beds = (_series(grid, nights, unit, draw) for grid in (bounds.least, bounds.most, self.beds))
        series, before = nights[:, unit, draw], opening[unit, draw]
        settled = self._settled(series, before, unit)
        allowed = self.totals.arrivals[unit] - np.nansum(settled, axis=0)
        most = np.minimum(most, beds)
        nights[:, unit, draw] = calmed(series, least, most, before, np.isnan(settled), allowed, whole=self.whole)

    def fit_arrivals(self, arrivals: np.ndarray, nights: np.ndarray, opening: np.ndarray) -> None:
        units = np.flatnonzero(~np.isnan(self.totals.arrivals))
        guests, before = nights[:, units], opening[units]
        settled = self._settled(guests, before, units[:, None])
        least, most = or_else(settled, growth(guests, before)), or_else(settled, guests)
        total = self.totals.arrivals[units, None]
        arrivals[:, units] = fit_sum(arrivals[:, units], least, most, total, whole=self.whole)

    def fit_rooms(self, rooms: np.ndarray, nights: np.ndarray) -> None:
        panel, units = self.given.panel, np.flatnonzero(~np.isnan(self.totals.occupied_rooms))
        offered, reported = (grid[:, units, None] for grid in (panel.rooms, panel.occupied_rooms))
        most = np.fmin(nights[:, units], np.floor(offered) if self.whole else offered)
        total = self.totals.occupied_rooms[units, None]
        rooms[:, units] = fit_rooms(or_else(reported, rooms[:, units]), most, np.isnan(reported), total, self.whole)

    def _settled(self, nights: np.ndarray, opening: np.ndarray, units: np.ndarray) -> np.ndarray:
        departures = self.given.reported.departures[:-1].sum(axis=2)
        return settled_arrivals(nights, opening, self.given.panel.arrivals[:, units], departures[:, units])


def _series(grid: np.ndarray, like: np.ndarray, unit: np.ndarray, draw: np.ndarray) -> np.ndarray:
    return np.broadcast_to(grid, like.shape)[:, unit, draw]
