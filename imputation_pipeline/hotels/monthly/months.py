"""The hotel survey's months: which there are, and which were filled from input that has since changed."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.hotels import Settings
from imputation_pipeline.hotels.editing.edit_rules import DISTRUSTED
from imputation_pipeline.hotels.editing.edits import Edited, edit
from imputation_pipeline.hotels.reading.read import RawSurvey, read_folder
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.storage import Vintage
from imputation_pipeline.storage.view import MonthPlan, checksum_of

MONTHS = schemas.table(
    "months",
    "The months from the first return to the last, and what came in for each.",
    {
        "month": schemas.text("YYYY-MM."),
        "reporting": schemas.integer("Establishments with an accepted row.", minimum=0),
        "accepted_rows": schemas.integer("Rows that passed the edit rules.", minimum=0),
        "rejected_rows": schemas.integer("Rows dated in the month that were set aside, unless by a clerk.", minimum=0),
        "checksum": schemas.text("The checksum of all the month's input, and of the next day's returns."),
    },
    key=["month"],
)

_read_ahead: dict[str, tuple[RawSurvey, Edited]] = {}
"""`impute run` reads the input to learn its months, and the first step then need not read it again."""


def read(folder: Path, settings: Settings, version: str, *, ahead: bool = False) -> tuple[RawSurvey, Edited]:
    """The survey as read and as edited. `version` changes whenever a file in the folder does."""
    key = checksum_of([folder, version, settings.model_dump(mode="json")])
    found = _read_ahead.get(key)
    _read_ahead.clear()
    if found is None:
        raw = read_folder(folder, settings)
        found = raw, edit(raw, settings)
    if ahead:
        _read_ahead[key] = found
    return found


def describe(edited: Edited) -> pd.DataFrame:
    """The table `MONTHS`."""
    survey = edited.survey
    starts = [survey.rows_of(month).start for month in survey.months]
    labels = [str(month) for month in survey.months]
    faults = edited.rejected[edited.rejected.reason != DISTRUSTED.reason]
    rejected = faults.drop_duplicates(["file", "row"]).date.dt.strftime("%Y-%m").value_counts()
    totals = survey.frame.monthly_totals.month.value_counts().reindex(labels, fill_value=0).to_numpy()
    table = {
        "month": labels,
        "reporting": (np.logical_or.reduceat(survey.whole.reported[:-1], starts) | survey.has_total).sum(axis=1),
        "accepted_rows": np.add.reduceat(np.bincount(survey.day, minlength=len(survey.dates)), starts) + totals,
        "rejected_rows": rejected.reindex(labels, fill_value=0).to_numpy(),
        "checksum": _checksums(survey),
    }
    return schemas.typed(pd.DataFrame(table), MONTHS)


def checksums(months: pd.DataFrame) -> dict[str, str]:
    return dict(zip(months.month, months.checksum, strict=True))


def outdated(vintage: Vintage, current: Mapping[str, str], tables: tuple[str, ...] = ("days", "overall")) -> list[str]:
    """The months that are not filled, or not from the input as it is now. Frozen ones are among them."""
    stored = [vintage.parts(f"hotels.{table}") for table in tables]
    return [
        month
        for month, checksum in current.items()
        if any(month not in parts or parts[month].basis != checksum for parts in stored)
    ]


def to_fill(vintage: Vintage, months: pd.DataFrame) -> list[str]:
    """The outdated months of the table `MONTHS` that are not frozen."""
    return [month for month in outdated(vintage, checksums(months)) if month not in vintage.frozen.get("hotels", {})]


def final(vintage: Vintage, current: Mapping[str, str], table: str) -> set[str]:
    """The months of a table that no run may write.

    A table that lacks a frozen month may still gain it, as long as the input is that from which its days were filled.
    """
    changed = set(outdated(vintage, current, ("days",)))
    stored = vintage.parts(f"hotels.{table}")
    return {month for month in vintage.frozen.get("hotels", {}) if month in stored or month in changed}


def plan(vintage: Vintage, current: Mapping[str, str], table: str, asked: Collection[str]) -> MonthPlan:
    """Replace the months asked for that have input, and drop those that the input no longer reaches."""
    kept = final(vintage, current, table)
    replaced = {month: current[month] for month in sorted(asked) if month in current and month not in kept}
    return MonthPlan(replaced, sorted(set(vintage.parts(f"hotels.{table}")) - set(current) - kept))


def withdrawal(vintage: Vintage, table: str) -> MonthPlan:
    """Drop every month of a table that is no longer wanted, but for the frozen ones."""
    return MonthPlan({}, sorted(vintage.parts(f"hotels.{table}").keys() - vintage.frozen.get("hotels", {}).keys()))


def _checksums(survey: Survey) -> list[str]:
    """Sums of row hashes, so that neither the order of the rows nor the files they came in matter."""

    def hashed(rows: pd.DataFrame) -> np.ndarray:
        return pd.util.hash_pandas_object(rows, index=False).to_numpy()

    returns = np.zeros(len(survey.dates), np.uint64)
    np.add.at(returns, survey.day, hashed(survey.returns.drop(columns=["file", "row", "doubt"])))
    periods = hashed(survey.frame.establishments.drop(columns=["valid_from", "valid_to", "weight", "contact"]))
    weights = survey.frame.weights
    periods = periods + np.where(weights == 1, np.uint64(0), pd.util.hash_array(periods + weights.view(np.uint64)))
    frame = np.where(survey.whole.is_open, periods[survey.whole.period], np.uint64(0)).sum(axis=1)
    corrections = survey.frame.corrections.drop(columns=["by", "reason", "file", "row"])
    for correction, mark in zip(corrections.itertuples(), hashed(corrections), strict=True):
        frame[survey.dates.slice_indexer(correction.first_day, correction.last_day)] += mark
    everywhere = [int(hashed(survey.frame.neighbours).sum()), survey.has_origins, survey.has_flows, survey.has_rooms]

    # Totals and events add to a day of their month, so a survey without them keeps its checksums.
    totals, events = survey.frame.monthly_totals, survey.frame.events
    np.add.at(
        frame, survey.dates.searchsorted(pd.to_datetime(totals.month)), hashed(totals.drop(columns=["file", "row"]))
    )
    for event, key in zip(events.itertuples(), hashed(events[["event", "municipality"]]), strict=True):
        frame[survey.dates.slice_indexer(event.first_day, event.last_day)] += key
    return [
        checksum_of([everywhere, frame[days].tolist(), returns[days.start : days.stop + 1].tolist()])
        for days in map(survey.rows_of, survey.months)
    ]
