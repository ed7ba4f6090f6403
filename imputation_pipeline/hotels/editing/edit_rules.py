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
    "If the rows count different guests, give each its origin or add them up. If not, keep only the right one.",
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
IMPOSSIBLE = Rule(
    "overnight_stays",
    "impossible figure: far more guests than beds",
    "Set the right figure in corrections.csv, or confirm this one there. If the beds are wrong, correct them.",
)
DISTRUSTED = Rule(None, "distrusted in corrections.csv", "To use it again, delete that correction.")
ROOMS_OVER_NIGHTS = Rule("occupied_rooms", "more occupied rooms than overnight stays", "Correct one of them.")
NO_ROOM = Rule("occupied_rooms", "guests but no occupied room", "Leave the rooms empty if they are unknown.")
ROOMS_OVER_CAPACITY = Rule(
    "occupied_rooms",
    "more occupied rooms than the establishment has",
    "Correct the return, or the number of rooms in the file of establishments.",
)
NEGATIVE_REMEDY = "Correct it. If it stands for a missing value, add it to the setting `missing`."


def row_faults(rows: pd.DataFrame, is_known: np.ndarray) -> Iterator[tuple[Rule, np.ndarray]]:
    """Each rule that one row can break, with the rows that break it."""
    for name in ("establishment_id", "date", "overnight_stays"):
        yield Rule(name, f"{name} is empty", "Fill it in."), rows[name].isna().to_numpy()
    yield Rule("establishment_id", "unknown establishment", "Add it to the establishments, or correct it."), ~is_known
    for name in VARIABLES:
        counts = rows[name].to_numpy()
        yield Rule(name, "negative count", NEGATIVE_REMEDY), counts < 0
        yield Rule(name, "count too large to be true", "Correct it."), counts > LARGEST_COUNT
    more_arrivals = rows.arrivals.to_numpy() > rows.overnight_stays.to_numpy() + TOLERANCE
    yield Rule("arrivals", "broken identity: more arrivals than overnight stays", "Correct one of them."), more_arrivals


def day_faults(survey: Survey, confirmed: np.ndarray) -> Iterator[tuple[Rule, np.ndarray]]:
    """Each rule on a day's rows together, with the days × establishments that break it."""
    whole = survey.whole
    has_guests = survey.grid(lambda panel: panel.nights > 0)
    yield CLOSED, has_guests & ~whole.is_open
    if survey.has_rooms:
        yield ROOMS_OVER_NIGHTS, survey.grid(lambda panel: panel.occupied_rooms > panel.nights + TOLERANCE)
        yield NO_ROOM, has_guests & survey.grid(lambda panel: panel.occupied_rooms == 0)
        yield ROOMS_OVER_CAPACITY, survey.grid(lambda panel: panel.occupied_rooms > panel.rooms) & ~confirmed


def causes_first(rejected: pd.DataFrame) -> pd.DataFrame:
    """The rejections, with the rows that only went with their day after those that were at fault."""
    return rejected.sort_values("reason", key=lambda reasons: reasons == SAME_DAY.reason, kind="stable")
