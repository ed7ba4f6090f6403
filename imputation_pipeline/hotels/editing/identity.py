"""Find the day that is wrong where N(t−1) + A − D = N breaks between two reports."""

from collections.abc import Iterator

import numpy as np

from imputation_pipeline.hotels.editing.edit_rules import AFTER_CLOSED, IDENTITY, Rule
from imputation_pipeline.hotels.editing.expectation import Expectation
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import TOLERANCE

CLEARLY = 0.05
"""The earlier day is blamed only if it fits worse by this much on the log scale, since the later has more figures."""


def identity_faults(
    expected: Expectation, standing: np.ndarray, trust: np.ndarray
) -> Iterator[tuple[Rule, np.ndarray]]:
    """Each rule, with the days × establishments that break it. Of two days, the one with less `trust` is blamed.

    With equal trust, a day that disagrees with both its neighbours is blamed, so one mistyped night costs one day.
    Otherwise the later day is, unless nothing bears out the earlier day's nights and they are the less plausible.
    """
    survey = expected.reports.survey
    after_closed, disagrees = _broken(survey)
    yield AFTER_CLOSED, after_closed
    standing = standing & ~after_closed
    disagrees &= standing & np.roll(standing, 1, axis=0) & ~survey.recoded

    day, unit = np.nonzero(disagrees)
    is_earlier = disagrees[day - 1, unit] & ~disagrees[day + 1, unit]
    is_open = ~disagrees[day - 1, unit] & ~disagrees[day + 1, unit] & ~standing[day - 2, unit]
    is_earlier[is_open] = _earlier_fits_worse(expected, day[is_open], unit[is_open], standing)
    more_trusted = trust[day, unit] - trust[day - 1, unit]
    is_earlier = np.where(more_trusted == 0, is_earlier, more_trusted > 0)
    blamed = np.zeros_like(standing)
    blamed[day - is_earlier, unit] = True
    yield IDENTITY, blamed


def _broken(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The days that imply guests on a closed night before, and those that disagree with the report before."""
    after_closed, disagrees = np.zeros((2, *survey.whole.reported.shape), bool)
    for month in survey.months:
        days = survey.rows_of(month)
        before = slice(days.start - 1, days.stop - 1)
        flows = survey.flows(slice(before.start, days.stop))
        least, most = (bound[1:] for bound in flows.night_before())
        night = flows.nights[:-1]
        after_closed[days] = ~survey.whole.is_open[before] & (least > TOLERANCE).any(axis=2)
        disagrees[days] = ((night < least - TOLERANCE) | (night > most + TOLERANCE)).any(axis=2)
    after_closed[:2] = False  # the frame need not say what was open before the table starts
    return after_closed, disagrees


def _earlier_fits_worse(expected: Expectation, day: np.ndarray, unit: np.ndarray, standing: np.ndarray) -> np.ndarray:
    """Whether the night before each of these days is less plausible as reported than as the day implies it."""
    reports, is_open = expected.reports, expected.reports.survey.whole.is_open
    worse, both_open = np.zeros(len(day), bool), is_open[day - 1, unit] & is_open[day, unit]
    day, unit = day[both_open], unit[both_open]
    if not len(day):
        return worse
    later = reports.position(day, unit)
    earlier, offset = later - 1, expected.offset[later]
    implied = reports.survey.implied_nights()[day, unit]
    usual, next_night = (np.log(nights + offset) for nights in (expected.in_month(earlier), reports.nights[later]))
    # The later night is a guide too, if the day after bears it out.
    guide = np.where(standing[day + 1, unit], (usual + next_night) / 2, usual)
    as_reported = np.abs(np.log(reports.nights[earlier] + offset) - guide)
    otherwise = np.where(np.isnan(implied), expected.surprise[later], np.log(implied.clip(0) + offset) - guide)
    worse[both_open] = as_reported > np.abs(otherwise) + CLEARLY
    return worse
