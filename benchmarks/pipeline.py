"""What the pipeline costs on top of the one-off command, on a simulated survey of the paper's size."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, median_seconds
from imputation_pipeline.hotels import simulate

MOST_TIMES_AS_LONG = 3


def speed(establishments: int = 1061, months: int = 120) -> Iterator[Figure]:
    """Whole commands, once each, from their start to the last file written."""
    with tempfile.TemporaryDirectory() as folder:
        project, data = Path(folder, "project"), Path(folder, "project", "data", "hotels")
        survey = simulate(establishments, 14, months, origins=0)
        data.mkdir(parents=True)
        for name in ("establishments", "returns", "closures", "neighbours"):
            getattr(survey, name).to_csv(data / f"{name}.csv", index=False)
        last = survey.returns.date.max().to_period("M")
        size = f"{establishments:,} establishments"
        del survey

        for method in ("donor", "model"):
            shutil.rmtree(project / "output", ignore_errors=True)
            (project / "imputation.toml").write_text(f'[hotels]\nmethod = "{method}"\n')
            one_off = _seconds("hotels", data, "--method", method, "-o", Path(folder, "files"))
            backfill = _seconds("run", "--project", project, "--from", last - months + 1, "--to", last)
            yield Figure(
                f"A {months}-month backfill with `{method}`, {size}, against `impute hotels` (one run each)",
                f"{backfill / one_off:.2f} times as long ({backfill:.0f} s against {one_off:.0f} s)",
                f"at most {MOST_TIMES_AS_LONG} times",
                backfill <= MOST_TIMES_AS_LONG * one_off,
            )
        (project / "imputation.toml").write_text("[hotels]\nseed = 2\n")
        monthly = _seconds("run", "--project", project, "--from", last - 1, "--to", last)
        yield Figure(f"A monthly run with `model` on top of that backfill, {size}", f"{monthly:.0f} s")


def _seconds(*arguments: object) -> float:
    command = [sys.executable, "-m", "imputation_pipeline", *map(str, arguments)]
    return median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), repeats=1)
