"""Inequalities: a part that never exceeds its whole, and 0/1 columns of which at most one is 1."""

import itertools
from collections.abc import Iterator

import numpy as np

from imputation_pipeline.tables.methods.base import Floats
from imputation_pipeline.tables.rules.discovery.evidence import SPARE_ROWS, Linear, Numbers

LEAST_ROWS, SCREENED_ROWS, MOST_COLUMNS = 20, 40, 300
LEAST_TOP_SHARE = 0.4
"""In one row of 30, the part must reach this share of its whole. Otherwise the two merely differ in size."""


def parts(numbers: Numbers, balances: list[Linear]) -> list[Linear]:
    """The pairs that no sum and no chain of other pairs accounts for."""
    count = len(numbers.names)
    if count > MOST_COLUMNS:
        return []
    rows, eligible = numbers.fullest[:SCREENED_ROWS], numbers.never_negative & ~numbers.binary
    likely = (
        ((rows[:, :, None] > rows[:, None]).sum(axis=0) <= 2)
        & np.outer(eligible, eligible)
        & ~np.eye(count, dtype=bool)
    )
    found = np.zeros((count, count), dtype=bool)
    for pair in np.argwhere(likely):
        found[*pair] = _is_part(*numbers.reporting(pair).T)
    found &= ~found.T
    below = found | (summed := _parts_of_sums(numbers, balances))
    for middle in range(count):
        below |= np.outer(below[:, middle], below[middle])
    implied = summed | (below.astype(np.float32) @ below.astype(np.float32) > 0)
    return [Linear(pair, np.array([1.0, -1.0]), "<=") for pair in np.argwhere(found & ~implied)]


def _is_part(part: Floats, whole: Floats) -> bool:
    """The order must hold in each row although the two columns overlap, so that it would fail in shuffled rows."""
    if len(part) < LEAST_ROWS or not (part < whole).any():
        return False
    exceptions, reaching = (part > whole).sum(), ((part == whole) & (whole > 0)).sum()
    by_chance = np.searchsorted(np.sort(whole), part).sum() / len(part)
    shares = part[whole > 0] / whole[whole > 0]
    # Exceptions are taken for errors only if they stand apart from a pile of rows at the limit.
    excused = min(0.02 * len(part), reaching / 5) if len(np.unique(whole)) > 10 else 0
    return bool(
        exceptions <= excused
        and by_chance >= SPARE_ROWS + 4 * exceptions
        and np.quantile(shares, 0.97) >= LEAST_TOP_SHARE
    )


def _parts_of_sums(numbers: Numbers, balances: list[Linear]) -> np.ndarray:
    summed = np.zeros((len(numbers.names),) * 2, dtype=bool)
    for balance in balances:
        for side in (balance.factors > 0, balance.factors < 0):
            if side.sum() == 1 and numbers.never_negative[balance.columns].all():
                summed[np.ix_(balance.columns[~side], balance.columns[side])] = True
    return summed


def exclusive_answers(numbers: Numbers, balances: list[Linear]) -> Iterator[Linear]:
    """Groups of 0/1 columns that never have two ones in a row. With a one in every row, the group adds up to 1."""
    taken = {j for balance in balances if balance.limit == 1 for j in balance.columns.tolist()}
    left = [j for j in np.flatnonzero(numbers.binary).tolist() if j not in taken]
    ones, known = (numbers.values == 1).astype(np.float32), (~np.isnan(numbers.values)).astype(np.float32)
    together, by_chance = ones.T @ ones, (ones.T @ known) * (known.T @ ones) / np.maximum(known.T @ known, 1)
    while left:
        group = _never_together(left.pop(0), left, together, by_chance)
        if sum(by_chance[pair] for pair in itertools.combinations(group, 2)) >= SPARE_ROWS:
            left = [j for j in left if j not in group]
            answers = numbers.reporting(np.array(group)).sum(axis=1)
            is_whole = len(answers) >= len(group) + SPARE_ROWS and answers.all()
            yield Linear(np.array(group), np.ones(len(group)), "==" if is_whole else "<=", 1)


def _never_together(first: int, others: list[int], together: np.ndarray, by_chance: np.ndarray) -> list[int]:
    """`first` and the columns that never share a one with the group, although chance would have them do so.

    A column right beside the group's last needs no such evidence.
    """
    group = [first]
    for j in others:
        least_expected = 0 if j == group[-1] + 1 else 2
        if not together[j, group].any() and by_chance[j, group].sum() >= least_expected:
            group.append(j)
    return group
