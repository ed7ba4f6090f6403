"""The rules that a reported row, and a reported day, must meet."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import TOLERANCE, VARIABLES

LARGEST_COUNT = 1e9


class Rule(NamedTuple):
    column: str | None
    reason: str
    remedy: str


DUPLICATE = Rule(
    None,
    "conflicting duplicate: another row gives other figures for this establishment, day and origin",
    "Keep the right row and delete the others.",
)
SAME_DAY = Rule(None, "another row of this establishment and day was rejected", "Correct that row.")
TOTAL_ROW = Rule("origin", "a total beside the day's origins would count its guests twice", "Delete the row.")
CLOSED = Rule("overnight_stays", "guests on a closed day", "Correct the return, the closure or the period of validity.")
AFTER_CLOSED = Rule(
    None,
    "broken identity: the figures imply guests on the closed night before",
    "After a closed night, arrivals equal overnight stays and nobody departs. Correct the return or the closure.",
)
IDENTITY = Rule(
    None,
    "broken identity: the night before + arrivals − departures is not the overnight stays",
    "Check this day and the day before, for each origin.",
)
ROOMS_OVER_NIGHTS = Rule("occupied_rooms", "more occupied rooms than overnight stays", "Correct one of them.")
NO_ROOM = Rule("occupied_rooms", "guests but no occupied room", "Leave the rooms empty if they are unknown.")
ROOMS_OVER_CAPACITY = Rule(
    "occupied_rooms",
    "more occupied rooms than the establishment has",
    "Correct the return, or the rooms among the establishments.",
)


def row_faults(rows: pd.DataFrame, is_known: np.ndarray) -> Iterator[tuple[Rule, np.ndarray]]:
    """Each rule that one row can break, with the rows that break it."""
    for name in ("establishment_id", "date", "overnight_stays"):
        yield Rule(name, f"{name} is empty", "Fill it in."), rows[name].isna().to_numpy()
    yield Rule("establishment_id", "unknown establishment", "Add it to the establishments, or correct it."), ~is_known
    for name in VARIABLES:
        counts = rows[name].to_numpy()
        yield Rule(name, "negative count", "Correct it. If it marks a missing value, set `missing`."), counts < 0
        yield Rule(name, "count too large to be true", "Correct it."), counts > LARGEST_COUNT
    more_arrivals = rows.arrivals.to_numpy() > rows.overnight_stays.to_numpy() + TOLERANCE
    yield Rule("arrivals", "broken identity: more arrivals than overnight stays", "Correct one of them."), more_arrivals


def day_faults(survey: Survey) -> Iterator[tuple[Rule, np.ndarray]]:
    """Each rule on a day's rows together, with the days × establishments that break it."""
    whole = survey.whole
    has_guests = whole.nights > 0
    alone = [(CLOSED, has_guests & ~whole.is_open)]
    if survey.has_rooms:
        alone += [
            (ROOMS_OVER_NIGHTS, whole.occupied_rooms > whole.nights + TOLERANCE),
            (NO_ROOM, has_guests & (whole.occupied_rooms == 0)),
            (ROOMS_OVER_CAPACITY, whole.occupied_rooms > survey.frame.capacity("rooms", whole.period)),
        ]
    yield from alone
    if survey.has_flows:
        standing = whole.reported & ~np.logical_or.reduce([broken for _, broken in alone])
        yield from _identity_faults(survey, standing)


def _identity_faults(survey: Survey, standing: np.ndarray) -> Iterator[tuple[Rule, np.ndarray]]:
    """Where two days disagree, the later is blamed, unless the earlier also disagrees with the day before it.

    So one mistyped night costs one day, although it breaks the identity on both its sides.
    """
    after_closed, disagrees = np.zeros_like(standing), np.zeros_like(standing)
    for month in survey.months:
        days = survey.rows_of(month)
        before = slice(days.start - 1, days.stop - 1)
        flows = survey.flows(slice(before.start, days.stop))
        least, most = (bound[1:] for bound in flows.night_before())
        night = flows.nights[:-1]
        after_closed[days] = ~survey.whole.is_open[before] & (least > TOLERANCE).any(axis=2)
        disagrees[days] = ((night < least - TOLERANCE) | (night > most + TOLERANCE)).any(axis=2)
    after_closed[:2] = False  # the frame need not say what was open before the table starts
    yield AFTER_CLOSED, after_closed
    standing = standing & ~after_closed
    disagrees &= standing & np.roll(standing, 1, axis=0) & ~survey.recoded
    yield IDENTITY, disagrees & (np.roll(disagrees, -1, axis=0) | ~np.roll(disagrees, 1, axis=0))
