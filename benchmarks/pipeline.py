"""What the pipeline costs on top of the one-off command, on a simulated survey of the paper's size."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, command_seconds, duration, timed
from imputation_pipeline.hotels import simulate

MOST_TIMES_AS_LONG = 3


def speed(establishments: int = 1061, months: int = 120) -> Iterator[Figure]:
    """Each whole command is timed once, from its start to the last file written."""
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
            what = f"A backfill of {months} months and {size} with `{method}`"
            yield timed(what, backfill, "`impute hotels` on the same files", one_off, floor=1 / MOST_TIMES_AS_LONG)
        (project / "imputation.toml").write_text("[hotels]\nseed = 2\n")
        monthly = _seconds("run", "--project", project, "--from", last - 1, "--to", last)
        yield Figure(f"A monthly run with `model` on top of that backfill, {size}", duration(monthly))


def _seconds(*arguments: object) -> float:
    return command_seconds(*arguments, repeats=1)
