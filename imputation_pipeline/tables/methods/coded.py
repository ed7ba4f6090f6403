"""What every method takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline.results import Note
from imputation_pipeline.stats.chained_compatible import Analysis
from imputation_pipeline.tables.methods.context import Context

Floats = NDArray[np.floating]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

MOST_DECIMALS = 8
MOST_CODES = 10
_ARRAYS = ("values", "source", "detail", "low", "high", "probability")


@dataclass(frozen=True)
class Coded:
    """The columns of a table that are modelled, as numbers. Each has a reported value."""

    values: Floats
    """(rows, columns), NaN in the gaps, the rows in a canonical order."""
    levels: Indices
    """By column: 0 for a number, or K for a category coded 0 to K − 1."""
    names: tuple[str, ...]
    targets: Mask
    """The columns that the method must be ready to fill."""
    balances: tuple[Indices, ...] = ()
    """The columns of each equation that the rows obey, such as a total and its parts."""
    context: Context = field(default_factory=Context)
    angles: Mapping[str, float] = field(default_factory=dict)
    """By the name of a column of angles: a full turn in its unit."""
    spared: frozenset[str] = frozenset()
    """The columns that are modelled just as they were reported: those of the formula, and those named in `numeric`."""
    analysis: Analysis | None = None
    """The formula, if linear equations could not agree with it."""

    @property
    def gaps(self) -> Mask:
        return np.isnan(self.values)

    @property
    def incomplete(self) -> Mask:
        return np.asarray(self.gaps.any(axis=0))

    @property
    def varying(self) -> Mask:
        return np.nanmax(self.values, axis=0) > np.nanmin(self.values, axis=0)

    def select(self, columns: Indices) -> "Coded":
        names = tuple(self.names[j] for j in columns)
        return replace(
            self,
            values=self.values[:, columns],
            levels=self.levels[columns],
            names=names,
            targets=self.targets[columns],
            balances=(),
            analysis=None,
        )

    def reported(self, column: int) -> Floats:
        return self.values[~np.isnan(self.values[:, column]), column]

    def deducible(self, column: int) -> Mask:
        """The rows that report everything else in one of a column's equations."""
        rows = np.zeros(len(self.values), dtype=bool)
        for columns in self.balances:
            if column in columns:
                rows |= ~np.isnan(self.values[:, columns[columns != column]]).any(axis=1)
        return rows

    def rounded(self, column: int, numbers: Floats) -> Floats:
        """`numbers` with the decimals of a column. If it has just a few values, like codes, the nearest of those."""
        reported = self.reported(column)
        distinct = np.unique(reported)
        if len(distinct) <= min(MOST_CODES, len(reported) / 4):
            nearest = distinct[((distinct[1:] + distinct[:-1]) / 2).searchsorted(numbers)]
            return np.where(np.isnan(numbers), np.nan, nearest)
        decimals = next((n for n in range(MOST_DECIMALS + 1) if (distinct.round(n) == distinct).all()), None)
        return numbers if decimals is None else numbers.round(decimals) + 0.0  # the sum turns −0 into 0


@dataclass
class Filled:
    """Completed values. Every array is (rows, columns), and all but `values` count only in the gaps."""

    values: Floats
    source: NDArray[np.object_]
    detail: NDArray[np.object_]
    low: Floats
    high: Floats
    probability: Floats
    """Of the category that was chosen."""
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def start(cls, values: Floats, source: str) -> "Filled":
        low, high, probability = np.full((3, *values.shape), np.nan)
        sources, detail = np.full(values.shape, source, dtype=object), np.full(values.shape, None, dtype=object)
        return cls(values.copy(), sources, detail, low, high, probability)

    def put(self, place: Any, part: "Filled") -> None:
        """Take over what was filled in a part of the table."""
        for name in _ARRAYS:
            getattr(self, name)[place] = getattr(part, name)
        self.notes += part.notes

    def columns(self, count: int) -> "Filled":
        """The first columns alone."""
        return replace(self, **{name: getattr(self, name)[:, :count] for name in _ARRAYS})
