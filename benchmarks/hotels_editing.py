"""Hotel surveys with faulty returns and frames, on real panels."""

import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, shared
from imputation_pipeline import hotels
from imputation_pipeline.hotels.editing.edits import Edited, edit
from imputation_pipeline.hotels.reading.read import from_frames

PANELS = {"toronto_shelters": "Toronto", "chicago_stations": "Chicago"}
UNIT, NIGHTS = "establishment_id", "overnight_stays"
FAULTS = {
    "times_ten": "One reported day in 200 has a zero too many",
    "month_in_a_day": "One reported day in 500 holds the month's total",
}


def accuracy() -> Iterator[Figure]:
    cases = ["base", *FAULTS, "stale_beds"]
    scores = {
        name: stressed(panel, cases + ["unlisted_closures"] * (name == "Chicago")) for panel, name in PANELS.items()
    }
    for case, what in FAULTS.items():
        ratios = {name: score[case] / score["base"] for name, score in scores.items()}
        what = f"{what}: error of stratum-month totals, as a ratio to that on clean returns"
        yield Figure(what, _each(ratios, "{:.2f}"), "at most 1.2", max(ratios.values()) <= 1.2)
    biases = {name: score["stale_beds"] for name, score in scores.items()}
    what = "A tenth are listed with half their beds: bias of their imputed days"
    yield Figure(what, _each(biases, "{:+.1f}%"), "within 5%", max(map(abs, biases.values())) <= 5)
    bias = scores["Chicago"]["unlisted_closures"]
    what = "A fifth close every winter, unlisted: bias of the winter's nights"
    yield Figure(what, f"Chicago {bias:+.1f}%", "within 5%", abs(bias) <= 5)

    surveys = {name: _surveyed(panel) for panel, name in PANELS.items()}
    rejected = {name: len(_edited(*survey).rejected) / len(survey[1]) for name, survey in surveys.items()}
    met = max(rejected.values()) <= 1 / 2000
    yield Figure("Clean reported days that are rejected", _each(rejected, "{:.2%}"), "at most 0.05%", met)
    found = {name: _among_first_ten(*survey) for name, survey in surveys.items()}
    what = "The five largest send a tenfold, empty, stuck, copied or no last month: found among the first ten to review"
    yield Figure(what, _each(found, "{}"), "all 5", min(found.values()) == 5)


def _each(values: dict[str, float], form: str) -> str:
    return ", ".join(f"{name} {form.format(value)}" for name, value in values.items())


def stressed(panel: str, cases: list[str]) -> dict[str, float]:
    """The figures of the stress tool, which scores the `impute` command."""
    command = [sys.executable, str(shared("tools", "stress.py")), "--panel", panel, *cases]
    environment = os.environ | {"IMPUTE": f'"{sys.executable}" -m imputation_pipeline'}
    printed = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    return {line.split()[0]: float(line.split()[1]) for line in printed.splitlines()}


def _surveyed(panel: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The frame and the returns from 2013 on, if the largest tenth report daily and the others one week a month."""
    folder = shared("data", "hotels", panel)
    days = pd.read_parquet(folder / "truth.parquet", columns=[UNIT, "date", NIGHTS])
    days = days.astype({UNIT: "str", "date": "datetime64[s]", NIGHTS: float}).query("date >= '2013'")
    life = days.groupby(UNIT).date.agg(valid_from="min", valid_to="max").reset_index()
    frame = pd.read_csv(folder / "establishments.csv", usecols=[UNIT, "stratum", "beds"]).merge(life)
    group = days.groupby([UNIT, days.date.dt.to_period("M")]).ngroup().to_numpy()
    first_day = np.random.default_rng(1).integers(1, 23, group.max() + 1)[group]
    is_daily = days[UNIT].isin(frame[UNIT][frame.beds >= frame.beds.quantile(0.9)])
    return frame, days[is_daily | (days.date.dt.day - first_day).between(0, 6)]


def _edited(frame: pd.DataFrame, returns: pd.DataFrame) -> Edited:
    return edit(from_frames(frame, returns, None, None, hotels.Settings()), hotels.Settings())


def _among_first_ten(frame: pd.DataFrame, returns: pd.DataFrame) -> int:
    month = returns.date.dt.to_period("M")
    last, before = month == month.max(), month == month.max() - 1
    largest = returns[last & returns[UNIT].isin(returns[UNIT][before])].groupby(UNIT)[NIGHTS].mean().nlargest(5).index
    silent, copied, stuck, empty, tenfold = (last & (returns[UNIT] == name) for name in largest)
    nights = returns[NIGHTS].mask(tenfold, 10 * returns[NIGHTS]).mask(empty, 0)
    nights[stuck] = nights[stuck].iloc[0]
    nights[copied] = np.resize(nights[before & (returns[UNIT] == largest[1])], copied.sum())
    first = _edited(frame, returns.assign(**{NIGHTS: nights})[~silent]).review.head(10)
    return int(largest.isin(first.establishment_id[first.last_day >= month.max().start_time]).sum())
