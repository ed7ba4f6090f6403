"""A column that is a product or a ratio of others, such as value = price × quantity, or weight / height²."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules.discovery.evidence import SPARE_ROWS, Numbers, convincing
from imputation_pipeline.tables.rules.language.tokens import written

SCREENED_ROWS, MOST_CANDIDATES = 30, 300
MOST_COLUMNS = {3: 70, 4: 20}
POWERS: dict[int, list[tuple[int, ...]]] = {3: [(1, 1, -1), (1, 2, -1)], 4: [(1, 1, 1, -1), (1, 1, -1, -1)]}
"""The equations that are tried among three and four columns, as the factors of their logarithms."""


@dataclass(frozen=True)
class _Found:
    result: int
    others: Indices
    powers: Floats
    factor: float
    within: float
    coarseness: float
    """`within` in steps of the result. It is 0.5 if the result was computed from the others and then rounded."""

    def text(self, names: tuple[str, ...]) -> str:
        terms = [
            (power < 0, written(names[j]) + (f"^{abs(power):g}" if abs(power) > 1 else ""))
            for j, power in sorted(zip(self.others, self.powers, strict=True))
        ]
        above = [f"{self.factor:.12g}"] * (self.factor != 1) + [term for is_below, term in terms if not is_below]
        right = " / ".join([" * ".join(above) or "1", *(term for is_below, term in terms if is_below)])
        return f"{written(names[self.result])} == {right}" + (f" within {self.within:.6g}" if self.within else "")


def find(numbers: Numbers) -> list[str]:
    """Equations of which none follows from the others."""
    kept, rows = list[str](), np.empty((0, len(numbers.names)))
    for columns, powers in itertools.islice(_candidates(numbers), MOST_CANDIDATES):
        row = np.zeros(len(numbers.names))
        row[columns] = powers
        if np.linalg.matrix_rank(np.vstack([rows, row])) > len(rows):
            readings = [_verified(numbers, columns, powers, at) for at in np.flatnonzero(np.abs(powers) == 1).tolist()]
            if held := [one for one in readings if one]:
                best = min(held, key=lambda one: (one.coarseness, (one.powers < 0).sum(), -one.result))
                kept, rows = [*kept, best.text(numbers.names)], np.vstack([rows, row])
    return kept


def _candidates(numbers: Numbers) -> Iterator[tuple[Indices, Floats]]:
    """The equations that fit the changes from each row to the next, in which a constant factor cancels."""
    usable = np.flatnonzero(~numbers.binary & ((numbers.values != 0) & ~np.isnan(numbers.values)).any(axis=0))
    sizes = np.abs(numbers.fullest[:SCREENED_ROWS, usable])
    sizes[sizes == 0] = np.nan
    changes, blur = np.diff(np.log(sizes), axis=0).T, numbers.steps[usable] / 2 / sizes
    blur = (blur[1:] + blur[:-1]).T + 1e-9
    for count, patterns in POWERS.items():
        if count <= len(usable) <= MOST_COLUMNS[count]:
            groups = np.array(list(itertools.combinations(range(len(usable)), count)))
            for powers in _arrangements(patterns):
                alive = groups
                for rows, most_missed in ((np.s_[:6], 2), (np.s_[:], 0.25 * changes.shape[1])):
                    missed = np.abs(sum(power * changes[alive[:, at], rows] for at, power in enumerate(powers)))
                    allowed = np.minimum(
                        sum(abs(power) * blur[alive[:, at], rows] for at, power in enumerate(powers)), 0.2
                    )
                    kept = (missed > allowed).sum(axis=1) <= most_missed
                    alive, met = alive[kept], (missed <= allowed).sum(axis=1)[kept]
                yield from ((usable[group], np.array(powers, dtype=float)) for group in alive[met >= 5])


def _arrangements(patterns: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Every order of each pattern, without those that are another's negative."""
    orders = {order for pattern in patterns for order in itertools.permutations(pattern)}
    return sorted(
        {max(order, tuple(-power for power in order)) for order in orders},
        key=lambda order: (max(map(abs, order)), order),
    )


def _verified(numbers: Numbers, columns: Indices, powers: Floats, at: int) -> _Found | None:
    """The equation with the column at `at` as its result, if the rows bear it out."""
    order = np.append(np.delete(np.arange(len(columns)), at), at)
    columns, powers = columns[order], -powers[order][:-1] * powers[at]
    cells, steps = numbers.reporting(columns), numbers.steps[columns]
    cells = cells[(cells[:, :-1] != 0).all(axis=1) & (cells[:, -1] != 0)]
    if len(np.unique(cells, axis=0)) < len(columns) + SPARE_ROWS:
        return None
    estimate = float(np.median(cells[:, -1] / (cells[:, :-1] ** powers).prod(axis=1)))
    inherited = np.abs(cells[:, -1]) * (np.abs(powers) * steps[:-1] / 2 / np.abs(cells[:, :-1])).sum(axis=1)
    for factor in dict.fromkeys(float(f"{estimate:.{digits}g}") for digits in (1, 2, 3, 4, 6, 12)):
        misses = _misses(cells, factor, powers)
        explained = misses[misses <= steps[-1] / 2 + inherited]
        for within in (0, steps[-1] / 2, float(f"{1.05 * explained.max(initial=0):.2g}")):
            holds = partial(_meets, factor=factor, powers=powers, within=within)
            if (explained > within).sum() <= 0.01 * len(cells) and convincing(cells, holds, exact=False):
                return _Found(columns[-1], columns[:-1], powers, factor, within, within / steps[-1])
    return None


def _misses(cells: Floats, factor: float, powers: Floats) -> Floats:
    """By how much the last column differs from the product of the others, beyond floating-point error."""
    return np.asarray(
        np.abs(factor * (cells[:, :-1] ** powers).prod(axis=1) - cells[:, -1]) - 1e-11 * np.abs(cells[:, -1])
    )


def _meets(cells: Floats, factor: float, powers: Floats, within: float) -> Mask:
    return np.asarray(_misses(cells, factor, powers) <= within)
