"""What the pipeline costs beside the one-off command, and what it saves when little or nothing has changed."""

import os
import shutil
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import REPEATS, Figure, command_seconds, timed
from imputation_pipeline.hotels import simulate

ONE_OFF = "`impute hotels` on all months"


def speed(establishments: int = 1061, months: int = 120) -> Iterator[Figure]:
    """Each time is that of a whole command. The hotel survey is simulated, and its returns are one CSV file. The
    peer is the one-off command, which writes CSV tables. A run in a project does more. It also fills the days by donors
    for the comparison, makes the release's tables, and stores every table and the draws.
    """
    with tempfile.TemporaryDirectory() as folder:
        yield _unchanged_sample(Path(folder, "sample"))
        yield from _stored_years(Path(folder), establishments, months)


def _unchanged_sample(project: Path) -> Figure:
    command_seconds("init", project, "--sample", repeats=1)
    command_seconds("run", "--project", project, repeats=1)  # a first run may have to compile the numerical loops
    shutil.rmtree(project / "output")
    full = command_seconds("run", "--project", project, repeats=1)
    again = command_seconds("run", "--project", project)
    return timed("`impute run` on the sample, when nothing has changed", again, "A full run", full, floor=4)


def _stored_years(folder: Path, establishments: int, months: int) -> Iterator[Figure]:
    project, data = folder / "project", folder / "project" / "data" / "hotels"
    survey = simulate(establishments, 14, months + 1, origins=0)
    data.mkdir(parents=True)
    for name in ("establishments", "closures", "neighbours"):
        getattr(survey, name).to_csv(data / f"{name}.csv", index=False)
    new = survey.returns.date.max().to_period("M")
    survey.returns[survey.returns.date < new.start_time].to_csv(data / "returns.csv", index=False)

    for method in ("donor", "model"):
        shutil.rmtree(project / "output", ignore_errors=True)
        (project / "imputation.toml").write_text(f'[hotels]\nmethod = "{method}"\n')
        one_off = command_seconds("hotels", data, "--method", method, "-o", folder / "files")
        backfill = command_seconds("run", "--project", project, "--from", new - months, "--to", new - 1, repeats=1)
        what = f"A backfill of {months} months and {establishments:,} establishments with `{method}`"
        yield timed(what, backfill, ONE_OFF, one_off, floor=1 / 3)

    survey.returns.to_csv(data / "returns.csv", index=False)
    one_off = command_seconds("hotels", data, "-o", folder / "files")
    monthly = statistics.median(_on_a_copy(project, "--from", new, "--to", new) for _ in range(REPEATS))
    yield timed("One new month with `model`, on top of that backfill", monthly, ONE_OFF, one_off, floor=2)


def _on_a_copy(project: Path, *options: object) -> float:
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(project, Path(folder, "project"))
        if hasattr(os, "sync"):
            os.sync()  # or the run would wait while the copy is written to the disk
        return command_seconds("run", "--project", copy, *options, repeats=1)
