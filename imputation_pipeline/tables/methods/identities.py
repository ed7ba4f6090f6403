"""Exact linear relations that every reported row obeys, such as a total and its parts. Filled rows keep them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from imputation_pipeline.results import Note
from imputation_pipeline.tables.methods.base import Coded, Filled, Floats, Imputer, Indices, Mask, by_pattern

SPARE_ROWS = 8
"""A relation counts only if this many more distinct rows obey it than it would take to fit one by chance."""
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Identity:
    """values[:, columns] @ coefficients = constant."""

    columns: Indices
    coefficients: Floats
    constant: float

    def written(self, names: tuple[str, ...]) -> str:
        """As an equation, such as 'total = wages + rent'."""
        sides: list[list[str]] = [[], []]
        for j, factor in zip(self.columns, self.coefficients, strict=True):
            sides[int(factor < 0)].append(names[j] if abs(factor) == 1 else f"{abs(factor):.6g} × {names[j]}")
        if self.constant:
            sides[int(self.constant > 0)].append(f"{abs(self.constant):.6g}")
        return " = ".join(" + ".join(side) or "0" for side in sorted(sides, key=len))


def find(table: Coded) -> list[Identity]:
    """The relations among numbers that hold in the complete rows, and in every other row that reports their columns."""
    columns = np.flatnonzero((table.levels == 0) & table.varying)
    gaps = table.gaps
    while len(columns) > 1 and (~gaps[:, columns].any(axis=1)).sum() < 2 * len(columns) + SPARE_ROWS:
        columns = np.delete(columns, gaps[:, columns].sum(axis=0).argmax())
    complete = table.values[~gaps[:, columns].any(axis=1)][:, columns]
    varies = np.array([len(np.unique(cells)) > 2 for cells in complete.T], dtype=bool)
    columns, complete = columns[varies], complete[:, varies]
    if len(columns) < 2:
        return []
    centre, scale = complete.mean(axis=0), complete.std(axis=0)
    triangle, order = qr((complete - centre) / scale, mode="r", pivoting=True)
    rank = int((np.abs(triangle.diagonal()) > TOLERANCE * abs(triangle[0, 0])).sum())
    slopes = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank : len(columns)])
    found = []
    for dependent, on_others in zip(order[rank:], slopes.T, strict=True):
        used = np.abs(on_others) > 1e-7
        involved = np.append(order[:rank][used], dependent)
        factors = np.append(-on_others[used], 1) / scale[involved] * scale[dependent]
        factors = np.array([float(f"{factor:.12g}") for factor in factors])
        rows = table.values[:, columns[involved]]
        rows = np.unique(rows[~np.isnan(rows).any(axis=1)], axis=0)
        size, constant = (np.abs(rows) @ np.abs(factors)).max(), float(f"{np.median(rows @ factors):.12g}")
        constant = constant if abs(constant) > TOLERANCE * size else 0
        if len(rows) >= len(involved) + SPARE_ROWS and np.abs(rows @ factors - constant).max() <= TOLERANCE * size:
            found.append(Identity(columns[involved], factors, constant))
    return found


def deducible(identities: list[Identity], values: Floats, column: int) -> Mask:
    """The rows that report everything else in one of a column's identities."""
    rows = np.zeros(len(values), dtype=bool)
    for identity in identities:
        if column in identity.columns:
            rows |= ~np.isnan(values[:, identity.columns[identity.columns != column]]).any(axis=1)
    return rows


def restore(identities: list[Identity], imputer: Imputer, filled: Filled, gaps: Mask, errors: Floats) -> None:
    """Move filled values, in proportion to their columns' squared `errors`, until the identities hold."""
    identities = [identity for identity in identities if gaps[:, identity.columns].any()]
    if not identities:
        return
    table, matrix = imputer.table, np.zeros((len(identities), gaps.shape[1]))
    for row, identity in zip(matrix, identities, strict=True):
        row[identity.columns] = identity.coefficients
        message = f"All reported rows obey {identity.written(table.names)}, so filled rows were made to obey it too."
        filled.notes.append(Note("info", "identity", table.names[identity.columns[-1]], message))
    constants, before = np.array([identity.constant for identity in identities]), filled.values.copy()
    freedom = np.maximum(errors, 1e-3 * np.nanstd(table.values, axis=0))
    floors = np.where(np.nanmin(table.values, axis=0) >= 0, 0, -np.inf)
    deduced = np.zeros_like(gaps)

    def shift(rows: Indices, free: Indices) -> None:
        shortfall = constants - filled.values[rows] @ matrix.T
        inverse = np.linalg.pinv(matrix[:, free] * freedom[free], rtol=1e-10)
        filled.values[np.ix_(rows, free)] += shortfall @ inverse.T * freedom[free]

    patterns = by_pattern(gaps & matrix.any(axis=0))
    for pattern, rows in patterns:
        free = np.flatnonzero(pattern)
        deduced[np.ix_(rows, free)] = np.diag(np.linalg.pinv(matrix[:, free], rtol=1e-10) @ matrix[:, free]) > 1 - 1e-9
        for _ in range(50):  # alternating projections, on the identities and on the columns that are never negative
            shift(rows, free)
            cells = filled.values[np.ix_(rows, free)]
            filled.values[np.ix_(rows, free)] = np.maximum(cells, floors[free])
            if (cells >= floors[free]).all():
                break
    imputer.round(filled.values)
    filled.values = np.where(gaps, filled.values, before)
    for pattern, rows in patterns:  # what rounding left over goes to as few columns as can take it
        free = np.flatnonzero(pattern)
        for largest in np.unique(filled.values[np.ix_(rows, free)].argmax(axis=1)):
            alike = rows[filled.values[np.ix_(rows, free)].argmax(axis=1) == largest]
            order = qr(matrix[:, free] * (1 + 1e3 * (free == free[largest])), mode="r", pivoting=True)[1]
            shift(alike, free[order[: np.linalg.matrix_rank(matrix[:, free])]])
    tidy = filled.values.copy()
    imputer.round(tidy)
    filled.values = np.where(
        gaps & np.isclose(tidy, filled.values, rtol=1e-11, atol=1e-9 * freedom), tidy, filled.values
    )

    moved = gaps & (filled.values != before)
    filled.source[moved] = "auto_balanced"
    filled.source[deduced], filled.detail[deduced] = "identity", "follows from the row's reported values"
    filled.low = np.where(deduced, filled.values, np.minimum(filled.low, filled.values))
    filled.high = np.where(deduced, filled.values, np.maximum(filled.high, filled.values))
    if negative := (gaps & (filled.values < floors)).sum():
        message = (
            f"Filled values that an identity forces below zero: {negative:,}. Check the reported ones beside them."
        )
        filled.notes.append(Note("warning", "negative", None, message))
