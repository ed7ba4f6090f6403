"""The order in which MICT fills cells, and the window of states from which it predicts each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline.sequences.gaps import BOTH, INITIAL, INTERNAL, LEFT, RIGHT, TERMINAL, Gaps
from imputation_pipeline.sequences.settings import Settings


class Window(NamedTuple):
    """What a model is trained on. Steps with equal windows share one model."""

    offsets: tuple[int, ...]
    """The predicting periods, counted from the cell to fill."""
    period: int | None = None
    """The period around which training cells are taken; None for all periods."""


class Step(NamedTuple):
    """Cells that are drawn together, from one model."""

    window: Window
    units: NDArray
    periods: NDArray


def plan(gaps: Gaps, settings: Settings) -> list[Step]:
    """Every step of one imputation, in order."""
    gaps = gaps.where(gaps.to_fill(settings))
    steps: list[Step] = []
    for kind in (INTERNAL, INITIAL, TERMINAL, LEFT, RIGHT, BOTH):
        alike = gaps.where(gaps.type == kind)
        if not len(alike.unit):
            continue
        if kind == INITIAL:
            steps += _initial_steps(alike, settings.initial_future)
        elif kind == TERMINAL:
            steps += _from_the_edges(alike, min(settings.terminal_past, alike.before.min()), 0)
        else:
            past, future = np.minimum(alike.before, settings.past), np.minimum(alike.after, settings.future)
            for sizes in sorted(set(zip(past.tolist(), future.tolist(), strict=True))):
                steps += _from_the_edges(alike.where((past == sizes[0]) & (future == sizes[1])), *sizes)
    return [part for step in steps for part in _by_period(step)] if settings.method == "mict-timing" else steps


def _initial_steps(gaps: Gaps, future: int) -> Iterator[Step]:
    """A unit without any state has no edge to start from, so its last state is first drawn without a window."""
    empty = gaps.after == 0
    if empty.any():
        yield from _by_period(Step(Window(()), gaps.unit[empty], (gaps.first + gaps.length - 1)[empty]))
    room = gaps.after[~empty].min() if not empty.all() else 1
    yield from _from_the_edges(gaps._replace(length=gaps.length - empty), 0, min(future, room))


def _from_the_edges(gaps: Gaps, past: int, future: int) -> Iterator[Step]:
    """Shorten the longest gaps by a cell: the leftmost at an even length, the rightmost at an odd one."""
    first = gaps.first.copy()
    for length in range(gaps.length.max(), 0, -1):
        longest = gaps.length >= length
        leftmost = future == 0 or (past > 0 and length % 2 == 0)
        place = 0 if leftmost else length - 1
        offsets = (*range(-place - past, -place), *range(length - place, length - place + future))
        yield Step(Window(offsets), gaps.unit[longest], first[longest] + place)
        first[longest] += leftmost


def _by_period(step: Step) -> Iterator[Step]:
    for period in np.unique(step.periods).tolist():
        here = step.periods == period
        yield Step(Window(step.window.offsets, period), step.units[here], step.periods[here])
