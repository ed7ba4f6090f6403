"""What every method takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline.results import Note
from imputation_pipeline.tables.settings import Settings

Floats = NDArray[np.floating]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

LEVEL = 0.9
Z90 = 1.6448536269514722
MOST_DECIMALS = 8
MOST_CODES = 10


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
        )

    def deducible(self, column: int) -> Mask:
        """The rows that report everything else in one of a column's equations."""
        rows = np.zeros(len(self.values), dtype=bool)
        for columns in self.balances:
            if column in columns:
                rows |= ~np.isnan(self.values[:, columns[columns != column]]).any(axis=1)
        return rows

    def rounded(self, column: int, numbers: Floats) -> Floats:
        """`numbers` with the decimals of a column. If it has just a few values, like codes, the nearest of those."""
        reported = self.values[~np.isnan(self.values[:, column]), column]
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
        for name in ("values", "source", "detail", "low", "high", "probability"):
            getattr(self, name)[place] = getattr(part, name)
        self.notes += part.notes


class EmptyRow(Exception):
    """A method cannot fill the row at this position, in which nothing was reported."""


class Imputer(ABC):
    """A method, fitted to a table."""

    rounds_by_default = False

    def __init__(self, table: Coded, settings: Settings) -> None:
        self.table, self.settings = table, settings
        self.notes: list[Note] = []
        self.tables: dict[str, pd.DataFrame] = {}
        """What the method has to show about its fit, by the name of the output table."""

    @abstractmethod
    def estimate(self, values: Floats) -> Filled:
        """The method's own values for the gaps of `values`, (rows, columns)."""

    def fill(self, values: Floats) -> Filled:
        """Those values, clipped and rounded as the settings say. Reported values stay."""
        filled, gaps = self.estimate(values), np.isnan(values)
        if self.settings.clip:
            self._clip(filled, gaps)
        for numbers in (filled.values, filled.low, filled.high):
            self.round(numbers)
        filled.values = np.where(gaps, filled.values, values)
        filled.low, filled.high = np.minimum(filled.low, filled.values), np.maximum(filled.high, filled.values)
        return filled

    def round(self, numbers: Floats) -> None:
        """Round (…, columns) in place as each column was reported, where the settings ask for it."""
        if self.rounds_by_default if self.settings.round is None else self.settings.round:
            for j in np.flatnonzero(self.table.targets & (self.table.levels == 0)).tolist():
                numbers[..., j] = self.table.rounded(j, numbers[..., j])

    def _clip(self, filled: Filled, gaps: Mask) -> None:
        lowest, highest = np.nanmin(self.table.values, axis=0), np.nanmax(self.table.values, axis=0)
        outside = gaps & ((filled.values < lowest) | (filled.values > highest))
        filled.source[outside] += "_clipped"
        filled.detail[outside] = [f"{value:.6g} before clipping" for value in filled.values[outside]]
        for numbers in (filled.values, filled.low, filled.high):
            numbers.clip(lowest, highest, out=numbers)
        if outside.any():
            message = f"Filled values moved to the edge of the reported range: {outside.sum():,}."
            filled.notes.append(Note("info", "clipped", None, message))


class NumbersOnly(Imputer):
    """One of the paper's methods. They model the numbers that vary; a category gets its commonest value."""

    def __init__(self, table: Coded, settings: Settings) -> None:
        super().__init__(table, settings)
        self.columns = np.flatnonzero((table.levels == 0) & table.varying)
        self.numbers = table.select(self.columns)
        self.centre, self.scale = standard_scale(self.numbers.values)
        for j in np.flatnonzero((table.levels > 0) & table.incomplete):
            message = f"`{settings.method}` models numbers only, so the gaps got the commonest category."
            self.notes.append(Note("warning", "commonest category", table.names[j], message))

    @abstractmethod
    def estimate_numbers(self, values: Floats) -> Filled:
        """As `estimate`, for the columns of `self.numbers`."""

    def estimate(self, values: Floats) -> Filled:
        filled = commonest(self.table, values)
        if np.isnan(values[:, self.columns]).any():
            filled.put(np.s_[:, self.columns], self.estimate_numbers(values[:, self.columns]))
        return filled


def commonest(table: Coded, values: Floats) -> Filled:
    """`values` with each category's gaps at its mode, and each constant column's at its one value."""
    filled, varying = Filled.start(values, "mode"), table.varying
    for j in np.flatnonzero((table.levels > 0) | ~varying):
        cells = table.values[:, j]
        distinct, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
        filled.values[np.isnan(values[:, j]), j] = distinct[counts.argmax()]
        if varying[j]:
            filled.probability[:, j] = counts.max() / counts.sum()
        else:
            filled.source[:, j] = "constant"
    return filled


def standard_scale(values: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation (divisor n − 1) of the reported values of columns that vary."""
    return np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)


def by_pattern(gaps: Mask) -> list[tuple[Mask, Indices]]:
    """Each pattern of gaps that occurs, with its rows. Complete rows are left out."""
    patterns, which, counts = np.unique(gaps, axis=0, return_inverse=True, return_counts=True)
    rows = np.split(which.argsort(kind="stable"), counts.cumsum()[:-1])
    return [(pattern, alike) for pattern, alike in zip(patterns, rows, strict=True) if pattern.any()]
