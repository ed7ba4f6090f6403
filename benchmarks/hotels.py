"""Hotel surveys: speed beside Banff and mgcv, and a country's worth of establishments."""

import functools
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import (
    CHECKOUT,
    REPEATS,
    Figure,
    Unavailable,
    banff_environment,
    duration,
    in_own_process,
    median_seconds,
    not_measured,
    run_r,
    timed,
)
from imputation_pipeline import hotels
from imputation_pipeline.hotels.donor.trajectories import fit_trajectories, is_easter
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import from_frames

ESTABLISHMENTS, STRATA, MONTHS = 1061, 14, 120
TABLES = ("establishments", "returns", "closures", "neighbours")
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
    """The survey is simulated, with 1,061 establishments and 3,653 days."""
    folder = _survey(ESTABLISHMENTS, STRATA, 0)
    runs = {method: _measured(method, ESTABLISHMENTS, STRATA, 0, REPEATS) for method in ("donor", "model")}
    try:
        banff, filled = _banff(folder)
    except Unavailable as reason:
        yield not_measured("`donor` and `model` beside Banff", reason)
    else:
        peer = f"Banff's `donorimp`, which fills {filled:.0%} of the gaps in one variable"
        yield timed("`model` with 20 draws", runs["model"][0], peer, banff, floor=0.25, quote="hotels")
        yield timed("`donor`", runs["donor"][0], peer, banff, floor=3)
    for method, limit in (("donor", 2), ("model", 4)):
        peak = runs[method][1]
        yield Figure(f"Peak memory of `{method}`", f"{peak:.2f} GB", floor=f"under {limit} GB", met=peak < limit)
    seconds, peak = _measured("donor", ESTABLISHMENTS, STRATA, 10, 1)
    result = f"{peak:.2f} GB, and {seconds / runs['donor'][0]:.1f} times as long as without origins"
    yield Figure("`donor` with ten origins, in one run", result, floor="under 4 GB", met=peak < 4)
    yield _trajectories(folder)


def scale() -> Iterator[Figure]:
    """The survey has 10,000 establishments in 140 strata, which is 9.4 times as many as above."""
    for method in ("donor", "model"):
        usual, _ = _measured(method, ESTABLISHMENTS, STRATA, 0, REPEATS)
        seconds, peak = _measured(method, 10_000, 10 * STRATA, 0, 1)
        yield Figure(
            f"`{method}`, in one run",
            f"{duration(seconds)} ({seconds / usual:.1f} times as long), {peak:.2f} GB",
            f"The same on 1,061 establishments: {duration(usual)}",
            floor="about linear, under 8 GB",
            met=seconds < 1.5 * 9.4 * usual and peak < 8,
        )


@functools.cache
def _survey(establishments: int, strata: int, origins: int) -> Path:
    folder = Path(tempfile.mkdtemp(dir=_scratch.name))
    survey = hotels.simulate(establishments, strata, MONTHS, origins, start="2000-01")
    for name in TABLES:
        getattr(survey, name).to_parquet(folder / f"{name}.parquet")
    if (establishments, origins) == (ESTABLISHMENTS, 0):
        survey.truth[["establishment_id", "date"]].to_parquet(folder / "open_days.parquet")
    return folder


def _tables(folder: Path) -> list[pd.DataFrame]:
    return [pd.read_parquet(folder / f"{name}.parquet") for name in TABLES]


@functools.cache
def _measured(method: str, establishments: int, strata: int, origins: int, repeats: int) -> tuple[float, float]:
    return in_own_process(_impute_seconds, _survey(establishments, strata, origins), method, repeats)


def _impute_seconds(folder: Path, method: str, repeats: int) -> float:
    tables = _tables(folder)
    return median_seconds(lambda: hotels.impute(*tables, hotels.Settings(method=method)), repeats)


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
