"""The release's changes on the year before, against the true changes of real panels."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import Figure, coverage
from benchmarks.hotels_panels import PANELS, load_panel, one_week_a_month
from imputation_pipeline import hotels
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.release.standing import standing_tables
from imputation_pipeline.hotels.release.sums import sum_result

SCORED = ("chicago_stations", "portugal_segments", "portugal_room_types")
SEEDS = (1, 2, 3)
EVERY_CELL = ReleaseSettings(breakdowns=("stratum", "category", "origin"), min_establishments=1, dominance=1)


def accuracy() -> Iterator[Figure]:
    """The release compares the nights with those of the year before, and gives each change a 90% interval. These rows
    count how often the true change lies inside it. Each panel is turned into a survey three times.
    """
    for panel in SCORED:
        scored = pd.concat(changes_and_truth(panel, seed) for seed in SEEDS)
        inside = scored.true.between(scored.change_low, scored.change_high)
        for period, words in (("month", "a month"), ("year_to_date", "the year to date")):
            share = (chosen := inside[(scored.period == period).to_numpy()]).mean()
            what = f"{PANELS[panel]}: coverage of {len(chosen):,} changes for {words}"
            yield coverage(what, share, 90, 0.85, 0.95)


def changes_and_truth(panel: str, seed: int) -> pd.DataFrame:
    """The release's changes in nights that have an interval, each with its `true` value."""
    frame, truth = _always_open(panel)
    settings = hotels.Settings(seed=seed)
    result = hotels.impute(frame, one_week_a_month(truth, frame, seed), settings=settings)
    sums = sum_result(result, EVERY_CELL)
    release = standing_tables(sums, [], settings).query("indicator == 'overnight_stays' and change_low < change_high")
    return release.merge(_true_changes(truth.merge(frame).assign(total="Total")))


def _always_open(panel: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    frame, truth = load_panel(panel)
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
