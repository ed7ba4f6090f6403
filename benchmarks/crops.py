"""Crops: error on FAO's own figures, the mixed-model fit beside lme4 and statsmodels, and the whole archive."""

import functools
import statistics
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import harness
from benchmarks.harness import Figure
from imputation_pipeline import crops
from imputation_pipeline.crops.backtesting import backtest_cells
from imputation_pipeline.crops.cleaning import observed_yields, read_cells
from imputation_pipeline.crops.interpolation import naive_fill
from imputation_pipeline.crops.mixed import regional_change
from imputation_pipeline.crops.mixed_model import fit_mixed_model
from imputation_pipeline.crops.panel import Panel

ARCHIVE = ("data", "crops", "sws", "sua_data_168_commodities.tar.gz")
COMMODITIES, PEER_FITS_EVERY = 168, 12
LME4 = """
suppressMessages(library(lme4))
rows <- read.csv(commandArgs(TRUE)[1])
cat(median(replicate(5, system.time(lmer(y_filled ~ 1 + (1 + t + dY | area_code), rows))[["elapsed"]])))
"""


MASKS = {
    "weighted": ("all 24 masks", 0.87),
    "weighted_random30": ("with 30% of the figures hidden at random", 0.77),
    "weighted_tail3": ("with the latest three years hidden", 1.0),
}
"""Each score's words, and its floor as a share of the error of interpolation."""


def accuracy() -> Iterator[Figure]:
    """FAO's figures for wheat, grapes, beef and okra are hidden in 24 ways, called masks. The error is the sum of the
    absolute errors of production, in tonnes. It is given as a share of the error of straight-line interpolation on
    the same cells, and averaged geometrically over the masks. The default was tuned with these masks in view, so
    expect a somewhat smaller gain on other data.
    """
    joint, mixed = _scored("joint"), _scored("mixed")
    for name, (masks, most) in MASKS.items():
        yield _error_row(f"`joint` (the default): error, {masks}", joint[name], most, f"crops_{name}_gain")
    yield _error_row("`mixed` (the published method): error, all 24 masks", mixed["weighted"], 1.08, "crops_mixed_gain")
    what = "`joint`: share of the hidden productions that it filled"
    yield Figure(what, f"{joint['filled']:.1%}", floor="at least 99%", met=joint["filled"] >= 0.99)
    yield harness.coverage("`joint`: coverage of the hidden productions", joint["cover90"], 90, 0.87, 0.93)
    inside = _totals_covered()
    what = "`joint`: coverage of the totals, summed over the countries that report every year"
    detail = f" ({inside['regions']:.1%} for regions and {inside['world']:.1%} for the world)"
    yield harness.coverage(what, inside["all"], 90, 0.85, 0.95, detail=detail)
    yield _other_crops()


def _error_row(what: str, ratio: float, most: float, quote: str) -> Figure:
    gain = harness.change(ratio)
    ours, floor = f"{ratio:.3f} ({gain})", f"at most {most:g}"
    return Figure(what, ours, "Interpolation: 1", floor=floor, met=ratio <= most, quoted={quote: gain})


def _other_crops() -> Figure:
    settings = crops.Settings()
    cells = read_cells(harness.shared(*ARCHIVE), settings)[0].cells
    errors = [
        backtest_cells(cells[cells.year >= 1994], settings.replace(other_crops=shared), methods=["joint"]).error.iloc[1]
        for shared in (True, False)
    ]
    what = "`joint`, learning from a country's other crops: mean relative error in a backtest of 12 commodities"
    return Figure(what, f"{errors[0]:.1%}", f"`joint` with `other_crops` off: {errors[1]:.1%}")


def _scored(method: str) -> dict[str, float]:
    """The error beside interpolation, the share filled and the coverage, over the masks."""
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
    """The first row is the whole command, from FAO's archive to the written tables and the report, in one run. Its peer
    does less: it fits one mixed model for each commodity, which is one step of the published method. The peer is
    timed on every twelfth commodity, and its time is scaled up to all 168.
    """
    yield from _whole_archive()
    yield from _one_fit()


def _whole_archive() -> Iterator[Figure]:
    archive = harness.shared(*ARCHIVE)
    with tempfile.TemporaryDirectory() as folder:
        ours, peak = harness.command_cost("crops", archive, "-o", folder)
    with threadpool_limits(1):
        fits = [harness.median_seconds(functools.partial(_statsmodels, *problem), 1) for problem in _problems(archive)]
    what, peer = "`impute crops` with `joint` (the default), 168 commodities", COMMODITIES * statistics.fmean(fits)
    yield harness.timed(what, ours, "statsmodels' `MixedLM`", peer, floor=1, quote="crops")
    what = "Peak memory of that command, summed over its processes"
    yield Figure(what, f"{peak:.2f} GB", floor="under 2.5 GB", met=not peak >= 2.5)


def _one_fit() -> Iterator[Figure]:
    path = harness.shared("reference", "crops", "lme4_wheat_input.csv")
    rows = pd.read_csv(path)
    random = np.column_stack([np.ones(len(rows)), rows.t, rows.dY])
    problem = (rows.y_filled.to_numpy(), random[:, :1], random, pd.factorize(rows.area_code)[0])
    with threadpool_limits(1):
        ours = harness.median_seconds(lambda: fit_mixed_model(*problem, reml=True), 9)
        peer = harness.median_seconds(lambda: _statsmodels(*problem))
    what = f"One fit of the mixed model by REML, on {len(rows):,} rows of wheat"
    yield harness.timed(what, ours, "statsmodels' `MixedLM`", peer, floor=10)
    yield harness.beside(what, ours, "R's `lme4`", lambda: float(harness.run_r(LME4, "lme4", path)), floor=5)


def _statsmodels(y: np.ndarray, fixed: np.ndarray, random: np.ndarray, group: np.ndarray) -> None:
    from statsmodels.regression.mixed_linear_model import MixedLM

    with warnings.catch_warnings(action="ignore"):
        try:
            MixedLM(y, fixed, group, random).fit()
        except np.linalg.LinAlgError:
            return  # the time until it gave up still counts


def _problems(archive: Path) -> Iterator[tuple[np.ndarray, ...]]:
    """The arrays of the first mixed model that the published method fits, for some of the commodities."""
    settings = crops.Settings()
    cells = read_cells(archive, settings)[0].cells
    for item in cells["item"].unique()[::PEER_FITS_EVERY]:
        own = cells[cells["item"] == item]
        panel = Panel.of(own, observed_yields(own, settings))
        yields = naive_fill(panel.yields)
        country, year = np.nonzero(~np.isnan(yields))
        if len(year):
            y = yields[country, year]
            random = np.column_stack(
                [np.ones(len(y)), year - year.mean(), regional_change(y, country, panel.region[country], year)]
            )
            yield y, random[:, :1], random, country


def scale() -> Iterator[Figure]:
    """The data is simulated, and the function `crops.impute` is timed once, on one core."""
    (usual, _), (large, peak) = (harness.in_own_process(_simulated, items) for items in (12, 120))
    yield harness.grown("`joint` on 120 commodities, 120 countries and 18 years", large, peak, usual)


def _simulated(items: int) -> float:
    data = crops.simulate(countries=120, items=items, years=18).reported
    return harness.median_seconds(lambda: crops.impute(data, crops.Settings(cores=1)), 1)
