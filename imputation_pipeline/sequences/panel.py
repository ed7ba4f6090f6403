"""Sequences as the methods see them, and what a method gives back."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from imputation_pipeline import progress
from imputation_pipeline.results import Note

MISSING, PADDING = -1, -2

T = TypeVar("T")
R = TypeVar("R")


class Covariate(NamedTuple):
    name: str
    values: NDArray
    """(units, 1), or (units, periods) if it varies in time. Level numbers from 0, or floats with NaN for missing."""

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind == "f"


@dataclass(frozen=True, eq=False)
class Panel:
    """Units stand in a canonical order, so that the order of the input's rows does not change a draw."""

    codes: NDArray[np.int16]
    """(units, periods): a position in `states`, `MISSING` or `PADDING`. Padding stands only at a row's ends."""
    states: tuple[str, ...]
    periods: tuple[str, ...]
    units: NDArray
    """Each unit's id, as text."""
    weights: NDArray
    covariates: tuple[Covariate, ...] = ()
    final_states: tuple[str, ...] = ()
    """The states that the reports show to be absorbing."""

    @cached_property
    def span(self) -> tuple[NDArray, NDArray]:
        """Per unit, the first period that is no padding and the one past the last."""
        inside = self.codes != PADDING
        start = inside.argmax(axis=1)
        return start, start + inside.sum(axis=1)

    def subset(self, units: NDArray) -> Self:
        covariates = tuple(Covariate(name, values[units]) for name, values in self.covariates)
        return replace(
            self, codes=self.codes[units], units=self.units[units], weights=self.weights[units], covariates=covariates
        )


@dataclass(frozen=True, eq=False)
class Draws:
    codes: NDArray[np.int16]
    """(imputations, units, periods)."""
    fallbacks: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    """Per fallback, the cells (units, periods) that it filled in place of the method's usual model."""
    notes: Sequence[Note] = ()


class Shift(NamedTuple):
    """In every missing period, the odds of a state are multiplied by a factor."""

    state: int
    factor: float


Sampler = Callable[[Shift | None], Draws]
"""A fitted method. Each call draws the imputations with the same random numbers."""


def row_numbers(columns: Sequence[NDArray], count: int) -> tuple[NDArray, NDArray]:
    """Number the distinct rows of integer columns (≥ 0). Gives each row's number, and a row for each number."""
    key, size = np.zeros(count, np.int64), 1
    for column in columns:
        levels = int(column.max(initial=0)) + 1
        if size * levels >= 2**62:
            key, seen = pd.factorize(key)
            size = len(seen)
        key *= levels
        key += column
        size *= levels
    numbers, seen = pd.factorize(key)
    examples = np.empty(len(seen), np.intp)
    examples[numbers] = np.arange(count)
    return numbers, examples


def in_parallel(work: Callable[[T], R], tasks: Sequence[T], cores: int | None, description: str) -> Iterator[R]:
    """Each task's result, in order. Linear algebra keeps to one thread, so that sums do not depend on `cores`."""
    workers = min(cores or os.cpu_count() or 1, len(tasks))
    with _thread_pools().limit(limits=1):
        if workers <= 1:
            yield from progress.track(map(work, tasks), description, len(tasks))
        else:
            with ThreadPoolExecutor(workers) as threads:
                yield from progress.track(threads.map(work, tasks), description, len(tasks))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
