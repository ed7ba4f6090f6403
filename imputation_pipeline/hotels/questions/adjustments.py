"""Each change that balancing made to a day, with the figure before and after.

`days.adjustments` names the changes. The figures are those of the proposal, the capacity and the completed days.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.questions.day import Line, StoredDay, place, shown
from imputation_pipeline.hotels.vocabulary import TOLERANCE, Adjustment

FITTED = "so that the days add up to the month's total"


def balancing(day: StoredDay, filled: pd.Series) -> Iterator[Line]:
    """In the order of balancing: nights, arrivals, departures, rooms."""
    names = [] if pd.isna(filled.adjustments) else filled.adjustments.split("; ")
    done = Adjustment(sum(Adjustment[name] for name in names))
    proposal = pd.Series(np.nan, filled.index) if day.proposal is None else day.proposal
    for step, details in (
        ("nights", _nights(day, filled, proposal, done)),
        ("arrivals", _arrivals(filled, proposal, done)),
        ("departures", _departures(filled, done)),
        ("rooms", _rooms(day, filled, proposal, done)),
    ):
        yield from ((f"Balancing: {step}", detail) for detail in details)


def _change(before: float, after: float, why: str) -> str:
    return f"{'none' if pd.isna(before) else shown(before)} -> {shown(after)}: {why}"


def _rounding(value: float, done: Adjustment) -> Iterator[str]:
    if Adjustment.rounded in done and abs(np.rint(value) - value) > TOLERANCE:
        yield _change(value, np.rint(value), "rounded")


def _nights(day: StoredDay, filled: pd.Series, proposal: pd.Series, done: Adjustment) -> Iterator[str]:
    nights, final = proposal.overnight_stays, filled.overnight_stays
    if Adjustment.nights_held_to_stored_month in done:
        yield _change(nights, final, "the next month was already stored, and it starts with this many guests")
        return
    if filled.source == "deduced":
        yield _change(nights, final, f"determined by {_next_report(day)}")
        return
    if Adjustment.nights_fitted_to_total in done:
        yield _change(nights, final, FITTED)
        return
    if Adjustment.nights_capped_at_beds in done:
        listed = final if day.listed is None else day.listed.beds
        is_stale = final > listed and Adjustment.nights_bounded_by_next_report not in done
        beds = final if is_stale else listed
        beds = np.floor(beds) if Adjustment.rounded in done else beds
        yield _change(nights, beds, "capped at the beds that its reports show" if is_stale else "capped at the beds")
        nights = beds
    yield from _rounding(nights, done)
    if Adjustment.nights_bounded_by_next_report in done:
        nights = np.rint(nights) if Adjustment.rounded in done else nights
        yield _change(nights, final, f"kept within the limit set by {_next_report(day)}")


def _next_report(day: StoredDay) -> str:
    rows = day.shifted(1).rows("returns").sort_values(["file", "row"])
    if rows.empty:
        return "the next day's report"
    nights, arrivals, departures = (
        rows[name].sum(skipna=False) for name in ("overnight_stays", "arrivals", "departures")
    )
    terms = [f"{shown(nights)} nights"]
    terms += [] if pd.isna(arrivals) else [f"- {shown(arrivals)} arrivals"]
    terms += [] if pd.isna(departures) else [f"+ {shown(departures)} departures"]
    return f"the next day's report, {' '.join(terms)} ({place(rows.iloc[0], rows.row[rows.file == rows.file.iloc[0]])})"


def _arrivals(filled: pd.Series, proposal: pd.Series, done: Adjustment) -> Iterator[str]:
    arrivals, bounds = (
        proposal.arrivals,
        "no fewer than each origin's rise in guests since the night before, and no more than the nights",
    )
    if Adjustment.arrivals_fitted_to_total in done:
        yield _change(arrivals, filled.arrivals, f"{FITTED}; {bounds}")
    elif Adjustment.arrivals_derived in done:
        yield _change(np.nan, filled.arrivals, "not reported, and implied by the nights and departures")
    elif Adjustment.arrivals_from_ratio in done:
        moved = f", then moved to be {bounds}" if Adjustment.arrivals_moved in done else ""
        yield _change(np.nan, filled.arrivals, f"from the establishment's usual arrivals per night{moved}")
    else:
        yield from _rounding(arrivals, done)
        if Adjustment.arrivals_moved in done:
            before = np.rint(arrivals) if Adjustment.rounded in done else arrivals
            yield _change(before, filled.arrivals, f"moved to be {bounds}")


def _departures(filled: pd.Series, done: Adjustment) -> Iterator[str]:
    if pd.isna(filled.departures) or (filled.source == "observed" and Adjustment.departures_derived not in done):
        return
    before = filled.overnight_stays - filled.arrivals + filled.departures
    assumed = " (assumed, since that night has no figures)" if Adjustment.night_before_assumed in done else ""
    terms = f"+ {shown(filled.arrivals)} arrivals - {shown(filled.overnight_stays)} nights"
    yield f"{shown(filled.departures)} = {shown(before)} guests the night before{assumed} {terms}"


def _rooms(day: StoredDay, filled: pd.Series, proposal: pd.Series, done: Adjustment) -> Iterator[str]:
    rooms, final = proposal.occupied_rooms, filled.occupied_rooms
    if Adjustment.rooms_fitted_to_total in done:
        yield _change(rooms, final, f"{FITTED}, within the rooms and the nights")
    elif Adjustment.rooms_from_ratio in done:
        yield _change(rooms, final, "from the establishment's usual guests per room, within the rooms and the nights")
    elif Adjustment.rooms_moved in done:
        limit = np.nan if day.listed is None else day.listed.rooms
        limits = {"capped at the rooms": limit, "capped at the nights": filled.overnight_stays}
        reached = (why for why, most in limits.items() if abs(final - most) <= TOLERANCE)
        yield _change(rooms, final, next(reached, "moved with the nights, to keep the proposed guests per room"))
    else:
        yield from _rounding(rooms, done)
