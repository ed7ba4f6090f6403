"""Imputation by the RV coefficient (Crettaz de Roten and Helbling, 1991).

Each incomplete row is appended, alone, to the complete rows. Its gaps get the values that make two groups of columns
most alike by Escoufier's RV = ‖S₁₂‖² / (‖S₁₁‖·‖S₂₂‖).
"""

from collections import defaultdict

import numpy as np

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.tables.methods import rv_maximum
from imputation_pipeline.tables.methods.base import (
    Coded,
    EmptyRow,
    Filled,
    Floats,
    Indices,
    Mask,
    NumbersOnly,
    by_pattern,
)
from imputation_pipeline.tables.methods.regression import Regression
from imputation_pipeline.tables.settings import Settings

LEAST_COMPLETE_ROWS = 3
BATCH_GAPS = 2000


def rv_of(covariance: Floats, first: int) -> Floats:
    """RV between the `first` columns and the rest, for (…, columns, columns) covariances."""
    one, two = np.s_[:first], np.s_[first:]
    cross, left, right = (
        np.linalg.norm(covariance[..., a, b], axis=(-2, -1)) for a, b in ((one, two), (one, one), (two, two))
    )
    return cross**2 / (left * right)


class Rv(NumbersOnly):
    def __init__(self, table: Coded, settings: Settings) -> None:
        super().__init__(table, settings)
        self.unit = self.scale if settings.standardise else np.ones_like(self.scale)
        self.groups = [self._positions(group) for group in settings.group_names()]
        self.regression = Regression(self.numbers, settings.replace(predictors="all"))
        if not self.numbers.targets.any():
            return
        if len(self.scale) < 2:
            raise InputError("`rv` needs two columns of numbers that vary", remedy="Choose another method.")
        if not settings.standardise and self.scale.max() > 10 * self.scale.min() and len(self.scale) > 2:
            widest = self.numbers.names[self.scale.argmax()]
            message = (
                "The spread of this column is over ten times that of another, so this column dominates the RV "
                "coefficient. To give all columns equal weight, set `standardise`."
            )
            self.notes.append(Note("warning", "unequal scales", widest, message))

    def estimate_numbers(self, values: Floats) -> Filled:
        gaps = np.isnan(values)
        if gaps.all(axis=1).any():
            raise EmptyRow(int(gaps.all(axis=1).argmax()))
        filled, heights = Filled.start(values, "rv"), np.full(values.shape, np.nan)
        left = gaps.copy()
        if self.groups:
            grouped = np.concatenate(self.groups)
            first, second = (gaps[:, group].any(axis=1) for group in self.groups)
            rows = np.flatnonzero((first | second) & ~gaps[:, grouped].all(axis=1))
            cells = np.ix_(rows, grouped)
            filled.values[cells], heights[cells] = self._maximise(values[cells], grouped, len(self.groups[0]))
            left[cells] = False
            filled.source[first & second], filled.source[left] = "rv_regrouped", "rv_regrouped"
        rows, everything = np.flatnonzero(left.any(axis=1)), np.arange(values.shape[1])
        filled.values[left], heights[left] = (
            found[left[rows]] for found in self._maximise(values[rows], everything, None)
        )
        filled.detail[gaps] = [f"RV {height:.4f}" for height in heights[gaps]]
        self._fall_back(filled, values)
        if regrouped := (gaps & (filled.source == "rv_regrouped")).any(axis=1).sum():
            message = (
                f"In {regrouped:,} of the rows, the given groups could not be used, because the gaps lie in both "
                "groups or in neither. There, the row's gaps formed one group and its reported columns the other."
            )
            filled.notes.append(Note("warning", "regrouped", None, message))
        return filled

    def _maximise(self, values: Floats, columns: Indices, first: int | None) -> tuple[Floats, Floats]:
        """Rows of these columns, filled, and the RV reached in each cell's row. The `first` columns are one group."""
        solved, heights = values.copy(), np.full(values.shape, np.nan)
        if not len(values):
            return solved, heights
        complete = self._complete_rows(columns) / self.unit[columns]
        mean, root = complete.mean(axis=0), np.sqrt(len(complete) + 1)
        moments = (complete - mean).T @ (complete - mean) / len(complete)
        appended = (values / self.unit[columns] - mean) / root
        if len(columns) == 2:
            appended, heights[:, 0] = _two_columns(moments, appended)
        else:
            appended, heights[:, 0] = _many_columns(moments, appended, first)
        return (mean + root * appended) * self.unit[columns], np.repeat(heights[:, :1], len(columns), axis=1)

    def _complete_rows(self, columns: Indices) -> Floats:
        complete = self.numbers.values[~self.numbers.gaps[:, columns].any(axis=1)][:, columns]
        if len(complete) < LEAST_COMPLETE_ROWS:
            raise InputError(
                f"`rv` needs at least {LEAST_COMPLETE_ROWS} complete rows, and the table has {len(complete)}",
                remedy="Choose another method, such as `auto`, or leave sparse columns out with `keep`.",
            )
        return complete

    def _fall_back(self, filled: Filled, values: Floats) -> None:
        """Regression fills each row whose maximum is absent, or far outside the data and not to be clipped."""
        gaps, reach = np.isnan(values), self.settings.far * self.scale
        lowest, highest = np.nanmin(self.numbers.values, axis=0), np.nanmax(self.numbers.values, axis=0)
        absent = np.isnan(filled.values).any(axis=1)
        outside = gaps & ((filled.values < lowest - reach) | (filled.values > highest + reach))
        far = outside.any(axis=1) & ~absent
        replaced = absent if self.settings.clip else absent | far
        if replaced.any():
            maxima, cells = filled.values.copy(), gaps & (far & replaced)[:, None]
            filled.put(replaced, self.regression.estimate_numbers(values[replaced]))
            filled.detail[absent] = "RV has no single maximum"
            filled.detail[cells] = [
                f"the row's RV maximum is far out; here it is {value:.6g}" for value in maxima[cells]
            ]
            filled.notes += self.regression.notes
        if absent.any():
            message = (
                f"In {absent.sum():,} of the rows, the RV coefficient has no single maximum. Regression filled those "
                "rows instead."
            )
            filled.notes.append(Note("warning", "no maximum", None, message))
        if far.any():
            message = (
                f"In {far.sum():,} of the rows, the values that maximise RV lie over {self.settings.far:g} standard "
                "deviations outside the reported range. "
                f"{'They were clipped' if self.settings.clip else 'Regression filled them instead'}."
            )
            filled.notes.append(Note("warning", "far maximum", None, message))

    def _positions(self, group: tuple[str, ...]) -> Indices:
        for name in group:
            if name not in self.numbers.names:
                raise InputError("is in `groups` but is not a column of numbers that vary", column=name)
        return np.array([self.numbers.names.index(name) for name in group])


def _two_columns(moments: Floats, appended: Floats) -> tuple[Floats, Floats]:
    """The closed form x̂ = m_x + (C_xx / C_xz)(z − m_z): the regression of z on x, read backwards."""
    if abs(moments[0, 1]) <= 1e-12 * np.sqrt(moments[0, 0] * moments[1, 1]):
        return appended, np.full(len(appended), np.nan)
    solved = np.where(np.isnan(appended), appended[:, ::-1] * np.diag(moments) / moments[0, 1], appended)
    return solved, rv_of(moments + solved[:, :, None] * solved[:, None], 1)


def _many_columns(moments: Floats, appended: Floats, first: int | None) -> tuple[Floats, Floats]:
    solved, heights = appended.copy(), np.full(len(appended), np.nan)
    batches = defaultdict(list)
    posed: dict[int, int] = defaultdict(int)
    for pattern, alike in by_pattern(np.isnan(appended)):
        gaps, own = np.flatnonzero(pattern), _own_group(pattern, first)
        if not (moments[np.ix_(own, own)].any() and moments[np.ix_(~own, ~own)].any()):
            continue
        for rows in np.array_split(alike, 1 + len(alike) * len(gaps) // BATCH_GAPS):
            split = gaps, np.flatnonzero(own & ~pattern), np.flatnonzero(~own)
            batches[len(gaps), posed[len(gaps)] // BATCH_GAPS].append(
                (rows, gaps, *rv_maximum.pose(moments, appended[rows], *split))
            )
            posed[len(gaps)] += len(rows) * len(gaps)
    for batch in progress.track(batches.values(), "Maximising RV"):
        solutions, reached = rv_maximum.maximise(rv_maximum.join([problems for _, _, problems, _ in batch]))
        done = 0
        for rows, gaps, _, to_gaps in batch:
            solved[np.ix_(rows, gaps)] = solutions[done : done + len(rows)] @ to_gaps
            heights[rows] = reached[done : done + len(rows)]
            done += len(rows)
    return solved, heights


def _own_group(pattern: Mask, first: int | None) -> Mask:
    """The group that holds all the gaps; where none does, the gaps themselves."""
    if first is not None:
        in_first = np.arange(len(pattern)) < first
        for group in (in_first, ~in_first):
            if not pattern[~group].any():
                return group
    return pattern
