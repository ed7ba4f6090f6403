"""Progress of long work. The library is silent unless a command or the pipeline listens."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, int, int], None]
"""Called with what is being done, the steps finished and the steps in all."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reported_to(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def track(steps: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the steps, and tell the listener as each is finished. Give `total` where `steps` has no length."""
    listener = _listener.get() or (lambda *_: None)
    if total is None:
        total = len(steps) if isinstance(steps, Sized) else 0
    listener(description, 0, total)
    for done, step in enumerate(steps, 1):
        yield step
        listener(description, done, total)
