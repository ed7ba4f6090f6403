"""Small array tools that the hotel stages share."""

import numpy as np
import pandas as pd


def day_numbers(dates: pd.Series | pd.DatetimeIndex | np.ndarray) -> np.ndarray:
    """Days since 1970-01-01."""
    stamps = np.asarray(dates)
    per_day = np.timedelta64(1, "D") // np.timedelta64(1, np.datetime_data(stamps.dtype)[0])  # type: ignore[call-overload]
    return stamps.view(np.int64) // per_day


def positions(labels: pd.Series, index: pd.Index) -> np.ndarray:
    """Where each label stands in `index`, or −1. A categorical is matched by its categories alone."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        return np.append(index.get_indexer(labels.cat.categories), -1).astype(np.int32)[labels.array.codes]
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
    return ratio(*sums)[groups]


class Columns:
    """A table that grows in place as months are added, so that it is never held twice."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}

    def extend(self, rows: dict[str, np.ndarray]) -> None:
        for name, values in rows.items():
            column = self.arrays.setdefault(name, np.empty(0, values.dtype))
            filled = len(column)
            column.resize(filled + len(values), refcheck=False)
            column[filled:] = values
