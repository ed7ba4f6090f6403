"""One month's days, summed into the finest cells of the release, with each establishment's share of every cell.

A query does the same for any cut, through DuckDB. A backfill sums many whole months, which arrays do ten times faster.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from imputation_pipeline.hotels.arrays import day_numbers, positions
from imputation_pipeline.hotels.balancing.draws import DRAWN, draw_columns, draw_count, draw_values
from imputation_pipeline.hotels.balancing.draws_by_origin import origin_draws
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.questions.sensitivity import POOLS, Confidentiality, Shares, indicator
from imputation_pipeline.hotels.questions.sums import RATED
from imputation_pipeline.hotels.vocabulary import ATTRIBUTES, Adjustment, Source

COUNTS = ("overnight_stays", "arrivals", RATED)
FITTED = str(Adjustment.nights_fitted_to_total.name)
DAY_COLUMNS = ["establishment_id", "date", *DRAWN, "source", "donor_id", "adjustments"]


@dataclass(frozen=True, eq=False)
class FilledMonth:
    month: str
    days: pd.DataFrame
    origins: pd.DataFrame | None
    draws: pd.DataFrame | None
    seed: int | None
    """The one that made the draws, from which those by origin are made again; None to do without them."""


@dataclass(frozen=True, eq=False)
class Leaves:
    """Each has an open day or a guest. The shares are those that `Evidence` describes."""

    labels: pd.DataFrame
    sums: pd.DataFrame
    completed: Shares
    lent: Shares
    rated: Shares


class MonthOnFrame:
    """Places each of a month's days in the frame. Arrays have an entry for each row of `days`."""

    def __init__(self, frame: Frame, filled: FilledMonth, rules: Confidentiality) -> None:
        self.frame, self.filled, self.rules = _with_lost(frame, filled.days), filled, rules
        dates = pd.date_range(filled.month, periods=pd.Period(filled.month).days_in_month, unit="s")
        self.first_day, self.units = day_numbers(dates)[0], len(self.frame.ids)
        period, is_open = (grid.ravel() for grid in self.frame.calendar(dates))
        self.open_days = np.bincount(period[is_open], minlength=len(self.frame.units))

        cell = self._cells(filled.days)
        self.unit, self.is_open = cell % self.units, is_open[cell]
        any_row = np.unique(self.frame.units, return_index=True)[1]
        self.row = np.where(period[cell] >= 0, period[cell], any_row[self.unit])
        self.weight = self.frame.weights[self.row]
        self._day_at = np.full(len(period), -1)
        self._day_at[cell] = np.arange(len(cell))
        self.counts = {name: filled.days[name].to_numpy() for name in DRAWN}

    def by_place(self, breakdowns: Collection[str]) -> Leaves:
        """A leaf for each combination of those of the `breakdowns` that the frame has."""
        frame, rows = self.frame.establishments, len(self.open_days)
        names = [name for name in ATTRIBUTES if name in breakdowns and frame[name].notna().any()]
        by_row = self._by_frame_row()
        live = np.flatnonzero(by_row.open_days + by_row.overnight_stays > 0)
        places = frame[names].iloc[live].astype("str").fillna("unknown")
        leaf = np.full(rows, -1)
        leaf[live] = places.groupby(names).ngroup() if names else 0
        labels = places.iloc[np.unique(leaf[live], return_index=True)[1]].reset_index(drop=True)
        sums = pd.DataFrame(indicator(leaf[live], len(labels)).T @ by_row.to_numpy()[live], columns=by_row.columns)

        def shares(counts: list[np.ndarray], owner: np.ndarray, chosen: np.ndarray | bool = True) -> Shares:
            days = np.flatnonzero((leaf[self.row] >= 0) & chosen)
            amounts = [self.is_open[days], *(self.weight[days] * values[days] for values in counts)]
            present, *amounts = self._by_owner(leaf[self.row[days]], owner[days], amounts, len(labels))
            return Shares(present, amounts, self.rules)

        counts = [values for values in self.counts.values() if not np.isnan(values).all()]
        has_rooms = frame.rooms.notna().to_numpy()[self.row]
        lent = shares(counts[:1], self.lender, (self.lender != self.unit).any())
        rated = shares([self.counts["occupied_rooms"]], self.unit, has_rooms & ~has_rooms.all())
        return Leaves(labels, sums, shares(counts, self.unit), lent, rated)

    def by_origin(self) -> Leaves:
        """A leaf for each origin with guests."""
        origins = self.filled.origins
        assert origins is not None
        origins = origins[origins.overnight_stays.to_numpy() > 0]
        (leaf, names), day = pd.factorize(origins.origin), self._day_at[self._cells(origins)]
        counts = {name: self.weight[day] * origins[name].to_numpy() for name in COUNTS[:2]}
        totals = pd.DataFrame({name: np.bincount(leaf, values, len(names)) for name, values in counts.items()})
        totals = totals.assign(open_days=1.0, stale=0.0, undrawn=float(self._undrawn.sum()))
        sums = pd.concat([totals, self._origin_errors(pd.Index(names, dtype="str"))], axis=1)

        def shares(owner: np.ndarray, counts: list[np.ndarray]) -> Shares:
            amounts = self._by_owner(leaf, owner[day], counts, len(names))
            return Shares(amounts[0], amounts, self.rules)

        completed = shares(self.unit, [values for values in counts.values() if not np.isnan(values).all()])
        nothing = replace(completed, present=sparse.csr_array(completed.present.shape))
        lent = shares(self.lender, [counts["overnight_stays"]]) if (self.lender != self.unit).any() else nothing
        return Leaves(pd.DataFrame({"origin": pd.Index(names, dtype="str")}), sums, completed, lent, nothing)

    @cached_property
    def lender(self) -> np.ndarray:
        """The establishment whose return the day copies: its donor, or the main one of too few in its stratum.

        A day that was fitted to a monthly total is part of the establishment's own return.
        """
        days, (stratum, strata) = self.filled.days, self.frame.groups("stratum", self.row)
        donor = positions(days.donor_id, self.frame.ids)
        lender = np.where(donor >= 0, donor, self.unit)
        if (pooled := self._made_by(*POOLS) & (donor < 0) & (stratum >= 0)).any():
            at = np.flatnonzero(self._made_by(Source.observed) & (stratum >= 0))
            amounts = [np.ones(len(at)), self.counts["overnight_stays"][at]]
            reporters, nights = self._by_owner(stratum[at], self.unit[at], amounts, len(strata))
            too_few = Shares(reporters, [nights], self.rules).sensitive(sparse.eye_array(len(strata), format="csr"))
            lender = np.where(pooled & too_few[stratum], (reporters + nights).argmax(axis=1)[stratum], lender)
        fitted = days.adjustments.isin([one for one in days.adjustments.dropna().unique() if FITTED in one])
        return np.where(fitted, self.unit, lender)

    def _by_frame_row(self) -> pd.DataFrame:
        """Grossed-up sums, and draws less estimates, for each row of the frame."""
        rows, weights = len(self.open_days), self.frame.weights
        beds, rooms = (np.nan_to_num(self.frame.capacity(name, np.arange(rows))) for name in ("beds", "rooms"))
        unlisted = self.open_days - np.bincount(self.row, self.is_open, rows)
        sums = {
            "open_days": self.open_days,
            "bed_days": self.open_days * beds * weights,
            "room_days": self.open_days * rooms * weights,
            "stale": unlisted + np.bincount(self.row, ~self.is_open & (self.counts["overnight_stays"] > 0), rows),
            "undrawn": np.bincount(self.row, self._undrawn, rows),
        }
        count = draw_count(self.filled.draws)
        for name, values in self.counts.items():
            totals = (
                np.column_stack([np.bincount(self.row, values, rows), self._errors(name, count)]) * weights[:, None]
            )
            if name == "occupied_rooms":
                name, totals = RATED, np.where(rooms[:, None] > 0, totals, 0)
            sums |= dict(zip([name, *draw_columns(name, count)], totals.T, strict=True))
        return pd.DataFrame(sums, dtype=float)

    def _errors(self, name: str, count: int) -> np.ndarray:
        """Rows of the frame × draws."""
        if self.filled.draws is None:
            return np.empty((len(self.open_days), 0))
        errors = draw_values(self.filled.draws, name, count) - self.counts[name][self._drawn, None].astype(np.float32)
        return indicator(self.row[self._drawn], len(self.open_days)).T @ errors

    def _origin_errors(self, names: pd.Index) -> pd.DataFrame:
        filled, count = self.filled, draw_count(self.filled.draws)
        if filled.origins is None or filled.draws is None or filled.seed is None:
            return pd.DataFrame()
        totals = self.frame.monthly_totals
        totals = totals[(totals.month == filled.month) & totals.origin.notna()]
        drawn = origin_draws(filled.origins, filled.draws, filled.seed, totals if len(totals) else None)
        origin, weight = positions(drawn.origin, names), self.weight[self._day_at[self._cells(drawn)]]
        grossed = (indicator(origin.clip(0), len(names)) * (weight * (origin >= 0))[:, None]).T
        errors = [
            grossed @ (draw_values(drawn, name, count) - drawn[[name]].to_numpy(np.float32)) for name in COUNTS[:2]
        ]
        return pd.DataFrame(
            np.hstack(errors), columns=[one for name in COUNTS[:2] for one in draw_columns(name, count)]
        )

    @cached_property
    def _drawn(self) -> np.ndarray:
        """The day of each row of the draws."""
        return np.empty(0, int) if self.filled.draws is None else self._day_at[self._cells(self.filled.draws)]

    @cached_property
    def _undrawn(self) -> np.ndarray:
        undrawn = ~self._made_by(Source.observed, Source.closing)
        undrawn[self._drawn] = False
        return undrawn

    def _made_by(self, *sources: Source) -> np.ndarray:
        return self.filled.days.source.isin([source.name for source in sources]).to_numpy()

    def _cells(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's place among the month's days × establishments."""
        return (day_numbers(table.date) - self.first_day) * self.units + positions(
            table.establishment_id, self.frame.ids
        )

    def _by_owner(
        self, leaf: np.ndarray, owner: np.ndarray, amounts: list[np.ndarray], leaves: int
    ) -> list[sparse.csr_array]:
        """Each of the amounts as leaves × establishments."""
        pair, pairs = pd.factorize(leaf * self.units + owner)
        sums = (np.bincount(pair, np.nan_to_num(values), len(pairs)) for values in amounts)
        return [sparse.csr_array((values, np.divmod(pairs, self.units)), shape=(leaves, self.units)) for values in sums]


def _with_lost(frame: Frame, days: pd.DataFrame) -> Frame:
    """The frame, with a row that is never valid for any establishment that has left it since the month was frozen."""
    lost = days.establishment_id[positions(days.establishment_id, frame.ids) < 0].astype("str").unique()
    if not len(lost):
        return frame
    rows = pd.DataFrame({"establishment_id": lost, "beds": 0.0, "valid_to": pd.Timestamp("1900-01-01")})
    return replace(frame, establishments=pd.concat([frame.establishments, rows], ignore_index=True))
