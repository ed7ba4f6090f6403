"""The nearest completion of a record that obeys all clauses, or the reported cells that rule every completion out.

The distance is Σ ((x − centre) / spread)² over the free cells. Ranges that must hold are met by Goldfarb and Idnani's
dual method (1983), which adds one violated range at a time and ends with a proof if they contradict each other.
Where a clause offers a choice, each of its atoms is tried in turn, by branch and bound. There is no big M, and whether
ranges depend on each other is judged without the spreads, so amounts of any size can stand side by side.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from imputation_pipeline.stats.compiling import compiler
from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules.system import RELATIVE_TOLERANCE, Arrays

compiled = compiler(nogil=True, error_model="numpy")
helper = register_jitable(error_model="numpy", _nrt=False)

MOST_BRANCHES = 3000
"""For one record. The search is bounded by its size and not by the clock, so that runs repeat."""
NEGLIGIBLE = 1e-9


class Record(NamedTuple):
    """One record's problem over its free cells. The arrays are reused from record to record."""

    free: Indices
    centre: Floats
    spread: Floats
    factors: Floats
    """(atoms, free cells)."""
    low: Floats
    high: Floats
    """By atom: its range, less what the reported cells contribute."""
    slack: Floats
    live: Mask
    """By atom: whether it has a free cell."""
    choices: Indices
    """The clauses with several live atoms."""
    forced_atoms: Indices
    forced_clauses: Indices
    """The atoms that must hold, each with the clause that asks for it: first the certain ones, then those chosen."""


class Basis(NamedTuple):
    """The active ranges, with the QR decomposition of their normals as they are (0) and scaled by the spreads (1)."""

    entries: Indices
    """Positions among the forced atoms."""
    signs: Floats
    multipliers: Floats
    q: Floats
    r: Floats
    weights: Floats
    """Of the active normals, in the part of a new one that they span."""
    settled: Mask
    """By forced atom: whether it is active, or follows from the active ones."""
    point: Floats


def workspace(rules: Arrays, width: int) -> tuple[Record, Basis, Indices]:
    """Room for any one record of this width, and for the stack of its branches."""
    atoms, clauses, slots = len(rules.low), len(rules.lenient), width + 1
    record = Record(
        free=np.empty(width, np.intp),
        centre=np.empty(width),
        spread=np.empty(width),
        factors=np.empty((atoms, width)),
        low=np.empty(atoms),
        high=np.empty(atoms),
        slack=np.empty(atoms),
        live=np.empty(atoms, bool),
        choices=np.empty(clauses, np.intp),
        forced_atoms=np.empty(clauses, np.intp),
        forced_clauses=np.empty(clauses, np.intp),
    )
    basis = Basis(
        entries=np.empty(slots, np.intp),
        signs=np.empty(slots),
        multipliers=np.empty(slots),
        q=np.empty((2, slots, width)),
        r=np.empty((2, slots, slots)),
        weights=np.empty(slots),
        settled=np.empty(clauses, bool),
        point=np.empty(width),
    )
    return record, basis, np.empty((len(rules.clause_atoms), 3), np.intp)


class Solver:
    """Runs the loops as plain Python while that is quicker than compiling them, which takes a quarter of a minute.

    Both ways do the same arithmetic, and so give the same figures.
    """

    def __init__(self, allowance: int) -> None:
        self.allowance = allowance
        """The records × atoms × columns that may still go uncompiled."""

    def __call__(self, rules: Arrays, exact: bool, states: Floats, *others: Any) -> None:
        self.allowance -= len(states) * (30 + len(rules.low) * states.shape[1])
        with np.errstate(all="ignore"):
            (_solve_all.py_func if self.allowance > 0 else _solve_all)(rules, exact, states, *others)


solve_all = Solver(allowance=150_000)


@compiled
def _solve_all(
    rules: Arrays, exact: bool, states: Floats, centres: Floats, spreads: Floats, surprises: Floats, distances: Floats,
    conflicts: Mask, determined: Mask, record: Record, basis: Basis, stack: Indices,
) -> None:  # fmt: skip
    """Fill the NaN of `states` in place. Where that is impossible, `distances` stays infinite."""
    slots = np.empty(states.shape[1], np.intp)
    for row in range(len(states)):
        state, width = states[row], 0
        for j in range(len(state)):
            slots[j] = -1
            if np.isnan(state[j]):
                slots[j], record.free[width] = width, j
                record.centre[width], record.spread[width] = centres[row, j], spreads[row, j]
                width += 1
        _substitute(rules, exact, state, slots, width, record)
        forced, choices = _sort_clauses(rules, record, conflicts[row])
        if forced >= 0:
            distances[row] = _search(
                rules, record, basis, width, forced, choices, surprises[row], stack, state, conflicts[row],
                determined[row],
            )  # fmt: skip


@helper
def _substitute(rules: Arrays, exact: bool, state: Floats, slots: Indices, width: int, record: Record) -> None:
    """Put the reported cells into the atoms."""
    for atom in range(len(rules.low)):
        known, size, live = 0.0, 0.0, False
        for at in range(width):
            record.factors[atom, at] = 0
        for term in range(rules.term_starts[atom], rules.term_starts[atom + 1]):
            j, factor = rules.term_columns[term], rules.term_factors[term]
            if slots[j] >= 0:
                record.factors[atom, slots[j]], live = factor, True
            else:
                known += factor * state[j]
                size += abs(factor * state[j])
        margin = 0.0 if live and exact else rules.within[atom]
        record.low[atom], record.high[atom] = rules.low[atom] - known - margin, rules.high[atom] - known + margin
        record.slack[atom], record.live[atom] = rules.tolerance[atom] + RELATIVE_TOLERANCE * size, live


@helper
def _sort_clauses(rules: Arrays, record: Record, conflict: Mask) -> tuple[int, int]:
    """Count the clauses that force an atom and those that offer a choice. The first count is −1 if one has failed."""
    forced, choices = 0, 0
    for clause in range(len(rules.lenient)):
        live, last, met = 0, 0, False
        for at in range(rules.clause_starts[clause], rules.clause_starts[clause + 1]):
            atom = rules.clause_atoms[at]
            if record.live[atom]:
                live, last = live + 1, atom
            elif record.low[atom] - record.slack[atom] <= 0 <= record.high[atom] + record.slack[atom]:
                met = True
        if met or (live == 0 and rules.lenient[clause]):
            continue
        if live == 0:
            _blame(rules, clause, conflict)
            return -1, 0
        if live == 1:
            record.forced_atoms[forced], record.forced_clauses[forced] = last, clause
            forced += 1
        else:
            record.choices[choices] = clause
            choices += 1
    return forced, choices


@helper
def _blame(rules: Arrays, clause: int, conflict: Mask) -> None:
    for at in range(rules.clause_starts[clause], rules.clause_starts[clause + 1]):
        atom = rules.clause_atoms[at]
        for term in range(rules.term_starts[atom], rules.term_starts[atom + 1]):
            conflict[rules.term_columns[term]] = True


@helper
def _search(
    rules: Arrays, record: Record, basis: Basis, width: int, forced: int, choices: int, surprise: Floats,
    stack: Indices, state: Floats, conflict: Mask, determined: Mask,
) -> float:  # fmt: skip
    """Depth first through the choices. A row of `stack` is a count of forced atoms, an atom to add, and its clause."""
    best, waiting, count = np.inf, 0, forced
    for branch in range(MOST_BRANCHES):
        penalty = 0.0
        for entry in range(forced, count):
            penalty += _surprise(rules, record.forced_atoms[entry], surprise)
        if penalty < best and _project(rules, record, basis, width, count, conflict, determined, branch == 0):
            distance = 0.0
            for at in range(width):
                distance += ((basis.point[at] - record.centre[at]) / record.spread[at]) ** 2
            if distance + penalty < best - NEGLIGIBLE:
                clause = _unmet_choice(rules, record, basis.point, width, choices, count)
                if clause >= 0:
                    waiting = _push(rules, record, clause, count, surprise, stack, waiting)
                    _blame(rules, clause, conflict)
                else:
                    for atom in range(len(rules.low)):
                        if (
                            rules.level[atom] >= 0
                            and record.live[atom]
                            and not _excess(record, atom, basis.point, width)
                        ):
                            distance += surprise[rules.level[atom]]
                    if distance < best:
                        best = distance
                        for at in range(width):
                            state[record.free[at]] = basis.point[at]
        if waiting == 0:
            break
        waiting -= 1
        count = stack[waiting, 0] + 1
        record.forced_atoms[count - 1], record.forced_clauses[count - 1] = stack[waiting, 1], stack[waiting, 2]
    return best


@helper
def _surprise(rules: Arrays, atom: int, surprise: Floats) -> float:
    return surprise[rules.level[atom]] if rules.level[atom] >= 0 else 0.0


@helper
def _unmet_choice(rules: Arrays, record: Record, point: Floats, width: int, choices: int, count: int) -> int:
    for choice in range(choices):
        clause, met = record.choices[choice], False
        for entry in range(count):
            met |= record.forced_clauses[entry] == clause
        for at in range(rules.clause_starts[clause], rules.clause_starts[clause + 1]):
            atom = rules.clause_atoms[at]
            met = met or (record.live[atom] and not _excess(record, atom, point, width))
        if not met:
            return clause
    return -1


@helper
def _push(rules: Arrays, record: Record, clause: int, count: int, surprise: Floats, stack: Indices, top: int) -> int:
    """Put a clause's live atoms on the stack, the likeliest on top."""
    bottom = top
    for at in range(rules.clause_starts[clause + 1] - 1, rules.clause_starts[clause] - 1, -1):
        atom = rules.clause_atoms[at]
        if record.live[atom]:
            place = top
            while place > bottom and _surprise(rules, stack[place - 1, 1], surprise) < _surprise(rules, atom, surprise):
                stack[place, 1] = stack[place - 1, 1]
                place -= 1
            stack[top, 0], stack[place, 1], stack[top, 2] = count, atom, clause
            top += 1
    return top


@helper
def _sum(record: Record, atom: int, point: Floats, width: int) -> tuple[float, float]:
    """The free cells' part of an atom, and the tolerance that goes with it."""
    total, size = 0.0, 0.0
    for at in range(width):
        total += record.factors[atom, at] * point[at]
        size += abs(record.factors[atom, at] * point[at])
    return total, record.slack[atom] + RELATIVE_TOLERANCE * size


@helper
def _excess(record: Record, atom: int, point: Floats, width: int) -> float:
    """How far a point is above an atom's range, or below it if negative. It is 0 within the tolerance."""
    total, slack = _sum(record, atom, point, width)
    if total > record.high[atom] + slack:
        return total - record.high[atom]
    return total - record.low[atom] if total < record.low[atom] - slack else 0.0


@helper
def _project(
    rules: Arrays, record: Record, basis: Basis, width: int, count: int, conflict: Mask, determined: Mask, is_root: bool
) -> bool:
    """Move `basis.point` from the centre to the nearest point in all forced ranges, the equations first."""
    active, entry, equations = 0, 0, -1
    for at in range(width):
        basis.point[at] = record.centre[at]
    for at in range(count):
        basis.settled[at] = False
    for _ in range(20 * (count + 1)):
        while entry < count and record.low[record.forced_atoms[entry]] != record.high[record.forced_atoms[entry]]:
            entry += 1
        if entry < count:
            chosen, entry = entry, entry + 1
        else:
            if equations < 0:
                equations = active
                for at in range(width * is_root):
                    spanned = 0.0
                    for slot in range(active):
                        spanned += basis.q[0, slot, at] ** 2
                    determined[record.free[at]] = spanned > 1 - NEGLIGIBLE
            chosen = _first_violated(record, basis, width, count)
            if chosen < 0:
                return True
        active = _activate(rules, record, basis, width, count, active, chosen, conflict)
        if active < 0:
            return False
    for at in range(count):
        _blame(rules, record.forced_clauses[at], conflict)
    return False


@helper
def _first_violated(record: Record, basis: Basis, width: int, count: int) -> int:
    for entry in range(count):
        if not basis.settled[entry] and _excess(record, record.forced_atoms[entry], basis.point, width):
            return entry
    return -1


@helper
def _activate(
    rules: Arrays, record: Record, basis: Basis, width: int, count: int, active: int, entry: int, conflict: Mask
) -> int:
    """Move onto one more range, letting go of active ones that hold the point back. Returns their number, or −1."""
    atom = record.forced_atoms[entry]
    sign = 1.0 if _sum(record, atom, basis.point, width)[0] >= record.high[atom] else -1.0
    basis.entries[active], basis.signs[active], basis.multipliers[active] = entry, sign, 0.0
    while True:
        dependent = _decompose(record, basis, width, active)
        violation, slack = _violation(record, basis, width, active)
        blocker, step = _first_to_let_go(record, basis, active)
        if dependent:
            for slot in range(active):  # what the active ranges miss by floating-point error does not count
                missed, allowed = _violation(record, basis, width, slot)
                violation -= basis.weights[slot] * missed
                slack += abs(basis.weights[slot]) * allowed
            if violation <= slack:
                basis.settled[entry] = True
                return active
            if blocker < 0:
                for slot in range(active + 1):
                    if slot == active or abs(basis.weights[slot]) > NEGLIGIBLE:
                        _blame(rules, record.forced_clauses[basis.entries[slot]], conflict)
                return -1
        else:
            length = basis.r[1, active, active]
            if not violation / length**2 > step:
                blocker, step = -1, violation / length**2
            for at in range(width):
                basis.point[at] -= step * length * basis.q[1, active, at] * record.spread[at]
        for slot in range(active):
            basis.multipliers[slot] -= step * basis.weights[slot]
        basis.multipliers[active] += step
        if blocker < 0:
            basis.settled[entry] = True
            return active + 1
        active = _let_go(record, basis, width, count, active, blocker)


@helper
def _violation(record: Record, basis: Basis, width: int, slot: int) -> tuple[float, float]:
    atom = record.forced_atoms[basis.entries[slot]]
    total, slack = _sum(record, atom, basis.point, width)
    return (total - record.high[atom] if basis.signs[slot] > 0 else record.low[atom] - total), slack


@helper
def _first_to_let_go(record: Record, basis: Basis, active: int) -> tuple[int, float]:
    """The active inequality whose multiplier reaches zero first, and the step at which it does."""
    blocker, step = -1, np.inf
    for slot in range(active):
        atom, weight = record.forced_atoms[basis.entries[slot]], basis.weights[slot]
        if record.low[atom] != record.high[atom] and weight > NEGLIGIBLE and basis.multipliers[slot] / weight < step:
            blocker, step = slot, basis.multipliers[slot] / weight
    return blocker, step


@helper
def _let_go(record: Record, basis: Basis, width: int, count: int, active: int, blocker: int) -> int:
    for slot in range(blocker, active):
        basis.entries[slot], basis.signs[slot] = basis.entries[slot + 1], basis.signs[slot + 1]
        basis.multipliers[slot] = basis.multipliers[slot + 1]
        _decompose(record, basis, width, slot)
    for entry in range(count):
        basis.settled[entry] = record.low[record.forced_atoms[entry]] == record.high[record.forced_atoms[entry]]
    for slot in range(active - 1):
        basis.settled[basis.entries[slot]] = True
    return active - 1


@helper
def _decompose(record: Record, basis: Basis, width: int, slot: int) -> bool:
    """Add a slot's normal to both decompositions and find its `weights`. Returns whether the earlier ones span it."""
    atom, q, r, size = record.forced_atoms[basis.entries[slot]], basis.q, basis.r, 0.0
    for at in range(width):
        q[0, slot, at] = basis.signs[slot] * record.factors[atom, at]
        q[1, slot, at] = q[0, slot, at] * record.spread[at]
        size = max(size, abs(q[0, slot, at]))
    for kind in range(2):
        for earlier in range(slot):
            r[kind, earlier, slot] = 0
        for _ in range(2):  # a second pass of Gram–Schmidt removes what the first left by rounding
            for earlier in range(slot):
                overlap = 0.0
                for at in range(width):
                    overlap += q[kind, earlier, at] * q[kind, slot, at]
                for at in range(width):
                    q[kind, slot, at] -= overlap * q[kind, earlier, at]
                r[kind, earlier, slot] += overlap
        squares = 1e-300
        for at in range(width):
            squares += q[kind, slot, at] ** 2
        r[kind, slot, slot] = np.sqrt(squares)
        for at in range(width):
            q[kind, slot, at] /= r[kind, slot, slot]
    dependent = slot >= width or r[0, slot, slot] <= 1e-11 * size
    kind = 0 if dependent else 1
    for earlier in range(slot - 1, -1, -1):
        remainder = r[kind, earlier, slot]
        for later in range(earlier + 1, slot):
            remainder -= r[kind, earlier, later] * basis.weights[later]
        basis.weights[earlier] = remainder / r[kind, earlier, earlier]
    return dependent
