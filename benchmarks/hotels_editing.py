"""Hotel surveys with faulty returns and frames, on real panels."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, shared, tool_output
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
    """Faults are planted in the surveys made from Toronto's shelters and Chicago's stations, and the default method is
    run. A bias is the sum of the errors, with their signs, as a share of the true nights.
    """
    cases = ["base", *FAULTS, "stale_beds"]
    scores = {
        name: stressed(panel, cases + ["unlisted_closures"] * (name == "Chicago")) for panel, name in PANELS.items()
    }
    for case, what in FAULTS.items():
        ratios = {name: score[case] / score["base"] for name, score in scores.items()}
        what = f"{what}: error of the strata's monthly totals"
        met = max(ratios.values()) <= 1.2
        yield Figure(what, _each(ratios, "{:.2f}"), "Ours on clean returns: 1", floor="at most 1.2", met=met)
    biases = {name: score["stale_beds"] for name, score in scores.items()}
    what = "The frame lists a tenth of the units with half their beds: bias of their imputed days"
    yield Figure(what, _each(biases, "{:+.1f}%"), floor="within 5%", met=max(map(abs, biases.values())) <= 5)
    bias = scores["Chicago"]["unlisted_closures"]
    what = "A fifth of the units close every winter, and no file says so: bias of the winter's nights"
    yield Figure(what, f"{bias:+.1f}% in Chicago", floor="within 5%", met=abs(bias) <= 5)

    surveys = {name: _surveyed(panel) for panel, name in PANELS.items()}
    rejected = {name: len(_edited(*survey).rejected) / len(survey[1]) for name, survey in surveys.items()}
    what, met = "No fault is planted: share of the reported days that are rejected", max(rejected.values()) <= 1 / 2000
    yield Figure(what, _each(rejected, "{:.2%}"), floor="at most 0.05%", met=met)
    found = {name: _among_first_ten(*survey) for name, survey in surveys.items()}
    what = (
        "The five largest units each send a faulty last month (ten times too high, all zeros, one repeated value, a "
        "copy of the month before, or nothing): how many are among the first ten of the review list"
    )
    yield Figure(what, _each(found, "{}"), floor="all 5", met=min(found.values()) == 5)


def _each(values: dict[str, float], form: str) -> str:
    return ", ".join(f"{form.format(value)} in {name}" for name, value in values.items())


def stressed(panel: str, cases: list[str]) -> dict[str, float]:
    """The figures of the stress tool, which scores the `impute` command."""
    lines = tool_output("stress.py", "--panel", panel, *cases)
    return {line.split()[0]: float(line.split()[1]) for line in lines}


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
