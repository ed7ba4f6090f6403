"""The numbers in which relations are sought, and the test that tells a relation from a coincidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules import fields
from imputation_pipeline.tables.rules.language.tokens import written

MOST_ROWS = 5000
SPARE_ROWS = 8
"""A relation counts only if this many more rows obey it than would by chance."""
MOST_EXCEPTIONS = 0.1
"""The share of the rows that may break a sum or a product."""


@dataclass(frozen=True)
class Numbers:
    """The columns of numbers that vary. The rows are a sample, in an order that depends on their contents alone."""

    names: tuple[str, ...]
    values: Floats
    steps: Floats
    binary: Mask
    never_negative: Mask

    @classmethod
    def of(cls, table: Table) -> "Numbers":
        described = [one for one in fields.describe(table, table.of_kind("number", "binary")) if one.labels is None]
        values = fields.encode(described, table.frame)
        varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
        described, values = [one for one, kept in zip(described, varies, strict=True) if kept], values[:, varies]
        order = np.lexsort(values.T) if len(described) else np.arange(len(values))
        return cls(
            tuple(one.name for one in described),
            values[np.random.default_rng(0).permutation(order)[:MOST_ROWS]],
            np.array([one.step for one in described]),
            np.array([one.binary for one in described], dtype=bool),
            np.nanmin(values, axis=0) >= 0,
        )

    @cached_property
    def fullest(self) -> Floats:
        """The rows, those with fewest gaps first."""
        return self.values[np.isnan(self.values).sum(axis=1).argsort(kind="stable")]

    def reporting(self, columns: Indices) -> Floats:
        """These columns, in the rows that report them all."""
        cells = self.values[:, columns]
        return cells[~np.isnan(cells).any(axis=1)]


@dataclass(frozen=True)
class Linear:
    """values[:, columns] @ factors, compared with `limit`."""

    columns: Indices
    factors: Floats
    operator: str
    limit: float = 0
    within: float = 0
    exceptions: int = 0

    def text(self, names: tuple[str, ...]) -> str:
        """Such as 'total == wages + rent', with the shorter side of an equation first."""
        sides: list[list[str]] = [[], []]
        for j, factor in sorted(zip(self.columns, self.factors, strict=True)):
            sides[int(factor < 0)].append(("" if abs(factor) == 1 else f"{abs(factor):.12g} * ") + written(names[j]))
        if self.operator == "==" and all(sides) and len(sides[1]) < len(sides[0]):
            return Linear(self.columns, -self.factors, "==", -self.limit, self.within).text(names)
        if not sides[0]:
            return Linear(self.columns, -self.factors, "==", -self.limit, self.within).text(names)
        right = " + ".join(sides[1])
        if right and self.limit:
            right += f" {'+' if self.limit > 0 else '-'} {abs(self.limit):.12g}"
        within = f" within {self.within:.6g}" if self.within else ""
        return f"{' + '.join(sides[0])} {self.operator} {right or f'{self.limit + 0:.12g}'}{within}"


def convincing(cells: Floats, holds: Callable[[Floats], Mask], *, exact: bool) -> bool:
    """Whether nearly all rows obey a relation, and shuffling any one of its columns would spoil that.

    A relation that holds only to rounding must be spoilt in most rows, since coarse scales agree roughly by chance.
    """
    obeying = int(holds(cells).sum())
    exceptions = len(cells) - obeying
    if obeying < cells.shape[1] + SPARE_ROWS or exceptions > MOST_EXCEPTIONS * len(cells):
        return False
    spoilt = []
    for j in range(cells.shape[1]):
        shuffled = cells.copy()
        shuffled[:, j] = np.roll(cells[:, j], 1)
        spoilt.append(obeying - int(holds(shuffled).sum()))
    if not exact and sorted(spoilt)[-2] < 0.6 * obeying:
        return False
    return max(spoilt) >= SPARE_ROWS + 4 * exceptions and min(spoilt) > 2 * exceptions
