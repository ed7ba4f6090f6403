"""Small array tools that the hotel stages share."""

import numpy as np
import pandas as pd

from imputation_pipeline.spill import allocate


def day_numbers(dates: pd.Series | pd.DatetimeIndex | np.ndarray) -> np.ndarray:
    """Days since 1970-01-01."""
    stamps = np.asarray(dates)
    per_day = np.timedelta64(1, "D") // np.timedelta64(1, np.datetime_data(stamps.dtype)[0])  # type: ignore[call-overload]
    return stamps.view(np.int64) // per_day


def positions(labels: pd.Series, index: pd.Index) -> np.ndarray:
    """Where each label stands in `index`, or −1. A categorical is matched by its categories alone."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        coded = labels.array
        if coded.categories is index:
            return coded.codes.astype(np.int32)
        return np.append(index.get_indexer(coded.categories), -1).astype(np.int32).take(coded.codes, mode="wrap")
    return index.get_indexer(labels).astype(np.int32)


def labelled(codes: np.ndarray, labels: pd.Index) -> pd.Categorical:
    """The labels at `codes`; empty at −1."""
    return pd.Categorical.from_codes(codes, labels, validate=False)


def ratio(above: np.ndarray, below: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    """`above / below` where `below` is positive."""
    shape = np.broadcast_shapes(np.shape(above), np.shape(below))
    return np.divide(above, below, out=np.full(shape, otherwise, float), where=below > 0)


def or_else(values: np.ndarray, fallback: np.ndarray | float) -> np.ndarray:
    """`values`, with `fallback` where they are NaN."""
    return np.where(np.isnan(values), fallback, values)


def group_rate(counts: np.ndarray, capacity: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each cell, Σ counts / Σ capacity over the cells of its group in which both are known. Group −1 gets NaN."""
    groups = np.broadcast_to(groups, counts.shape) + 1
    known = ~np.isnan(counts + capacity) & (groups > 0)
    size = int(groups.max(initial=0)) + 1
    sums = [np.bincount(groups[known], values[known], size) for values in (counts, capacity)]
    return ratio(sums[0], sums[1])[groups]


def group_quantile(values: np.ndarray, groups: np.ndarray, size: int, share: float = 0.5) -> np.ndarray:
    """A quantile of the values in each of `size` groups; NaN for an empty one. Values are cut off at ±30.

    One sort orders both the groups and the values within them, which is why the values must be small, as logs are.
    """
    count, quantiles = np.bincount(groups, minlength=size), np.full(size, np.nan)
    ordered = 64.0 * groups + values.clip(-30, 30)
    ordered.sort()
    filled = np.flatnonzero(count)
    position = (count.cumsum() - count)[filled] + share * (count[filled] - 1)
    quantiles[filled] = (ordered[np.floor(position).astype(int)] + ordered[np.ceil(position).astype(int)]) / 2
    quantiles[filled] -= 64.0 * filled
    return quantiles


class Columns:
    """A table that grows as months are added, without ever being held twice.

    Room is reserved ahead, which costs no memory until it is written. With `spills`, a large table is kept in
    temporary files.
    """

    def __init__(self, expected: int = 0, spills: bool = False) -> None:
        self._reserved: dict[str, np.ndarray] = {}
        self._rows, self._expected, self._spills = 0, expected, spills

    def extend(self, rows: dict[str, np.ndarray]) -> None:
        start = self._rows
        row_bytes = sum(values.itemsize for values in rows.values()) if self._spills else 0
        for name, values in rows.items():
            self._rows = start + len(values)
            column = self._reserved.get(name, values[:0])
            if name not in self._reserved or self._rows > len(column):
                size = self._expected if self._rows <= self._expected else 6 * self._rows
                self._reserved[name] = allocate(size, values.dtype, size * row_bytes)
                self._reserved[name][:start] = column[:start]
            self._reserved[name][start : self._rows] = values

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {name: column[: self._rows] for name, column in self._reserved.items()}
