"""Step 5: turn a month's proposal into figures that keep every identity, changing it as little as possible.

For each establishment, origin and day:

    N(t−1) + A(t) − D(t) = N(t),    0 ≤ A(t) ≤ N(t),    0 ≤ D(t) ≤ N(t−1)

Nights are settled first, then arrivals; departures follow. No step is recursive, so a day depends only on its
neighbours, and on its month's total if there is one.
"""

from dataclasses import dataclass

import numpy as np

from imputation_pipeline.hotels.arrays import or_else, ratio
from imputation_pipeline.hotels.balancing import to_totals
from imputation_pipeline.hotels.balancing.estimate_totals import EstimatedTotals
from imputation_pipeline.hotels.balancing.proposal import Proposal
from imputation_pipeline.hotels.balancing.to_totals import Bounds
from imputation_pipeline.hotels.monthly_totals import MonthTotals
from imputation_pipeline.hotels.survey import Flows, Panel, Rates
from imputation_pipeline.hotels.vocabulary import TOLERANCE, Adjustment, Source


@dataclass(frozen=True, eq=False)
class Constraints:
    """What a month's figures must agree with."""

    panel: Panel
    reported: Flows
    """The month's days and the one after them."""
    opening: np.ndarray
    """Guests of the night before the month, establishments × origins; NaN where unknown."""
    closing: np.ndarray
    """Guests that a stored next month expects on the last night, establishments × origins; NaN for no demand."""
    rates: Rates
    has_flows: bool
    has_rooms: bool
    rounding: np.ndarray | None
    """For whole numbers, an offset in [0, 1) per establishment; see `share_out`."""
    most_nights: np.ndarray | None = None
    """Days × establishments: a limit in place of the beds, for a draw that uses extra beds."""
    totals: MonthTotals | None = None

    @property
    def is_whole(self) -> bool:
        return self.rounding is not None

    @property
    def fitting(self) -> EstimatedTotals | None:
        """What fits the estimates to the month's totals, if it has any."""
        if self.totals is None:
            return None
        limit = or_else(self.panel.beds if self.most_nights is None else self.most_nights, 0)
        limit = np.floor(limit) if self.is_whole else limit
        return EstimatedTotals(self.totals, self.panel, self.reported, limit, self.is_whole)


@dataclass(frozen=True, eq=False)
class Balanced:
    """`flows` are days × establishments × origins, the rest days × establishments."""

    flows: Flows
    occupied_rooms: np.ndarray
    source: np.ndarray
    adjustments: np.ndarray


class _Record:
    def __init__(self, proposal: Proposal) -> None:
        self.source = proposal.source.copy()
        self.flags = np.zeros(self.source.shape, np.int16)

    def mark(self, adjustment: Adjustment, where: np.ndarray) -> None:
        self.flags |= where * np.int16(adjustment)


def balance(proposal: Proposal, mix: np.ndarray, given: Constraints) -> Balanced:
    """`mix` divides each proposed night among origins."""
    panel, record = given.panel, _Record(proposal)
    least, most = given.reported.night_before()
    nights = _nights(proposal, mix, given, least[1:], most[1:], record)
    total = nights.sum(axis=2)
    arrivals = departures = np.full(nights.shape, np.nan)
    if given.has_flows:
        assumed = np.isnan(given.opening) & (least[0] < most[0])
        record.flags[0, assumed.any(axis=1) & panel.is_open[0]] |= Adjustment.night_before_assumed
        before = np.concatenate([or_else(given.opening, nights[0].clip(least[0], most[0]))[None], nights[:-1]])
        arrivals, departures = _arrivals_and_departures(proposal, nights, total, before, given, record)
    rooms = _rooms(proposal, total, given, record) if given.has_rooms else np.full(total.shape, np.nan)

    if given.rounding is not None:
        record.mark(Adjustment.rounded, panel.missing)
    record.source[~panel.is_open] = Source.closing
    record.source[panel.reported] = Source.observed
    return Balanced(Flows(arrivals, departures, nights), rooms, record.source, record.flags)


def share_out(amount: np.ndarray, weights: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
    """Divide each amount over the last axis in proportion to `weights`.

    With an `offset` the parts are whole: the running sums are rounded down after adding it. Over uniform offsets no
    origin gains or loses, and with one offset for a month the parts change little from day to day.
    """
    if weights.shape[-1] == 1:
        return amount[..., None]
    parts = weights * ratio(amount, weights.sum(axis=-1), 0)[..., None]
    if offset is None:
        return parts
    return np.diff(np.floor(parts.cumsum(axis=-1).round(9) + offset[:, None]), axis=-1, prepend=0)


def _whole(values: np.ndarray, given: Constraints) -> np.ndarray:
    return values if given.rounding is None else np.rint(values)


def _nights(
    proposal: Proposal, mix: np.ndarray, given: Constraints, least: np.ndarray, most: np.ndarray, record: _Record
) -> np.ndarray:
    """Within the beds, unless the next day's report, which allows `least` to `most`, says otherwise."""
    panel = given.panel
    limit = panel.beds if given.most_nights is None else given.most_nights
    wanted = np.minimum(_whole(proposal.nights, given), limit if given.rounding is None else np.floor(limit))
    wanted[wanted < TOLERANCE] = 0
    fewest = least.sum(axis=2)
    extra = share_out(np.maximum(wanted - fewest, 0), np.maximum(wanted[..., None] * mix - least, 0), given.rounding)
    nights = np.minimum(least + extra, most)

    deduced = panel.missing & (most.sum(axis=2) <= fewest)
    free = panel.missing & ~deduced
    record.source[deduced] = Source.deduced
    record.mark(Adjustment.nights_capped_at_beds, free & (proposal.nights > limit + TOLERANCE))
    record.mark(Adjustment.nights_bounded_by_next_report, free & (np.abs(nights.sum(axis=2) - wanted) > TOLERANCE))

    nights = np.where(panel.missing[..., None], nights, or_else(given.reported.nights[:-1], 0))
    if fitting := given.fitting:
        bounds = fitting.bounds(nights)
        fitting.fit_nights(nights, mix, bounds)

    held = panel.missing[-1] & (np.abs(nights[-1] - given.closing) > TOLERANCE).any(axis=1)
    nights[-1, held] = given.closing[held]
    record.source[-1, held] = proposal.source[-1, held]
    record.flags[-1, held] = Adjustment.nights_held_to_stored_month
    if fitting:
        bounds = bounds.with_last_day(nights[-1])
        fitting.fit_nights(nights, mix, bounds, among=held)
        fitting.allow_for_arrivals(nights, bounds, given.opening)
        record.mark(Adjustment.nights_fitted_to_total, panel.missing & ~np.isnan(fitting.totals.nights))
    return nights


def _arrivals_and_departures(
    proposal: Proposal, nights: np.ndarray, total: np.ndarray, before: np.ndarray, given: Constraints, record: _Record
) -> tuple[np.ndarray, np.ndarray]:
    """An origin's arrivals lie between its growth and its nights. The proposal moves only as far as that demands."""
    panel = given.panel
    reported_arrivals, reported_departures = given.reported.arrivals[:-1], given.reported.departures[:-1]
    growth = nights - before
    settled = or_else(reported_arrivals, np.maximum(growth + reported_departures, 0))
    is_free = np.isnan(settled)
    least = np.where(is_free, np.maximum(growth, 0), settled)
    room = np.minimum(nights, before) * is_free

    wanted = _whole(or_else(proposal.arrivals, or_else(given.rates.arrivals_per_night, 0) * total), given)
    fewest = least.sum(axis=2)
    extra = np.clip(wanted - fewest, 0, room.sum(axis=2))
    arrivals = np.minimum(least + share_out(extra, room, given.rounding), np.where(is_free, nights, np.inf))
    imputed = panel.is_open & is_free.any(axis=2)
    if fitting := given.fitting:
        fitting.fit_arrivals(arrivals, Bounds(least, least + room))
        record.mark(Adjustment.arrivals_fitted_to_total, imputed & ~np.isnan(fitting.totals.arrivals))
    departures = or_else(reported_departures, np.maximum(arrivals - growth, 0))

    record.mark(Adjustment.arrivals_from_ratio, imputed & (panel.reported | np.isnan(proposal.arrivals)))
    record.mark(Adjustment.arrivals_moved, imputed & (np.abs(fewest + extra - wanted) > TOLERANCE))
    record.mark(Adjustment.arrivals_derived, panel.reported & ~imputed & np.isnan(reported_arrivals).any(axis=2))
    record.mark(Adjustment.departures_derived, panel.reported & np.isnan(reported_departures).any(axis=2))
    return arrivals, departures


def _rooms(proposal: Proposal, nights: np.ndarray, given: Constraints, record: _Record) -> np.ndarray:
    """The proposal's persons per room, within the rooms and the nights; zero only with the nights."""
    panel = given.panel
    usable = (proposal.occupied_rooms > 0) & (proposal.nights > 0)
    usual = or_else(given.rates.rooms_per_night, 1)
    wanted = nights * np.where(usable, ratio(proposal.occupied_rooms, proposal.nights), usual)
    most = np.fmin(nights, panel.rooms)
    if given.rounding is not None:
        wanted, most = np.maximum(np.rint(wanted), nights > 0), np.floor(most)
    rooms = or_else(panel.occupied_rooms, np.minimum(wanted, most))

    imputed = panel.is_open & np.isnan(panel.occupied_rooms)
    moved = np.abs(rooms - _whole(proposal.occupied_rooms, given)) > TOLERANCE
    if given.totals:
        fitted = imputed & ~np.isnan(given.totals.occupied_rooms)
        rooms = to_totals.fit_rooms(rooms, most, fitted, given.totals.occupied_rooms, given.is_whole)
        record.mark(Adjustment.rooms_fitted_to_total, fitted)
    record.mark(Adjustment.rooms_from_ratio, imputed & (panel.reported | (~usable & (nights > 0))))
    record.mark(Adjustment.rooms_moved, panel.missing & usable & moved)
    return rooms
