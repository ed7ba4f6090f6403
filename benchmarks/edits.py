"""Tables under edit rules: errors found and values filled on real records, and speed beside Banff's `errorloc`."""

import functools
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import pandas as pd

from benchmarks.harness import (
    CHECKOUT,
    REPEATS,
    Figure,
    banff_environment,
    in_own_process,
    median_seconds,
    scored,
    shared,
)
from imputation_pipeline import tables

COPIES = 18
"""Of the 5,678 homes, each with gaps and errors of its own, which makes 102,204 records."""
TARGETS = [
    ("broken", "Records that still break a rule, in all runs", 0, 0),
    ("gaps_cell_error", "Relative error of a filled cell, with gaps only", 0.09, 0.075),
    ("errors_cell_error", "Relative error of a filled or spoilt cell, with planted errors", 0.11, 0.085),
    ("errors_total_error", "Error of the weighted totals with planted errors, in per cent", 10, 3),
    ("recall", "Share of the planted errors that were changed", 0.77, 0.85),
    ("false_changes", "Good values that were changed, per planted error", 0.08, 0.03),
]


def accuracy() -> Iterator[Figure]:
    score = scored("edits")
    for name, what, floor, aim in TARGETS:
        is_more_better = aim > floor
        target = f"{'at least' if is_more_better else 'at most'} {floor:g}" + (f", aim {aim:g}" if aim else "")
        met = score[name] >= floor if is_more_better else score[name] <= floor
        yield Figure(f"{what}: US hospitals, homes and utilities, three seeds", f"{score[name]:.3g}", target, met)


def speed() -> Iterator[Figure]:
    (ours, records), peak = _measured(COPIES, REPEATS)
    yield Figure(f"Peak memory, {records:,} homes under 29 rules", f"{peak:.2f} GB", "under 4 GB", peak < 4)
    peer = _errorloc(_homes(COPIES))
    yield Figure(
        "The whole job on the same records, against Banff's `errorloc`, which only locates the errors",
        f"{ours / peer:.2f} times Banff's time ({ours:.3g} s against {peer:.3g} s)",
        "at most 2, aim 1",
        ours <= 2 * peer,
    )


def scale() -> Iterator[Figure]:
    ((usual, _), _), ((seconds, records), peak) = _measured(COPIES, REPEATS), _measured(10 * COPIES, 1)
    result = f"{seconds / usual:.1f} times the time ({seconds:.3g} s), {peak:.2f} GB"
    yield Figure(f"The whole job on {records:,} homes, one run", result, "about linear", seconds < 15 * usual)


@functools.cache
def _measured(copies: int, repeats: int) -> tuple[tuple[float, int], float]:
    return in_own_process(_edit, copies, repeats)


def _edit(copies: int, repeats: int) -> tuple[float, int]:
    """Median seconds and the number of records. A first small run compiles the loops."""
    homes = _homes(copies)
    settings = tables.Settings(rules=str(_rules()), id="id", classes="class", weights="weight")
    tables.impute(homes.head(1000), settings)
    return median_seconds(lambda: tables.impute(homes, settings), repeats), len(homes)


def _rules() -> Path:
    return shared("data", "edits", "homes", "rules.txt")


def _homes(copies: int) -> pd.DataFrame:
    """With the gaps and errors that the accuracy tool plants."""
    sys.path.insert(0, str(shared("tools", "accuracy")))
    spoil, folder = import_module("edits").spoil, _rules().parent
    truth, same_unit = pd.read_csv(folder / "truth.csv"), (folder / "same_unit.txt").read_text("utf-8").split()
    spoilt = [spoil(truth, same_unit, "errors", seed)[0].assign(id=truth.id + f"-{seed}") for seed in range(copies)]
    return pd.concat(spoilt, ignore_index=True)


def _errorloc(homes: pd.DataFrame) -> float:
    """Median seconds of the `errorloc` call alone."""
    with tempfile.TemporaryDirectory() as scratch:
        records, edits = Path(scratch, "homes.parquet"), Path(scratch, "edits.txt")
        homes.assign(cooled=(homes.cooling == "yes") * 1.0).sort_values("id").to_parquet(records, index=False)
        edits.write_text(_as_edits(_rules().read_text("utf-8")), "utf-8")
        command = [banff_environment(), "-I", CHECKOUT / "benchmarks" / "banff_errorloc.py", records, edits]
        runs = [subprocess.run(command, capture_output=True, text=True, check=True).stdout for _ in range(REPEATS)]
    return sorted(float(run.splitlines()[-1].split()[0]) for run in runs)[REPEATS // 2]


def _as_edits(rules: str) -> str:
    """Banff has no conditions, so each becomes a wide ratio, and the category becomes the 0/1 column `cooled`."""
    rules = re.sub(r"if (\w+) > 0 then (\w+) > 0", r"\1 <= 10000 * \2", rules)
    linear = [line.replace("==", "=") for line in rules.splitlines() if line and not line.startswith(("#", "if "))]
    return "; ".join([*linear, "area_cooled <= 100000 * cooled", "area_cooled >= cooled", "cooled >= 0;"])
