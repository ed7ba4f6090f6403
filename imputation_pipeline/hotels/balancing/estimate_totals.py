"""Fit a month's estimates to the totals that establishments gave for it. Arrays are days × establishments × origins."""

from dataclasses import dataclass

import numpy as np

from imputation_pipeline.hotels.balancing import to_totals
from imputation_pipeline.hotels.balancing.fixed_sums import fit_sum
from imputation_pipeline.hotels.balancing.to_totals import Bounds, Rooms
from imputation_pipeline.hotels.monthly_totals import MonthTotals
from imputation_pipeline.hotels.survey import Flows, Panel


@dataclass(frozen=True, eq=False)
class EstimatedTotals:
    """Each method changes the estimates that it is given in place."""

    totals: MonthTotals
    panel: Panel
    reported: Flows
    """The month's days and the one after them."""
    limit: np.ndarray
    """Days × establishments: the most nights, unless a total needs more."""
    whole: bool

    def bounds(self, nights: np.ndarray) -> Bounds:
        """What the reports allow. Whole guests also keep to as many nights as the month has occupied rooms."""
        missing = self.panel.missing[..., None]
        bounds = Bounds(*(np.where(missing, bound[1:], nights) for bound in self.reported.night_before()))
        if not self.whole:
            return bounds
        rooms = Rooms.of(self.panel, self.totals, np.arange(nights.shape[1]))
        empty = to_totals.days_without_a_room(nights.sum(axis=2), bounds.over_origins(), rooms)
        return bounds.at_least_on(empty[..., None])

    def fit_nights(self, nights: np.ndarray, mix: np.ndarray, bounds: Bounds, among: np.ndarray | bool = True) -> None:
        """The night before the month plays no part, so the month's last night does not depend on earlier months."""
        units = np.flatnonzero(among & ~np.isnan(self.totals.nights))
        if not len(units):
            return
        within, total = bounds.of(units), self.totals.nights[units]
        # A trace of the mix divides the guests of a month that was proposed as empty.
        start = nights[:, units] + 1e-4 * mix[:, units] * (within.least < within.most)
        sums = to_totals.for_each_origin(start, within, total, self.totals.nights_by_origin[units], self.whole)
        beds, rooms = self.limit[:, units], Rooms.of(self.panel, self.totals, units)
        daily = to_totals.fit_days(start.sum(axis=2), within.over_origins(), beds, total, rooms, self.whole)
        nights[:, units] = to_totals.fit_origins(start, within, daily, sums, self.whole)
        self.allow_for_arrivals(nights, bounds, np.full(nights.shape[1:], np.nan), among)

    def allow_for_arrivals(
        self, nights: np.ndarray, bounds: Bounds, opening: np.ndarray, among: np.ndarray | bool = True
    ) -> None:
        """Smooth the nights that rise by more guests than arrived in the month."""
        units = np.flatnonzero(among & ~np.isnan(self.totals.arrivals))
        if not len(units):
            return
        arrivals = self.totals.arrivals[units], self.totals.arrivals_by_origin[units]
        beds = np.fmax(self.limit, np.floor(self.panel.beds))[:, units]
        reported = (flow[:-1, units] for flow in (self.reported.arrivals, self.reported.departures))
        settled = to_totals.settled_arrivals(nights[:, units], opening[units], *reported)
        nights[:, units] = to_totals.fit_to_arrivals(
            nights[:, units], bounds.of(units), beds, opening[units], settled, arrivals, self.whole
        )

    def fit_arrivals(self, arrivals: np.ndarray, bounds: Bounds) -> None:
        units = np.flatnonzero(~np.isnan(self.totals.arrivals))
        within, start = bounds.of(units), arrivals[:, units]
        given = self.totals.arrivals[units], self.totals.arrivals_by_origin[units]
        sums = to_totals.for_each_origin(start, within, *given, self.whole)
        arrivals[:, units] = fit_sum(start, within.least, within.most, sums, whole=self.whole)
