"""The semi-Markov chain's compiled loops: drawing paths through gaps, and reading histories off complete ones.

At each period the chain is in (state, previous state, age), where age counts the spell's earlier periods up to a cap.
With K states, K stands for "none": the state before a sequence starts, and the previous state of its first spell.
The odds of moving to j against staying are by_period[t, i, j] · by_history[i, previous, age, j] · Π by_level[l, i, j].
"""

import numba
import numpy as np
from numpy.typing import NDArray

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


@compiled
def _context_odds(odds: NDArray, by_period: NDArray, by_level: NDArray, levels: NDArray, t: int, state: int) -> None:
    """The part of the odds of entering period t that does not depend on the history."""
    for j in range(len(odds)):
        odds[j] = by_period[t, state, j]
    for level in levels:
        for j in range(len(odds)):
            odds[j] *= by_level[level, state, j]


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
def draw_paths(
    codes: NDArray,
    start: NDArray,
    stop: NDArray,
    profile: NDArray,
    levels: NDArray,
    by_period: NDArray,
    by_history: NDArray,
    by_level: NDArray,
    uniforms: NDArray,
    paths: NDArray,
) -> None:
    """Draw the missing cells of each row from `start` up to `stop`, exactly, given all its reported states.

    Forward filtering gives the probability of each history at each period; backward sampling then draws a spell at a
    time. `levels[profile[unit, t]]` are the covariates' levels. The draws go into `paths`, a copy of `codes`.
    """
    none, ages = by_history.shape[3], by_history.shape[2]
    forward = np.empty((codes.shape[1], none, ages, none + 1))
    live = np.zeros((codes.shape[1], none, ages), np.bool_)
    odds, weights = np.empty(none), np.empty(2 * ages * (none + 1))
    for unit in range(len(codes)):
        row, first, last = codes[unit], start[unit], stop[unit] - 1
        first_gap = first
        while first_gap <= last and row[first_gap] >= 0:
            first_gap += 1
        if first_gap > last:
            continue

        for t in range(first, last + 1):
            low, high = (0, none) if row[t] < 0 else (row[t], row[t] + 1)
            for j in range(none):
                for age in range(ages):
                    live[t, j, age] = False
            for j in range(low, high):
                for previous in range(none + 1):
                    forward[t, j, 0, previous] = forward[t, j, ages - 1, previous] = 0.0
            if t == first:
                _context_odds(odds, by_period, by_level, levels[profile[unit, t]], t, none)
                for j in range(low, high):
                    forward[t, j, 0, none], live[t, j, 0] = odds[j], True
                continue
            total = 0.0
            for i in range(none):
                if row[t - 1] >= 0 and row[t - 1] != i:
                    continue
                _context_odds(odds, by_period, by_level, levels[profile[unit, t]], t, i)
                stays = low <= i < high
                if row[t - 1] >= 0 and row[t] >= 0 and not stays and odds[row[t]] == 0:
                    odds[row[t]] = 1e-30  # a reported transition stands even if it is forbidden
                for age in range(ages):
                    if not live[t - 1, i, age]:
                        continue
                    older = min(age + 1, ages - 1)
                    if stays and older < ages - 1:
                        for previous in range(none + 1):
                            forward[t, i, older, previous] = 0.0
                    for previous in range(none + 1):
                        if forward[t - 1, i, age, previous] == 0:
                            continue
                        all_odds = 1.0
                        for j in range(none):
                            all_odds += odds[j] * by_history[i, previous, age, j]
                        share = forward[t - 1, i, age, previous] / all_odds
                        forward[t - 1, i, age, previous] = share  # the backward pass needs it divided, too
                        if stays:
                            forward[t, i, older, previous] += share
                            live[t, i, older] = True
                            total += share
                        for j in range(low, high):
                            moved = share * odds[j] * by_history[i, previous, age, j]
                            if moved > 0:
                                forward[t, j, 0, i] += moved
                                live[t, j, 0] = True
                                total += moved
            if not 1e-50 < total < 1e50:
                for j in range(low, high):
                    for age in range(ages):
                        if live[t, j, age]:
                            for previous in range(none + 1):
                                forward[t, j, age, previous] /= total

        # The last cell is reported, so its state is known. `after` is the state of the spell that follows.
        state, after, age, previous = int(row[last]), -1, -1, -1
        for t in range(last, first_gap - 1, -1):
            if age < 0:  # a spell ends at t: draw its age and the state before it
                for a in range(ages):
                    for p in range(none + 1):
                        weight = forward[t, state, a, p] if live[t, state, a] else 0.0
                        weights[a * (none + 1) + p] = weight * (by_history[state, p, a, after] if after >= 0 else 1.0)
                age, previous = divmod(_pick(weights[: ages * (none + 1)], uniforms[unit, t]), none + 1)
            elif age < ages - 1:
                age -= 1
            else:  # the spell was at the cap at t + 1: it had reached it before, or only then
                for a in range(2):
                    weights[a] = forward[t, state, age - a, previous] if live[t, state, age - a] else 0.0
                age -= _pick(weights[:2], uniforms[unit, t])
            paths[unit, t] = state
            if age == 0:
                state, after, age = previous, state, -1


@compiled
def continue_paths(
    start: NDArray,
    stop: NDArray,
    profile: NDArray,
    levels: NDArray,
    by_period: NDArray,
    by_history: NDArray,
    by_level: NDArray,
    uniforms: NDArray,
    paths: NDArray,
) -> None:
    """Run the chain on through the cells that no reported state follows."""
    none, ages = by_history.shape[3], by_history.shape[2]
    odds = np.empty(none)
    for unit in range(len(paths)):
        state, previous, age = none, none, 0
        for t in range(start[unit], stop[unit]):
            if paths[unit, t] < 0:
                _context_odds(odds, by_period, by_level, levels[profile[unit, t]], t, state)
                if state < none:
                    for j in range(none):
                        odds[j] *= by_history[state, previous, age, j]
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
