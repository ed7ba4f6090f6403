"""Which columns place a row in time and in groups, and the `Context` that they give to any rows."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files.labels import label
from imputation_pipeline.tables import kinds, times
from imputation_pipeline.tables.methods.base import Floats, Indices
from imputation_pipeline.tables.methods.context import Context
from imputation_pipeline.tables.reading import Table

_TIME = re.compile(r"(.*_)?(date|timestamp)|t|time|year|yr|quarter|month|week|day|hour|wave|period|round|visit")
MOST_TIMES, MOST_GROUPS, MOST_UNITS = 2, 5, 2
CYCLES = {"hour of the day": (1 / 24, 24), "day of the week": (1, 7), "month of the year": (365.25 / 12, 12)}
"""The length of a step in days, and the number of steps."""


@dataclass(frozen=True)
class Surroundings:
    date_order: str | None
    times: tuple[str, ...]
    trends: tuple[str, ...]
    cycles: tuple[str, ...]
    """Of the first of the trends."""
    groups: tuple[str, ...]
    units: tuple[str, ...]
    labels: dict[str, pd.Index]
    """Of each group and unit."""
    limited: tuple[str, ...]

    @classmethod
    def of(cls, table: Table, modelled: list[str], date_order: str | None) -> "Surroundings":
        frame = table.frame
        days = _days_by_column(table, date_order)
        counted = [name for name in table.of_kind("number") if _counts_time(name, frame[name])]
        ordering = [*days, *counted][:MOST_TIMES]
        trends = [name for name in ordering if name in days and name not in modelled]

        grouping = _grouping_columns(table, modelled)
        shared_times = [name for name in (*trends, *counted) if frame[name].nunique() <= len(frame) / 3]
        groups = [*grouping, *shared_times][:MOST_GROUPS]
        units = _unit_columns(table, grouping, ordering)[:MOST_UNITS]
        return cls(
            date_order,
            tuple(ordering),
            tuple(trends),
            _cycles_in(days[trends[0]]) if trends else (),
            tuple(groups),
            tuple(units),
            {name: _sorted_labels(frame[name]) for name in {*groups, *units}},
            tuple(table.limits),
        )

    def context(self, table: Table) -> Context:
        """Of the rows of the table that these surroundings were found in, or of others with the same columns."""
        frame = table.frame
        for name in table.limits.keys() - self.limited:
            raise InputError("has limits such as <1, but the rows that were fitted had none", column=name)
        moments = {name: self._moments(frame[name]) for name in self.times}
        groups = {name: self._codes(frame[name]) for name in self.groups}
        groups |= {cycle: _steps(moments[self.trends[0]], *CYCLES[cycle]) for cycle in self.cycles}
        nothing = pd.DataFrame(columns=["low", "high"], dtype=float)
        return Context(
            groups,
            moments,
            {name: moments[name] for name in self.trends},
            {name: self._codes(frame[name]) for name in self.units},
            {name: table.limits.get(name, nothing).reindex(frame.index).to_numpy() for name in self.limited},
        )

    def _moments(self, cells: pd.Series) -> Floats:
        if cells.dtype.kind in "iuf":
            return np.asarray(cells.to_numpy(float, na_value=np.nan))
        days = times.as_days(cells, self.date_order)
        return np.full(len(cells), np.nan) if days is None else days

    def _codes(self, cells: pd.Series) -> Indices:
        codes, distinct = pd.factorize(cells)
        return np.append(self.labels[str(cells.name)].get_indexer(list(map(label, distinct))), -1)[codes]


def _reasons(table: Table) -> dict[str, str]:
    """Why each column was given its kind."""
    return dict(zip(table.columns.column, table.columns.reason, strict=True))


def _days_by_column(table: Table, date_order: str | None) -> dict[str, Floats]:
    """The columns of dates, each as numbers of days. The identifier and a complete category may be dates too."""
    frame, reasons = table.frame, _reasons(table)
    candidates = [name for name in frame if reasons[name] in (kinds.DATES, "named in `id`")]
    candidates += [name for name in table.of_kind("category") if frame[name].notna().all()]
    days = {name: times.as_days(frame[name], date_order) for name in candidates}
    return {name: found for name, found in days.items() if found is not None}


def _grouping_columns(table: Table, modelled: list[str]) -> list[str]:
    """The columns that pass through and repeat, such as a town, and the numbers that are codes."""
    frame, reasons = table.frame, _reasons(table)
    repeating = [name for name in frame if name not in modelled and kinds.may_group(reasons[name], frame[name])]
    return [*repeating, *(name for name in table.of_kind("number") if _holds_codes(frame[name]))]


def _unit_columns(table: Table, grouping: list[str], ordering: list[str]) -> list[str]:
    """The columns that name the units of a panel, each of which has its own series in time."""
    if not ordering:
        return []
    candidates = [name for name in (*grouping, *table.of_kind("category")) if name not in ordering]
    return [name for name in candidates if _splits_into_series(table.frame[name], table.frame[ordering[0]])]


def _cycles_in(days: Floats) -> tuple[str, ...]:
    return tuple(cycle for cycle, (step, count) in CYCLES.items() if _repeats(days, step, count))


def _sorted_labels(cells: pd.Series) -> pd.Index:
    return pd.Index(sorted({*map(label, cells.dropna().unique())}))


def _counts_time(name: str, cells: pd.Series) -> bool:
    """Only a complete column, since a time that had to be filled could not place its row."""
    return bool(_TIME.fullmatch(kinds.words(name)) and cells.notna().all() and cells.nunique() > 2)


def _holds_codes(cells: pd.Series) -> bool:
    return bool(cells.notna().all() and kinds.looks_like_codes(cells.to_numpy(float)))


def _splits_into_series(units: pd.Series, moments: pd.Series) -> bool:
    pairs = pd.DataFrame({"unit": units, "moment": moments}).dropna()
    is_shared = moments.duplicated().any() or units.nunique() >= kinds.LEAST_GROUPS
    return bool(len(pairs) and is_shared and pairs.duplicated().mean() <= 0.05 and units.nunique() <= len(pairs) / 3)


def _steps(days: Floats, step: float, count: int) -> Indices:
    """The step of a cycle in which each time falls, or −1. Months are nearly, but not quite, of one length."""
    early = 0.1 if count == 12 else 1e-6
    return np.nan_to_num(np.floor(days / step + early) % count, nan=-1).astype(int)


def _repeats(days: Floats, step: float, count: int) -> bool:
    """Whether the times fall in several steps of a cycle, and go round it at least twice."""
    known = days[~np.isnan(days)]
    return bool(np.ptp(known) >= 1.9 * step * count and len(np.unique(_steps(known, step, count))) > 1)
