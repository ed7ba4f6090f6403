"""Linear algebra on one thread and work in fixed pieces, so that no result depends on the number of cores."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

import joblib
import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be limited
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
MOST_THREADS = 8

_cpu_count = functools.cache(joblib.cpu_count)
_controller = functools.cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """A context that limits BLAS. The libraries are looked for once, since that takes longer than a small fit."""
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit


def in_threads(work: Callable[[T], R], pieces: Sequence[T], cores: int | None) -> list[R]:
    """Each piece's result, in order, from `cores` threads or else the machine's. For work that frees the GIL."""
    threads = min(len(pieces), cores or min(_cpu_count(), MOST_THREADS))
    if threads < 2:
        return [work(piece) for piece in pieces]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, pieces))
