"""Balance all draws of a month at once, on their totals over origins.

A draw's nights are bounded as the estimate's are. Its arrivals are the growth in guests plus a share of the guests
who could have stayed on, and its rooms a share of its nights, so the identities hold by construction:

    A(t) = max(N(t) − N(t−1), 0) + share · min(N(t), N(t−1)),    0 ≤ share ≤ 1
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import day_numbers, labelled, or_else, positions, ratio
from imputation_pipeline.hotels.balancing import noise
from imputation_pipeline.hotels.balancing.balance import Balanced, Constraints
from imputation_pipeline.hotels.balancing.bounded import before_cut
from imputation_pipeline.hotels.balancing.draws import DRAWN, draw_columns, draw_values
from imputation_pipeline.hotels.balancing.draws_totals import DrawnTotals
from imputation_pipeline.hotels.balancing.origin_mix import OriginMix
from imputation_pipeline.hotels.balancing.proposal import Proposal, Scatter, Uncertainty
from imputation_pipeline.hotels.balancing.seams import Neighbour
from imputation_pipeline.hotels.balancing.to_totals import Bounds
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import DAY, Survey
from imputation_pipeline.hotels.vocabulary import Adjustment, Source
from imputation_pipeline.schemas import checked
from imputation_pipeline.spill import allocate, release_pages
from imputation_pipeline.stats.threads import in_threads

COMMON_LASTING = 0.05
"""The share of a ratio's lasting error that all establishments have in common."""
WIDEST_SHARE = 0.35
VALUES_AT_ONCE = 60_000


class DrawsBuilder:
    """Builds the table `DRAWS` for `months`. It is given each month in turn, and may be given the one before first."""

    def __init__(
        self,
        survey: Survey,
        settings: Settings,
        mix: OriginMix,
        months: Sequence[pd.Period],
        before: Neighbour | None,
        after: Neighbour | None,
        nights_only: bool = False,
    ) -> None:
        self.survey, self.settings, self.mix, self.months = survey, settings, mix, months
        self.before, self.after = before, after
        has = (True, survey.has_flows, survey.has_rooms)
        self.variables = list(DRAWN[:1] if nights_only else compress(DRAWN, has))
        self.keys: dict[str, np.ndarray] = {}
        self.filled = 0
        self.values: np.ndarray | None = None
        self.last_night: dict[pd.Period, np.ndarray] = {}

    def add(self, month: pd.Period, proposal: Proposal, balanced: Balanced, given: Constraints) -> None:
        if proposal.uncertainty is None:
            return
        beds = np.floor(proposal.uncertainty.most + 1e-3) if self.survey.is_whole else proposal.uncertainty.most
        totals = DrawnTotals(given.totals, given, beds[..., None], self.survey.is_whole) if given.totals else None
        nights, bounds = self._nights(proposal.uncertainty, beds, balanced, given)
        self._settle(month, nights, bounds, totals, balanced, given)
        opening = self._opening(month, nights[0], given)
        self.last_night = {month: nights[-1]}
        if month not in self.months:
            return
        day, unit = np.nonzero(self._has_draws(month))
        stored = self._new_rows(month, day, unit, balanced, given)
        if len(self.variables) == 1:
            stored[:] = nights.reshape(-1, nights.shape[2]).take(day * nights.shape[1] + unit, axis=0).T
        else:
            variables = _Variables(self.survey, self.settings, month, proposal.uncertainty, balanced, given)
            self._draw_variables(stored, (day, unit), nights, opening, variables)
            if totals:
                self._fit_arrivals_and_rooms(stored, (day, unit), nights, opening, totals)
        release_pages()

    def table(self) -> pd.DataFrame | None:
        if self.values is None:
            return None
        arrays = {name: column[: self.filled] for name, column in self.keys.items()}
        keys = {"establishment_id": labelled(arrays["unit"], self.survey.ids), "date": arrays["date"]}
        table = checked(pd.DataFrame(keys | {"origin_dispersion": arrays["mix"]}, copy=False), schemas.DRAWS)
        names = [column for name in self.variables for column in draw_columns(name, self.settings.imputations)]
        return pd.concat([table, pd.DataFrame(self.values[:, : self.filled].T, columns=names, copy=False)], axis=1)

    def _new_rows(
        self, month: pd.Period, day: np.ndarray, unit: np.ndarray, balanced: Balanced, given: Constraints
    ) -> np.ndarray:
        """Add a row for each of these days and establishments. Returns their values, (variables × draws) × rows."""
        if self.values is None:
            rows = sum(int(self._has_draws(each).sum()) for each in self.months)
            columns = len(self.variables) * self.settings.imputations
            self.values = allocate(columns * rows, np.float32, 4 * columns * rows).reshape(columns, rows)
            types = {"unit": np.int32, "date": given.panel.dates.dtype, "mix": np.float32}
            self.keys = {name: allocate(rows, dtype, self.values.nbytes) for name, dtype in types.items()}
        mix_is_known = given.panel.reported | (balanced.source == Source.deduced)
        dispersion = np.where(mix_is_known, 0, self.mix.dispersion(self.survey.rows_of(month)))
        new = slice(self.filled, self.filled + len(day))
        self.keys["unit"][new], self.keys["mix"][new] = unit, dispersion[day, unit]
        self.keys["date"][new] = given.panel.dates.to_numpy()[day]
        self.filled = new.stop
        return self.values[:, new]

    def _draw_variables(
        self,
        stored: np.ndarray,
        cells: tuple[np.ndarray, np.ndarray],
        nights: np.ndarray,
        opening: np.ndarray,
        variables: "_Variables",
    ) -> None:
        """Fill `stored` with the nights of these days and establishments, and the arrivals and rooms that follow."""
        _, units, count = nights.shape
        padded = np.concatenate([opening[None], nights]).reshape(-1, count)
        numbers, at_once = cells[0] * units + cells[1], max(1, VALUES_AT_ONCE // count)

        def draw(start: int) -> None:
            at = numbers[start : start + at_once]
            drawn = variables.of(at, padded.take(at + units, axis=0), padded.take(at, axis=0))
            stored[:, start : start + at_once] = np.hstack(drawn).T

        in_threads(draw, range(0, len(numbers), at_once), self.settings.cores)

    def _has_draws(self, month: pd.Period) -> np.ndarray:
        panel = self.survey.panel(self.survey.rows_of(month))
        lacks = (
            np.isnan(panel.arrivals) & self.survey.has_flows | np.isnan(panel.occupied_rooms) & self.survey.has_rooms
        )
        release_pages()
        return panel.missing | (panel.is_open & lacks)

    def _nights(
        self, drawn: Uncertainty, beds: np.ndarray, balanced: Balanced, given: Constraints
    ) -> tuple[np.ndarray, Bounds]:
        """Days × establishments × draws, and the bounds that the reports set."""
        estimate, free = _total(balanced.flows.nights), given.panel.missing & (balanced.source != Source.deduced)
        least, most = (
            np.where(free, _total(bound[1:]), estimate).astype(np.float32)[..., None]
            for bound in given.reported.night_before()
        )
        nights = np.rint(drawn.nights) if self.survey.is_whole else drawn.nights
        return np.minimum(np.maximum(nights, least), beds[..., None].clip(least, most)), Bounds(least, most)

    def _settle(
        self,
        month: pd.Period,
        nights: np.ndarray,
        bounds: Bounds,
        totals: DrawnTotals | None,
        balanced: Balanced,
        given: Constraints,
    ) -> None:
        """Fit the drawn `nights`, in place, to the month's totals and to a stored month after it."""
        if totals:
            bounds = totals.within_rooms(nights, bounds)
            totals.fit_nights(nights, bounds, np.ones(nights.shape[1:], bool))
        unjoined = nights[-1].copy()
        if self.after and month == self.months[-1] and self.survey.has_flows:
            nights[-1] = self._joined(self.after, month, unjoined, balanced, given)
        if totals:
            bounds = bounds.with_last_day(nights[-1])
            totals.fit_nights(nights, bounds, nights[-1] != unjoined)
            totals.allow_for_arrivals(nights, bounds, self._opening(month, unjoined * np.nan, given))

    def _joined(
        self, after: Neighbour, month: pd.Period, last_night: np.ndarray, balanced: Balanced, given: Constraints
    ) -> np.ndarray:
        """The stored draws of the next day need their stayers. A stored day without draws fixes the last night."""
        first, closing = (month + 1).start_time, _total(given.closing)[:, None]
        stayers = self._stored(after, first, "overnight_stays") - self._stored(after, first, "arrivals")
        held = (balanced.adjustments[-1] & Adjustment.nights_held_to_stored_month > 0)[:, None]
        stays_open = self.survey.whole.is_open[self.survey.rows_of(month).stop, :, None]
        fixed = np.isnan(stayers) & (held | (closing > 0) & stays_open)
        joined = np.where(fixed, closing, np.fmax(last_night, stayers))
        return np.where(given.panel.missing[-1, :, None], joined, last_night)

    def _fit_arrivals_and_rooms(
        self,
        stored: np.ndarray,
        cells: tuple[np.ndarray, np.ndarray],
        nights: np.ndarray,
        opening: np.ndarray,
        totals: DrawnTotals,
    ) -> None:
        """`stored` is (variables × draws) × cells, and is changed in place."""
        for name, values in list(zip(self.variables, np.split(stored, len(self.variables)), strict=True))[1:]:
            grid = np.zeros(nights.shape, np.float32)
            grid[cells] = values.T
            if name == "arrivals":
                totals.fit_arrivals(grid, nights, opening)
            else:
                totals.fit_rooms(grid, nights)
            values[:] = grid[cells].T

    def _opening(self, month: pd.Period, first_night: np.ndarray, given: Constraints) -> np.ndarray:
        """Establishments × draws: the guests of the night before the month."""
        if month - 1 in self.last_night:
            return self.last_night[month - 1]
        least, most = (_total(bound[0])[:, None] for bound in given.reported.night_before())
        opening = or_else(_total(given.opening)[:, None], first_night.clip(least, most))
        if self.before and month == self.months[0]:
            opening = or_else(self._stored(self.before, month.start_time - DAY, "overnight_stays"), opening)
        return opening.astype(np.float32)

    def _stored(self, neighbour: Neighbour, date: pd.Timestamp, variable: str) -> np.ndarray:
        """Establishments × draws; NaN where the stored month has no such draw."""
        values = np.full((len(self.survey.ids), self.settings.imputations), np.nan, np.float32)
        if neighbour.draws is not None and len(neighbour.draws):
            rows = neighbour.draws[neighbour.draws.date == date]
            unit = positions(rows.establishment_id, self.survey.ids)
            values[unit[unit >= 0]] = draw_values(rows, variable, values.shape[1])[unit >= 0]
        return values


class _Variables:
    """One month's draws of arrivals and rooms. Cells number its days × establishments."""

    def __init__(
        self,
        survey: Survey,
        settings: Settings,
        month: pd.Period,
        drawn: Uncertainty,
        balanced: Balanced,
        given: Constraints,
    ) -> None:
        self.survey, self.drawn, self.count = survey, drawn, settings.imputations
        self.first_day, panel = day_numbers(given.panel.dates)[0], given.panel
        grids = {
            "nights": _total(balanced.flows.nights),
            "arrivals": _total(balanced.flows.arrivals),
            "rooms": balanced.occupied_rooms,
            "reported_arrivals": panel.arrivals,
            "reported_departures": _total(given.reported.departures[:-1]),
            "reported_rooms": panel.occupied_rooms,
            "most_rooms": np.floor(panel.rooms) if survey.is_whole else panel.rooms,
        }
        self.grids = {name: grid.astype(np.float32).ravel() for name, grid in grids.items()}
        self.usual_rooms = or_else(given.rates.rooms_per_night, 1)
        self.keys = {name: noise.keys(survey.ids, settings.seed, name) for name in ("arrivals", "rooms")}
        self.lasting = {name: self._lasting(settings.seed, name, month) for name in self.keys}

    def of(self, cells: np.ndarray, nights: np.ndarray, before: np.ndarray) -> list[np.ndarray]:
        """Each variable as cells × draws, from the nights and those of the day before."""
        at, variables = {name: grid[cells] for name, grid in self.grids.items()}, [nights]
        if self.drawn.turnover is not None:
            kept = np.minimum(nights, before)
            growth = nights - kept
            replaced, guests = at["arrivals"] - _mean(growth), _mean(kept)
            share = self._shares(
                "arrivals", cells, ratio(replaced, guests, 0), guests, at["arrivals"], self.drawn.turnover
            )
            arrivals = growth + np.minimum(self._whole(share * kept), kept)
            rows = np.flatnonzero(~np.isnan(at["reported_departures"]))
            arrivals[rows] = (nights[rows] - before[rows] + at["reported_departures"][rows, None]).clip(0, nights[rows])
            variables.append(_unless_reported(arrivals, at["reported_arrivals"]))
        if self.drawn.rooms is not None:
            expected = or_else(ratio(at["rooms"], at["nights"]), self.usual_rooms[cells % len(self.usual_rooms)])
            share = self._shares("rooms", cells, expected, _mean(nights), at["rooms"], self.drawn.rooms)
            rooms = np.maximum(self._whole(share * nights), 1)
            rooms = np.minimum(np.minimum(rooms, nights), or_else(at["most_rooms"], np.inf)[:, None])
            variables.append(_unless_reported(rooms, at["reported_rooms"]))
        return variables

    def _shares(
        self, name: str, cells: np.ndarray, mean: np.ndarray, guests: np.ndarray, count: np.ndarray, scatter: Scatter
    ) -> np.ndarray:
        """Draws between 0 and 1 of the share of `guests` that gives the expected `count`."""
        day, unit = np.divmod(cells, len(self.survey.ids))
        mean, guests = mean.clip(0, 1), guests.clip(1)
        daily = np.sqrt(np.minimum(scatter.dispersion[unit] / guests, np.minimum(mean * (1 - mean), WIDEST_SHARE**2)))
        lasting = np.sqrt(scatter.lasting) * np.minimum(count / guests, 1)
        centre, stretch = before_cut(mean, np.hypot(daily, lasting), 1)
        shares = noise.normals(self.keys[name][unit], self.first_day + day, self.count)
        shares *= (daily * stretch).astype(np.float32)[:, None]
        shares += (lasting * stretch).astype(np.float32)[:, None] * self.lasting[name].take(unit, axis=0)
        shares += centre.astype(np.float32)[:, None]
        return shares.clip(0, 1, out=shares)

    def _lasting(self, seed: int, name: str, month: pd.Period) -> np.ndarray:
        own = noise.normals(noise.scrambled(self.keys[name]), np.array(month.ordinal), self.count)
        common = noise.normals(noise.keys([name], seed, "common"), np.array(month.ordinal), self.count)
        return (1 - COMMON_LASTING) ** 0.5 * own + COMMON_LASTING**0.5 * common

    def _whole(self, values: np.ndarray) -> np.ndarray:
        return np.rint(values, out=values) if self.survey.is_whole else values


def _total(by_origin: np.ndarray) -> np.ndarray:
    return np.einsum("...o->...", by_origin)


def _mean(draws: np.ndarray) -> np.ndarray:
    return np.einsum("cm->c", draws) / draws.shape[1]


def _unless_reported(draws: np.ndarray, reported: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(~np.isnan(reported))
    draws[rows] = reported[rows, None]
    return draws
