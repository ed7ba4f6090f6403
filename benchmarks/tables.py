"""Tables: accuracy beside scikit-learn, the coverage of pooled intervals, speed beside R's mice, and growth."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import harness
from benchmarks.harness import Figure
from imputation_pipeline import tables

TIMED = ("data", "tables", "masked", "apipop6000_timing.csv")
MICE = """
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[1], stringsAsFactors = TRUE, na.strings = "")
loadNamespace("mice") -> ignored
once <- function(seed) system.time(mice::mice(table, m = 5, maxit = 5, method = "pmm", seed = seed, printFlag = FALSE))
cat(median(sapply(seq_len(as.integer(arguments[2])), function(seed) once(seed)[["elapsed"]])))
"""


MICE_COMMAND = """
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[1], stringsAsFactors = TRUE, na.strings = "")
imputed <- mice::mice(table, seed = 1, printFlag = FALSE)
write.csv(mice::complete(imputed, "long"), arguments[2], row.names = FALSE)
"""


def accuracy() -> Iterator[Figure]:
    """Six small real tables are each masked in six ways. The error, Q, is the root mean square error of hidden cells,
    measured in each column's standard deviations. It is given as a share of the error of scikit-learn's
    `IterativeImputer` on the same mask, and averaged geometrically. The rows for `chained` at the end use simulated
    tables, in which values are missing at random.
    """
    yield from _masked_tables()
    yield _frets()
    yield _coverage()
    yield from map(_interaction_coverage, "xy")


def speed() -> Iterator[Figure]:
    """The table has 6,000 schools and 14 columns. In the first row, both programs use their defaults and are timed from
    their start to their written files. They do different work: `auto` gives one best value and an interval for each
    gap, and `mice` draws five imputations. In the second row, both draw five imputations in five rounds, by predictive
    mean matching, from a table in memory.
    """
    path = harness.shared(*TIMED)
    with tempfile.TemporaryDirectory() as folder:
        ours = harness.command_seconds("table", path, "-o", folder)
        peer = partial(harness.r_seconds, MICE_COMMAND, "mice", path, Path(folder, "peer.csv"))
        yield harness.beside("`impute table` with `auto` (the default)", ours, "R's `mice`", peer, quote="tables")

    table, settings = pd.read_csv(path), tables.Settings(method="chained", imputations=5, rounds=5)
    ours = harness.median_seconds(lambda: tables.impute(table, settings), 5)
    what = "`tables.impute` with `chained`"
    yield harness.beside(
        what, ours, "R's `mice`", lambda: float(harness.run_r(MICE, "mice", path, harness.REPEATS)), floor=10
    )


def scale() -> Iterator[Figure]:
    """The firms are simulated, and the function `tables.impute` is timed once."""
    for method in ("auto", "chained"):
        (usual, large), peak = harness.in_own_process(_seconds, method, (6_000, 60_000))
        yield harness.grown(f"`{method}` on 60,000 firms", large, peak, usual)


def _seconds(method: str, sizes: tuple[int, ...]) -> list[float]:
    settings, times = tables.Settings(method=method), []
    tables.impute(tables.simulate(30).reported, settings)  # loads the libraries
    for firms, _ in map(tables.simulate, sizes):
        start = time.perf_counter()
        tables.impute(firms, settings)
        times.append(time.perf_counter() - start)
    return times


def _masked_tables() -> Iterator[Figure]:
    """Each method's Q over that of scikit-learn's IterativeImputer, which is run here on the same masks."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    ratios: dict[str, list[float]] = {method: [] for method in ("auto", "chained", "em", "regression", "mean", "rv")}
    inside, promised = [], []
    paths = sorted(harness.shared("data", "tables", "masked").glob("*_seed*.csv"))
    for path in paths:
        masked = pd.read_csv(path)
        truth = pd.read_csv(harness.shared("data", "tables", "complete", f"{path.stem.split('_')[0]}.csv"))
        with warnings.catch_warnings(action="ignore"):
            peer = tables.criterion_q(truth, IterativeImputer().fit_transform(masked), masked)
        for method, found in ratios.items():
            if method == "rv" and len(masked.dropna()) < 3:
                continue
            result = tables.impute(masked, tables.Settings(method=method, standardise=method == "rv"))
            found.append(tables.criterion_q(truth, result.completed, masked) / peer)
            if result.errors is not None:
                cells = result.filled.dropna(subset="value")
                true = truth.to_numpy()[cells.record - 1, truth.columns.get_indexer(cells.column)]
                inside.append(((cells.low <= true) & (true <= cells.high)).mean())
                expected, units = (
                    cells.column.map(by) for by in (result.errors.set_index("column").expected_error, truth.std())
                )
                promised.append(np.linalg.norm(expected / units) / np.linalg.norm((cells.value - true) / units))
    for method, found in ratios.items():
        yield _error_row(method, found)
    yield harness.coverage("`auto`: coverage of the hidden numbers", np.mean(inside), 90, 0.85, 0.95)
    what = "`auto`: the error that it says to expect, as a share of its actual error"
    yield Figure(what, f"{np.exp(np.log(promised).mean()):.2f}", "An exact forecast: 1")


def _error_row(method: str, ratios: list[float]) -> Figure:
    ratio = float(np.exp(np.log(ratios).mean()))
    gain = harness.change(ratio)
    remark = {"auto": " (the default)", "rv": " (the published method), with standardised columns"}.get(method, "")
    row = f"`{method}`{remark}: error on {len(ratios)} masks", f"{ratio:.3f} ({gain})", "scikit-learn: 1"
    if method != "auto":
        return Figure(*row)
    return Figure(*row, floor="at most 0.935", met=ratio <= 0.935, quoted={"tables_gain": gain})


def _frets() -> Figure:
    truth = pd.read_csv(harness.shared("data", "tables", "complete", "frets.csv"))
    masked = pd.read_csv(harness.shared("data", "tables", "masked", "frets_paper.csv"))
    published = {"rv": 0.73959, "mean": 1.56021, "regression": 1.11445}
    results = (tables.impute(masked, tables.Settings(method=method, groups="l1,b1:l2,b2")) for method in published)
    ours = [tables.criterion_q(truth, result.completed, masked) for result in results]
    return Figure(
        "Q of `rv`, `mean` and `regression` on Frets' head measurements, with the four gaps of the `rv` paper",
        ", ".join(f"{q:.4f}" for q in ours),
        "Published: " + ", ".join(f"{q:.4f}" for q in published.values()),
        floor="within 0.0005 of the published",
        met=np.allclose(ours, list(published.values()), atol=5e-4),
    )


def _coverage(replicates: int = 300, rows: int = 200) -> Figure:
    """y = 1 + 0.6x + 0.5z + 0.5b + noise with b binary; z, b and y are each lost with probability expit(x − 1)."""
    rng, slopes, covered = np.random.default_rng(1), np.array([1, 0.6, 0.5, 0.5]), []
    for seed in range(replicates):
        x = rng.normal(size=rows)
        z, b = 0.5 * x + 0.866 * rng.normal(size=rows), (rng.random(rows) < expit(x)).astype(float)
        table = pd.DataFrame({"z": z, "b": b, "y": slopes[0] + slopes[1:] @ [x, z, b] + rng.normal(size=rows)})
        table = table.mask(rng.random(table.shape) < expit(x - 1)[:, None]).assign(x=x)
        settings = tables.Settings(method="chained", imputations=5, rounds=5, formula="y ~ x + z + b", seed=seed)
        pooled = tables.impute(table, settings).pooled
        covered.append((pooled.low <= slopes) & (slopes <= pooled.high))
    shares = np.mean(covered, axis=0)
    what = f"`chained`: coverage of four pooled regression coefficients, in {replicates} tables of {rows} rows"
    return harness.coverage(what, shares.mean(), 95, 0.93, detail=f" (from {shares.min():.1%} to {shares.max():.1%})")


def _interaction_coverage(lost: str, replicates: int = 300, rows: int = 1000) -> Figure:
    """y = x + z + x·z + noise. About 40% of x are lost, more often where y is high; or of y, where x is high."""
    rng, estimates, covered = np.random.default_rng(1), [], []
    for seed in range(replicates):
        x, z, noise = rng.normal(size=(3, rows))
        table = pd.DataFrame({"x": x, "z": z, "y": x + z + x * z + noise})
        table.loc[rng.random(rows) < expit((table.y / 2 if lost == "x" else x) - 0.5), lost] = np.nan
        settings = tables.Settings(method="chained", imputations=10, formula="y ~ x*z", seed=seed)
        pooled = tables.impute(table, settings).pooled.set_index("term").loc["x:z"]
        estimates.append(pooled.estimate)
        covered.append(pooled.low <= 1 <= pooled.high)
    what = (
        f"`chained` with the formula `y ~ x*z`, when `{lost}` has gaps: coverage of the interaction, in {replicates} "
        f"tables of {rows:,} rows"
    )
    detail = f" (the mean estimate is {np.mean(estimates):.3f}, and the truth is 1)"
    return harness.coverage(what, np.mean(covered), 95, 0.9, detail=detail)
