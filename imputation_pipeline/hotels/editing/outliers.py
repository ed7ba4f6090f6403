"""Single days that are impossible, or far from what was expected."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.editing.expectation import Expectation, Reports
from imputation_pipeline.hotels.vocabulary import TOLERANCE


class Limit(NamedTuple):
    """More guests than `share` × the beds in use + `guests`."""

    share: float
    guests: float

    def passed(self, reports: Reports) -> np.ndarray:
        return reports.nights > self.share * reports.beds + self.guests


NEVER = Limit(3, 5)
"""No house holds this many."""
NOT_FOR_A_DAY, DAY_FACTOR = Limit(2, 4), 1.8
"""Nor this many, if they are also this many times the rest of its month."""
EXTRA_BEDS, WILD_FACTOR = Limit(1.25, 2), 5
"""Nor this many, if they are also this many times what was expected and nothing bears them out."""
UNUSUAL_FACTOR, UNUSUAL_DEVIATIONS, UNUSUAL_GUESTS = 4, 6, 20
"""A day is unusual if it is off by this factor, by this many of its usual deviations, and by this many guests."""
AS_EVER = 2
"""A day within this factor of the months around is no outlier: the rest of its month is what changed."""
SHARED = 0.35
"""Peers bear out a day if they moved in its direction by this much on the log scale."""


def wild_days(expected: Expectation) -> tuple[np.ndarray, np.ndarray]:
    """For each report, whether it is impossible, and whether it is merely unusual."""
    reports, surprise = expected.reports, expected.surprise
    at = np.flatnonzero(np.abs(surprise) > np.log(UNUSUAL_FACTOR))
    at = at[np.abs(reports.nights[at] - expected.in_month(at)) > UNUSUAL_GUESTS]
    at = at[~(_flows_agree(reports, at) | _town_agrees(expected, at) | _is_event(reports, at))]
    unexplained = np.zeros(len(reports), bool)
    unexplained[at] = True

    impossible = NEVER.passed(reports) | NOT_FOR_A_DAY.passed(reports) & (surprise > np.log(DAY_FACTOR))
    impossible |= unexplained & EXTRA_BEDS.passed(reports) & (surprise > np.log(WILD_FACTOR))

    as_a_count = 2 * np.abs(np.sqrt(reports.nights[at]) - np.sqrt(expected.in_month(at)))  # in Poisson deviations
    at = at[
        (np.abs(surprise[at]) > UNUSUAL_DEVIATIONS * expected.spread[reports.unit[at]])
        & (as_a_count > UNUSUAL_DEVIATIONS)
    ]
    offset = expected.offset[at]
    as_ever = np.abs(np.log((reports.nights[at] + offset) / (expected.from_history(at) + offset))) < np.log(AS_EVER)
    with_peers = np.sign(surprise[at]) * expected.peers[at] > SHARED
    unusual = np.zeros(len(reports), bool)
    unusual[at[~(as_ever | with_peers | _lasts(expected, at) | _recurs(expected, at))]] = True
    return impossible, unusual & ~impossible


def _flows_agree(reports: Reports, at: np.ndarray) -> np.ndarray:
    """Whether arrivals and departures tie the day's nights to those of the day before or after."""
    survey, day, unit = reports.survey, reports.day[at], reports.unit[at]
    if not survey.has_flows or not len(at):
        return np.zeros(len(at), bool)
    nights, before = survey.whole.nights, survey.implied_nights()
    ties = (np.abs(before[day + step, unit] - nights[day + step - 1, unit]) <= TOLERANCE for step in (0, 1))
    return np.logical_or(*ties)


def _town_agrees(expected: Expectation, at: np.ndarray) -> np.ndarray:
    """Whether the other reporters of the municipality moved the same way that day."""
    reports = expected.reports
    town = reports.survey.frame.groups("municipality", reports.period)[0]
    if not (town[at] >= 0).any():
        return np.zeros(len(at), bool)
    place = town * len(reports.survey.dates) + reports.day
    near = np.flatnonzero(np.isin(place, place[at]) & (town >= 0))
    sums = pd.Series(expected.excess[near]).groupby(place[near]).agg(["sum", "count"]).reindex(place[at])
    others = (sums["sum"].to_numpy() - expected.excess[at]) / (sums["count"].to_numpy() - 1).clip(1)
    return np.sign(expected.excess[at]) * others > SHARED


def _is_event(reports: Reports, at: np.ndarray) -> np.ndarray:
    survey = reports.survey
    if survey.frame.events.empty:
        return np.zeros(len(at), bool)
    return survey.frame.on_event(survey.dates)[reports.day[at], reports.unit[at]]


def _lasts(expected: Expectation, at: np.ndarray) -> np.ndarray:
    """Whether the day before or after was off too, by half as much on the log scale. A typing error stands alone."""
    follows, surprise = np.append(expected.reports.follows, False), np.append(expected.surprise, 0)
    before, after = (surprise[at + step] / surprise[at] > 0.5 for step in (-1, 1))
    return follows[at] & before | follows[at + 1] & after


def _recurs(expected: Expectation, at: np.ndarray) -> np.ndarray:
    """Whether the establishment was off too, by half as much, at the same time of another year."""
    reports, recurs = expected.reports, np.zeros(len(at), bool)
    for number, report in enumerate(at):
        own = reports.between(reports.unit[report], slice(0, len(reports.survey.dates)))
        years = np.abs(reports.day[own] - reports.day[report]) / 365.25
        same_time = (years > 0.5) & (np.abs(years - years.round()) < 2 / 365.25)
        recurs[number] = (expected.surprise[own][same_time] / expected.surprise[report] > 0.5).any()
    return recurs
