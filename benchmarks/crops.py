"""Crops: error on FAO's own figures, the mixed-model fit beside lme4 and statsmodels, and the whole archive."""

import functools
import multiprocessing
import statistics
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_limits

from benchmarks import harness
from benchmarks.harness import Figure, Unavailable
from imputation_pipeline import crops
from imputation_pipeline.crops.backtesting import backtest_cells
from imputation_pipeline.crops.cleaning import read_cells
from imputation_pipeline.crops.interpolation import naive_fill
from imputation_pipeline.crops.mixed import regional_change
from imputation_pipeline.crops.mixed_model import fit_mixed_model
from imputation_pipeline.crops.panel import Panel
from imputation_pipeline.files import write_outputs

ARCHIVE = ("data", "crops", "sws", "sua_data_168_commodities.tar.gz")
PEER_FITS_EVERY = 12
LME4 = """
suppressMessages(library(lme4))
rows <- read.csv(commandArgs(TRUE)[1])
cat(median(replicate(5, system.time(lmer(y_filled ~ 1 + (1 + t + dY | area_code), rows))[["elapsed"]])))
"""


def accuracy() -> Iterator[Figure]:
    joint, mixed = _scored("joint"), _scored("mixed")
    what = "Crops, `joint`: error in tonnes as a share of interpolation's"
    for name, masks, most, aim in [
        ("weighted", "24 masks of wheat, grapes, beef and okra", 0.87, ", aim 0.80"),
        ("weighted_random30", "30% of figures hidden at random", 0.77, ""),
        ("weighted_tail3", "the last three years hidden", 1.0, ", aim 0.92"),
    ]:
        yield Figure(f"{what}, {masks}", f"{joint[name]:.3f}", f"at most {most:g}{aim}", joint[name] <= most)
    yield Figure(
        "Crops, `joint`: hidden productions filled", f"{joint['filled']:.1%}", "at least 99%", joint["filled"] >= 0.99
    )
    cover = joint["cover90"]
    yield Figure("Crops, `joint`: truths inside the 90% interval", f"{cover:.1%}", "87% to 93%", 0.87 <= cover <= 0.93)
    inside = _totals_covered()
    yield Figure(
        "Crops, `joint`: hidden totals inside their 90% interval, 24 masks, summed over countries with a whole series",
        f"{inside['all']:.1%} (regions {inside['regions']:.1%}, the world {inside['world']:.1%})",
        "85% to 95%",
        0.85 <= inside["all"] <= 0.95,
    )
    yield Figure(
        "Crops, `mixed`: the same error, 24 masks",
        f"{mixed['weighted']:.3f}",
        "at most 1.08",
        mixed["weighted"] <= 1.08,
    )
    settings = crops.Settings()
    cells = read_cells(harness.shared(*ARCHIVE), settings)[0].cells
    errors = [
        backtest_cells(cells[cells.year >= 1994], settings.replace(other_crops=shared), methods=["joint"]).error.iloc[1]
        for shared in (True, False)
    ]
    yield Figure(
        "Crops, `joint`: mean relative error of production with a country's other crops, backtest on 12 commodities",
        f"{errors[0]:.1%} against {errors[1]:.1%} without",
    )


def _scored(method: str) -> dict[str, float]:
    """The accuracy tool's summary, computed in this process: most of the command's time would go to 24 reports."""
    scores = []
    for path in sorted(harness.shared("data", "crops", "masked").glob("*_seed*.csv")):
        commodity, mechanism, _ = path.stem.split("_")
        masked, truth = (
            pd.read_csv(file, index_col=["area_code", "year"]).sort_index()
            for file in (path, path.with_name(f"{commodity}_truth.csv"))
        )
        ours = crops.impute(path, crops.Settings(method=method)).completed.astype({"area_code": int})
        ours, true = ours.set_index(["area_code", "year"]).reindex(masked.index), truth.production
        naive = masked.production.groupby("area_code").transform(
            lambda series: series.interpolate(limit_direction="both")
        )
        hidden = masked.production.isna() & (true > 0)
        scored = hidden & naive.notna() & ours.production.notna()
        ratio = (ours.production - true)[scored].abs().sum() / (naive - true)[scored].abs().sum()
        inside = true.between(ours.production_low, ours.production_high)[scored].mean()
        scores.append((mechanism, np.log(ratio), ours.production[hidden].notna().mean(), inside))
    table = pd.DataFrame(scores, columns=["mechanism", "log_ratio", "filled", "cover90"])
    by_mechanism = np.exp(table.groupby("mechanism").log_ratio.mean()).add_prefix("weighted_")
    summary = {"weighted": np.exp(table.log_ratio.mean()), **by_mechanism, **table[["filled", "cover90"]].mean()}
    return {name: float(value) for name, value in summary.items()}


def _totals_covered() -> dict[str, float]:
    """A true total is known only over countries that report every year. Totals with nothing hidden do not count."""
    totals = []
    for path in sorted(harness.shared("data", "crops", "masked").glob("*_seed*.csv")):
        masked, truth = pd.read_csv(path), pd.read_csv(path.with_name(f"{path.stem.split('_')[0]}_truth.csv"))
        truth = truth[(truth.production > 0).groupby(truth.area_code).transform("all")]
        true = pd.concat([truth, truth.assign(region="World")]).groupby(["region", "year"]).production.sum()
        ours = crops.impute(masked[masked.area_code.isin(truth.area_code)]).totals.query("imputed_share > 0")
        totals.append(ours.join(true.rename("true"), on=["region", "year"]))
    rows = pd.concat(totals, ignore_index=True)
    inside, is_world = rows.true.between(rows.production_low, rows.production_high), rows.region == "World"
    return {"all": inside.mean(), "regions": inside[~is_world].mean(), "world": inside[is_world].mean()}


def speed() -> Iterator[Figure]:
    path = harness.shared("reference", "crops", "lme4_wheat_input.csv")
    rows = pd.read_csv(path)
    random = np.column_stack([np.ones(len(rows)), rows.t, rows.dY])
    problem = (rows.y_filled.to_numpy(), random[:, :1], random, pd.factorize(rows.area_code)[0])
    with threadpool_limits(1):
        ours = harness.median_seconds(lambda: fit_mixed_model(*problem, reml=True), 9)
        peer = harness.median_seconds(lambda: _statsmodels(*problem))
    what = "Crops, one mixed-model fit (wheat, 2,196 rows, REML) against"
    yield harness.faster(f"{what} statsmodels' MixedLM", ours, peer, 10, 50)
    try:
        yield harness.faster(f"{what} R's lme4", ours, float(harness.run_r(LME4, "lme4", path)), 5, 20)
    except Unavailable as reason:
        yield Figure(f"{what} R's lme4", str(reason))

    (seconds, workers_gb, sample), gigabytes = harness.in_own_process(_archive, harness.shared(*ARCHIVE))
    with threadpool_limits(1):
        peer = 168 * statistics.fmean(
            [harness.median_seconds(functools.partial(_statsmodels, *problem), 1) for problem in sample]
        )
    what = f"Crops, `joint`, the 168-commodity archive, against one MixedLM fit each (timed on {len(sample)} of them)"
    yield harness.faster(what, seconds, peer, 1)
    total = gigabytes + workers_gb
    yield Figure("Crops, the archive: peak memory, summed over processes", f"{total:.2f} GB", "under 2 GB", total < 2)


def _statsmodels(y: np.ndarray, fixed: np.ndarray, random: np.ndarray, group: np.ndarray) -> None:
    from statsmodels.regression.mixed_linear_model import MixedLM

    with warnings.catch_warnings(action="ignore"):
        try:
            MixedLM(y, fixed, group, random).fit()
        except np.linalg.LinAlgError:
            return  # the time until it gave up still counts


def _archive(path: Path) -> tuple[float, float, list[tuple[np.ndarray, ...]]]:
    """Seconds from the archive to the written tables, the workers' peak GB, and some commodities' first mixed model."""
    start = time.perf_counter()
    result = crops.impute(path)
    workers = _workers_peak()
    with tempfile.TemporaryDirectory() as folder:
        write_outputs(Path(folder), result.tables(), "csv", {"report.html": crops.report(result)})
    seconds, problems = time.perf_counter() - start, []
    for item in result.fits["item"][::PEER_FITS_EVERY]:
        panel = Panel.of(*(table[table["item"] == item] for table in (result.cells, result.yields)))
        yields = naive_fill(panel.yields)
        country, year = np.nonzero(~np.isnan(yields))
        if len(year):
            y = yields[country, year]
            random = np.column_stack(
                [np.ones(len(y)), year - year.mean(), regional_change(y, country, panel.region[country], year)]
            )
            problems.append((y, random[:, :1], random, country))
    return seconds, workers, problems


def _workers_peak() -> float:
    """The summed peak GB of the worker processes, which are then ended."""
    statuses = [Path(f"/proc/{child.pid}/status") for child in multiprocessing.active_children()]
    peak = sum(int(path.read_text().split("VmHWM:")[1].split()[0]) for path in statuses if path.exists())
    get_reusable_executor(reuse=True).shutdown()
    return peak * 1024 / 1e9


def scale() -> Iterator[Figure]:
    (usual, _), (tenfold, gigabytes) = (harness.in_own_process(_simulated, items) for items in (12, 120))
    what = "Crops, `joint`, 120 commodities × 120 countries × 18 years against 12 commodities, on one core"
    yield Figure(
        what,
        f"{tenfold / usual:.1f}× the time ({tenfold:.3g} s against {usual:.3g} s)",
        "about 10×",
        tenfold < 13 * usual,
    )
    yield Figure("Crops, the same: peak memory", f"{gigabytes:.2f} GB", "under 8 GB", gigabytes < 8)


def _simulated(items: int) -> float:
    data = crops.simulate(countries=120, items=items, years=18).reported
    return harness.median_seconds(lambda: crops.impute(data, crops.Settings(cores=1)), 1)
