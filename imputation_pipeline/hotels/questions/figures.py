"""From a table's additive sums to its indicators, their intervals, and their change on the year before."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import ratio
from imputation_pipeline.hotels.balancing.draws import draw_columns, draw_count
from imputation_pipeline.hotels.questions.sums import RATED

RATES = ("bed_occupancy", "room_occupancy")
"""The indicators in per cent, whose change is in percentage points. Any other's change is in per cent."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """An indicator in each row of a table."""

    value: np.ndarray
    draws: np.ndarray
    """Rows × M; NaN where a row has no draws. A figure from the frame has M = 0."""
    least: np.ndarray | float = 0.0
    most: np.ndarray | float = np.inf

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.draws.shape[1]:
            return np.full(len(self.value), np.nan), np.full(len(self.value), np.nan)
        from imputation_pipeline.hotels.results.intervals import interval  # loads SciPy's special functions

        return interval(self.value, self.draws, self.least, self.most)

    def per_hundred(self, offered: np.ndarray) -> "Estimate":
        scale = ratio(np.full(len(offered), 100.0), offered)
        return Estimate(self.value * scale, self.draws * scale[:, None], self.least * scale, self.most * scale)

    def change_on(self, before: "Estimate", in_points: bool) -> "Estimate":
        """Each draw is set against the same draw a year before, so that an error common to both years cancels."""
        if in_points:
            return Estimate(self.value - before.value, self.draws - before.draws, -np.inf)
        value, draws = ratio(self.value, before.value), ratio(self.draws, before.draws)
        return Estimate(100 * (value - 1), 100 * (draws - 1), -100.0)


def estimates(sums: pd.DataFrame) -> dict[str, Estimate]:
    """The indicators that have intervals. `sums` has the columns of `Leaves.sums`; those of rooms and beds may lack.

    No interval falls below the reported part of its figure, if `sums` has that part.
    """
    count, nothing = draw_count(sums), pd.Series(0.0, sums.index)

    def counted(name: str, most: np.ndarray | float = np.inf) -> Estimate:
        value, errors = sums[name].to_numpy(float), sums.reindex(columns=draw_columns(name, count)).to_numpy(float)
        draws = np.where(sums.get("undrawn", nothing).to_numpy()[:, None] > 0, np.nan, value[:, None] + errors)
        return Estimate(value, draws, sums.get(f"reported_{name}", nothing).to_numpy(float), most)

    arrivals, nights = counted("arrivals"), counted("overnight_stays")
    found = {"arrivals": arrivals, "overnight_stays": nights}
    if "bed_days" in sums:
        bed_days, room_days = _offered(sums, "bed_days"), _offered(sums, "room_days")
        if "occupied_rooms" in sums:
            found["occupied_rooms"] = counted("occupied_rooms")
        found["bed_occupancy"] = nights.per_hundred(bed_days)
        found["room_occupancy"] = counted(RATED, room_days).per_hundred(room_days)
    found["mean_stay"] = Estimate(ratio(nights.value, arrivals.value), ratio(nights.draws, arrivals.draws), 1.0)
    return found


def on_offer(sums: pd.DataFrame, days: np.ndarray) -> dict[str, np.ndarray]:
    """The beds and rooms on offer on an average one of each row's `days`. Empty where no rooms are known."""
    if "bed_days" not in sums:
        return {}
    rooms = _offered(sums, "room_days") / days
    return {"beds": _offered(sums, "bed_days") / days, "rooms": np.where(rooms > 0, rooms, np.nan)}


def figures(sums: pd.DataFrame) -> dict[str, np.ndarray]:
    """A query's columns of figures, in their order."""
    columns: dict[str, np.ndarray] = {}
    for name, estimate in estimates(sums).items():
        columns |= with_interval(name, estimate)
        if name == "arrivals":
            columns["departures"] = sums.departures.to_numpy(float)
    nights = sums.overnight_stays.to_numpy(float)
    imputed = ratio(nights - sums.reported_overnight_stays.to_numpy(float), nights).clip(0, 1)
    return columns | {"imputed_share": np.where(nights == 0, 0, imputed)}


def changes(sums: pd.DataFrame, before: pd.DataFrame) -> dict[str, np.ndarray]:
    """A query's columns NAME_change, with their intervals. `before` has the same rows a year earlier."""
    earlier, columns = estimates(before), dict[str, np.ndarray]()
    for name, estimate in estimates(sums).items():
        columns |= with_interval(f"{name}_change", estimate.change_on(earlier[name], name in RATES))
    return columns


def with_interval(name: str, estimate: Estimate) -> dict[str, np.ndarray]:
    low, high = estimate.interval()
    return {name: estimate.value, f"{name}_low": low, f"{name}_high": high}


def _offered(sums: pd.DataFrame, name: str) -> np.ndarray:
    """Empty where the frame no longer fits the days that were filled."""
    return np.where(sums.stale > 0, np.nan, sums[name].to_numpy(float))
