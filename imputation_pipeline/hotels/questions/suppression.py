"""Secondary suppression: hide further cells until the cells shown no longer give a sensitive one away.

Every cell is a sum of leaves, the table's finest cells. A sensitive cell is safe if the leaves can be shifted, without
any becoming negative, so that it moves by `PROTECTION` of its value while no cell shown moves at all: a reader cannot
tell the two tables apart. For each sensitive cell a linear programme finds the cheapest such shift, and every cell
that it moves is hidden.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from imputation_pipeline import progress
from imputation_pipeline.errors import CheckFailed

PROTECTION = 0.1
"""From the cells shown, a sensitive cell cannot be placed nearer than this share of its value, either way."""
NEARBY_LEAVES = 200
"""A shift is sought among about this many leaves. Any shift protects, so the limit costs no safety."""
HIDDEN_COST, TOTAL_COST = 1e-3, 8
"""The cost of moving a cell that is hidden already, and how much dearer a total is than one of its parts."""
NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Additive:
    """A table whose cells are sums of its leaves."""

    members: sparse.csr_array
    """Cells × leaves: 1 where the cell holds the leaf."""
    codes: np.ndarray
    """Leaves × dimensions: the leaf's place along each."""
    values: np.ndarray
    """Leaves × variables, none negative."""
    room: np.ndarray
    """Leaves × variables: how far a leaf can be shifted either way to protect another; at most its value."""
    depth: np.ndarray
    """Per cell, the number of dimensions that it sums over."""

    @cached_property
    def holders(self) -> sparse.csc_array:
        return self.members.tocsc()


def further_suppressed(table: Additive, hidden: np.ndarray, sensitive: sparse.csr_array) -> np.ndarray:
    """`hidden`, a flag per cell, with the cells that protect each sum in `sensitive` (sums × leaves)."""
    hidden, capacity = hidden.copy(), table.members @ table.room
    size = (table.members @ table.values).sum(axis=1)
    price = TOTAL_COST ** table.depth.astype(float) * (1 + size / (size + np.median(size) + 1))
    secrets, of_leaf = sensitive @ table.values, sensitive.tocsc()
    safe = np.zeros(secrets.shape, bool)
    order = np.lexsort((-secrets.sum(axis=1), -np.diff(sensitive.indptr)))
    for at in progress.track(list(order), "Protecting cells"):
        if safe[at].all():
            continue
        own, secret = sensitive.indices[sensitive.indptr[at] : sensitive.indptr[at + 1]], secrets[at]
        # A cell too small to take the whole shift is dearer, since others must be hidden with it.
        takes = (capacity / np.maximum(secret, 1)).min(axis=1) / PROTECTION
        cost = np.where(hidden, HIDDEN_COST, price) / takes.clip(0.01, 1)
        leaves = _nearby(table, own, cost)
        is_own = np.isin(leaves, own)
        room = np.where(is_own[:, None], table.values[leaves], table.room[leaves])
        shift = _cheapest_shift(table.holders[:, leaves].tocsr(), room, is_own, secret, cost)
        leaves, shift = leaves[shift != 0], shift[shift != 0]
        hidden |= np.abs(table.holders[:, leaves] @ shift) > NEGLIGIBLE
        # Stretched as far as the leaves allow, the same shift often protects other sums too.
        widest = (table.room[leaves] / np.abs(shift)[:, None]).min(axis=0)
        moved = np.abs(of_leaf[:, leaves] @ shift)[:, None] * widest
        safe |= (moved > NEGLIGIBLE) & (moved >= PROTECTION * secrets)
    return hidden


def _nearby(table: Additive, own: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The block of leaves around `own`: along each dimension, its own places and those with the cheapest leaves."""
    codes = table.codes
    if len(codes) <= NEARBY_LEAVES:
        return np.arange(len(codes))
    is_own = [np.bincount(column[own], minlength=column.max() + 1) > 0 for column in codes.T]
    steps = sum(~places[column] for places, column in zip(is_own, codes.T, strict=True))
    leaf_cost = table.members.T @ np.where(table.depth == 0, cost, 0)
    inside, room = np.ones(len(codes), bool), float(NEARBY_LEAVES)
    for done, axis in enumerate(np.argsort([len(places) for places in is_own])):
        places, column = is_own[axis], codes[:, axis]
        fewest = np.full(len(places), np.inf)
        np.minimum.at(fewest, column, steps)
        nearest = steps == fewest[column]
        mean_cost = np.bincount(column, leaf_cost * nearest) / np.bincount(column, nearest).clip(1)
        count = min(len(places), places.sum() + max(3, int(room ** (1 / (len(is_own) - done)))))
        inside &= np.isin(column, np.lexsort((mean_cost, fewest))[:count])
        room /= count
    return np.flatnonzero(inside)


def _cheapest_shift(
    block: sparse.csr_array, values: np.ndarray, is_own: np.ndarray, secret: np.ndarray, cost: np.ndarray
) -> np.ndarray:
    """Minimise Σ cost × |move of a cell| over shifts y of a block's leaves that raise the sum of its own ones.

    y is in units of `secret`, the sum's value in each variable, so one shift serves all variables. No leaf moves by
    more than it holds, so −y is a shift too. A variable in which the sum is zero can only be raised.
    """
    reach = (values / np.where(secret > 0, secret, 1)).min(axis=1)
    reach[is_own] = (values[is_own][:, secret > 0] / secret[secret > 0]).min(axis=1, initial=1)
    wanted = min(PROTECTION, reach[is_own].sum())

    touched = np.flatnonzero(np.diff(block.indptr))
    count, unit = len(touched), sparse.eye_array(len(touched))
    # The unknowns are y, then each cell's rise and its fall.
    equations = sparse.block_array([[block[touched], -unit, unit], [sparse.csr_array(is_own[None] * 1.0), None, None]])
    sides = np.r_[np.zeros(count), wanted]
    solved = milp(
        np.r_[np.zeros(len(values)), cost[touched], cost[touched]],
        constraints=LinearConstraint(equations, sides, sides),
        bounds=Bounds(
            np.r_[np.where(is_own, 0, -reach), np.zeros(2 * count)], np.r_[reach, np.full(2 * count, np.inf)]
        ),
    )
    if not solved.success or wanted <= NEGLIGIBLE:
        raise CheckFailed(f"no safe pattern of suppressed cells was found, so nothing is shown ({solved.message})")
    shift = solved.x[: len(values)]
    return np.where(np.abs(shift) > NEGLIGIBLE / 100, shift, 0)
