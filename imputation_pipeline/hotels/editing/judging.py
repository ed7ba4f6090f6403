"""Judge a survey's days and its frame: which days to reject, which to doubt, and which months to take as closed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.editing import edit_rules
from imputation_pipeline.hotels.editing.corrections import CONFIRM, SET
from imputation_pipeline.hotels.editing.edit_rules import Rule
from imputation_pipeline.hotels.editing.findings import Finding
from imputation_pipeline.hotels.editing.identity import identity_faults
from imputation_pipeline.hotels.editing.plausibility import Plausibility
from imputation_pipeline.hotels.editing.review import items
from imputation_pipeline.hotels.editing.silence import Silence, with_closures
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.spill import release_pages


@dataclass(frozen=True, eq=False)
class Judged:
    faults: list[tuple[Rule, np.ndarray]]
    """Each rule that was broken, with the positions of the survey's rows that go for it."""
    doubt: np.ndarray
    """For each of the survey's rows, a position in `DOUBTS`, or −1."""
    frame: Frame
    """With the closures that were assumed."""
    items: pd.DataFrame
    """Rows for the table `review`."""


def judge_survey(survey: Survey, action: np.ndarray, answered: np.ndarray, settings: Settings) -> Judged:
    """`action` is the clerk's word on each of the survey's rows, and `answered` is establishments × months."""
    word = np.full(survey.whole.reported.shape, -1, np.int8)
    word[survey.day, survey.unit] = action
    confirmed, corrected = word == CONFIRM, word == SET
    plausibility = Plausibility(survey, confirmed, corrected)
    doubt = plausibility.doubt
    release_pages()

    faults = [(edit_rules.IMPOSSIBLE, plausibility.impossible), *edit_rules.day_faults(survey, confirmed)]
    standing = survey.whole.reported & ~np.logical_or.reduce([broken for _, broken in faults])
    if survey.has_flows:
        trust = (confirmed | corrected).astype(np.int8) - (doubt >= 0)
        for rule, broken in identity_faults(plausibility.expected, standing, trust):
            faults.append((rule, broken))
            standing = standing & ~broken
    findings = [found for found in plausibility.findings if _still_holds(found, survey.whole.reported, standing)]
    if not (standing & (doubt < 0)).any():  # the methods need something to learn from
        doubt[:], findings = -1, [_believed(finding) for finding in findings]

    silence = Silence(plausibility.expected, answered)
    recurring = silence.seasonal() if settings.seasonal_closures == "assume" else np.zeros_like(answered)
    closed = recurring & ~_months_of(survey, survey.frame.corrections.query("action == 'distrust'"))
    closures = items(silence.closures(closed), survey)
    return Judged(
        [(rule, np.flatnonzero(broken[survey.day, survey.unit])) for rule, broken in faults if broken.any()],
        doubt[survey.day, survey.unit],
        with_closures(survey.frame, closures),
        pd.concat([items([*findings, *silence.non_response(closed)], survey), closures]),
    )


def _still_holds(finding: Finding, reported: np.ndarray, standing: np.ndarray) -> bool:
    """A doubt about days that an edit rule has since rejected is needless."""
    days = slice(finding.first, finding.last + 1), finding.unit
    return finding.treatment == "rejected" or bool(standing[days].any() or not reported[days].any())


def _believed(finding: Finding) -> Finding:
    return finding._replace(treatment="kept") if finding.treatment == "doubted" else finding


def _months_of(survey: Survey, corrections: pd.DataFrame) -> np.ndarray:
    """Establishments × months: whether one of the corrections touches the month."""
    touched = np.zeros((len(survey.ids), len(survey.months)), bool)
    starts, ends = survey.months.start_time, survey.months.end_time
    for correction in corrections.itertuples():
        unit = survey.ids.get_loc(correction.establishment_id)
        touched[unit] |= (starts <= correction.last_day) & (ends >= correction.first_day)
    return touched
