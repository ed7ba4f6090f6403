"""Progress of long work. The library is silent unless a command or the pipeline listens."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, int, int], None]
"""Called with what is being done, the steps finished and the steps in all, which is 0 if that is not known."""

FIRST_PAUSE, LONGEST_PAUSE = 5, 60
"""Seconds between two lines of a log. The pause doubles with each line."""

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
    if total is None and isinstance(steps, Sized):
        total = len(steps)
    if total != 0:
        listener(description, 0, total or 0)
    for done, step in enumerate(steps, 1):
        yield step
        listener(description, done, total or 0)


class Lines:
    """A listener for a log or a pipe, where a bar cannot be redrawn.

    Work gets its first line once it has lasted some seconds, and later lines ever more rarely. Work that got a line
    also gets one when it ends, so that the log does not seem to stop halfway.
    """

    def __init__(self, say: Callable[[str], object], clock: Callable[[], float] = monotonic) -> None:
        self._say, self._clock = say, clock
        self._started: dict[str, float] = {}
        self._mentioned: set[str] = set()
        self._pause, self._quiet_until = FIRST_PAUSE, clock()

    def __call__(self, description: str, done: int, total: int) -> None:
        now = self._clock()
        if done == 0:
            self._started[description] = now
            self._mentioned.discard(description)
        elif done == total:
            if description in self._mentioned:
                self._say(_line(description, done, total))
        elif now >= max(self._quiet_until, self._started.setdefault(description, now) + FIRST_PAUSE):
            self._say(_line(description, done, total))
            self._mentioned.add(description)
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
            self._quiet_until = now + self._pause


def _line(description: str, done: int, total: int) -> str:
    return f"{description}: {done:,} of {total:,} done" if total else f"{description}: {done:,} done"
