"""Categorical sequences: error on real panels, coverage in a simulation, MICT beside seqimpute's times, and scale."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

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
    "brier": ("Brier score", "{:.3f}"),
    "timing_bias_pp": ("error in each period's shares of the states", "{:.3f} percentage points"),
    "duration_bias_pct": ("error in the mean length of a spell", "{:.2f}%"),
}
PEERS = {"mict_1": "seqimpute's MICT", "mict_5": "seqimpute's MICT", "timing_1": "seqimpute's MICT-timing"}
IMPUTATIONS = 5
MICE = """
arguments <- commandArgs(TRUE)
panel <- read.csv(arguments[1], stringsAsFactors = TRUE, na.strings = "")[-1]
periods <- seq_along(panel)
neighbours <- 1 * (abs(outer(periods, periods, "-")) == 1)
dimnames(neighbours) <- list(names(panel), names(panel))
imputed <- mice::mice(panel, m = 5, maxit = 5, predictorMatrix = neighbours, seed = 1, printFlag = FALSE)
write.csv(mice::complete(imputed, "long"), arguments[2], row.names = FALSE)
"""
LONG_GAPS = GapPattern(risky_states=("jobless",), start_after_risky=0.15, start=0.066, carry_on=0.9, longest=14)


def accuracy() -> Iterator[Figure]:
    """Three real panels are each masked in four ways, and every method makes five imputations. The Brier score measures
    how well the imputations predict a hidden state. It runs from 0 to 2, and lower is better. The scores of R's
    seqimpute were recorded earlier on the same masks. The differences between the methods are small.
    """
    recorded = _recorded().groupby("method")[list(MEASURES)].mean()
    masks = sorted(harness.shared("data", "sequences", "masked").glob("*_seed*.csv"))
    for method, limits in LIMITS.items():
        scores = pd.DataFrame([_scores(path, method) for path in masks]).mean()
        peer = "mict_1" if method == "mict" else "timing_1"
        for measure, limit in limits.items():
            words, form = MEASURES[measure]
            ours, theirs = form.format(scores[measure]), form.format(recorded[measure][peer])
            yield Figure(
                f"`{method}`{' (the default)' * (method == 'semi-markov')}: {words}",
                ours,
                f"{PEERS[peer]}: {theirs}",
                floor=f"at most {limit:g}",
                met=bool(scores[measure] <= limit),
                quoted={f"sequences_{measure}": ours, f"sequences_peer_{measure}": theirs}
                if method == "semi-markov"
                else {},
            )
    yield from coverage()


def _scores(mask: Path, method: str) -> dict[str, float]:
    """The `MEASURES` on one mask. Each statistic is averaged over the imputations before it is compared."""
    truth = pd.read_csv(mask.with_name(f"{mask.stem.split('_')[0]}_complete.csv"), dtype=str, index_col="id")
    masked = pd.read_csv(mask, dtype=str, index_col="id")
    is_hidden, settings = masked.isna().to_numpy(), Settings(method=method, id="id", imputations=IMPUTATIONS)
    imputed = sequences.impute(masked.reset_index(), settings).imputations
    copies = np.array([copy[truth.columns].astype(str).to_numpy(str) for _, copy in imputed.groupby("imputation")])
    states = np.unique(truth.to_numpy(str))
    drawn, true = copies[..., None] == states, truth.to_numpy(str)[..., None] == states

    chances = drawn.mean(axis=0)[is_hidden]
    noise_of_few_draws = chances * (1 - chances) / (IMPUTATIONS - 1)
    lengths = np.mean([_spell_lengths(copy) for copy in drawn], axis=0)
    return {
        "brier": (np.square(chances - true[is_hidden]) - noise_of_few_draws).sum(axis=1).mean(),
        "timing_bias_pp": 100 * np.abs(drawn.mean(axis=(0, 1)) - true.mean(axis=0)).mean(),
        "duration_bias_pct": 100 * np.abs(lengths / _spell_lengths(true) - 1).mean(),
    }


def _spell_lengths(is_in_state: np.ndarray) -> np.ndarray:
    """The mean length of a spell in each state, from flags by unit, period and state."""
    starts = np.diff(is_in_state.astype(int), axis=1, prepend=0) == 1
    return is_in_state.sum(axis=(0, 1)) / starts.sum(axis=(0, 1))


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
        f"`{method}`: coverage of {len(shares)} pooled estimates, such as the months in work, in {replicates} "
        f"simulated panels with long gaps and {np.mean(missing):.0%} of the cells missing"
    )
    detail = f" (from {shares.min():.0%} to {shares.max():.0%})"
    yield harness.coverage(what, shares.mean(), 95, 0.93, detail=detail)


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
    """In the first row, both programs make five imputations and are timed from their start to their written files. The
    peer, which is run once, predicts each month from the month before and the month after.

    The other rows give the CPU time for one imputation of 712 people over 70 months, without reading or writing files.
    The times of seqimpute were recorded earlier, on a busy machine, so those ratios are rough.
    """
    yield _whole_command()
    data = pd.read_csv(harness.shared("data", "sequences", "masked", "mvad_mar_seed1.csv"))
    recorded = _recorded().query("data == 'mvad' and mechanism == 'mar' and seed == 1").set_index("method")
    theirs = recorded.cpu_s_per_imputation
    ours = _cpu_seconds(data, Settings(imputations=IMPUTATIONS, cores=1)) / IMPUTATIONS
    yield harness.timed("`semi-markov`", ours, PEERS["timing_1"], theirs["timing_1"])
    for method, window, peer in [("mict", 1, "mict_1"), ("mict", 5, "mict_5"), ("mict-timing", 1, "timing_1")]:
        windows = dict.fromkeys(["past", "future", "terminal_past", "initial_future"], window)
        ours = _cpu_seconds(data, Settings(method=method, imputations=IMPUTATIONS, cores=1, **windows)) / IMPUTATIONS
        what = f"`{method}`, looking {window} month{'s' * (window > 1)} back and ahead"
        yield harness.timed(what, ours, PEERS[peer], theirs[peer], floor=50 if method == "mict" else 0)


def _whole_command() -> Figure:
    path = harness.shared("data", "sequences", "masked", "actcal_mar_seed1.csv")
    what = "`impute sequences` with `semi-markov` (the default), on 2,000 people over 12 months"
    with tempfile.TemporaryDirectory() as folder:
        ours = harness.command_seconds("sequences", path, "--id", "id", "--imputations", IMPUTATIONS, "-o", folder)
        peer = partial(harness.r_seconds, MICE, "mice", path, Path(folder, "peer.csv"), repeats=1)
        return harness.beside(what, ours, "R's `mice`", peer, quote="sequences")


def scale(units: int = 50_000) -> Iterator[Figure]:
    """The panels are simulated, and each Python function is timed once."""
    for method in ("semi-markov", "mict"):
        usual, _ = harness.in_own_process(_impute_simulated, units // 10, method)
        large, peak = harness.in_own_process(_impute_simulated, units, method)
        what = f"`{method}`: five imputations of {units:,} people over 70 periods"
        yield harness.grown(what, large, peak, usual, most_gb=4)
    people = units // 25
    (seconds, distinct), peak = harness.in_own_process(_cluster_simulated, people)
    what = f"A typology and a regression on 20 imputations of {people:,} people, with {distinct:,} distinct sequences"
    yield Figure(what, f"{harness.duration(seconds)} and {peak:.2f} GB", floor="under 4 GB", met=peak < 4)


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
    few = sequences.impute(sequences.simulate(50, 70).reported, Settings(imputations=2))
    sequences.add_typology(few, clusters=2)  # compiles the loops, which happens once after an installation
    distinct = len(result.imputations.filter(regex=r"^m\d+$").drop_duplicates())
    return harness.median_seconds(partial(sequences.add_typology, result, clusters=8, formula="sex"), 1), distinct
