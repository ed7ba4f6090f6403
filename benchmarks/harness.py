"""Timing, memory and the rows of the figures page. Each domain's module gives `accuracy`, `speed` and `scale`."""

import functools
import multiprocessing
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, TypeVar

CHECKOUT = Path(__file__).resolve().parents[1]
REAL_DATA_VARIABLE = "IMPUTE_REAL_DATA"
REPEATS = 3
BANFF = "banff==3.1.3"

T = TypeVar("T")


class Unavailable(Exception):
    """A peer or the real data is not on this machine. The figures page gives the message instead of a figure."""


@dataclass(frozen=True)
class Figure:
    """A row of the figures page."""

    what: str
    """What was measured, and on which data."""
    ours: str
    """Our result with its unit, such as '1.8 s (9.1 times as fast)'."""
    peer: str = ""
    """The peer's name and result, such as "R's mice: 16.3 s"."""
    _: KW_ONLY
    floor: str = ""
    """The worst result that is not a regression, in words. It is shown in the console, and never on the page."""
    met: bool = True
    """Whether the result is within its floor. If not, the benchmarks end with status 1."""
    quoted: dict[str, str] = field(default_factory=dict)
    """The pieces of this row that the README quotes, by their names in `headlines.md`."""


def median_seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """Median wall-clock time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def command_seconds(*arguments: object, repeats: int = REPEATS) -> float:
    """Median wall-clock time of an `impute` command, from its start to its exit."""
    command = [sys.executable, "-m", "imputation_pipeline", *map(str, arguments)]
    return median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), repeats)


def command_cost(*arguments: object) -> tuple[float, float]:
    """The seconds of one `impute` command, and the summed peak GB of its processes. The memory is known on Linux."""
    command, peaks = [sys.executable, "-m", "imputation_pipeline", *map(str, arguments)], {}
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=output, stderr=output) as process:
            while process.poll() is None:
                peaks |= _peaks(process.pid)
                time.sleep(0.05)
        seconds = time.perf_counter() - start
        if process.returncode:
            output.seek(0)
            raise RuntimeError(f"impute {arguments[0]} failed: {output.read().decode()}")
    return seconds, sum(peaks.values()) if peaks else float("nan")


def _peaks(process: int) -> dict[int, float]:
    """The peak GB so far of a process and of each of its descendants."""
    try:
        peaks = {process: _peak_in(Path(f"/proc/{process}/status"))}
        children = " ".join(path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children")).split()
    except (OSError, IndexError):  # it has just ended
        return {}
    for child in children:
        peaks |= _peaks(int(child))
    return peaks


def _peak_in(status: Path) -> float:
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def duration(seconds: float) -> str:
    if seconds < 0.1:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def change(ratio: float) -> str:
    """An error's ratio to a peer's, in words: 0.86 is '14% smaller'."""
    difference = abs(1 - ratio)
    return f"{difference:.{0 if difference >= 0.01 else 1}%} {'smaller' if ratio <= 1 else 'larger'}"


def timed(what: str, ours: float, peer: str, theirs: float, *, floor: float = 0, quote: str = "") -> Figure:
    """A row of our seconds beside a peer's. `floor` is the least speed that is no regression, where the peer's is 1.

    With `quote="crops"`, the README can quote the two times as `crops_time` and `crops_peer_time`.
    """
    speed = theirs / ours
    times = max(speed, 1 / speed)
    ratio = f"{times:,.{2 if times < 3 else 1 if times < 30 else 0}f} times as {'fast' if speed >= 1 else 'long'}"
    return Figure(
        what,
        f"{duration(ours)} ({ratio})",
        f"{peer}: {duration(theirs)}",
        floor=f"at least {floor:g} times as fast" if floor else "",
        met=speed >= floor,
        quoted={f"{quote}_time": duration(ours), f"{quote}_peer_time": duration(theirs)} if quote else {},
    )


def beside(
    what: str, ours: float, peer: str, time_peer: Callable[[], float], *, floor: float = 0, quote: str = ""
) -> Figure:
    """Like `timed`, for a peer that may not be installed. Without the peer, the row still gives our seconds."""
    try:
        return timed(what, ours, peer, time_peer(), floor=floor, quote=quote)
    except Unavailable as reason:
        quoted = {f"{quote}_time": duration(ours)} if quote else {}
        return Figure(what, duration(ours), f"Not measured: {reason}", quoted=quoted)


def grown(what: str, large: float, peak: float, usual: float, *, most_gb: float = 8) -> Figure:
    """A row of the seconds and peak GB at ten times the size, beside the seconds at the usual size."""
    return Figure(
        what,
        f"{duration(large)} ({large / usual:.1f} times as long) and {peak:.2f} GB",
        f"Ours on a tenth of the data: {duration(usual)}",
        floor=f"under 15 times as long, and under {most_gb:g} GB",
        met=large < 15 * usual and peak < most_gb,
    )


def coverage(what: str, share: float, level: int, least: float, most: float = 1, *, detail: str = "") -> Figure:
    """A row of the share of true values inside their interval, beside the interval's level in per cent."""
    floor = f"{least:.0%} to {most:.0%}"
    return Figure(
        what, f"{share:.1%}{detail}", f"Stated level: {level}%", floor=floor, met=bool(least <= share <= most)
    )


def not_measured(what: str, reason: Unavailable) -> Figure:
    return Figure(what, f"Not measured: {reason}")


def in_own_process(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """What a module-level function returns in a fresh process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    result = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss would start from the parent's peak
        return result, _peak_in(status)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def real_data() -> Path:
    """The folder of real data: the one that the variable names, or else `shared` beside the checkout."""
    named = os.environ.get(REAL_DATA_VARIABLE)
    if not named:
        return CHECKOUT.parent / "shared"
    folder = Path(named).expanduser().resolve()
    if not folder.is_dir():
        raise NotADirectoryError(f"{REAL_DATA_VARIABLE} names {folder}, which is not a folder")
    return folder


def shared(*parts: str) -> Path:
    """A path in the folder of real data."""
    path = real_data().joinpath(*parts)
    if not path.exists():
        raise Unavailable(f"the folder of real data has no `{'/'.join(parts)}`")
    return path


def run_r(script: str, package: str, *arguments: object) -> str:
    """What an R script prints. It reads its arguments with `commandArgs(TRUE)`."""
    command = [_rscript(package), "-e", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def r_seconds(script: str, package: str, *arguments: object, repeats: int = REPEATS) -> float:
    """Median wall-clock time of an R script, from its start to its exit."""
    _rscript(package)
    return median_seconds(lambda: run_r(script, package, *arguments), repeats)


@functools.cache
def _rscript(package: str) -> str:
    """The first R on the PATH that has the package."""
    for program in filter(None, (shutil.which("Rscript", path=folder) for folder in os.get_exec_path())):
        if subprocess.run([program, "-e", f"library({package})"], capture_output=True, check=False).returncode == 0:
            return program
    raise Unavailable(f"R with {package} is not installed")


def banff_environment() -> Path:
    """Banff pins old pyarrow and duckdb, so it is installed on its own."""
    home = CHECKOUT / "benchmarks" / ".peers" / "banff"
    python = home / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
    if subprocess.run([python, "-m", "pip", "install", "--quiet", BANFF], capture_output=True, check=False).returncode:
        raise Unavailable(f"{BANFF} could not be installed")
    return python


def tool_output(tool: str, *arguments: str) -> list[str]:
    """The lines that a scoring program prints. It lies with the real data, and runs our `impute` command."""
    command = [sys.executable, str(shared("tools", tool)), *arguments]
    environment = os.environ | {"IMPUTE": f'"{sys.executable}" -m imputation_pipeline'}
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.splitlines()
