"""Round completed records to their columns' steps, so that the rules hold in the figures as written."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules.solving import Guess, Solution, solve
from imputation_pipeline.tables.rules.system import FAIL, PASS, System

MOST_FURTHER_DECIMALS = 12
MOST_NODES = 1000


def rounded(system: System, state: Floats, guess: Guess, solution: Solution) -> Floats:
    """The solution on the grid of steps. Every record must be feasible.

    A cell keeps further decimals only if the rules leave no way to do without them.
    """
    free = np.isnan(state)
    found = _fixed_one_by_one(system, state, guess, solution)
    tidy = tidied(system, found, free)
    off_grid = free & (tidy != on_grid(tidy, system.decimals))
    for equation in system.products.each:
        off_grid[free[:, equation.columns].any(axis=1)] = False
    for row in np.flatnonzero((off_grid & ~solution.determined).any(axis=1)):
        tidy[row] = _nearest_whole(system, tidy[row], free[row] & ~solution.determined[row] & ~system.discrete)
    return tidy


def on_grid(numbers: Floats, decimals: Indices) -> Floats:
    scale = 10.0**decimals
    return np.asarray(np.rint(numbers * scale) / scale + 0.0)  # the sum turns −0 into 0


def tidied(system: System, state: Floats, cells: Mask, decimals: Indices | None = None) -> Floats:
    """The states with these cells rounded to their steps, or to the fewest further decimals that break no rule."""
    decimals = system.decimals if decimals is None else decimals
    result, rows = state.copy(), np.flatnonzero(cells.any(axis=1))
    allowed = system.verdicts(state[rows]) == FAIL
    for further in range(MOST_FURTHER_DECIMALS):
        trial = np.where(cells[rows], on_grid(state[rows], decimals + further * ~system.discrete), state[rows])
        good = ~((system.verdicts(trial) == FAIL) & ~allowed).any(axis=1)
        result[rows[good]] = trial[good]
        rows, allowed = rows[~good], allowed[~good]
        if not len(rows):
            break
    return result


def _fixed_one_by_one(system: System, state: Floats, guess: Guess, solution: Solution) -> Floats:
    """Round one cell and solve for the rest, until the equations determine what is left.

    Coarse and small cells go first, so that the largest cell of a sum takes up the rounding.
    """
    free = np.isnan(state)
    fixed = np.where(free & system.discrete, np.rint(solution.state), state)
    found, settled = np.where(np.isnan(fixed), solution.state, fixed), solution.determined.copy()
    is_result = np.isin(np.arange(system.width), [equation.result for equation in system.products.each])
    rows = np.arange(len(state))
    while len(rows := rows[(np.isnan(fixed[rows]) & ~settled[rows]).any(axis=1)]):
        rank = 1000 * (system.decimals + 100 * is_result) + np.log1p(np.abs(found[rows]))
        column = np.where(np.isnan(fixed[rows]) & ~settled[rows], rank, np.inf).argmin(axis=1)
        exact = found[rows, column]
        nearest = on_grid(exact, system.decimals[column])
        other = on_grid(nearest + np.where(exact < nearest, -1, 1) * system.steps[column], system.decimals[column])
        waiting = np.arange(len(rows))
        for attempt in (nearest, other, exact):
            own = rows[waiting]
            fixed[own, column[waiting]] = attempt[waiting]
            trial = solve(system, fixed[own], Guess(found[own], guess.spread[own], guess.surprise[own]))
            good = trial.feasible
            found[own[good]], settled[own[good]] = trial.state[good], trial.determined[good]
            if not len(waiting := waiting[~good]):
                break
    return found


def _nearest_whole(system: System, state: Floats, movable: Mask) -> Floats:
    """The nearest point of the grid that meets the same atoms, as an integer program in steps from the state."""
    arrays, columns = system.arrays, np.flatnonzero(movable)
    met = system.atom_verdicts(state[None])[:, 0] == PASS
    kept = [next(atom for atom in clause if met[atom]) for clause in system.clauses if met[list(clause)].any()]
    start, steps = np.where(movable, on_grid(state, system.decimals), state), system.steps[columns]
    factors, sums = system.matrix[kept].toarray()[:, columns] * steps, system.matrix[kept] @ start
    scale = np.abs(factors).max(axis=1, initial=0)
    used, slack = scale > 0, (arrays.within + arrays.tolerance / 10)[kept]
    low, high = (
        (limit[kept] - sums + sign * slack)[used] / scale[used] for limit, sign in ((arrays.low, -1), (arrays.high, 1))
    )
    factors = factors[used] / scale[used, None]
    found = milp(
        np.ones(2 * len(columns)),
        integrality=np.ones(2 * len(columns)),
        bounds=Bounds(0, 1000),
        constraints=LinearConstraint(np.hstack([factors, -factors]), low, high),
        options={"node_limit": MOST_NODES},
    )
    if found.x is None:
        return state
    up, down = np.rint(found.x).reshape(2, -1)
    start[columns] = on_grid(start[columns] + (up - down) * steps, system.decimals[columns])
    is_worse = ((system.verdicts(start[None]) == FAIL) > (system.verdicts(state[None]) == FAIL)).any()
    return state if is_worse else start
