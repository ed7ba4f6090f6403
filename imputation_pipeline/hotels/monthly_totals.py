"""The totals that establishments give for a whole month, laid out as arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import positions

TOTALLED = ("overnight_stays", "arrivals", "occupied_rooms")


@dataclass(frozen=True, eq=False)
class MonthTotals:
    """One month's totals. Each array is NaN where the establishment gave no such total."""

    nights: np.ndarray
    arrivals: np.ndarray
    occupied_rooms: np.ndarray
    nights_by_origin: np.ndarray
    """Establishments × origins. An establishment that gives some origins has no guests from the others."""
    arrivals_by_origin: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame, ids: pd.Index, origins: pd.Index) -> "MonthTotals":
        """From one month's rows of the table `MONTHLY_TOTALS`."""
        unit, origin = positions(rows.establishment_id, ids), positions(rows.origin, origins)

        def total(name: str) -> np.ndarray:
            values = rows[name].to_numpy()
            given = np.bincount(unit, ~np.isnan(values), len(ids)) > 0
            return np.where(given, np.bincount(unit, np.nan_to_num(values), len(ids)), np.nan)

        def by_origin(name: str) -> np.ndarray:
            grid, given = np.full((len(ids), max(1, len(origins))), np.nan), (origin >= 0) & rows[name].notna().array
            grid[unit[given]] = 0
            grid[unit[given], origin[given]] = rows[name].to_numpy()[given]
            return grid

        nights, arrivals, rooms = map(total, TOTALLED)
        return cls(nights, arrivals, rooms, by_origin("overnight_stays"), by_origin("arrivals"))

    def beyond(self, nights: np.ndarray) -> np.ndarray:
        """By how much the totals exceed these nights of establishments × origins: for each origin, and last for all."""
        return np.column_stack([self.nights_by_origin - nights, self.nights - nights.sum(axis=1)])

    def arrivals_beyond(self, arrivals: np.ndarray) -> np.ndarray:
        return np.column_stack([self.arrivals_by_origin - arrivals, self.arrivals - arrivals.sum(axis=1)])


def month_ordinals(totals: pd.DataFrame) -> np.ndarray:
    """Each row's month, counted from January 1970 as a period's `ordinal` is."""
    codes, months = pd.factorize(totals.month)
    return months.to_numpy(str).astype("datetime64[M]").view(np.int64)[codes]
