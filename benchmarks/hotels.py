"""Hotel surveys: speed beside Banff and mgcv, and a country's worth of establishments."""

import functools
import subprocess
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.harness import (
    CHECKOUT,
    REPEATS,
    Figure,
    Unavailable,
    banff_environment,
    command_cost,
    grown,
    in_own_process,
    not_measured,
    run_r,
    timed,
)
from imputation_pipeline import hotels
from imputation_pipeline.files import write_table
from imputation_pipeline.hotels.donor.trajectories import fit_trajectories, is_easter
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import from_frames

ESTABLISHMENTS, STRATA, MONTHS = 1061, 14, 120
TABLES = ("establishments", "returns", "closures", "neighbours")
INPUTS = {"csv": "CSV", "parquet": "Parquet"}
METHODS = {
    "model": ("`impute hotels` with its default, the model with 20 draws", 0.75),
    "donor": ("`impute hotels --method donor`", 1.6),
}
"""Each method's name on the page, and its least speed where Banff's is 1."""
MGCV_SERIES = 100

MGCV = """
library(mgcv)
days <- read.csv(commandArgs(TRUE)[1])
series <- split(days, days$establishment_id)
cat(system.time(for (one in series) {
  one$year <- factor(one$year); one$weekday <- factor(one$weekday)
  fit <- gam(occupancy ~ year + weekday + easter + s(day, bs = "cc", k = 14, fx = TRUE), data = one)
  predict(fit, one)
})[["elapsed"]] / length(series))
"""

_scratch = tempfile.TemporaryDirectory()


def speed() -> Iterator[Figure]:
    """The survey is simulated, with 1,061 establishments over ten years, which is 3.6 million open days. Our times are
    those of the whole command `impute hotels`: it starts, reads and checks the files, fills four variables, and writes
    Parquet tables and the report. Banff's time is that of one call, on rows that are already sorted and in memory.
    """
    folder = _survey(ESTABLISHMENTS, STRATA, 0)
    try:
        banff, filled = _banff(folder)
    except Unavailable as reason:
        yield not_measured("`impute hotels` beside Banff", reason)
    else:
        peer = f"Banff's `donorimp`, which fills {filled:.0%} of the gaps in one variable"
        for (method, (what, floor)), (ending, name) in product(METHODS.items(), INPUTS.items()):
            quote = "hotels" if (method, ending) == ("model", "csv") else ""
            yield timed(f"{what}, from {name}", _usual_cost(method, ending)[0], peer, banff, floor=floor, quote=quote)
    for method, limit in (("model", 4), ("donor", 2)):
        peak = max(_usual_cost(method, ending)[1] for ending in INPUTS)
        yield Figure(f"Peak memory of `{method}`", f"{peak:.2f} GB", floor=f"under {limit} GB", met=peak < limit)
    seconds, peak = _cost(_survey(ESTABLISHMENTS, STRATA, 10) / "parquet", "donor")
    result = f"{peak:.2f} GB, and {seconds / _usual_cost('donor', 'parquet')[0]:.1f} times as long as without origins"
    yield Figure("`donor` with ten origins, in one run", result, floor="under 4 GB", met=peak < 4)
    yield _trajectories(folder)


def scale() -> Iterator[Figure]:
    """The survey has 10,000 establishments in 140 strata, which is 9.4 times as many as in the test of speed. The whole
    command runs once, from Parquet files to Parquet tables and the report. At this size it also keeps large tables in
    temporary files, which the figures for memory do not count.
    """
    for method, (what, _) in METHODS.items():
        usual, _ = _usual_cost(method, "parquet")
        yield grown(what, *_cost(_survey(10_000, 10 * STRATA, 0) / "parquet", method), usual, most_gb=5)


@functools.cache
def _survey(establishments: int, strata: int, origins: int) -> Path:
    """A folder that holds the survey's files in `parquet/`, and for the usual survey also in `csv/`."""
    folder = Path(tempfile.mkdtemp(dir=_scratch.name))
    in_own_process(_write_survey, folder, establishments, strata, origins)
    return folder


def _write_survey(folder: Path, establishments: int, strata: int, origins: int) -> None:
    survey = hotels.simulate(establishments, strata, MONTHS, origins, start="2000-01")
    is_usual = (establishments, origins) == (ESTABLISHMENTS, 0)
    for name, ending in product(TABLES, INPUTS if is_usual else ["parquet"]):
        write_table(getattr(survey, name), folder / ending / f"{name}.{ending}")
    if is_usual:
        survey.truth[["establishment_id", "date"]].to_parquet(folder / "open_days.parquet")


def _tables(folder: Path) -> list[pd.DataFrame]:
    return [pd.read_parquet(folder / "parquet" / f"{name}.parquet") for name in TABLES]


def _cost(files: Path, method: str) -> tuple[float, float]:
    """The seconds and the peak GB of one whole command."""
    with tempfile.TemporaryDirectory(dir=_scratch.name) as output:
        return command_cost("hotels", files, "--method", method, "--format", "parquet", "--output", output)


@functools.cache
def _usual_cost(method: str, ending: str) -> tuple[float, float]:
    """Of the run with the median time, which leaves out a first run that has to compile the model's loops."""
    files = _survey(ESTABLISHMENTS, STRATA, 0) / ending
    return sorted(_cost(files, method) for _ in range(REPEATS))[REPEATS // 2]


def _open_days(folder: Path) -> pd.DataFrame:
    """Every open day, with its report if it has one."""
    establishments, returns, *_ = _tables(folder)
    latest = establishments.drop_duplicates("establishment_id", keep="last")
    days = pd.read_parquet(folder / "open_days.parquet").merge(returns, how="left")
    return days.merge(latest[["establishment_id", "stratum", "beds", "rooms"]])


def _banff(folder: Path) -> tuple[float, float]:
    """Median seconds of the `donorimp` call alone, on rows that are already sorted, and the share that it filled."""
    python = banff_environment()
    days = _open_days(folder).sort_values(["stratum", "date", "establishment_id"], ignore_index=True)
    occupancy = days.overnight_stays / days.beds
    rows = {
        "ident": days.index.astype("str").str.zfill(8),
        "cell": days.groupby(["stratum", "date"]).ngroup().astype(float),
        "nights": days.overnight_stays.astype(float),
        "occupancy": occupancy.groupby(days.establishment_id).transform("mean").fillna(occupancy.mean()),
    }
    pd.DataFrame(rows).to_parquet(folder / "banff.parquet")
    command = [python, "-I", CHECKOUT / "benchmarks" / "banff_peer.py", folder / "banff.parquet"]
    runs = [subprocess.run(command, capture_output=True, text=True, check=True).stdout for _ in range(REPEATS)]
    seconds, filled = sorted(tuple(map(float, run.splitlines()[-1].split())) for run in runs)[REPEATS // 2]
    return seconds, filled


def _trajectories(folder: Path) -> Figure:
    what = "Fitting and predicting one establishment's seasonal curve"
    days = _open_days(folder)
    dates = pd.DatetimeIndex(days.date)
    days = days.assign(
        occupancy=days.occupied_rooms / days.rooms,
        year=dates.year,
        weekday=dates.day_of_week,
        day=dates.day_of_year,
        easter=is_easter(dates, 3, 0).astype(int),
    )
    whole = days.groupby("establishment_id").filter(lambda one: one.year[one.occupancy.notna()].nunique() == 10)
    some = whole[whole.establishment_id.isin(whole.establishment_id.unique()[:MGCV_SERIES])]
    some[["establishment_id", "occupancy", "year", "weekday", "day", "easter"]].to_csv(folder / "mgcv.csv", index=False)
    try:
        peer = sorted(float(run_r(MGCV, "mgcv", folder / "mgcv.csv")) for _ in range(REPEATS))[REPEATS // 2]
    except Unavailable as reason:
        return not_measured(what, reason)

    settings = hotels.Settings()
    survey = edit(from_frames(*_tables(folder), settings), settings).survey
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        effects = fit_trajectories(survey, settings).effects()
        effects.on(survey.dates)
        times.append((time.perf_counter() - start) / len(effects.fits))
    return timed(what, sorted(times)[REPEATS // 2], f"R's `mgcv::gam`, on {MGCV_SERIES} of them", peer, floor=20)
