"""Score every method on reported values that are hidden from it, in the survey's own pattern."""

from collections.abc import Iterator
from typing import get_args

import numpy as np
import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.hotels.arrays import day_numbers, positions
from imputation_pipeline.hotels.balancing.completion import Completed, complete
from imputation_pipeline.hotels.balancing.draws import draw_count, draw_values
from imputation_pipeline.hotels.donor.distances import measure_distances
from imputation_pipeline.hotels.donor.trajectories import fit_trajectories
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import from_frames
from imputation_pipeline.hotels.results import backtest_design
from imputation_pipeline.hotels.results.backtest_design import SHOWN, SKIPPED, UNANSWERED
from imputation_pipeline.hotels.results.intervals import interval
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import TOLERANCE
from imputation_pipeline.results import BACKTEST
from imputation_pipeline.schemas import checked, empty, typed

METHODS = get_args(Settings.model_fields["method"].annotation)
MEASURE = "absolute error / true total"
FEWEST_DAYS = 30
"""With fewer hidden days than this, the survey is too small to test."""
TOTALS = {
    "nights, establishment × month": ("unit", "month"),
    "nights, stratum × day": ("stratum", "day"),
    "nights, stratum × month": ("stratum", "month"),
    "nights, all × month": ("month",),
}


def backtest(
    establishments: pd.DataFrame,
    returns: pd.DataFrame,
    closures: pd.DataFrame | None = None,
    neighbours: pd.DataFrame | None = None,
    settings: Settings | None = None,
    *,
    monthly_totals: pd.DataFrame | None = None,
    events: pd.DataFrame | None = None,
    corrections: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Each method's error and interval coverage on the survey's own reports. The frames are as for `impute`.

    Daily reporters are cut to the weeks that others reported, and whole monthly returns are hidden as non-response is.
    A total is the sum of its hidden days. A large survey is tested on its last 24 months and on 200 establishments,
    which `measure` then says. The table has no rows if the survey is too small to test.
    """
    settings = settings or Settings()
    further = {"monthly_totals": monthly_totals, "events": events, "corrections": corrections}
    raw = from_frames(establishments, returns, closures, neighbours, settings, **further)
    return backtest_survey(edit(raw, settings).survey, settings)


def backtest_survey(survey: Survey, settings: Settings) -> pd.DataFrame:
    """`backtest` from the accepted returns."""
    rng = np.random.default_rng(settings.seed)
    part = backtest_design.sample(survey, rng)
    rounds = backtest_design.hidden_reports(part, rng)
    if sum(np.count_nonzero(hidden) for hidden in rounds) < FEWEST_DAYS:
        return empty(BACKTEST)
    found = [row for hidden in progress.track(rounds, "Backtest") for row in _one_round(part, hidden, settings)]
    columns = ["method", "target", "scored", "missed", "truth", "covered"]
    sums = pd.DataFrame(found, columns=columns).groupby(["target", "method"], sort=False).sum(skipna=False)
    sums = sums[sums.truth > 0].reset_index()
    sums = sums.iloc[np.argsort(pd.factorize(sums.target)[0], kind="stable")]
    scores = sums.assign(
        measure=_measure(survey, part), error=sums.missed / sums.truth, coverage=sums.covered / sums.scored
    )
    return checked(typed(scores, BACKTEST), BACKTEST)


def _measure(survey: Survey, part: Survey) -> str:
    limits = [MEASURE]
    if len(part.ids) < len(survey.ids):
        limits.append(f"{len(part.ids):,} of {len(survey.ids):,} establishments")
    if part.months[0] > survey.months[0]:
        limits.append(f"from {part.months[0]}")
    return "; ".join(limits)


def _one_round(survey: Survey, hidden: np.ndarray, settings: Settings) -> Iterator[tuple]:
    """Every stage runs anew on the reports that are left, so nothing hidden reaches a method."""
    shown = backtest_design.shown(survey, hidden)
    trajectories = fit_trajectories(shown, settings)
    distances = measure_distances(shown.frame, trajectories, settings)
    cells = _scored_cells(survey, hidden)
    for method in METHODS:
        completed = complete(shown, trajectories, distances, settings.replace(method=method, empty_months="leave"))
        for target, values in _targets(cells, *_filled(survey, cells, completed)):
            yield method, target, *_score(values)


def _scored_cells(survey: Survey, hidden: np.ndarray) -> pd.DataFrame:
    """The hidden days with their true values. `deduced` marks a night that a shown report of the next day fixes."""
    whole, (day, unit) = survey.whole, np.nonzero(hidden)
    has_both = survey.returns.arrivals.notna().to_numpy() & survey.returns.departures.notna().to_numpy()
    fixes = whole.reported & (hidden == SHOWN)
    fixes[survey.day[~has_both], survey.unit[~has_both]] = False
    return pd.DataFrame(
        {
            "day": day,
            "unit": unit,
            "month": survey.dates.to_period("M").asi8[day],
            "stratum": whole.groups("stratum")[day, unit],
            "weight": survey.frame.weights[whole.period[day, unit]],
            "kind": hidden[day, unit],
            "deduced": fixes[day + 1, unit],
            "overnight_stays": whole.nights[day, unit],
            "arrivals": whole.arrivals[day, unit],
            "occupied_rooms": whole.occupied_rooms[day, unit],
        }
    )


def _filled(survey: Survey, cells: pd.DataFrame, completed: Completed) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows of `days` and of `draws` for the cells. A cell without a draw has an empty row."""

    def rows(table: pd.DataFrame) -> pd.DataFrame:
        day = day_numbers(table.date) - day_numbers(survey.dates)[0]
        keys = day * len(survey.ids) + positions(table.establishment_id, survey.ids)
        return table.set_axis(keys).reindex(cells.day * len(survey.ids) + cells.unit)

    return rows(completed.days), None if completed.draws is None else rows(completed.draws)


def _targets(cells: pd.DataFrame, days: pd.DataFrame, draws: pd.DataFrame | None) -> Iterator[tuple[str, np.ndarray]]:
    """For each target, a row per value scored: the truth, the estimate, and its draws."""

    def values(name: str) -> np.ndarray:
        estimate = days[name].to_numpy()[:, None]
        drawn = estimate[:, :0] if draws is None else draw_values(draws, name, draw_count(draws))
        return np.column_stack([cells[name], estimate, np.where(np.isnan(drawn), estimate, drawn)])

    nights, free = values("overnight_stays"), ~cells.deduced.to_numpy()
    yield "nights, a day not asked for", nights[free & (cells.kind == SKIPPED)]
    yield "nights, a day of non-response", nights[free & (cells.kind == UNANSWERED)]
    yield "arrivals, a day", values("arrivals")
    yield "occupied rooms, a day", values("occupied_rooms")
    grossed = pd.DataFrame(nights * cells.weight.to_numpy()[:, None])
    for target, keys in TOTALS.items():
        yield target, grossed.groupby([cells[key] for key in keys]).sum(skipna=False).to_numpy()


def _score(values: np.ndarray) -> tuple[int, float, float, float]:
    """How many values, their summed absolute error and truth, and how many lie in their interval (NaN without)."""
    values = values[~np.isnan(values[:, :2]).any(axis=1)]
    truth, estimate, draws = values[:, 0], values[:, 1], values[:, 2:]
    covered = np.nan
    if draws.shape[1]:
        low, high = interval(estimate, draws)
        covered = np.sum((low - TOLERANCE <= truth) & (truth <= high + TOLERANCE))
    return len(values), np.abs(estimate - truth).sum(), truth.sum(), covered
