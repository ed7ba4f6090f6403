"""Second-phase selection: Munich's flats, American wages, the paper's simulation and large frames."""

import warnings
from collections.abc import Iterable, Iterator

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


def accuracy() -> Iterator[Figure]:
    for size, (rule, random) in PUBLISHED.items():
        found = paper_simulation(size)
        ratios = found / found.loc["random"]
        setting = f"Paper's simulation, {size} of {WAVE:,}, x1 x2 z1 z2 z3 z4"
        published = _listed(np.divide(rule, random))
        yield Figure(
            f"{setting}: variance ratios of `best-of`", f"{_listed(ratios.loc['best-of'])} (published: {published})"
        )
        yield Figure(f"{setting}: variance ratios of `exchange`", _listed(ratios.loc["exchange"]))
        yield Figure(
            f"{setting}: variances under random sampling",
            f"{_listed(found.loc['random'], 4)} (published: {_listed(random, 4)})",
        )
    yield from wages()
    for method in METHODS:
        what = f"Munich flats, 350 of 2,053, `{method}`: true variance ratio to random sampling"
        try:
            score = harness.scored("second_phase", method)
        except harness.Unavailable as reason:
            yield Figure(what, f"not measured: {reason}")
            continue
        result = f"cheap {score['cheap']:.2f}, expensive {score['expensive']:.2f}"
        if method == "exchange":
            yield Figure(what, result, "at most 0.60 and 0.75", score["cheap"] <= 0.60 and score["expensive"] <= 0.75)
        else:
            yield Figure(what, result)


def wages(repeats: int = 40) -> Iterator[Figure]:
    """Realised squared errors against the fit to all 12,000 men, for a formula that fits the oldest of them badly."""
    what = f"Wages (CPS 1988), 200 of 2,000 men, {repeats} repeats: realised squared error over a random sample's"
    try:
        men = pd.read_csv(harness.shared("cases", "second_phase", "wages.csv"))
    except harness.Unavailable as reason:
        yield Figure(what, f"not measured: {reason}")
        return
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
    what += ", for experience, its square, city, education and part time, by `exchange`"
    met = bool(seeing.max() <= 1.7 and np.median(seeing) < 0.9)
    yield Figure(f"{what} with the response", _listed(seeing), "all at most 1.7, median under 0.9", met)
    yield Figure("The same without the response in the formula", _listed(blind))


def speed() -> Iterator[Figure]:
    for method in METHODS:
        seconds, peak = harness.in_own_process(_seconds, 1, method)
        what = f"Choosing 5,000 of 100,000 simulated flats by `{method}`, with the expected variances"
        yield Figure(what, f"{seconds:.1f} s, {peak:.2f} GB", "under 10 s and 1 GB", seconds < 10 and peak < 1)


def scale() -> Iterator[Figure]:
    usual, _ = harness.in_own_process(_seconds, 1, "exchange")
    large, peak = harness.in_own_process(_seconds, 10, "exchange")
    yield Figure(
        "Choosing 50,000 of 1,000,000 flats by `exchange`, from a previous wave of 30,000: ten times the size",
        f"{large / usual:.1f} times as long ({large:.1f} s), {peak:.2f} GB",
        "about linear, under 8 GB",
        large / usual < 15 and peak < 8,
    )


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


def _seconds(times: int, method: str) -> float:
    flats = simulate(3000 * times, 100_000 * times)
    settings = Settings(method=method, size=5000 * times, formula=FORMULA)
    return harness.median_seconds(lambda: select(flats.previous, flats.first_phase, settings))


def _listed(values: Iterable[float], digits: int = 2) -> str:
    return " ".join(f"{value:.{digits}f}" for value in values)
