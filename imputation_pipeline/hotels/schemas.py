"""Every hotel table, with its identities."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from imputation_pipeline import results
from imputation_pipeline.hotels.arrays import day_numbers
from imputation_pipeline.hotels.vocabulary import (
    ACTIONS,
    DOUBTS,
    REVIEW_KINDS,
    TOLERANCE,
    TREATMENTS,
    VARIABLES,
    Source,
)
from imputation_pipeline.schemas import boolean, date, integer, number, rule, table, text

ROWS_AT_ONCE = 500_000


def _grids(rows: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
    """The rows in runs of days, each run starting with the last day of the one before.

    Yields their positions in the table, their day within the run, their series (establishment and origin), and the
    number of series.
    """
    if rows.empty:
        return
    keys = [rows[name].astype("category").array for name in ("establishment_id", "origin") if name in rows]
    sizes = [max(1, len(key.categories)) for key in keys]
    dates = rows.date.to_numpy()
    order = None if rows.date.is_monotonic_increasing else np.argsort(dates, kind="stable")
    dates = dates if order is None else dates[order]
    step = np.timedelta64(max(2, ROWS_AT_ONCE // int(np.prod(sizes))), "D")
    for first in np.arange(dates[0], dates[-1] + np.timedelta64(1, "D"), step):
        start, stop = np.searchsorted(dates, first), np.searchsorted(dates, first + step, side="right")
        at = np.arange(start, stop) if order is None else order[start:stop]
        series = np.ravel_multi_index([key.codes[at] for key in keys], sizes, mode="clip")
        yield at, day_numbers(dates[start:stop]) - day_numbers(np.array(first)), series, int(np.prod(sizes))


def one_row_a_day(rows: pd.DataFrame) -> bool:
    return all(np.bincount(day * count + series).max(initial=0) <= 1 for _, day, series, count in _grids(rows))


def guests_are_conserved(rows: pd.DataFrame) -> np.ndarray:
    """N(t−1) + A − D = N per row, and guests who stay a night have a row the next day. An absent row is zero.

    A day on which the table has no figure at all (before its start, in a month that it lacks) is not compared with.
    """
    holds = np.ones(len(rows), bool)
    arrivals, departures, nights = (rows[name].to_numpy() for name in ("arrivals", "departures", "overnight_stays"))
    for at, day, series, count in _grids(rows):
        if not len(at):
            continue
        stayed, change = nights[at], arrivals[at] - departures[at]
        if "reclassified" in rows:
            change += np.nan_to_num(rows.reclassified.to_numpy()[at])
        days = day.max() + 3
        cell = (day + 1) * count + series
        grid, present = np.zeros(days * count), np.zeros(days * count, bool)
        grid[cell], present[cell] = stayed, True
        has_figures = np.bincount(day + 1, ~np.isnan(change), days) > 0
        unbalanced = has_figures[day] & (np.abs(grid[cell - count] + change - stayed) > 10 * TOLERANCE)
        vanished = has_figures[day + 2] & ~present[cell + count] & (stayed > 10 * TOLERANCE)
        holds[at[unbalanced | vanished]] = False
    return holds


def _at_most(rows: pd.DataFrame, smaller: str, larger: str) -> np.ndarray:
    return ~(rows[smaller].to_numpy() > rows[larger].to_numpy() + TOLERANCE)


_ID = text("The establishment, as the frame names it.")
_DATE = date("The day of arrival and departure, and the night that starts on it.")
_MONTH = text("YYYY-MM.")
_FLOWS = {
    "arrivals": number("Guests who arrived.", nullable=True, minimum=0),
    "departures": number("Guests who left.", nullable=True, minimum=0),
    "overnight_stays": number("Guests who stayed the night.", nullable=True, minimum=0),
}
_ROOMS = number("Rooms with a guest that night.", nullable=True, minimum=0)
_PLACE = {
    "file": text("The file that the row came from."),
    "row": integer("Its row there.", nullable=True),
}
_FLOW_RULES = [
    rule("one row for each series and day", one_row_a_day),
    rule("N(t−1) + A − D = N", guests_are_conserved),
    rule("arrivals ≤ overnight stays", lambda rows: _at_most(rows, "arrivals", "overnight_stays")),
]

ESTABLISHMENTS = table(
    "establishments",
    "The frame: a row per establishment and period of unchanged capacity.",
    {
        "establishment_id": _ID,
        "stratum": text("Donors come from the same stratum."),
        "territory": text("A group of strata.", nullable=True),
        "municipality": text("As named in the table of neighbours.", nullable=True),
        "category": text("Stars or type.", nullable=True),
        "beds": number("Bed places, without extra beds.", minimum=0),
        "rooms": number("Bedrooms.", nullable=True, minimum=0),
        "weight": number("In a sample, how many establishments it stands for; empty for 1.", nullable=True, minimum=0),
        "valid_from": date("First day of the period; empty for always.", nullable=True),
        "valid_to": date("Last day of the period; empty for still open.", nullable=True),
        "reporting": text("daily or weekly; if empty, inferred from the returns.", nullable=True),
        "registration_number": text("Matches an XML return.", nullable=True),
        "tax_number": text("Matches an XML return without a known registration number.", nullable=True),
        "contact": text("Whom to call about its returns.", nullable=True),
    },
).update_column("contact", required=False)

CLOSURES = table(
    "closures",
    "Periods in which an establishment takes no guests.",
    {
        "establishment_id": _ID,
        "first_day": date("First night without guests."),
        "last_day": date("Last night without guests; empty for until further notice.", nullable=True),
    },
)

NEIGHBOURS = table(
    "neighbours",
    "Pairs of municipalities that share a boundary.",
    {"municipality": text("One of the pair."), "neighbour": text("The other.")},
)

EVENTS = table(
    "events",
    "Special days that the user lists. Rows with one name are one recurring event.",
    {
        "event": text("Its name."),
        "first_day": date("Its first night."),
        "last_day": date("Its last night."),
        "municipality": text("Where it takes place; empty for everywhere.", nullable=True),
    },
)

MONTHLY_TOTALS = table(
    "monthly_totals",
    "The accepted totals that establishments gave for whole months.",
    {
        "establishment_id": _ID,
        "month": _MONTH,
        "origin": text("The guests' place of residence; empty for a total over all origins.", nullable=True),
        "overnight_stays": number("Nights spent in the month.", minimum=0),
        "arrivals": number("Guests who arrived in the month.", nullable=True, minimum=0),
        "occupied_rooms": number("Occupied room-nights; they add up over origins.", nullable=True, minimum=0),
        **_PLACE,
    },
)

RAW_RETURNS = table(
    "raw_returns",
    "Every row of every return, as read and before any edit rule.",
    {
        "establishment_id": text("As the return names it.", nullable=True),
        "date": date("As read.", nullable=True),
        "origin": text("The guests' place of residence.", nullable=True),
        **{name: number("As read.", nullable=True) for name in (*_FLOWS, "occupied_rooms")},
        **_PLACE,
        "unreadable": boolean("A cell of the row could not be read; `rejected` says which."),
    },
)

RETURNS = table(
    "returns",
    "The reported rows that passed the edit rules.",
    {
        "establishment_id": _ID,
        "date": _DATE,
        "origin": text("The guests' place of residence; empty in a survey without origins.", nullable=True),
        **_FLOWS,
        "overnight_stays": number("Guests who stayed the night.", minimum=0),
        "occupied_rooms": _ROOMS,
        **_PLACE,
        "doubt": text("Why the day informs no other, if it is doubted.", nullable=True, values=DOUBTS),
    },
    rules=[_FLOW_RULES[0], _FLOW_RULES[2]],
).update_column("doubt", required=False)

REJECTED = table(
    "rejected",
    "Input rows that were set aside, each with its reason. Their days are imputed.",
    {
        **results.REJECTED.columns,
        "establishment_id": text("As the row names it.", nullable=True),
        "date": date("As the row gives it.", nullable=True),
    },
)

REVIEW = table(
    "review",
    "What a clerk should look at and has not yet settled, largest effect first.",
    {
        "establishment_id": text("The establishment; empty for an item about a whole stratum.", nullable=True),
        "first_day": date("The first day concerned."),
        "last_day": date("The last day concerned."),
        "kind": text("What was found.", values=REVIEW_KINDS),
        "message": text("What was found and what was done, in words."),
        "effect": number("The overnight stays at stake in the totals.", minimum=0),
        "treatment": text("What was done.", values=list(TREATMENTS)),
        "stratum": text("The stratum."),
        "contact": text("Whom to call, from the frame.", nullable=True),
    },
)

CORRECTIONS = table(
    "corrections_applied",
    "A clerk's corrections: a row for each value that was set, and for each other row of corrections.csv.",
    {
        "establishment_id": _ID,
        "first_day": date("The first day concerned."),
        "last_day": date("The last day concerned."),
        "action": text("What the clerk did.", values=ACTIONS),
        "origin": text("The origin whose figure was set, if the clerk named one.", nullable=True),
        "variable": text("The figure that was set.", nullable=True, values=VARIABLES),
        "old_value": number("What the return gave; empty if it gave nothing readable.", nullable=True),
        "value": number("What was set in its place.", nullable=True, minimum=0),
        "by": text("Who decided.", nullable=True),
        "reason": text("Why.", nullable=True),
        **_PLACE,
    },
)

TRAJECTORIES = table(
    "trajectories",
    "Each establishment's fitted effects. A day's fitted value is year + weekday + Easter + season.",
    {
        "establishment_id": _ID,
        "variable": text("What was fitted.", values=["occupancy", "arrivals"]),
        "term": text("The kind of effect.", values=["year", "weekday", "easter", "season"]),
        "level": integer("The year; the weekday, 1 for Monday; 1 for Easter; or the day in a year of 366."),
        "effect": number("On the scale that `fits` names."),
    },
)

FITS = table(
    "fits",
    "A row per fitted trajectory. An establishment without one has too short a series.",
    {
        "establishment_id": _ID,
        "variable": text("What was fitted.", values=["occupancy", "arrivals"]),
        "capacity": text("What the variable is a share of.", values=["rooms", "beds"]),
        "scale": text("The scale of the effects.", values=["linear", "logit"]),
        "first_day": date("Start of the first month with a report."),
        "last_day": date("End of the last month with a report."),
        "reported_days": integer("Days fitted.", minimum=1),
        "easter_before": integer("Days of the Easter window before Easter Sunday."),
        "easter_after": integer("Days of the Easter window after Easter Sunday."),
        "spline_df": number("Equivalent degrees of freedom of the seasonal spline.", minimum=0),
        "residual_sd": number("Root mean square of the residuals.", minimum=0),
    },
    key=["establishment_id", "variable"],
)

DISTANCES = table(
    "distances",
    "Each establishment's donor candidates, nearest first. A pair that is absent is infinitely far apart.",
    {
        "establishment_id": _ID,
        "donor_id": text("The candidate."),
        "rank": integer("1 for the nearest.", minimum=1),
        "kind": text("Geographic where either series is too short.", values=["trajectory", "geographic"]),
        "distance": number("Squared difference in occupancy, or steps between municipalities.", minimum=0),
    },
)

DAYS = table(
    "days",
    "The completed table: a row per open day, and one for a first closed day with departures.",
    {
        "establishment_id": _ID,
        "date": _DATE,
        **_FLOWS,
        "occupied_rooms": _ROOMS,
        "source": text("`observed`, or how the overnight stays were made.", values=[item.name for item in Source]),
        "donor_id": text("The establishment that gave the day.", nullable=True),
        "adjustments": text("What balancing did to the row.", nullable=True),
    },
    rules=[
        *_FLOW_RULES,
        rule("occupied rooms ≤ overnight stays", lambda rows: _at_most(rows, "occupied_rooms", "overnight_stays")),
        rule("guests occupy a room", lambda rows: (rows.occupied_rooms != 0) | (rows.overnight_stays <= TOLERANCE)),
        rule(
            "every day is filled, unless its month has no returns",
            lambda rows: rows.overnight_stays.isna() == (rows.source == Source.no_returns.name),
        ),
    ],
)

DONOR_DAYS = table(
    "donor_days",
    "The completed table as the published donor method fills it, whichever method is chosen for `days`.",
    DAYS.columns,
    rules=DAYS.checks,
)

ORIGINS = table(
    "origins",
    "The completed table by the guests' place of residence. Rows of zeros are left out.",
    {
        "establishment_id": _ID,
        "date": _DATE,
        "origin": text("The guests' place of residence."),
        **_FLOWS,
        "reclassified": number(
            "Staying guests gained or lost where reports change their coding of origins; only if any do.", nullable=True
        ),
    },
    rules=_FLOW_RULES,
).update_column("reclassified", required=False)

PROPOSALS = table(
    "proposals",
    "What the method proposed for each unreported day, before balancing, with the parts it was made from.",
    {
        "establishment_id": _ID,
        "date": _DATE,
        "source": text("What made the proposal.", values=[item.name for item in Source]),
        "arrivals": number("Proposed arrivals.", nullable=True, minimum=0),
        "overnight_stays": number("Proposed overnight stays.", minimum=0),
        "occupied_rooms": number("Proposed occupied rooms.", nullable=True, minimum=0),
    },
    strict=False,
)

DRAWS = table(
    "draws",
    "M draws of each day with something imputed, in columns overnight_stays_1…M, arrivals_1…M and occupied_rooms_1…M.",
    {
        "establishment_id": _ID,
        "date": _DATE,
        "origin_dispersion": number("Variance over mean of an origin's nights; 0 where the mix is known.", minimum=0),
    },
    rules=[_FLOW_RULES[0]],
    strict=False,
)


def _count(description: str) -> object:
    return number(description, nullable=True, minimum=0)


_INDICATORS: dict = {
    "month": _MONTH,
    "arrivals": _count("Guests who arrived."),
    "overnight_stays": _count("Nights spent."),
    "overnight_stays_low": _count("Lower end of the 90% interval; empty for a method without intervals."),
    "overnight_stays_high": _count("Upper end of the 90% interval."),
    "bed_occupancy": _count("Per cent: nights over bed-days on offer."),
    "room_occupancy": _count("Per cent: occupied room-days over room-days on offer, where the rooms are known."),
    "mean_stay": _count("Nights per arrival."),
    "imputed_share": _count("Share of the nights that was not reported, from 0 to 1."),
    "arrivals_residents": _count("Arrivals from the `resident_origins`."),
    "arrivals_non_residents": _count("Arrivals from other known origins."),
    "overnight_stays_residents": _count("Nights from the `resident_origins`."),
    "overnight_stays_non_residents": _count("Nights from other known origins."),
    "establishments": integer("Establishments open on at least one day, counted without weights.", minimum=0),
    "bed_days": _count("Bed places on offer, summed over open days."),
    "open_days": integer("Establishment-days open, counted without weights.", minimum=0),
    "imputed_days_share": _count("Share of the open days that was not reported."),
    "design_share": _count("Share of the open days that the survey did not ask for."),
    "nonresponse_share": _count("Share of the open days that was asked for, and not given or rejected."),
    "arrivals_imputed_share": _count("Share of the arrivals that was not reported."),
    "occupied_rooms_imputed_share": _count("Share of the occupied room-days that was not reported."),
}
_INDICATOR_RULES = [
    rule(
        "the interval holds the estimate",
        lambda rows: (
            _at_most(rows, "overnight_stays_low", "overnight_stays")
            & _at_most(rows, "overnight_stays", "overnight_stays_high")
        ),
    ),
    rule(
        "imputed days are skipped by design or non-response",
        lambda rows: ~((rows.design_share + rows.nonresponse_share - rows.imputed_days_share).abs() > 1e-9),
    ),
]

AGGREGATES = table(
    "aggregates",
    "Monthly indicators and imputation rates by stratum.",
    {"stratum": text("The stratum."), **_INDICATORS},
    key=["stratum", "month"],
    rules=_INDICATOR_RULES,
)

TERRITORIES = table(
    "territories",
    "Monthly indicators and imputation rates by territory.",
    {"territory": text("The territory; `unknown` where the frame gives none."), **_INDICATORS},
    key=["territory", "month"],
    rules=_INDICATOR_RULES,
)

OVERALL = table(
    "overall",
    "Monthly indicators and imputation rates for the whole survey.",
    _INDICATORS,
    key=["month"],
    rules=_INDICATOR_RULES,
)
