"""Everything additive about a query's leaves: capacity from the frame, and counts and their errors from DuckDB."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.arrays import positions
from imputation_pipeline.hotels.balancing.draws import DRAWN, draw_columns, draw_count
from imputation_pipeline.hotels.questions.cut import Cut
from imputation_pipeline.hotels.questions.database import SurveyDatabase
from imputation_pipeline.hotels.vocabulary import FLOWS, VARIABLES, Adjustment

_UNLESS = "source = 'observed' AND NOT contains(coalesce(adjustments, ''), '{}')"
_REPORTED = {
    "overnight_stays": "source = 'observed'",
    "arrivals": _UNLESS.format(Adjustment.arrivals_from_ratio.name),
    "occupied_rooms": _UNLESS.format(Adjustment.rooms_from_ratio.name),
}
_FITTED = {
    "overnight_stays": Adjustment.nights_fitted_to_total.name,
    "arrivals": Adjustment.arrivals_fitted_to_total.name,
    "occupied_rooms": Adjustment.rooms_fitted_to_total.name,
}
_KEYS = "slot, place, has_rooms"
RATED = "rated_rooms"
"""Occupied rooms of the establishments whose rooms are known, which alone enter the occupancy rate."""


@dataclass(frozen=True, eq=False)
class Leaves:
    """The sums of a query's finest cells. A sum is empty if any of its days is empty."""

    sums: pd.DataFrame
    """A row per leaf with an open day or a departure, indexed by its number.

    Besides capacity and the variables it has `reported_VARIABLE`, and with draws `VARIABLE_1…M`: draw less estimate.
    """
    open_units: tuple[np.ndarray, np.ndarray]
    """Each time × place cell, with each establishment that is open in it."""
    gaps: list[str]
    """The months without figures."""


class CutAggregator:
    """Registers the cut with DuckDB as the tables `calendar` and `spells`, and sums the tables over it, grossed up.

    Sums are taken by slot, the part of a time cell in one month, since months may have been filled with other settings.
    """

    def __init__(self, database: SurveyDatabase, cut: Cut) -> None:
        self.database, self.cut, frame = database, cut, database.frame
        days = cut.calendar[["date", "month"]].assign(time=cut.time.cell)[cut.time.cell >= 0]
        slots = days.groupby(["time", "month"])
        self.slots = slots.size().index.to_frame(index=False)
        is_whole = slots.size().to_numpy() == pd.PeriodIndex(self.slots.month, freq="M").days_in_month
        self.whole_slots = np.flatnonzero(is_whole).tolist()
        self.unit = positions(frame.establishments.establishment_id, frame.ids)
        self.span = days.date.iloc[0], days.date.iloc[-1]
        self.months = self.span[0].replace(day=1), self.span[1] + pd.offsets.MonthEnd(0)
        self.weights = frame.weights
        self.calendar = f"calendar_{self.span[0]:%Y%m%d}"  # a query of two years holds two
        self.spells = f"spells_{self.span[0]:%Y%m%d}"
        for name, table, dates in (
            (self.calendar, days[["date"]].assign(slot=slots.ngroup()), "date::DATE AS date"),
            (self.spells, self._spells(), "since::DATE AS since, until::DATE AS until"),
        ):
            database.connection.register("given", table)
            database.connection.execute(f"CREATE OR REPLACE TEMP TABLE {name} AS SELECT * REPLACE ({dates}) FROM given")

    def _spells(self) -> pd.DataFrame:
        """The rows of the frame. Each lasts until the next, so guests who leave on a closed day have a place."""
        rows = self.database.frame.establishments.assign(place=self.cut.place.cell, unit=self.unit, weight=self.weights)
        rows = rows.sort_values(["unit", "valid_from"], na_position="first")
        since = rows.valid_from.where(rows.unit.duplicated(), self.months[0])
        until = since.shift(-1).where(rows.unit.duplicated(keep="last"), self.months[1] + pd.Timedelta(days=1))
        spells = rows[["establishment_id", "unit", "place", "weight"]].assign(since=since, until=until)
        groups = {name: pd.factorize(rows[name])[0] for name in ("stratum", "territory")}
        return spells.assign(has_rooms=rows.rooms.notna(), **groups)

    def rows(self, table: str, span: tuple[pd.Timestamp, pd.Timestamp] | None = None) -> str:
        """SQL for the chosen rows of a table, each with its `slot` and the columns of its spell."""
        return f"""(
            SELECT t.*, slot, place, unit, has_rooms, weight, stratum, territory
            FROM (FROM {table} WHERE {self._within(span or self.span)}) t JOIN {self.calendar} USING (date)
            {self._in_spell} WHERE place >= 0
        )"""

    def placed_days(self) -> str:
        """SQL for the days of all places in the months that the cut touches, each with its stratum and territory."""
        return f"(SELECT t.*, stratum, territory FROM (FROM days WHERE {self._within(self.months)}) t {self._in_spell})"

    @property
    def _in_spell(self) -> str:
        return f"JOIN {self.spells} s ON s.establishment_id = t.establishment_id AND t.date >= since AND t.date < until"

    def _sum(self, expression: str) -> str:
        return f"sum({expression} * weight)" if (self.weights != 1).any() else f"sum({expression})"

    def _reported(self, name: str) -> str:
        return self._sum(f"if({self._is_reported(name)}, {name}, 0)")

    def _is_reported(self, name: str) -> str:
        """SQL for a day whose figure was reported, or lies in a slot that its establishment's monthly total fixes."""
        if not self.whole_slots or not self._has_totals:
            return _REPORTED[name]
        fixed = f"list_contains({self.whole_slots}, slot) AND contains(coalesce(adjustments, ''), '{_FITTED[name]}')"
        if self.cut.origins is not None:
            given = f"SELECT month || establishment_id FROM monthly_totals WHERE origin IS NOT NULL AND {name} >= 0"
            fixed += f" AND strftime(date, '%Y-%m') || establishment_id IN ({given})"
        return f"({_REPORTED[name]} OR {fixed})"

    @cached_property
    def _has_totals(self) -> bool:
        return "monthly_totals" in self.database.names and len(self.database.read("FROM monthly_totals LIMIT 1")) > 0

    @staticmethod
    def _within(span: tuple[pd.Timestamp, pd.Timestamp]) -> str:
        return f"date BETWEEN DATE '{span[0].date()}' AND DATE '{span[1].date()}'"

    def leaves(self, intervals: bool) -> Leaves:
        count = draw_count(pd.DataFrame(columns=self.database.columns("draws"), dtype=float)) if intervals else 0
        capacity, open_units = self._capacity()
        gaps, by_origin = self._gaps(), self.cut.origins is not None
        counts = self._day_sums(count, with_errors=not by_origin)
        cells = capacity.index[capacity.open_days > 0].union(counts.index)
        sums = capacity.loc[cells].join(counts.reindex(cells, fill_value=0))
        # A closed day can have a row too, if guests were reported to leave on it.
        sums["stale"] = ~sums.open_days.between(sums.pop("surely_open"), sums.pop("listed"))
        in_gap = np.isin(cells // self.cut.shape[1], self.slots.time[self.slots.month.isin(gaps)])
        sums.loc[in_gap, sums.columns.intersection(counts.columns)] = np.nan
        sums["stale"] &= ~in_gap
        return Leaves(self._with_origins(sums, count) if by_origin else sums, open_units, gaps)

    def widened(self, leaves: Leaves, wanted: pd.Index) -> Leaves:
        """With more leaves, in which nothing was open. A time cell with a gap, or without any day, has no figures."""
        sums = leaves.sums.astype(float).reindex(wanted, fill_value=0)
        time, slots = wanted // (self.cut.shape[1] * self.cut.shape[2]), self.slots
        lacking = time.isin(slots.time[slots.month.isin(leaves.gaps)]) | ~time.isin(slots.time)
        counts = sums.columns.difference(["open_days", "bed_days", "room_days", "stale"])
        sums.loc[lacking, counts] = np.nan
        sums[counts[leaves.sums[counts].isna().all() & (len(leaves.sums) > 0)]] = np.nan
        return replace(leaves, sums=sums)

    def contributions(self, table: str, variables: list[str], days: str) -> pd.DataFrame:
        """What each establishment (`unit`) adds to each `leaf` of `days` or `origins`, and whose return that was.

        `days` is SQL for the chosen days with their `lender_id`. The `lender` of an estimate is the unit itself.
        """
        is_reported = self._is_reported("overnight_stays")
        keys = f"{_KEYS}, unit, lender_id, ({is_reported}) AS is_reported, source <> 'closing' AS is_open"
        if table == "origins":
            origins = f"(FROM origins WHERE {self._within(self.span)}) USING (establishment_id, date)"
            keys, days = f"{keys}, origin", f"(SELECT * EXCLUDE ({', '.join(VARIABLES)}) FROM {days}) JOIN {origins}"
        sums = [f"{self._sum(name)} AS {name}" for name in variables]
        sums += [f"{self._reported(name)} AS reported_{name}" for name in variables]
        units = f"(SELECT DISTINCT establishment_id AS lender_id, unit AS lender FROM {self.spells})"
        found = self.database.read(f"""
            SELECT * EXCLUDE (lender_id, lender), coalesce(lender, unit) AS lender,
                lender_id IS NOT NULL AND is_open AND NOT is_reported AS is_copied
            FROM (SELECT {keys}, {", ".join(sums)} FROM {days} GROUP BY ALL) LEFT JOIN {units} USING (lender_id)
        """)
        return found.assign(leaf=self._leaf(found))

    def _leaf(self, rows: pd.DataFrame) -> np.ndarray:
        """The leaf of each row, or −1. Rows without an origin are numbered through time × place alone."""
        cell = self.slots.time.to_numpy()[rows.slot] * self.cut.shape[1] + rows.place.to_numpy()
        if "origin" not in rows:
            return cell
        origin = self.cut.origin.cell[positions(rows.origin, self.cut.origins)]
        return np.where(origin >= 0, cell * self.cut.shape[2] + origin, -1)

    def _capacity(self) -> tuple[pd.DataFrame, tuple[np.ndarray, np.ndarray]]:
        cut, frame = self.cut, self.database.frame
        period, is_open = frame.calendar(pd.DatetimeIndex(cut.calendar.date))
        (times, places, _), periods = cut.shape, len(frame.establishments)
        is_open &= (cut.time.cell >= 0)[:, None] & (cut.place.cell >= 0)[period]
        open_days = np.bincount((cut.time.cell[:, None] * periods + period)[is_open], minlength=times * periods)
        time, row = np.divmod(np.flatnonzero(open_days), periods)
        cell, days = time * places + cut.place.cell[row], open_days[open_days > 0]
        beds, rooms = (np.nan_to_num(frame.capacity(name, row)) * self.weights[row] for name in ("beds", "rooms"))
        offered = {"open_days": days, "bed_days": days * beds, "room_days": days * rooms}
        capacity = {name: np.bincount(cell, amounts, times * places) for name, amounts in offered.items()}
        return pd.DataFrame(capacity), (cell, self.unit[row])

    def _gaps(self) -> list[str]:
        """The months asked for that are not stored or had no returns. Stops if the frame has lost an establishment."""
        within = self._within(self.months)
        sql = f"SELECT establishment_id FROM days ANTI JOIN establishments USING (establishment_id) WHERE {within}"
        if len(lost := self.database.read(f"{sql} LIMIT 1")):
            raise InputError(
                f"'{lost.establishment_id[0]}' has completed days in this range, but is not among the establishments",
                remedy="List it again with a valid_to, or fill those months anew with `impute run`.",
            )

        def nights(table: str) -> pd.Series:
            daily = f"SELECT date, sum(overnight_stays) AS nights FROM {table} WHERE {within} GROUP BY 1"
            sql = f"SELECT strftime(date, '%Y-%m') AS month, sum(nights) AS nights FROM ({daily}) GROUP BY 1"
            return self.database.read(sql).set_index("month").nights.dropna()

        filled = nights("days")
        if self.cut.origins is not None:
            filled = filled[(filled == 0) | filled.index.isin(nights("origins").index)]
        return sorted(set(self.slots.month) - set(filled.index))

    def _day_sums(self, count: int, with_errors: bool) -> pd.DataFrame:
        sums = {name: self._sum(name) for name in VARIABLES}
        sums |= {f"reported_{name}": self._reported(name) for name in _REPORTED}
        sums["listed"] = "count_if(source <> 'closing')"
        sums["surely_open"] = "count_if(source <> 'closing' AND (source <> 'observed' OR overnight_stays > 0))"
        found = self._grouped(sums, self.rows("days"))
        if count:
            names = [name for name in DRAWN if with_errors and f"{name}_1" in self.database.columns("draws")]
            found = found.join(self._errors(found, count, names))
        has_rooms = found.index.get_level_values("has_rooms").to_numpy(bool)
        rooms = found.filter(like="occupied_rooms")
        rated = rooms.rename(columns=lambda name: name.replace("occupied_rooms", RATED))
        rated.loc[~has_rooms] = 0
        return found.join(rated).groupby(self._leaf(found.index.to_frame())).sum(skipna=False)

    def _errors(self, estimates: pd.DataFrame, count: int, names: list[str]) -> pd.DataFrame:
        """Draw less estimate, and the number of imputed days that are `undrawn`, as after a run of another method."""
        sums = {name: f"coalesce({self._sum(name)}, 0)" for name in names}
        sums["undrawn"] = "count_if(source NOT IN ('observed', 'closing'))"
        drawn_days = f"(SELECT establishment_id, date FROM draws WHERE {self._within(self.span)})"
        others = f"{self.rows('days')} ANTI JOIN {drawn_days} USING (establishment_id, date)"
        fixed = self._grouped(sums, others).reindex(estimates.index, fill_value=0)
        if not names:
            return fixed
        sums = {column: self._sum(column) for name in names for column in draw_columns(name, count)}
        drawn = self._grouped(sums, self.rows("draws")).reindex(estimates.index, fill_value=0)
        parts = [drawn[draw_columns(name, count)].add(fixed[name] - estimates[name], axis=0) for name in names]
        return pd.concat([*parts, fixed.undrawn], axis=1)

    def _grouped(self, sums: dict[str, str], rows: str, keys: str = _KEYS) -> pd.DataFrame:
        columns = ", ".join(f"({sql})::DOUBLE AS {name}" for name, sql in sums.items())
        found = self.database.read(f"SELECT {keys}, {columns} FROM {rows} GROUP BY {keys} ORDER BY {keys}")
        return found.set_index(keys.split(", "))

    def _with_origins(self, whole: pd.DataFrame, count: int) -> pd.DataFrame:
        """A leaf for each origin of each cell in `whole`. Rooms and capacity have no origin."""
        width = self.cut.shape[2]
        leaves = (whole.index.to_numpy()[:, None] * width + np.arange(width)).ravel()
        whole = whole.loc[leaves // width].set_axis(leaves)
        keys = "slot, place, origin"
        parts = [self._grouped({name: self._sum(name) for name in FLOWS}, self.rows("origins"), keys)]
        for name in ("overnight_stays", "arrivals") if count else ("overnight_stays",):
            days = f"(SELECT establishment_id, date FROM {self.rows('days')} WHERE {self._is_reported(name)})"
            rows = f"{self.rows('origins')} SEMI JOIN {days} USING (establishment_id, date)"
            parts.append(self._grouped({f"reported_{name}": self._sum(name)}, rows, keys))
        parts = [part.groupby(self._leaf(part.index.to_frame())).sum() for part in parts]
        parts += [self._origin_errors(count)] if count else []
        sums = pd.concat([part.reindex(leaves, fill_value=0) for part in parts], axis=1)
        for name in FLOWS:
            sums.loc[whole[name].isna(), name] = np.nan
        return sums.join(whole.filter(["open_days", "stale", "undrawn"]))

    def _origin_errors(self, count: int) -> pd.DataFrame:
        """Draws by origin are not stored, so they are made again, a month at a time."""
        parts = []
        columns = [column for name in ("overnight_stays", "arrivals") for column in draw_columns(name, count)]
        for month in progress.track(self.slots.month.unique(), "Drawing origins"):
            span = pd.Period(month).start_time, pd.Period(month).end_time
            keys = f"SELECT establishment_id, date, slot, place, weight FROM {self.rows('draws', span)}"
            drawn = self._origin_draws(month, span).merge(self.database.read(keys))
            estimates = drawn[["overnight_stays", "arrivals"]].to_numpy().repeat(count, axis=1)
            errors = (drawn[columns] - estimates).mul(drawn.weight, axis=0)
            parts.append(errors.groupby(self._leaf(drawn)).sum(skipna=False))
        return pd.concat(parts).groupby(level=0).sum(skipna=False)

    def _origin_draws(self, month: str, span: tuple[pd.Timestamp, pd.Timestamp]) -> pd.DataFrame:
        """Those of the chosen days. Where totals by origin tie a month's days together, those of the whole month."""
        from imputation_pipeline.hotels.balancing.draws_by_origin import origin_draws

        sql = "FROM monthly_totals WHERE month = ? AND origin IS NOT NULL"
        totals = self.database.read(sql, month) if self._has_totals else pd.DataFrame()
        chosen = f"establishment_id IN (SELECT establishment_id FROM {self.spells} WHERE place >= 0)"
        origins, draws = (
            f"{table} WHERE {self._within(span)} AND {chosen}" if len(totals) else self.rows(table, span)
            for table in ("origins", "draws")
        )
        used = ", ".join(name for name in self.database.columns("draws") if "occupied_rooms" not in name)
        estimates_and_draws = self.database.read(f"FROM {origins}"), self.database.read(f"SELECT {used} FROM {draws}")
        return origin_draws(*estimates_and_draws, self.database.seed, totals if len(totals) else None)
