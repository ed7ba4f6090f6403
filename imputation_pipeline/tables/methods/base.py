"""What all methods share: they see the table through a `View`, and their values keep its signs, limits and decimals."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from imputation_pipeline.results import Note
from imputation_pipeline.stats.chained_models import has_usual_sign
from imputation_pipeline.tables.methods.coded import MOST_CODES, Coded, Filled, Floats, Indices, Mask
from imputation_pipeline.tables.methods.context import Context
from imputation_pipeline.tables.methods.view import View
from imputation_pipeline.tables.settings import Settings

__all__ = ["MOST_CODES", "Coded", "Filled", "Floats", "Indices", "Mask"]

LEVEL = 0.9
Z90 = 1.6448536269514722


class EmptyRow(Exception):
    """A method cannot fill the row at this position, in which nothing was reported."""


class Imputer(ABC):
    """A method, fitted to a table."""

    adapts = False
    """Whether it adapts to each column and rounds unless told not to. The paper's methods do neither."""

    def __init__(self, table: Coded, settings: Settings) -> None:
        self.view, self.settings = View(table, adapts=self.adapts), settings
        self.table, self.reported = self.view.table, self.view.trusted
        """As the models see it, and on the scales on which it was reported."""
        self.notes: list[Note] = self.view.notes()
        self.tables: dict[str, pd.DataFrame] = {}
        """What the method has to show about its fit, by the name of the output table."""

    @abstractmethod
    def estimate(self, values: Floats, context: Context) -> Filled:
        """The method's own values for the gaps of `values`, (rows, columns)."""

    def fill(self, values: Floats, context: Context) -> Filled:
        """Those values, clipped and rounded as the settings say. Reported values stay."""
        filled, gaps = self.estimate(values, context), np.isnan(values)
        if self.settings.clip:
            self._clip(filled, gaps)
        for numbers in (filled.values, filled.low, filled.high):
            self.round(numbers)
        self._fill_beyond_limits(filled, values, context)
        self._keep_signs(filled, gaps)
        filled.values = np.where(gaps, filled.values, values)
        filled.low, filled.high = np.minimum(filled.low, filled.values), np.maximum(filled.high, filled.values)
        return filled

    def round(self, numbers: Floats) -> None:
        """Round (…, columns) in place as each column was reported, where the settings ask for it."""
        if self._rounds:
            for j in np.flatnonzero(self.reported.targets & (self.reported.levels == 0)).tolist():
                numbers[..., j] = self.reported.rounded(j, numbers[..., j])

    def beyond_limit(self, j: int, numbers: Floats, limits: Floats) -> Floats:
        """(rows, draws), rounded as the column is, unless that would reach the limit or change the sign."""
        if not self._rounds:
            return numbers
        rounded, finer = self.reported.rounded(j, numbers), np.char.mod("%.3g", numbers).astype(float)
        for shorter in (finer, rounded):
            fits = (limits[:, :1] < shorter) & (shorter < limits[:, 1:]) & (np.sign(shorter) == np.sign(numbers))
            numbers = np.where(fits, shorter, numbers)
        return numbers

    def with_usual_signs(self, numbers: Floats) -> Floats:
        """(…, columns), with the reported value nearest to zero in place of a sign that its column lacks."""
        lowest, highest = np.nanmin(self.reported.values, axis=0), np.nanmax(self.reported.values, axis=0)
        is_kept = has_usual_sign(numbers, lowest, highest) | ~self.view.signed
        return np.where(is_kept, numbers, numbers.clip(lowest, highest))

    @property
    def _rounds(self) -> bool:
        return self.adapts if self.settings.round is None else self.settings.round

    def _keep_signs(self, filled: Filled, gaps: Mask) -> None:
        values = self.with_usual_signs(filled.values)
        moved = gaps & (values != filled.values) & (filled.source != "limit")
        filled.source[moved] += "_clipped"
        filled.detail[moved] = [f"{value:.6g} before clipping" for value in filled.values[moved]]
        filled.values[moved] = values[moved]
        for end in (filled.low, filled.high):
            end[(self.with_usual_signs(end) != end) & ~np.isnan(end) & (filled.source != "limit")] = 0
        for j in np.flatnonzero(moved.any(axis=0)):
            message = (
                f"In {moved[:, j].sum():,} of the gaps, the method's value had a sign that no reported value of this "
                "column has. Those gaps got the reported value nearest to zero instead."
            )
            filled.notes.append(Note("info", "sign", self.reported.names[j], message))

    def _fill_beyond_limits(self, filled: Filled, values: Floats, context: Context) -> None:
        for j, tobit in self.view.tobits.items():
            rows, others, limits = self.view.beyond_limit(j, values, context)
            ends = np.sort(tobit.quantiles(others, limits, np.array([1 - LEVEL, 1 + LEVEL]) / 2), axis=1)
            numbers = self.beyond_limit(j, np.column_stack([tobit.means(others, limits), ends]), limits)
            filled.values[rows, j], filled.low[rows, j], filled.high[rows, j] = numbers.T
            filled.source[rows, j] = "limit"
            filled.detail[rows, j] = [
                f"reported as <{b:g}" if a == -np.inf else f"reported as >{a:g}" for a, b in limits
            ]

    def _clip(self, filled: Filled, gaps: Mask) -> None:
        lowest, highest = np.nanmin(self.reported.values, axis=0), np.nanmax(self.reported.values, axis=0)
        outside = gaps & ((filled.values < lowest) | (filled.values > highest))
        filled.source[outside] += "_clipped"
        filled.detail[outside] = [f"{value:.6g} before clipping" for value in filled.values[outside]]
        for numbers in (filled.values, filled.low, filled.high):
            numbers.clip(lowest, highest, out=numbers)
        if outside.any():
            message = (
                f"In {outside.sum():,} of the gaps, the method's value lay outside the reported range, and was moved "
                "to the edge of that range."
            )
            filled.notes.append(Note("info", "clipped", None, message))


class NumbersOnly(Imputer):
    """One of the paper's methods. They model the numbers that vary; a category gets its commonest value."""

    def __init__(self, table: Coded, settings: Settings) -> None:
        super().__init__(table, settings)
        self.columns = np.flatnonzero((table.levels == 0) & table.varying)
        self.numbers = self.table.select(self.columns)
        self.centre, self.scale = standard_scale(self.numbers.values)
        for j in np.flatnonzero((table.levels > 0) & table.incomplete):
            message = f"`{settings.method}` models numbers only, so the gaps got the commonest category."
            self.notes.append(Note("warning", "commonest category", table.names[j], message))

    @abstractmethod
    def estimate_numbers(self, values: Floats) -> Filled:
        """As `estimate`, for the columns of `self.numbers`."""

    def estimate(self, values: Floats, context: Context) -> Filled:
        values = self.view.forward(values, context)
        filled = commonest(self.table, values)
        if np.isnan(values[:, self.columns]).any():
            filled.put(np.s_[:, self.columns], self.estimate_numbers(values[:, self.columns]))
        return self.view.back(filled)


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
