"""The semi-Markov chain's compiled loops: drawing paths through gaps, and reading histories off complete ones.

At each period the chain is in (state, previous state, age), where age counts the spell's earlier periods up to a cap.
With K states, K stands for "none": the state before a sequence starts, and the previous state of its first spell.
The odds of moving to j against staying are by_period[t, i, j] · by_history[i, previous, age, j] · Π by_level[l, i, j].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline.stats.compiling import compiler

compiled = compiler(nogil=True, error_model="numpy")
inlined = compiler(inline="always")


class Model(NamedTuple):
    by_period: NDArray
    by_history: NDArray
    by_level: NDArray
    profile: NDArray
    """(units, periods): a row of `levels`."""
    levels: NDArray
    """(profiles, covariates): a row of `by_level`."""


@inlined
def _context_odds(odds: NDArray, model: Model, unit: int, t: int, state: int) -> None:
    """The part of the odds of entering period t that does not depend on the history."""
    for j in range(len(odds)):
        odds[j] = model.by_period[t, state, j]
        for covariate in range(model.levels.shape[1]):
            odds[j] *= model.by_level[model.levels[model.profile[unit, t], covariate], state, j]


@compiled
def _pick(weights: NDArray, uniform: float) -> int:
    """An index with probability proportional to its weight; never one of weight zero."""
    total = 0.0
    for weight in weights:
        total += weight
    threshold, chosen = uniform * total, 0
    for index in range(len(weights)):
        if weights[index] > 0:
            chosen = index
            threshold -= weights[index]
            if threshold < 0:
                break
    return chosen


@compiled
def draw_paths(paths: NDArray, start: NDArray, stop: NDArray, model: Model, uniforms: NDArray) -> None:
    """Draw the missing cells of each row from `start` up to `stop`, exactly, given all its reported states.

    A change between two reported states settles the history. So a row falls into independent stretches, each from a
    gap to the next such change.
    """
    none, ages = model.by_history.shape[3], model.by_history.shape[2]
    forward = np.empty((paths.shape[1], none, ages, none + 1))
    live = np.empty((paths.shape[1], none, ages), np.bool_)
    for unit in range(len(paths)):
        row, state, previous, age = paths[unit], none, none, 0
        for t in range(start[unit], stop[unit]):
            if row[t] < 0:
                last = t + 1
                while last < stop[unit] - 1 and (min(row[last - 1], row[last]) < 0 or row[last - 1] == row[last]):
                    last += 1
                _filter(forward, live, row, model, unit, t, last, state, previous, age)
                _sample_back(forward, live, row, model.by_history, t, last, uniforms[unit])
            if row[t] == state:
                age = min(age + 1, ages - 1)
            else:
                state, previous, age = int(row[t]), state, 0


@compiled
def _filter(
    forward: NDArray,
    live: NDArray,
    row: NDArray,
    model: Model,
    unit: int,
    first: int,
    last: int,
    state_before: int,
    previous_before: int,
    age_before: int,
) -> None:
    """From the known history before `first`, find the weight `forward[t, state, age, previous]` of each up to `last`.

    `live[t, state, age]` marks where any is above zero. Before `last`, a weight is left
    divided by the sum of its odds at t + 1.
    """
    none = model.by_history.shape[3]
    odds = np.empty(none)
    begin = first if state_before == none else first - 1
    _clear(forward, live, begin, _possible_states(row, begin, none))
    if state_before == none:
        _context_odds(odds, model, unit, begin, none)
        for j in range(none):
            forward[begin, j, 0, none], live[begin, j, 0] = odds[j], True
    else:
        forward[begin, state_before, age_before, previous_before], live[begin, state_before, age_before] = 1.0, True
    for t in range(begin + 1, last + 1):
        targets, total = _possible_states(row, t, none), 0.0
        _clear(forward, live, t, targets)
        for state in range(*_possible_states(row, t - 1, none)):
            _context_odds(odds, model, unit, t, state)
            is_reported_move = row[t - 1] >= 0 and row[t] >= 0 and row[t] != state
            if is_reported_move and odds[row[t]] == 0:
                odds[row[t]] = 1e-30  # a reported move stands even if it is forbidden
            total = _carry_forward(forward, live, model.by_history, odds, t, state, targets, total)
        if total < 1e-50:  # rescaled before it can underflow
            _divide(forward, t, targets, total)


@inlined
def _possible_states(row: NDArray, t: int, count: int) -> tuple[int, int]:
    """The range of the states that period t can have: all `count` of them in a gap, and else the reported one."""
    return (0, count) if row[t] < 0 else (int(row[t]), row[t] + 1)


@inlined
def _clear(forward: NDArray, live: NDArray, t: int, states: tuple[int, int]) -> None:
    for state in range(*states):
        for age in range(forward.shape[2]):
            live[t, state, age] = False
            for previous in range(forward.shape[3]):
                forward[t, state, age, previous] = 0.0


@inlined
def _divide(forward: NDArray, t: int, states: tuple[int, int], total: float) -> None:
    for state in range(*states):
        for age in range(forward.shape[2]):
            for previous in range(forward.shape[3]):
                forward[t, state, age, previous] /= total


@inlined
def _carry_forward(
    forward: NDArray,
    live: NDArray,
    by_history: NDArray,
    odds: NDArray,
    t: int,
    state: int,
    targets: tuple[int, int],
    total: float,
) -> float:
    """Share out the weight of each history that is in `state` at t − 1 among the range of `targets` at t.

    Returns `total` plus the weight that arrived.
    """
    none, ages = by_history.shape[3], by_history.shape[2]
    low, high = targets
    for age in range(ages):
        if not live[t - 1, state, age]:
            continue
        for previous in range(none + 1):
            if forward[t - 1, state, age, previous] == 0:
                continue
            all_odds = 1.0
            for j in range(none):
                all_odds += odds[j] * by_history[state, previous, age, j]
            share = forward[t - 1, state, age, previous] = forward[t - 1, state, age, previous] / all_odds
            if low <= state < high:
                forward[t, state, min(age + 1, ages - 1), previous] += share
                live[t, state, min(age + 1, ages - 1)] = True
                total += share
            for j in range(low, high):
                moved = share * odds[j] * by_history[state, previous, age, j]
                if moved > 0:
                    forward[t, j, 0, state] += moved
                    live[t, j, 0] = True
                    total += moved
    return total


@compiled
def _sample_back(
    forward: NDArray, live: NDArray, row: NDArray, by_history: NDArray, first: int, last: int, uniforms: NDArray
) -> None:
    """Write a path into `row`, a spell at a time, from the reported state at `last` back to `first`."""
    ages, histories = forward.shape[2:]
    weights = np.empty(ages * histories)
    state, next_state, age, previous = int(row[last]), -1, -1, -1
    for t in range(last, first - 1, -1):
        if age < 0:  # a spell ends at t: draw its age and the state before it
            for a in range(ages):
                for p in range(histories):
                    leaving = by_history[state, p, a, next_state] if live[t, state, a] and next_state >= 0 else 1.0
                    weights[a * histories + p] = forward[t, state, a, p] * leaving
            age, previous = divmod(_pick(weights, uniforms[t]), histories)
        elif age < ages - 1:
            age -= 1
        else:  # the spell was at the cap at t + 1: it had reached it before, or only then
            earlier, only_then = forward[t, state, age, previous], forward[t, state, age - 1, previous]
            if uniforms[t] * (earlier + only_then) >= earlier:
                age -= 1
        row[t] = state
        if age == 0:
            state, next_state, age = previous, state, -1


@compiled
def continue_paths(paths: NDArray, start: NDArray, stop: NDArray, model: Model, uniforms: NDArray) -> None:
    """Run the chain on through the cells that no reported state follows."""
    none, ages = model.by_history.shape[3], model.by_history.shape[2]
    odds = np.empty(none)
    for unit in range(len(paths)):
        state, previous, age = none, none, 0
        for t in range(start[unit], stop[unit]):
            if paths[unit, t] < 0:
                _context_odds(odds, model, unit, t, state)
                if state < none:
                    for j in range(none):
                        odds[j] *= model.by_history[state, previous, age, j]
                    odds[state] = 1.0
                paths[unit, t] = _pick(odds, uniforms[unit, t])
            if paths[unit, t] == state:
                age = min(age + 1, ages - 1)
            else:
                state, previous, age = int(paths[unit, t]), state, 0


@compiled
def histories(paths: NDArray, start: NDArray, stop: NDArray, profile: NDArray, none: int, band: NDArray) -> NDArray:
    """For each cell from `start` up to `stop`, one number for (profile, period, state, previous state, band of age).

    All describe the chain just before it enters the cell. `band[age]` is the band of each age up to the cap.
    """
    count = 0
    for unit in range(len(paths)):
        count += stop[unit] - start[unit]
    keys, cell = np.empty(count, np.int64), 0
    for unit in range(len(paths)):
        state, previous, age = none, none, 0
        for t in range(start[unit], stop[unit]):
            context = np.int64(profile[unit, t]) * paths.shape[1] + t
            keys[cell] = ((context * (none + 1) + state) * (none + 1) + previous) * (band[-1] + 1) + band[age]
            cell += 1
            if paths[unit, t] == state:
                age = min(age + 1, len(band) - 1)
            else:
                state, previous, age = int(paths[unit, t]), state, 0
    return keys


@compiled
def expected_moves(odds: NDArray, stay: NDArray, totals: NDArray, level: NDArray, expected: NDArray) -> None:
    """Add each row's expected moves to `expected[level]`, which is (levels, states)."""
    for row in range(len(odds)):
        all_odds = stay[row]
        for j in range(odds.shape[1]):
            all_odds += odds[row, j]
        share = totals[row] / all_odds
        for j in range(odds.shape[1]):
            expected[level[row], j] += share * odds[row, j]


@compiled
def multiply(odds: NDArray, level: NDArray, factor: NDArray) -> None:
    """odds *= factor[level], without the copy."""
    for row in range(len(odds)):
        for j in range(odds.shape[1]):
            odds[row, j] *= factor[level[row], j]
