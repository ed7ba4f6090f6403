"""Linear algebra on one thread and work in fixed pieces, so that no result depends on the number of cores."""

import functools
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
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


def thread_count(cores: int | None) -> int:
    """`cores` if it is set, or else as many of the machine's as are of use."""
    return cores or min(_cpu_count(), MOST_THREADS)


def in_threads(work: Callable[[T], R], pieces: Sequence[T], cores: int | None) -> list[R]:
    """Each piece's result, in order, from `cores` threads or else the machine's. For work that frees the GIL."""
    threads = min(len(pieces), thread_count(cores))
    if threads < 2:
        return [work(piece) for piece in pieces]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, pieces))


def made_ahead(work: Callable[[T], R], pieces: Sequence[T], ahead: int) -> Generator[R, None, None]:
    """Each piece's result, in order. While the caller uses one, threads work on the next `ahead` pieces."""
    if not ahead or len(pieces) < 2:
        yield from map(work, pieces)
        return
    started: deque[Future[R]] = deque()
    with ThreadPoolExecutor(ahead) as pool:
        try:
            for piece in pieces:
                started.append(pool.submit(work, piece))
                if len(started) > ahead:
                    yield started.popleft().result()
            while started:
                yield started.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
