"""Draw a large survey's report in a second process while its days are filled.

Charts are drawn by Python code, which a thread could not run beside other work. The page is the same either way.
The process is loky's, because that of `multiprocessing` would run the caller's own script again.
"""

import gc
import logging
import os
import signal
import time
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from importlib import import_module
from threading import Thread
from typing import Any, Self

from joblib.externals.loky import ProcessPoolExecutor

from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.results.report_page import contents, page, trajectory_blocks
from imputation_pipeline.hotels.results.result import Result
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.stats.threads import thread_count

RETURNS_WORTH_A_PROCESS = 300_000
"""A survey with fewer rows of returns is filled before a second process has loaded its libraries."""


class ReportProcess:
    """A context for one report. With a small survey or one core, or if the process fails, `report` draws it itself."""

    def __init__(self, settings: Settings, returns: int) -> None:
        self._settings = settings
        self._pool: ProcessPoolExecutor | None = None
        self._trajectories: Future[list[dict[str, Any]]] | None = None
        if returns >= RETURNS_WORTH_A_PROCESS and thread_count(settings.cores) > 1:
            with suppress(OSError, NotImplementedError):  # some systems allow no further process, or no lock for it
                pool = ProcessPoolExecutor(1, initializer=_serve_parent, initargs=(os.getpid(),))
                pool.submit(_load_libraries)
                self._pool = pool

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown()

    def draw_trajectories(self, frame: Frame, fitted: Trajectories) -> None:
        """Start on the charts that need no filled day."""
        if self._pool and self._settings.method != "expansion":
            with suppress(BrokenExecutor):
                self._trajectories = self._pool.submit(trajectory_blocks, frame.establishments, fitted, self._settings)

    def report(self, result: Result) -> str:
        shown = contents(result)
        if self._pool:
            with suppress(BrokenExecutor):
                if self._trajectories:  # their large table need not be sent again
                    shown |= {
                        "drawn_trajectories": self._trajectories.result(),
                        "trajectories": result.trajectories[:0],
                    }
                return self._pool.submit(page, **shown).result()
        return page(**shown)


def _serve_parent(parent: int) -> None:
    """Leave Ctrl-C and remarks on Matplotlib's cache to the command, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _load_libraries() -> None:
    gc.disable()  # the process draws one page, and would search its libraries for garbage many times
    for module in ("results.report_charts", "release.sign_off"):
        import_module(f"imputation_pipeline.hotels.{module}")
    gc.freeze()
