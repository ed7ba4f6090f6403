"""The release's changes on the year before, against the true changes of real panels."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import Figure, shared
from benchmarks.hotels_model import FRAME, one_week_a_month
from imputation_pipeline import hotels
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.release.standing import standing_tables
from imputation_pipeline.hotels.release.sums import sum_result

PANELS = ("chicago_stations", "portugal_segments", "portugal_room_types")
FIRST_DAY, SEEDS = "2013-01-01", (1, 2, 3)
EVERY_CELL = ReleaseSettings(breakdowns=("stratum", "category", "origin"), min_establishments=1, dominance=1)


def accuracy() -> Iterator[Figure]:
    for panel in PANELS:
        scored = pd.concat(changes_and_truth(panel, seed) for seed in SEEDS)
        inside = scored.true.between(scored.change_low, scored.change_high)
        for period, words in (("month", "months"), ("year_to_date", "years to date")):
            share = (chosen := inside[(scored.period == period).to_numpy()]).mean()
            what = f"`{panel}`, {words}: true changes in nights inside their 90% interval, of {len(chosen):,}"
            yield Figure(what, f"{share:.1%}", "85% to 95%", 0.85 <= share <= 0.95)


def changes_and_truth(panel: str, seed: int) -> pd.DataFrame:
    """The release's changes in nights that have an interval, each with its `true` value."""
    frame, truth = _always_open(panel)
    settings = hotels.Settings(seed=seed)
    result = hotels.impute(frame, one_week_a_month(truth, frame, seed), settings=settings)
    sums = sum_result(result, EVERY_CELL)
    release = standing_tables(sums, [], settings).query("indicator == 'overnight_stays' and change_low < change_high")
    return release.merge(_true_changes(truth.merge(frame).assign(total="Total")))


def _always_open(panel: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    folder = shared("data", "hotels", panel)
    frame = pd.read_csv(folder / "establishments.csv", dtype={"municipality": str})[FRAME]
    truth = pd.read_parquet(folder / "truth.parquet").astype({"date": "datetime64[s]", "establishment_id": "str"})
    truth = truth[truth.date >= FIRST_DAY].dropna(axis=1, how="all")
    truth = truth[truth.groupby("establishment_id").date.transform("nunique") == truth.date.nunique()]
    return frame[frame.establishment_id.isin(truth.establishment_id)], truth


def _true_changes(rows: pd.DataFrame) -> pd.DataFrame:
    parts = []
    for breakdown in {"total", *EVERY_CELL.breakdowns} & set(rows.dropna(axis=1, how="all")):
        keys = [
            rows.date.dt.to_period("M").astype("str").rename("month"),
            rows[breakdown].astype("str").rename("group"),
        ]
        monthly = rows.overnight_stays.groupby(keys).sum().unstack(fill_value=0).astype(float)
        for period, nights in (("month", monthly), ("year_to_date", monthly.groupby(monthly.index.str[:4]).cumsum())):
            change = (100 * (nights / nights.shift(12) - 1)).stack().rename("true").reset_index()
            parts.append(change.assign(breakdown=breakdown, period=period))
    return pd.concat(parts)
