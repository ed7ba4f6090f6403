"""Categorical sequences: error on real panels, coverage in a simulation, MICT beside seqimpute's times, and scale."""

import statistics
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.harness import Figure
from imputation_pipeline import sequences
from imputation_pipeline.sequences import GapPattern, Settings

LIMITS = {
    "semi-markov": {"brier": 0.193, "timing_bias_pp": 0.12, "duration_bias_pct": 1.1},
    "mict": {"brier": 0.212},
    "mict-timing": {"brier": 0.205},
}
MEASURES = {
    "brier": "Brier score",
    "timing_bias_pp": "error in state shares, percentage points",
    "duration_bias_pct": "error in spell lengths, %",
}
PEER_NAMES = {"semi-markov": "timing_1", "mict": "mict_1", "mict-timing": "timing_1"}
NOT_SAME_RUN = "as recorded, not from the same run"
LONG_GAPS = GapPattern(risky_states=("jobless",), start_after_risky=0.15, start=0.066, carry_on=0.9, longest=14)


def accuracy() -> Iterator[Figure]:
    yield from coverage()
    recorded = _recorded().groupby("method")[list(MEASURES)].mean()
    for method, limits in LIMITS.items():
        scores, peer = harness.scored("sequences", method), PEER_NAMES[method]
        against = f"seqimpute's {'MICT' if peer == 'mict_1' else 'MICT-timing'} {NOT_SAME_RUN}"
        for measure, limit in limits.items():
            what = f"`{method}` on 12 masked real panels: {MEASURES[measure]}, against {against}"
            result = f"{scores[measure]:.3f} against {recorded[measure][peer]:.3f}"
            yield Figure(what, result, f"at most {limit:g}", scores[measure] <= limit)


def coverage(
    replicates: int = 100, units: int = 300, periods: int = 26, method: str = "semi-markov"
) -> Iterator[Figure]:
    """How often pooled 95% intervals hold the value in a population of 200,000."""
    truth = _analysis(sequences.simulate(200_000, periods, seed=0).truth).loc["estimate"]
    settings = Settings(method=method, covariates=("sex", "jobless_parent"), imputations=5, cores=1)
    covered, missing = [], []
    for seed in range(1, replicates + 1):
        data = sequences.simulate(units, periods, pattern=LONG_GAPS, seed=seed).reported
        result = sequences.impute(data, settings.replace(seed=seed))
        fits = np.array([_analysis(copy) for _, copy in result.imputations.groupby("imputation")])
        pooled = sequences.pool(fits[:, 0], fits[:, 1], complete_df=units - 2)
        covered.append(truth.between(pooled.low.to_numpy(), pooled.high.to_numpy()))
        missing.append(len(result.filled) / (units * periods))
    shares = pd.DataFrame(covered).mean()
    what = (
        f"`{method}`: coverage of pooled 95% intervals for {len(shares)} quantities, in {replicates} simulated panels "
        f"with long gaps and {np.mean(missing):.0%} missing"
    )
    result = f"{shares.mean():.1%} (from {shares.min():.1%} for {shares.idxmin()} to {shares.max():.1%})"
    yield Figure(what, result, "at least 93%", bool(shares.mean() >= 0.93))


def _analysis(panel: pd.DataFrame) -> pd.DataFrame:
    """Estimates and their variances, as a researcher would compute them from complete data."""
    states = panel.filter(regex=r"^m\d+$").to_numpy(object)
    employed, jobless = states == "employed", (states == "jobless").sum(axis=1)
    means = {
        "employed midway": employed[:, states.shape[1] // 2],
        "employed at the end": employed[:, -1],
        "months employed": employed.sum(axis=1),
        "months jobless": jobless,
        "ever jobless": jobless > 0,
        "changes of state": (states[:, 1:] != states[:, :-1]).sum(axis=1),
    }
    found = {name: (values.mean(), values.var(ddof=1) / len(values)) for name, values in means.items()}
    groups = pd.Series(jobless).groupby(panel.jobless_parent.to_numpy())
    found["a jobless parent's effect"] = (groups.mean()["yes"] - groups.mean()["no"], (groups.sem() ** 2).sum())
    return pd.DataFrame(found, ["estimate", "variance"])


def speed() -> Iterator[Figure]:
    data = pd.read_csv(harness.shared("data", "sequences", "masked", "mvad_mar_seed1.csv"))
    recorded = _recorded().query("data == 'mvad' and mechanism == 'mar' and seed == 1").set_index("method")
    for method, window, peer in [("mict", 1, "mict_1"), ("mict", 5, "mict_5"), ("mict-timing", 1, "timing_1")]:
        windows = dict.fromkeys(["past", "future", "terminal_past", "initial_future"], window)
        ours = _cpu_seconds(data, Settings(method=method, imputations=5, cores=1, **windows)) / 5
        what = (
            f"`{method}`, windows of {window}, 712 × 70: CPU time per imputation over five, from data frame to checked "
            f"tables, against seqimpute's {NOT_SAME_RUN}"
        )
        aim = 500 if method == "mict" else None
        figure = harness.faster(what, ours, recorded.cpu_s_per_imputation[peer], floor=50, aim=aim)
        yield figure if aim else Figure(what, figure.result)
    seconds = _cpu_seconds(data, Settings(imputations=5, cores=1)) / 5
    yield Figure("`semi-markov`, 712 × 70: CPU time per imputation over five", f"{seconds:.2g} s")


def scale(units: int = 100_000) -> Iterator[Figure]:
    for method in ("semi-markov", "mict"):
        usual, _ = harness.in_own_process(_impute_simulated, units // 10, method)
        large, peak = harness.in_own_process(_impute_simulated, units, method)
        what = f"`{method}`, five imputations of {units:,} sequences of 70 periods, against a tenth as many"
        result = f"{large / usual:.1f}× the time ({large:.3g} s against {usual:.3g} s), {peak:.1f} GB"
        yield Figure(what, result, "about linear, under 4 GB", large / usual < 15 and peak < 4)
    (seconds, distinct), peak = harness.in_own_process(_cluster_simulated, units // 50)
    what = f"Typology and regression on 20 imputations of {units // 50:,} people ({distinct:,} distinct sequences)"
    yield Figure(what, f"{seconds:.3g} s, {peak:.1f} GB", "under 4 GB", peak < 4)


def _recorded() -> pd.DataFrame:
    return pd.read_csv(harness.shared("reference", "sequences", "peer_results.csv"))


def _cpu_seconds(data: pd.DataFrame, settings: Settings) -> float:
    """The median of several runs. A first one, not counted, loads the libraries."""
    times = []
    for _ in range(1 + harness.REPEATS):
        start = time.process_time()
        sequences.impute(data, settings)
        times.append(time.process_time() - start)
    return statistics.median(times[1:])


def _impute_simulated(units: int, method: str) -> float:
    data, settings = sequences.simulate(units, 70).reported, Settings(method=method)
    sequences.impute(data.head(100), settings)
    return harness.median_seconds(partial(sequences.impute, data, settings), repeats=1)


def _cluster_simulated(units: int) -> tuple[float, int]:
    result = sequences.impute(sequences.simulate(units, 70, pattern=LONG_GAPS).reported, Settings(imputations=20))
    distinct = len(result.imputations.filter(regex=r"^m\d+$").drop_duplicates())
    return harness.median_seconds(partial(sequences.add_typology, result, clusters=8, formula="sex"), 1), distinct
