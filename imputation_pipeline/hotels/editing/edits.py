"""Apply the edit rules: raw returns become an accepted survey, the rejected rows and the items to review."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import day_numbers, labelled, positions
from imputation_pipeline.hotels.editing import edit_rules
from imputation_pipeline.hotels.editing.corrections import DISTRUST, apply_corrections, correction_notes
from imputation_pipeline.hotels.editing.edit_limits import check_dates, check_rejected_share, check_rejections
from imputation_pipeline.hotels.editing.edit_notes import survey_notes
from imputation_pipeline.hotels.editing.edit_rules import Rule
from imputation_pipeline.hotels.editing.edit_totals import edit_totals, separate_totals
from imputation_pipeline.hotels.editing.judging import judge_survey
from imputation_pipeline.hotels.editing.review import review_notes, review_table
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.reading.read import RawSurvey
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import DOUBTS, UNKNOWN_ORIGIN, VARIABLES
from imputation_pipeline.results import STOPS_A_RUN, Note, notes_table
from imputation_pipeline.schemas import checked, typed
from imputation_pipeline.spill import moved_out


@dataclass(frozen=True, eq=False)
class Edited:
    """`rejected` and `notes` include those of reading. The survey's frame has the closures that were assumed."""

    survey: Survey
    rejected: pd.DataFrame
    notes: pd.DataFrame
    review: pd.DataFrame
    corrections_applied: pd.DataFrame | None


class _Verdicts:
    """Which raw rows still stand, and why the others fell. A row keeps the first reason found."""

    def __init__(self, rows: pd.DataFrame, rejected: pd.DataFrame) -> None:
        self.rows = rows
        self.stands = ~self.rows.unreadable.to_numpy()
        self.at_fault = ~self.stands
        self.notes: list[Note] = []
        self._rejected = [rejected]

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


class _Accepted:
    """The rows that still stand, in order of day, establishment and origin."""

    def __init__(self, verdicts: _Verdicts, unit: np.ndarray) -> None:
        self.verdicts, self.unit = verdicts, unit
        self.origin, self.origins = _origins(verdicts.rows.origin)
        self.order = _one_row_a_cell(verdicts, unit, self.origin, self.origins)

    def survey(self, frame: Frame, doubt: np.ndarray) -> Survey:
        """`doubt` has a position in `DOUBTS`, or −1, for each raw row."""
        verdicts, rows = self.verdicts, self.verdicts.rows
        self.order = kept = self.order[verdicts.stands[self.order]]
        if not len(kept) and (len(rows) or frame.monthly_totals.empty):
            check_rejected_share(verdicts.rejected(), rows, 0)
            raise InputError("the returns hold no figures", remedy="Give at least one row with overnight stays.")
        labels = {
            "establishment_id": labelled(self.unit[kept], frame.ids),
            "origin": labelled(self.origin[kept], self.origins),
            "doubt": labelled(doubt[kept], pd.Index(DOUBTS, dtype="str")),
        }
        columns = {
            name: labels[name] if name in labels else _kept(rows[name], kept) for name in schemas.RETURNS.columns
        }
        return Survey(frame, pd.DataFrame(columns, copy=False))


def _kept(column: pd.Series, at: np.ndarray) -> np.ndarray | pd.api.extensions.ExtensionArray:
    return moved_out(column.to_numpy()[at]) if column.dtype.kind in "fM" else column.array[at]


def edit(raw: RawSurvey, settings: Settings, *, lenient: bool = False) -> Edited:
    """Apply the corrections, judge the daily returns and then the monthly totals, and list what is left to review.

    With `lenient`, too many rejections give a warning instead of an error.
    """
    raw, totals = separate_totals(raw, settings)
    corrections = raw.frame.corrections
    corrected = apply_corrections(raw.raw_returns, raw.rejected, corrections)
    verdicts = _Verdicts(corrected.rows, corrected.rejected)
    survey, found = _edit_days(verdicts, corrected.action, raw.frame, settings)
    rejected, notes = verdicts.rejected(), verdicts.notes
    try:
        check_rejections(rejected, corrected.rows, settings.max_rejected)
    except InputError as error:
        if not lenient:
            raise
        notes.append(Note("warning", STOPS_A_RUN, None, str(error)))

    lost_totals = rejected.iloc[:0]
    if totals is not None:
        survey, lost_totals, of_totals = edit_totals(survey, totals, settings, lenient)
        notes += of_totals
    review, settled = review_table(survey, found, rejected, lost_totals)
    settled = pd.concat([settled, lost_totals.assign(first_day=lost_totals.date, last_day=lost_totals.date)])
    notes += [*correction_notes(corrected, corrections, rejected, settled), *review_notes(review)]
    return Edited(
        survey,
        pd.concat([rejected, lost_totals], ignore_index=True),
        pd.concat([raw.notes, notes_table(notes + survey_notes(survey, settings))], ignore_index=True),
        review,
        corrected.applied if len(corrections) else None,
    )


def _edit_days(
    verdicts: _Verdicts, action: np.ndarray, frame: Frame, settings: Settings
) -> tuple[Survey, pd.DataFrame]:
    """The survey of the days that stand, and the items that judging them found. `action` is the clerk's, by row.

    A rejected row takes its whole day with it, since the day's absent origins would otherwise count as zero.
    """
    rows = verdicts.rows
    unit = positions(rows.establishment_id, frame.ids)
    has_figures = _check_rows(verdicts, unit, action)
    check_dates(rows, verdicts.stands, len(frame.ids), settings)

    accepted, doubt = _Accepted(verdicts, unit), np.full(len(rows), -1, np.int8)
    survey = accepted.survey(frame, doubt)
    judged = judge_survey(survey, action[accepted.order], _answered(survey, rows, unit, has_figures), settings)
    for rule, broken in judged.faults:
        verdicts.reject(rule, accepted.order[broken])
    doubt[accepted.order] = judged.doubt
    if judged.faults or judged.frame is not frame or (doubt >= 0).any():
        del survey
        survey = accepted.survey(judged.frame, doubt)
    checked(survey.returns, schemas.RETURNS)
    return survey, judged.items


def _check_rows(verdicts: _Verdicts, unit: np.ndarray, action: np.ndarray) -> np.ndarray:
    """Apply the rules that one row can break. Gives, for each row, whether it holds a figure or an attempt at one."""
    rows = verdicts.rows
    blank = np.logical_and.reduce([np.isnan(rows[name].to_numpy()) for name in VARIABLES])
    verdicts.pass_over(np.flatnonzero(blank), "rows without figures", "hold no figure and count as not reported")
    verdicts.reject(edit_rules.DISTRUSTED, np.flatnonzero(action == DISTRUST))
    for rule, broken in edit_rules.row_faults(rows, unit >= 0):
        verdicts.reject(rule, np.flatnonzero(broken))
    return ~blank | rows.unreadable.to_numpy()


def _answered(survey: Survey, rows: pd.DataFrame, unit: np.ndarray, has_figures: np.ndarray) -> np.ndarray:
    """Establishments × months: whether anything came, even if it was rejected."""
    day = day_numbers(rows.date) - survey.first_day
    at = has_figures & (unit >= 0) & (day > 0) & (day < len(survey.dates) - 1)
    answered = survey.has_total.T.copy()
    answered[unit[at], (survey.dates.to_period("M").asi8 - survey.months[0].ordinal)[day[at]]] = True
    return answered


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
