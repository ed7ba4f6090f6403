"""The survey's frame: the establishments, their capacity and closures, and what else is known beside the days."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import day_numbers, positions


def _without_rows(schema: str) -> pd.DataFrame:
    """The schemas are imported only now, because they load pandera, which a query can spare."""
    from imputation_pipeline.hotels import schemas
    from imputation_pipeline.schemas import empty

    return empty(getattr(schemas, schema))


@dataclass(frozen=True, eq=False)
class Frame:
    """Tables in the schemas `ESTABLISHMENTS`, `CLOSURES`, `NEIGHBOURS`, `EVENTS` and `MONTHLY_TOTALS`."""

    establishments: pd.DataFrame
    closures: pd.DataFrame
    neighbours: pd.DataFrame
    events: pd.DataFrame = field(default_factory=lambda: _without_rows("EVENTS"))
    monthly_totals: pd.DataFrame = field(default_factory=lambda: _without_rows("MONTHLY_TOTALS"))
    corrections: pd.DataFrame = field(default_factory=lambda: _without_rows("CORRECTIONS"))

    @cached_property
    def ids(self) -> pd.Index:
        """The establishments in order. Every array's establishment axis follows it."""
        return pd.Index(self.establishments.establishment_id.astype("str").unique()).sort_values()

    @cached_property
    def latest(self) -> pd.DataFrame:
        """Each establishment's most recent row, in the order of `ids`."""
        ordered = self.establishments.sort_values("valid_from", na_position="first", kind="stable")
        return ordered.drop_duplicates("establishment_id", keep="last").set_index("establishment_id").loc[self.ids]

    @cached_property
    def units(self) -> np.ndarray:
        """For each row of `establishments`, its position in `ids`."""
        return positions(self.establishments.establishment_id, self.ids)

    @cached_property
    def weights(self) -> np.ndarray:
        """For each row of `establishments`, the factor that grosses it up; 1 where the frame gives none."""
        return self.establishments.reindex(columns=["weight"]).weight.astype(float).fillna(1).to_numpy()

    def calendar(self, dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """For consecutive `dates` × establishments: the row of `establishments` in force (or −1), and whether open."""
        period = np.full((len(self.ids), len(dates)), -1, np.int32)
        for row, (unit, start, stop) in enumerate(self._spans(self.establishments, "valid_from", "valid_to", dates)):
            period[unit, start:stop] = row
        is_open = period >= 0
        for unit, start, stop in self._spans(self.closures, "first_day", "last_day", dates):
            is_open[unit, start:stop] = False
        return np.ascontiguousarray(period.T), np.ascontiguousarray(is_open.T)

    def on_event(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """For consecutive `dates` × establishments: whether a listed event takes place there."""
        grid, towns = np.zeros((len(dates), len(self.ids)), bool), self.latest.municipality.to_numpy()
        for event in self.events.itertuples():
            days = dates.slice_indexer(event.first_day, event.last_day)
            grid[days] |= pd.isna(event.municipality) or towns == event.municipality
        return grid

    def capacity(self, name: str, period: np.ndarray) -> np.ndarray:
        """`beds` or `rooms` in each period; NaN where unknown, and for period −1."""
        return self._capacities[name].take(period, mode="wrap")

    def groups(self, name: str, period: np.ndarray) -> tuple[np.ndarray, pd.Index]:
        """Codes of an attribute, such as `stratum`, in each period (−1 where it is empty), and their labels."""
        if name not in self._codes:
            codes, labels = pd.factorize(self.establishments[name].astype("str"), sort=True)
            self._codes[name] = np.append(codes, -1), labels
        codes, labels = self._codes[name]
        return codes.take(period, mode="wrap"), labels

    @cached_property
    def _capacities(self) -> dict[str, np.ndarray]:
        return {name: np.append(self.establishments[name].to_numpy(float), np.nan) for name in ("beds", "rooms")}

    @cached_property
    def _codes(self) -> dict[str, tuple[np.ndarray, pd.Index]]:
        return {}

    def _spans(self, rows: pd.DataFrame, first: str, last: str, dates: pd.DatetimeIndex) -> list[list[int]]:
        """Establishment, start and stop of each row within `dates`. An empty end is open."""
        origin = day_numbers(dates[:1])[0]
        start = np.where(rows[first].isna(), 0, day_numbers(rows[first]) - origin)
        stop = np.where(rows[last].isna(), len(dates), day_numbers(rows[last]) - origin + 1)
        units = positions(rows.establishment_id, self.ids)
        return np.column_stack([units, start.clip(0, len(dates)), stop.clip(0, len(dates))]).tolist()
