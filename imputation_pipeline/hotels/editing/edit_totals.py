"""The two steps that edit the monthly totals: one before the daily returns are judged, and one after."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.editing import total_rules
from imputation_pipeline.hotels.editing.corrections import covered, matching_rows
from imputation_pipeline.hotels.editing.edit_limits import check_dates, check_rejected_share
from imputation_pipeline.hotels.editing.edit_rules import DISTRUSTED
from imputation_pipeline.hotels.reading.read import RawSurvey
from imputation_pipeline.hotels.reading.totals_as_days import as_totals, totals_among_days
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.results import REJECTED, STOPS_A_RUN, Note
from imputation_pipeline.schemas import empty, typed

FEW_FAULTS = 3
"""So many rejected totals never stop a survey that has other returns, however few totals it has."""


class Separated(NamedTuple):
    """Every row that was given as a total, with its month's first day as `date`, and what was found so far."""

    rows: pd.DataFrame
    rejected: pd.DataFrame
    notes: list[Note]
    distrusted: pd.DataFrame


def separate_totals(raw: RawSurvey, settings: Settings) -> tuple[RawSurvey, Separated | None]:
    """Put the totals into the frame, with those that came among the days. None if the survey has no totals."""
    days, misplaced = raw.raw_returns, totals_among_days(raw.raw_returns, raw.frame)
    rows, unreadable = raw.totals or (empty(schemas.MONTHLY_TOTALS), empty(REJECTED))
    notes: list[Note] = []
    if misplaced.any():  # a row that a clerk has dealt with as a day stays one
        for _, at in matching_rows(days, raw.frame.corrections):
            misplaced[at] = False
    if misplaced.any():
        found, notes = as_totals(days[misplaced])
        rows, days = pd.concat([rows, found], ignore_index=True), days[~misplaced].reset_index(drop=True)
    if rows.empty:
        return raw, None

    accepted, rejected = total_rules.judge_rows(rows, unreadable, raw.frame.ids)
    rows = rows.assign(date=total_rules.first_days(rows))
    accepted, distrusted = _without_distrusted(accepted, raw.frame.corrections)
    if accepted.empty and days.empty:
        check_rejected_share(rejected, rows, 0)
    dated = [days.drop_duplicates("date"), accepted.assign(date=total_rules.first_days(accepted))]
    places = pd.concat([part[["date", "file", "row"]] for part in dated]).dropna(subset="date")
    check_dates(places, np.ones(len(places), bool), len(raw.frame.ids), settings)
    frame = replace(raw.frame, monthly_totals=accepted)
    return replace(raw, frame=frame, raw_returns=days), Separated(rows, rejected, notes, distrusted)


def _without_distrusted(totals: pd.DataFrame, corrections: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The totals that stand, and a rejection for each whose whole month a clerk distrusts."""
    first = total_rules.first_days(totals)
    months = totals.assign(date=first, first_day=first, last_day=first + pd.offsets.MonthEnd(0))
    lost = covered(months, corrections, "distrust")
    return totals[~lost].reset_index(drop=True), typed(months[lost].assign(**DISTRUSTED._asdict()), schemas.REJECTED)


def edit_totals(
    survey: Survey, totals: Separated, settings: Settings, lenient: bool
) -> tuple[Survey, pd.DataFrame, list[Note]]:
    """The survey with the totals that stand, all rejected totals, and the notes on them."""
    rejected, notes = totals.rejected, totals.notes
    if len(survey.frame.monthly_totals):
        survey, more, warnings = total_rules.judge_beside_days(survey)
        rejected, notes = pd.concat([rejected, more]), notes + warnings
    lost = rejected.drop_duplicates(["file", "row"])
    try:
        if len(lost) > FEW_FAULTS or survey.returns.empty:
            check_rejected_share(lost, totals.rows, settings.max_rejected)
    except InputError as error:
        if not lenient:
            raise
        notes = [*notes, Note("warning", STOPS_A_RUN, None, str(error))]
    return survey, pd.concat([rejected, totals.distrusted]).sort_values(["file", "row"], ignore_index=True), notes
