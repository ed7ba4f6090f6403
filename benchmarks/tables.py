"""Tables: accuracy beside scikit-learn, the coverage of pooled intervals, speed beside R's mice, and growth."""

import time
import warnings
from collections.abc import Iterator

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


def accuracy() -> Iterator[Figure]:
    yield _coverage()
    yield from map(_interaction_coverage, "xy")
    yield from _masked_tables()
    yield _frets()


def speed() -> Iterator[Figure]:
    path = harness.shared(*TIMED)
    table, settings = pd.read_csv(path), tables.Settings(method="chained", imputations=5, rounds=5)
    ours = harness.median_seconds(lambda: tables.impute(table, settings), 5)
    peer = float(harness.run_r(MICE, "mice", path, harness.REPEATS))
    what = "`chained` against R mice (pmm): 6,000 schools × 14 columns, 5 imputations of 5 rounds, from a data frame"
    yield harness.faster(what, ours, peer, 10, 15)


def scale() -> Iterator[Figure]:
    for method in ("chained", "auto"):
        (usual, large), peak = harness.in_own_process(_seconds, method, (6_000, 60_000))
        yield Figure(
            f"`{method}` on 60,000 simulated firms, against 6,000",
            f"{large / usual:.1f} times the time ({large:.3g} s against {usual:.3g} s), {peak:.2f} GB",
            "about linear, under 8 GB",
            large / usual < 15 and peak < 8,
        )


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
        name, ratio = "`rv`, standardised" if method == "rv" else f"`{method}`", np.exp(np.log(found).mean())
        target = ("at most 0.935", bool(ratio <= 0.935)) if method == "auto" else ()
        what = f"{name}: error Q over that of scikit-learn's IterativeImputer, on {len(found)} masks of six real tables"
        yield Figure(what, f"{ratio:.3f}", *target)
    yield Figure("`auto`: hidden numbers inside their 90% interval, on those masks", f"{np.mean(inside):.1%}")
    yield Figure("`auto`: expected error over actual error, on those masks", f"{np.exp(np.log(promised).mean()):.2f}")


def _frets() -> Figure:
    truth = pd.read_csv(harness.shared("data", "tables", "complete", "frets.csv"))
    masked = pd.read_csv(harness.shared("data", "tables", "masked", "frets_paper.csv"))
    published = {"rv": 0.73959, "mean": 1.56021, "regression": 1.11445}
    results = (tables.impute(masked, tables.Settings(method=method, groups="l1,b1:l2,b2")) for method in published)
    ours = [tables.criterion_q(truth, result.completed, masked) for result in results]
    return Figure(
        "Q of `rv`, `mean` and `regression` on Frets' heads, with the paper's four gaps",
        ", ".join(f"{q:.4f}" for q in ours),
        "published: " + ", ".join(f"{q:.4f}" for q in published.values()),
        np.allclose(ours, list(published.values()), atol=5e-4),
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
    return Figure(
        f"`chained`: coverage of pooled 95% intervals for four coefficients, {replicates} tables missing at random",
        f"{np.mean(covered):.1%} (from {np.mean(covered, axis=0).min():.1%} to {np.mean(covered, axis=0).max():.1%})",
        "at least 93%",
        bool(np.mean(covered) >= 0.93),
    )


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
    return Figure(
        f"`chained` with `y ~ x*z`: coverage of the 95% interval of `x:z`, {replicates} tables of {rows:,} rows with "
        f"{lost} missing at random",
        f"{np.mean(covered):.1%} (mean estimate {np.mean(estimates):.3f}, truth 1)",
        "at least 90%",
        bool(np.mean(covered) >= 0.9),
    )
