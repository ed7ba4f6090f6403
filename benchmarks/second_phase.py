"""Second-phase selection: Munich's flats, American wages, the paper's simulation and large frames."""

import tempfile
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.harness import Figure
from imputation_pipeline.second_phase import Settings, reading, select, simulate
from imputation_pipeline.second_phase.problem import Problem
from imputation_pipeline.second_phase.simulation import FORMULA, SLOPES, paper_population
from imputation_pipeline.second_phase.steps import METHODS
from imputation_pipeline.second_phase.waves import edit
from imputation_pipeline.stats.formula import parse

PUBLISHED = {
    300: ([0.0035, 0.0016, 0.0612, 0.0548, 0.0472, 0.0532], [0.0034, 0.0016, 0.0667, 0.0572, 0.0476, 0.0524]),
    600: ([0.0017, 0.0008, 0.0311, 0.0274, 0.0232, 0.0261], [0.0017, 0.0008, 0.0329, 0.0281, 0.0236, 0.0259]),
}
"""Ali and Kauermann (2021), table 1, columns est.var: the variances under their rule, and under random sampling."""
WAGE_TERMS = "experience + I(experience**2) + smsa + education + parttime"
WAVE, RESIDUAL_VARIANCE, RANDOM_SAMPLES = 3000, 1.5**2, 10


RENT_CHEAP = ["I(1/area)", "year", "I(year**2)"]
RENT_EXPENSIVE = ["good_location", "best_location", "no_central_heating", "premium_bath", "premium_kitchen"]
ALGDESIGN = """
arguments <- commandArgs(TRUE)
flats <- read.csv(arguments[1], stringsAsFactors = TRUE)
flats$year <- as.vector(scale(flats$year))
set.seed(1)
terms <- ~ I(1 / area) + year + I(year^2) + location + lift + balcony + stove_heating
design <- AlgDesign::optFederov(terms, flats, nTrials = as.integer(arguments[3]), criterion = "A", nRepeats = 1)
write.csv(flats[design$rows, ], arguments[2], row.names = FALSE)
"""


def accuracy() -> Iterator[Figure]:
    """A sample is good if the regression coefficients that are estimated from it have small variances. Most rows give
    the variances as a share of those from a random sample of the same size, so lower is better.

    - **Munich:** 350 of the 2,053 flats of 2003 are chosen, with the survey of 1999 as the previous wave. The variances
      come from the flats' true covariates, and are means over three seeds. Area and age are known for all flats
      (cheap), and location and fittings need a visit (expensive).
    - **Wages:** 200 of 2,000 men are chosen, 40 times over. The formula fits the oldest men badly, so the rows give the
      squared error of the estimates, which includes their bias. The five figures are for experience, its square, city,
      education and part-time work.
    - **The paper's simulation** is that of Ali and Kauermann (2021), with 3,000 units. The six figures are for its
      covariates x1, x2 and z1 to z4.
    """
    for rows in (_munich, wages):
        try:
            yield from rows()
        except harness.Unavailable as reason:
            yield harness.not_measured("Real data", reason)
    for size, (rule, random) in PUBLISHED.items():
        found, what = paper_simulation(size), f"The paper's simulation, choosing {size}"
        ratios, published = found / found.loc["random"], f"Published: {_listed(np.divide(rule, random))}"
        yield Figure(f"{what} by `exchange`", _listed(ratios.loc["exchange"]), "Random sample: 1")
        yield Figure(f"{what} by `best-of`", _listed(ratios.loc["best-of"]), published)
        what = f"{what} at random: the variances themselves"
        yield Figure(what, _listed(found.loc["random"], 4), f"Published: {_listed(random, 4)}")


def _munich(size: int = 350) -> Iterator[Figure]:
    folder, formula = harness.shared("data", "second_phase"), " + ".join(RENT_CHEAP + RENT_EXPENSIVE)
    waves = [pd.read_csv(folder / f"rent_{name}.csv") for name in ("previous", "first_phase")]
    flats, rng = pd.read_csv(folder / "rent_first_phase_truth.csv"), np.random.default_rng(1)
    terms = np.column_stack([1 / flats.area, flats.year, flats.year**2, flats[RENT_EXPENSIVE]])
    terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)

    def variances(rows: np.ndarray) -> np.ndarray:
        return np.linalg.pinv(np.cov(terms[rows].T)).diagonal()

    def chosen(method: str, seed: int) -> np.ndarray:
        sample = select(*waves, Settings(method=method, size=size, formula=formula, id="id", seed=seed)).selected
        return np.flatnonzero(flats.id.astype(str).isin(sample.id.astype(str)))

    random = np.mean([variances(rng.choice(len(flats), size, replace=False)) for _ in range(2000)], axis=0)
    for method in METHODS:
        ratios = np.mean([variances(chosen(method, seed)) for seed in (1, 2, 3)], axis=0) / random
        cheap, expensive = (float(part.mean()) for part in np.split(ratios, [len(RENT_CHEAP)]))
        what, ours = f"Munich, by `{method}`", f"{cheap:.2f} for cheap covariates, {expensive:.2f} for expensive ones"
        if method != "exchange":
            yield Figure(what, ours, "Random sample: 1")
            continue
        quoted = {"second_phase_cheap": f"{1 - cheap:.0%}", "second_phase_expensive": f"{1 - expensive:.0%}"}
        floor, met = "at most 0.60 and 0.75", cheap <= 0.60 and expensive <= 0.75
        yield Figure(f"{what} (the default)", ours, "Random sample: 1", floor=floor, met=met, quoted=quoted)


def wages(repeats: int = 40) -> Iterator[Figure]:
    """Realised squared errors against the fit to all 12,000 men, for a formula that fits the oldest of them badly."""
    men = pd.read_csv(harness.shared("cases", "second_phase", "wages.csv"))
    design = parse(WAGE_TERMS).design(men)
    matrix, response, rng = design.matrix(men), men.log_wage.to_numpy(), np.random.default_rng(1)
    whole = np.linalg.lstsq(matrix, response)[0]

    def squared_errors(rows: np.ndarray) -> np.ndarray:
        return (np.linalg.lstsq(matrix[rows], response[rows])[0] - whole)[1:] ** 2

    def chosen(order: np.ndarray, formula: str) -> np.ndarray:
        waves = men.iloc[order[:1000]], men.iloc[order[1000:3000]][["id", "experience", "smsa"]]
        return np.flatnonzero(men.id.isin(select(*waves, Settings(size=200, formula=formula)).selected.id))

    random = np.mean([squared_errors(rng.choice(len(men), 200, replace=False)) for _ in range(4000)], axis=0)
    orders = [rng.permutation(len(men)) for _ in range(repeats)]
    blind, seeing = (
        np.mean([squared_errors(chosen(order, formula)) for order in orders], axis=0) / random
        for formula in (WAGE_TERMS, f"log_wage ~ {WAGE_TERMS}")
    )
    what, peer = "Wages, by `exchange`, {} the response in the formula", "Random sample: 1"
    floor, met = "all at most 1.7, median under 0.9", bool(seeing.max() <= 1.7 and np.median(seeing) < 0.9)
    yield Figure(what.format("with"), _listed(seeing), peer, floor=floor, met=met)
    yield Figure(what.format("without"), _listed(blind), peer)


def speed(size: int = 1000, flats: int = 20_000) -> Iterator[Figure]:
    """The flats are simulated. Each program is timed from its start to its written files, and only our command in the
    first row is run more than once. Our command also predicts the expensive covariates, computes the expected variances
    and writes a report. The peer is given the true covariates of every flat, and makes one search for an A-optimal
    design. Its time grows with the product of the sample's size and the number of flats, so it is not run on the
    larger task.
    """
    with tempfile.TemporaryDirectory() as scratch:
        command, truth = _simulated_task(Path(scratch), size, flats)
        ours = harness.command_seconds(*command, "-o", Path(scratch, "results"))
        what = f"`impute second-phase` with `exchange` (the default), choosing {size:,} of {flats:,} flats"
        peer = partial(harness.r_seconds, ALGDESIGN, "AlgDesign", truth, Path(scratch, "peer.csv"), size, repeats=1)
        yield harness.beside(what, ours, "R's `AlgDesign::optFederov`", peer, quote="second_phase")

        command, _ = _simulated_task(Path(scratch), 5 * size, 5 * flats)
        for method in METHODS:
            seconds, peak = harness.command_cost(*command, "--method", method, "-o", Path(scratch, method))
            what = f"The command with `{method}`, choosing {5 * size:,} of {5 * flats:,} flats"
            yield Figure(what, f"{harness.duration(seconds)} and {peak:.2f} GB", floor="under 1 GB", met=not peak >= 1)


def _simulated_task(folder: Path, size: int, flats: int) -> tuple[list[object], Path]:
    """Write both waves. Returns our command's arguments, and the file with the true covariates."""
    simulated = simulate(3000, flats)
    previous, first_phase, truth = paths = [folder / f"{name}.csv" for name in simulated._fields]
    for table, path in zip(simulated, paths, strict=True):
        table.to_csv(path, index=False)
    return ["second-phase", previous, first_phase, "--size", size, "--formula", FORMULA], truth


def scale() -> Iterator[Figure]:
    """The flats are simulated, and the function `second_phase.select` is timed once."""
    (usual, _), (large, peak) = (harness.in_own_process(_seconds, times) for times in (1, 10))
    what = "Choosing 50,000 of 1,000,000 flats by `exchange`, with a previous wave of 30,000"
    yield harness.grown(what, large, peak, usual)


def paper_simulation(size: int, replicates: int = 200) -> pd.DataFrame:
    """The slopes' mean variances, from their true covariates: a row each for best-of, exchange and random."""
    with warnings.catch_warnings(action="ignore"):  # the docs say why the published correlations are adjusted
        population = paper_population()[list(SLOPES)]
    settings = Settings(size=size, formula=" + ".join(SLOPES), random_share=0)
    found = []
    for rng in np.random.default_rng(size).spawn(replicates):
        previous, current = (population.sample(WAVE, random_state=rng) for _ in range(2))
        waves = edit(reading.from_frames(previous, current[["x1", "x2"]], settings), settings)
        problem = Problem.of(waves, rng)
        truth = waves.design.matrix(current.iloc[waves.first_phase.index - 1])
        samples = [(method, METHODS[method](problem, settings, rng).members) for method in ("best-of", "exchange")]
        samples += [("random", rng.choice(WAVE, size, replace=False)) for _ in range(RANDOM_SAMPLES)]
        found += [(name, *np.linalg.inv(truth[rows].T @ truth[rows]).diagonal()[1:]) for name, rows in samples]
    return RESIDUAL_VARIANCE * pd.DataFrame(found, columns=["method", *SLOPES]).groupby("method").mean()


def _seconds(times: int) -> float:
    flats = simulate(3000 * times, 100_000 * times)
    settings = Settings(size=5000 * times, formula=FORMULA)
    return harness.median_seconds(lambda: select(flats.previous, flats.first_phase, settings), repeats=1)


def _listed(values: Iterable[float], digits: int = 2) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)
