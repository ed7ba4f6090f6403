"""Tables under edit rules: errors found and values filled on real records, and speed beside Banff's `errorloc`."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import pandas as pd

from benchmarks import harness
from benchmarks.harness import CHECKOUT, Figure, shared

COPIES = 9
"""Of the 5,678 homes, each with gaps and errors of its own, which makes 51,102 records."""
ERRORS = {
    "gaps_cell_error": ("Relative error of a filled cell, when the table has only gaps", 0.09),
    "errors_cell_error": ("Relative error of a filled or spoilt cell, when errors are planted too", 0.11),
}
"""The scorer's name for each error, its words and its floor."""


def accuracy() -> Iterator[Figure]:
    """The records are those of US hospitals, homes and utilities that obey their rules. Cells are hidden, and typical
    errors are planted in a quarter of the records, with three random seeds. A cell's relative error is its distance
    from the truth, divided by the sum of the two absolute values. No peer was run on these tables.
    """
    summary = harness.tool_output("accuracy", "edits")[-1]
    score = {name: float(value) for name, value in (pair.split() for pair in summary.split(", "))}
    broken, total, found, needless = (
        score[name] for name in ("broken", "errors_total_error", "recall", "false_changes")
    )
    yield Figure("Records that still have a gap or break a rule", f"{broken:.0f}", floor="none", met=not broken)
    for name, (what, most) in ERRORS.items():
        yield Figure(what, f"{score[name]:.1%}", floor=f"at most {most:.0%}", met=score[name] <= most)
    what = "Weighted sum of a column's absolute errors, as a share of its total, when errors are planted"
    yield Figure(what, f"{total:.1f}%", floor="at most 10%", met=total <= 10)
    yield Figure(
        "Share of the planted errors that were changed", f"{found:.1%}", floor="at least 77%", met=found >= 0.77
    )
    what = "Good values that were changed, for every 100 planted errors"
    yield Figure(what, f"{100 * needless:.1f}", floor="at most 8", met=needless <= 0.08)


def speed(copies: int = COPIES) -> Iterator[Figure]:
    """The records are copies of the US homes, with their own gaps and errors, under 29 rules. Our command reads
    the file, locates the errors, fills the gaps, and writes the tables and the report. The peer only locates the
    errors, in records that are already in memory. Each is timed once.
    """
    homes = _homes(copies)
    _command_cost(homes.head(1000))  # compiles the loops, which happens once after an installation
    ours, peak = _command_cost(homes)
    what = f"`impute table --rules` on {len(homes):,} records"
    yield harness.beside(what, ours, "Banff's `errorloc`", lambda: _errorloc(homes), floor=0.5)
    yield Figure("Peak memory of that command", f"{peak:.2f} GB", floor="under 4 GB", met=not peak >= 4)


def scale(copies: int = 2) -> Iterator[Figure]:
    """The whole command is timed once, on copies of the same homes."""
    usual, large = _homes(copies), _homes(10 * copies)
    _command_cost(usual.head(1000))
    what = f"`impute table --rules` on {len(large):,} records"
    yield harness.grown(what, *_command_cost(large), _command_cost(usual)[0])


def _command_cost(homes: pd.DataFrame) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        homes.to_csv(Path(scratch, "homes.csv"), index=False, float_format="%.15g")
        design = ["--id", "id", "--classes", "class", "--weights", "weight", "--rules", _rules()]
        return harness.command_cost("table", Path(scratch, "homes.csv"), *design, "-o", Path(scratch, "results"))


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
    """The seconds of the `errorloc` call alone."""
    with tempfile.TemporaryDirectory() as scratch:
        records, edits = Path(scratch, "homes.parquet"), Path(scratch, "edits.txt")
        homes.assign(cooled=(homes.cooling == "yes") * 1.0).sort_values("id").to_parquet(records, index=False)
        edits.write_text(_as_edits(_rules().read_text("utf-8")), "utf-8")
        command = [harness.banff_environment(), "-I", CHECKOUT / "benchmarks" / "banff_errorloc.py", records, edits]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(printed.splitlines()[-1].split()[0])


def _as_edits(rules: str) -> str:
    """Banff has no conditions, so each becomes a wide ratio, and the category becomes the 0/1 column `cooled`."""
    rules = re.sub(r"if (\w+) > 0 then (\w+) > 0", r"\1 <= 10000 * \2", rules)
    linear = [line.replace("==", "=") for line in rules.splitlines() if line and not line.startswith(("#", "if "))]
    return "; ".join([*linear, "area_cooled <= 100000 * cooled", "area_cooled >= cooled", "cooled >= 0;"])
