"""Hotel surveys: error on real panels, speed beside Banff and mgcv, and a country's worth of establishments."""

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
    faster,
    in_own_process,
    median_seconds,
    run_r,
    scored,
)
from imputation_pipeline import hotels
from imputation_pipeline.hotels.donor.trajectories import fit_trajectories, is_easter
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import from_frames

ESTABLISHMENTS, STRATA, MONTHS = 1061, 14, 120
SIZE = "1,061 establishments × 3,653 days"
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


def accuracy() -> Iterator[Figure]:
    targets = {"model": (0.275, 0.18), "donor": (0.75, 0.62)}
    for method in ("model", "donor", "expansion"):
        score = scored("hotels", method)
        what = f"`{method}` on four real panels: error as a ratio to expansion factors"
        result = f"{score['cell']:.3f} per hidden day, {score['stratum_month']:.3f} per stratum and month"
        result += f"; {score['broken']:.0f} broken identities"
        if method not in targets:
            yield Figure(what, result)
            continue
        cell, total = targets[method]
        met = score["cell"] <= cell and score["stratum_month"] <= total and not score["broken"]
        yield Figure(what, result, f"at most {cell} and {total}", met)
        if method == "model":
            yield Figure(
                "`model` on those panels: true stratum-month totals inside their 90% interval",
                f"{score['cover90']:.1%}; {score['worst_cover90']:.1%} on the worst panel",
                "86% to 94%; at least 80%",
                0.86 <= score["cover90"] <= 0.94 and score["worst_cover90"] >= 0.8,
            )


def speed() -> Iterator[Figure]:
    folder = _survey(ESTABLISHMENTS, STRATA, 0)
    runs = {method: _measured(method, ESTABLISHMENTS, STRATA, 0, REPEATS) for method in ("donor", "model")}
    try:
        banff, filled = _banff(folder)
    except Unavailable as reason:
        yield Figure(f"`donor` and `model` against Banff, {SIZE}", f"not measured: {reason}")
    else:
        peer = f"Banff `donorimp` filling one variable ({filled:.0%} of the gaps) once"
        yield faster(f"`donor`, the whole function, {SIZE}, against {peer}", runs["donor"][0], banff, 3, 8)
        ours = runs["model"][0]
        yield Figure(
            "`model` with 20 draws, the same rows, against the same",
            f"{ours / banff:.2f} times Banff's time ({ours:.3g} s against {banff:.3g} s)",
            "at most 4, aim 1",
            ours <= 4 * banff,
        )
    for method, limit in (("donor", 2), ("model", 4)):
        peak = runs[method][1]
        yield Figure(f"`{method}`: peak memory, {SIZE}", f"{peak:.2f} GB", f"under {limit} GB", peak < limit)
    seconds, peak = _measured("donor", ESTABLISHMENTS, STRATA, 10, 1)
    result = f"{peak:.2f} GB, {seconds / runs['donor'][0]:.1f} times the time without origins"
    yield Figure("`donor` with ten origins, one run", result, "under 4 GB", peak < 4)
    yield _trajectories(folder)


def scale() -> Iterator[Figure]:
    for method in ("donor", "model"):
        usual, _ = _measured(method, ESTABLISHMENTS, STRATA, 0, REPEATS)
        seconds, peak = _measured(method, 10_000, 10 * STRATA, 0, 1)
        spilled = "; draws and proposals are in temporary files" if method == "model" else ""
        yield Figure(
            f"`{method}`, 10,000 establishments in 140 strata (9.4 times the paper's), one run{spilled}",
            f"{seconds / usual:.1f} times the time ({seconds:.3g} s), {peak:.2f} GB",
            "about linear, under 8 GB",
            seconds < 1.5 * 9.4 * usual and peak < 8,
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
    what = f"Trajectories alone, per series, against R `mgcv::gam` (fit and predict, on {MGCV_SERIES} of the series)"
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
        return Figure(what, f"not measured: {reason}")

    settings = hotels.Settings()
    survey = edit(from_frames(*_tables(folder), settings), settings).survey
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        effects = fit_trajectories(survey, settings).effects()
        effects.on(survey.dates)
        times.append((time.perf_counter() - start) / len(effects.fits))
    return faster(what, sorted(times)[REPEATS // 2], peer, 20, 60)
