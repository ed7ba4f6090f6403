"""Start servers, wait for them and stop them again."""

import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from imputation_pipeline.errors import InputError

LOOPBACK = "127.0.0.1"
SECONDS_TO_START, SECONDS_TO_STOP = 300, 90


class Service:
    """A child process whose output goes to a log file."""

    def __init__(self, command: Sequence[object], log: Path, **options: Any) -> None:
        self.log = log
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                list(map(str, command)), stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT, **options
            )

    def __enter__(self) -> "Service":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def require_running(self) -> None:
        if self.process.poll() is not None:
            last = self.log.read_text(errors="replace").strip().splitlines()[-1:]
            raise OSError(f"{self.log.stem} has stopped; {self.log} ends with: {''.join(last)}")

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + SECONDS_TO_START
        while not ready():
            self.require_running()
            if time.monotonic() > deadline:
                raise OSError(f"{self.log.stem} did not start in {SECONDS_TO_START} seconds; see {self.log}")
            time.sleep(0.2)


def free_port(wanted: int = 0) -> int:
    """The port asked for if it is free on loopback; for 0, any that is."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, wanted))
        except OSError as error:
            cause = f"port {wanted} cannot be used ({error.strerror})"
            raise InputError(cause, remedy="Choose another with --port.") from None
        return int(probe.getsockname()[1])


def listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
        return True
    return False


@contextmanager
def until_stopped() -> Iterator[None]:
    """Let Ctrl-C or a request to terminate end the block in an orderly way.

    A shell starts a background job with Ctrl-C ignored. Dagster would inherit that, and then ignore `terminate` too.
    """
    before = {kind: signal.signal(kind, signal.default_int_handler) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
