"""Apply the edit rules: raw returns become an accepted survey and a list of rejected rows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import day_numbers, labelled, positions
from imputation_pipeline.hotels.editing import edit_rules
from imputation_pipeline.hotels.editing.edit_limits import check_dates, check_rejected_share
from imputation_pipeline.hotels.editing.edit_notes import survey_notes
from imputation_pipeline.hotels.editing.edit_rules import Rule
from imputation_pipeline.hotels.editing.edit_totals import edit_totals, separate_totals
from imputation_pipeline.hotels.reading.read import RawSurvey
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import UNKNOWN_ORIGIN, VARIABLES
from imputation_pipeline.results import STOPS_A_RUN, Note, notes_table
from imputation_pipeline.schemas import checked, typed


@dataclass(frozen=True, eq=False)
class Edited:
    """`rejected` and `notes` include those of reading."""

    survey: Survey
    rejected: pd.DataFrame
    notes: pd.DataFrame


class _Verdicts:
    """Which raw rows still stand, and why the others fell. A row keeps the first reason found."""

    def __init__(self, raw: RawSurvey) -> None:
        self.rows = raw.raw_returns
        self.stands = ~self.rows.unreadable.to_numpy()
        self.at_fault = ~self.stands
        self.notes: list[Note] = []
        self._rejected = [raw.rejected]

    def reject(self, rule: Rule, at: np.ndarray, *, with_its_day: bool = True) -> None:
        at = at[self.stands[at]]
        if not len(at):
            return
        self.stands[at], self.at_fault[at] = False, with_its_day
        rows = self.rows.iloc[at]
        value = rows[rule.column].astype("str").str.removesuffix(".0") if rule.column else None
        self._rejected.append(typed(rows.assign(value=value, **rule._asdict()), schemas.REJECTED))

    def pass_over(self, at: np.ndarray, topic: str, what: str) -> None:
        """Leave out rows that add nothing, with a note for each file."""
        at = at[self.stands[at]]
        self.stands[at] = False
        for file, rows in self.rows.iloc[at].groupby("file", observed=True).row:
            self.notes.append(Note("info", topic, str(file), f"{len(rows):,} rows, from row {rows.min()}, {what}."))

    def rejected(self) -> pd.DataFrame:
        return checked(pd.concat(self._rejected).sort_values(["file", "row"], ignore_index=True), schemas.REJECTED)


def edit(raw: RawSurvey, settings: Settings, *, lenient: bool = False) -> Edited:
    """Judge the daily returns, and then the monthly totals beside the days that stand.

    With `lenient`, too many rejections give a warning instead of an error.
    """
    raw, totals = separate_totals(raw, settings)
    edited = _edit_days(raw, settings, lenient)
    if totals is None:
        return edited
    survey, rejected, notes = edit_totals(edited.survey, totals, settings, lenient)
    rejected, notes_of_both = pd.concat([edited.rejected, rejected]), pd.concat([edited.notes, notes_table(notes)])
    return replace(
        edited, survey=survey, rejected=rejected.reset_index(drop=True), notes=notes_of_both.reset_index(drop=True)
    )


def _edit_days(raw: RawSurvey, settings: Settings, lenient: bool) -> Edited:
    """A rejected row takes its whole day with it, since the day's absent origins would otherwise count as zero.

    With `lenient`, too many rejections give a warning instead of an error.
    """
    rows, ids, verdicts = raw.raw_returns, raw.frame.ids, _Verdicts(raw)
    unit = positions(rows.establishment_id, ids)
    blank = np.logical_and.reduce([np.isnan(rows[name].to_numpy()) for name in VARIABLES])
    verdicts.pass_over(np.flatnonzero(blank), "rows without figures", "hold no figure and count as not reported")
    for rule, broken in edit_rules.row_faults(rows, unit >= 0):
        verdicts.reject(rule, np.flatnonzero(broken))
    check_dates(rows, verdicts.stands, len(ids), settings)

    origin, origins = _origins(rows.origin)
    order = _one_row_a_cell(verdicts, unit, origin, origins)

    def accepted() -> Survey:
        kept = order[verdicts.stands[order]]
        if not len(kept) and (len(rows) or raw.frame.monthly_totals.empty):
            check_rejected_share(verdicts.rejected(), rows, 0)
            raise InputError("the returns hold no figures", remedy="Give at least one row with overnight stays.")
        labels = {"establishment_id": labelled(unit[kept], ids), "origin": labelled(origin[kept], origins)}
        columns = {name: labels[name] if name in labels else rows[name].array[kept] for name in schemas.RETURNS.columns}
        return Survey(raw.frame, pd.DataFrame(columns, copy=False))

    order = order[verdicts.stands[order]]
    survey = accepted()
    for rule, broken in edit_rules.day_faults(survey):
        if broken.any():
            verdicts.reject(rule, order[broken[survey.day, survey.unit]])
    if not verdicts.stands[order].all():
        del survey
        survey = accepted()
    checked(survey.returns, schemas.RETURNS)

    rejected = verdicts.rejected()
    try:
        check_rejected_share(rejected, rows, settings.max_rejected)
    except InputError as error:
        if not lenient:
            raise
        verdicts.notes.append(Note("warning", STOPS_A_RUN, None, str(error)))
    notes = notes_table(verdicts.notes + survey_notes(survey, settings))
    return Edited(survey, rejected, pd.concat([raw.notes, notes], ignore_index=True))


def _origins(given: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes and labels. Once any row has an origin, guests without one come from an unknown origin."""
    names = set(given.dropna().unique())
    if not names:
        return np.full(len(given), -1, np.int8), pd.Index([], dtype="str")
    labels = pd.Index(sorted(names | {UNKNOWN_ORIGIN}), dtype="str")
    codes = positions(given, labels)
    return np.where(codes < 0, labels.get_loc(UNKNOWN_ORIGIN), codes), labels


def _one_row_a_cell(verdicts: _Verdicts, unit: np.ndarray, origin: np.ndarray, origins: pd.Index) -> np.ndarray:
    """Settle duplicates, and days with a rejected row. Returns row positions by day, establishment and origin."""
    rows, width = verdicts.rows, len(origins) + 1
    day_key = np.where(rows.date.isna() | (unit < 0), -1, (day_numbers(rows.date) + 2**20) * 2**24 + unit)
    order = np.flatnonzero(verdicts.stands)
    cell = day_key[order] * width + origin[order] + 1
    by_cell = np.argsort(cell, kind="stable")
    order, cell = order[by_cell], cell[by_cell]

    repeats = np.flatnonzero(cell[1:] == cell[:-1]) + 1
    if len(repeats):
        these, those = (rows.iloc[order[at]][list(VARIABLES)].fillna(-1).to_numpy() for at in (repeats, repeats - 1))
        verdicts.reject(edit_rules.DUPLICATE, order[np.isin(cell, cell[repeats[(these != those).any(axis=1)]])])
        verdicts.pass_over(order[repeats], "repeated rows", "repeat another row exactly and count once")

    totals = np.flatnonzero(origins.str.lower().isin(["total", "totals", "all"]))
    if len(totals):
        is_total = np.isin(origin, totals)
        beside_parts = np.isin(day_key, day_key[verdicts.stands & ~is_total])
        verdicts.reject(edit_rules.TOTAL_ROW, np.flatnonzero(is_total & beside_parts), with_its_day=False)
    if verdicts.at_fault.any():
        verdicts.reject(edit_rules.SAME_DAY, np.flatnonzero(np.isin(day_key, day_key[verdicts.at_fault])))
    return order
