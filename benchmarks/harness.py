"""Timing, memory and the rows of the figures page. Each domain's module gives `accuracy`, `speed` and `scale`."""

import multiprocessing
import os
import resource
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED = CHECKOUT.parent / "shared"
REPEATS = 3
BANFF = "banff==3.1.3"

T = TypeVar("T")


class Unavailable(Exception):
    """A peer or the real data is not on this machine. The figures page gives the message instead of a figure."""


@dataclass(frozen=True)
class Figure:
    """A row of the figures page."""

    what: str
    """What was measured, on what, and against which peer."""
    result: str
    """The figure with its unit, such as '9.1× faster (1.8 s against 16.3 s)'."""
    target: str = ""
    met: bool | None = None


def median_seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """Median wall-clock time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def faster(what: str, ours: float, peer: float, floor: float, aim: float | None = None) -> Figure:
    """A speed ratio from our seconds and the peer's."""
    target = f"at least {floor:g}×" + (f", aim {aim:g}×" if aim else "")
    return Figure(what, f"{peer / ours:,.1f}× faster ({ours:.3g} s against {peer:.3g} s)", target, peer / ours >= floor)


def in_own_process(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """What a module-level function returns in a fresh process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    result = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss would start from the parent's peak
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def shared(*parts: str) -> Path:
    """A path in the folder of real data beside the checkout."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        raise Unavailable(f"../shared/{'/'.join(parts)} is absent")
    return path


def run_r(script: str, package: str, *arguments: object) -> str:
    """What an R script prints. It reads its arguments with `commandArgs(TRUE)`."""
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True, check=False).returncode:
        raise Unavailable(f"R with {package} is not installed")
    command = ["Rscript", "-e", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def banff_environment() -> Path:
    """Banff pins old pyarrow and duckdb, so it is installed on its own."""
    home = CHECKOUT / "benchmarks" / ".peers" / "banff"
    python = home / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
    if subprocess.run([python, "-m", "pip", "install", "--quiet", BANFF], capture_output=True, check=False).returncode:
        raise Unavailable(f"{BANFF} could not be installed")
    return python


def scored(domain: str, method: str | None = None) -> dict[str, float]:
    """The summary line of the accuracy tool, which scores the `impute` command on hidden real values."""
    command = [sys.executable, str(shared("tools", "accuracy")), domain, *(["--method", method] if method else [])]
    environment = os.environ | {"IMPUTE": f'"{sys.executable}" -m imputation_pipeline'}
    printed = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    return {name: float(value) for name, value in (pair.split() for pair in printed.splitlines()[-1].split(", "))}
