"""The rules that a monthly total must meet, alone and beside the accepted days of its month.

A rejected total takes all its origins with it, and its month is imputed as if it had not come. Where only its arrivals
or rooms are at fault, its nights are kept.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import or_else, positions, ratio
from imputation_pipeline.hotels.editing.edit_rules import LARGEST_COUNT, NEGATIVE_REMEDY, Rule
from imputation_pipeline.hotels.monthly_totals import TOTALLED, MonthTotals, month_ordinals
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import TOLERANCE, UNKNOWN_ORIGIN
from imputation_pipeline.results import Note
from imputation_pipeline.schemas import checked, typed

KEY = ["establishment_id", "month"]
EXTRA_BEDS = 1.5
"""A total may need this many times the guests of the establishment's fullest known days."""
FAR_FROM_DAYS, CHANCE_GUESTS = 5, 20
"""A warning comes where the other days must be this many times fuller or emptier than the reported ones."""

_BOTH = "Correct the total or the days."
DUPLICATE = Rule(None, "conflicting duplicate: another row gives another total for this month", "Keep the right row.")
SAME_MONTH = Rule(None, "another row of this establishment and month was rejected", "Correct that row.")
TOTAL_ROW = Rule("origin", "a total beside the month's origins would count its guests twice", "Delete the row.")
CLOSED = Rule("overnight_stays", "guests in a month without an open day", "Correct the total or the closure.")
BELOW_DAYS = Rule("overnight_stays", "the month's total is less than its reported days imply", _BOTH)
ABOVE_DAYS = Rule("overnight_stays", "the month's total is more than its reported days allow", _BOTH)
OVER_BEDS = Rule("overnight_stays", "the month's total is far more than the beds can hold", "Correct it or the beds.")
ARRIVALS = Rule("arrivals", "the month's arrivals do not fit its nights and reported days, and are unused", _BOTH)
ROOMS = Rule("occupied_rooms", "the month's rooms do not fit its nights, days and capacity, and are unused", _BOTH)


def _rejections(rows: pd.DataFrame, rule: Rule) -> pd.DataFrame:
    value = rows[rule.column].astype("str").str.removesuffix(".0") if rule.column else None
    return typed(rows.assign(value=value, date=first_days(rows), **rule._asdict()), schemas.REJECTED)


def first_days(rows: pd.DataFrame) -> pd.Series:
    return pd.to_datetime(rows.month, format="%Y-%m")


def _places(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[["file", "row"]])


def _with_its_month(rows: pd.DataFrame, marked: pd.Series) -> pd.Series:
    return marked.groupby([rows[name] for name in KEY], dropna=False).transform("any")


def judge_rows(rows: pd.DataFrame, unreadable: pd.DataFrame, ids: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The totals that pass the rules for single rows, and the rejections, with those for the `unreadable` cells."""
    at_fault = pd.Series(_places(rows).isin(_places(unreadable)))
    repeats = rows.duplicated([*KEY, "origin", *TOTALLED]) & ~at_fault
    rows, at_fault = rows[~repeats], at_fault[~repeats]
    named = rows.loc[at_fault, ["file", "row", "establishment_id"]].assign(date=first_days(rows[at_fault]))
    rejected = [typed(unreadable.merge(named, how="left"), schemas.REJECTED)]

    is_total = rows.origin.str.lower().isin(["total", "totals", "all"])
    doubled = is_total & _with_its_month(rows, ~is_total) & ~at_fault
    rejected.append(_rejections(rows[doubled], TOTAL_ROW))
    rows = rows.assign(origin=rows.origin.mask(is_total))[~doubled]
    at_fault = at_fault[~doubled]
    for rule, broken in _row_faults(rows, ids):
        rejected.append(_rejections(rows[broken & ~at_fault], rule))
        at_fault |= broken
    lost = _with_its_month(rows, at_fault)
    rejected.append(_rejections(rows[lost & ~at_fault], SAME_MONTH))
    rows = rows[~lost].sort_values(["month", "establishment_id", "origin"], ignore_index=True)
    return checked(rows, schemas.MONTHLY_TOTALS), pd.concat(rejected, ignore_index=True)


def _row_faults(rows: pd.DataFrame, ids: pd.Index) -> Iterator[tuple[Rule, pd.Series]]:
    for name in (*KEY, "overnight_stays"):
        yield Rule(name, f"{name} is empty", "Fill it in."), rows[name].isna()
    unknown = Rule("establishment_id", "unknown establishment", "Add it to the establishments, or correct it.")
    yield unknown, ~rows.establishment_id.isin(ids)
    for name in TOTALLED:
        yield Rule(name, "negative count", NEGATIVE_REMEDY), rows[name] < 0
        yield Rule(name, "count too large to be true", "Correct it."), rows[name] > LARGEST_COUNT
    yield DUPLICATE, rows.duplicated([*KEY, "origin"], keep=False)
    unclear = Rule("origin", "a row without an origin beside rows with one", "Write `unknown`, or delete a total.")
    yield unclear, rows.origin.isna() & _with_its_month(rows, rows.origin.notna())


def judge_beside_days(survey: Survey) -> tuple[Survey, pd.DataFrame, list[Note]]:
    """The survey with the totals that its accepted days leave room for, the rejections, and warnings."""
    rows, notes = _without_unusable_origins(survey)
    survey = _with_totals(survey, rows)
    unit, ordinal = positions(rows.establishment_id, survey.ids), month_ordinals(rows)
    broken: dict[Rule, np.ndarray] = {}
    ceiling = EXTRA_BEDS * _fullest(survey)
    for month in survey.months:
        if totals := survey.totals_of(month):
            at = ordinal == month.ordinal
            for rule, units in _month_faults(survey, month, totals, ceiling):
                broken.setdefault(rule, np.zeros(len(rows), bool))[at] = units[unit[at]]

    stands, rejected, kept = np.ones(len(rows), bool), [], rows.copy()
    for rule, at in broken.items():
        rejected.append(_rejections(rows[at & stands & rows[rule.column].notna()], rule))
        if rule.column == "overnight_stays":
            stands &= ~at
        else:
            kept.loc[at, rule.column] = np.nan
    if stands.any() or len(survey.returns):
        survey = _with_totals(survey, kept[stands].reset_index(drop=True))
    return survey, pd.concat(rejected, ignore_index=True), notes + _warnings(survey)


def _with_totals(survey: Survey, rows: pd.DataFrame) -> Survey:
    return Survey(replace(survey.frame, monthly_totals=rows), survey.returns)


def _without_unusable_origins(survey: Survey) -> tuple[pd.DataFrame, list[Note]]:
    """A total's origins cannot be kept beside reported days that have none. Such a total is summed over them."""
    rows, returns = survey.frame.monthly_totals, survey.returns
    if rows.origin.isna().all() or returns.empty:
        return rows, []
    summed = rows.origin.notna()
    if returns.origin.notna().any():
        days = returns[(returns.origin == UNKNOWN_ORIGIN) & (returns.overnight_stays > 0)]
        months = pd.MultiIndex.from_arrays([days.establishment_id.astype("str"), days.date.dt.strftime("%Y-%m")])
        summed &= pd.MultiIndex.from_frame(rows[KEY]).isin(months)
        summed &= ~_with_its_month(rows, rows.origin == UNKNOWN_ORIGIN)
    if not summed.any():
        return rows, []
    months = rows[summed].groupby(KEY)
    sums = months[list(TOTALLED)].sum(min_count=1).join(months[["file", "row"]].first()).reset_index()
    message = f"{len(sums):,} monthly totals are used without their origins, since the days of their months have none."
    rows = pd.concat([rows[~summed], typed(sums, schemas.MONTHLY_TOTALS)])
    rows = rows.sort_values(["month", "establishment_id", "origin"], ignore_index=True)
    return rows, [Note("warning", "origins of totals unused", None, message)]


def _fullest(survey: Survey) -> np.ndarray:
    """Guests per bed, for each establishment: a full house, its fullest day, or what its totals usually show."""
    whole = survey.whole
    monthly = pd.DataFrame(ratio(survey.total_nights, survey.by_month(whole.beds)))
    usual = monthly.quantile(0.75, interpolation="lower").where(monthly.count() >= 3).to_numpy()
    return np.fmax(np.fmax.reduce(whole.nights / whole.beds, axis=0, initial=1), usual)


def _month_faults(
    survey: Survey, month: pd.Period, totals: MonthTotals, ceiling: np.ndarray
) -> Iterator[tuple[Rule, np.ndarray]]:
    """Each rule with the establishments that break it."""
    days = survey.rows_of(month)
    panel, flows, (least, most) = survey.panel(days), survey.flows(days), survey.night_bounds(days)
    yield CLOSED, (totals.nights > 0) & ~panel.is_open.any(axis=0)
    yield BELOW_DAYS, np.fmin.reduce(totals.beyond(least.sum(axis=0)), axis=1) < -TOLERANCE
    yield ABOVE_DAYS, np.fmax.reduce(totals.beyond(most.sum(axis=0)), axis=1) > TOLERANCE
    room = np.clip(or_else(panel.beds, 0) * ceiling, least.sum(axis=2), most.sum(axis=2))
    yield OVER_BEDS, totals.nights > room.sum(axis=0) + TOLERANCE

    arrivals_left = totals.arrivals_beyond(np.nansum(flows.arrivals, axis=0))
    nights_left = totals.beyond(np.nansum(flows.nights * ~np.isnan(flows.arrivals), axis=0))
    yield ARRIVALS, ((arrivals_left < -TOLERANCE) | (arrivals_left > nights_left + TOLERANCE)).any(axis=1)

    lacks = panel.is_open & np.isnan(panel.occupied_rooms)
    rooms_left = totals.occupied_rooms - np.nansum(panel.occupied_rooms, axis=0)
    guests_left = totals.nights - np.nansum(panel.nights * ~lacks, axis=0)
    most_rooms = np.minimum(guests_left, np.where(lacks, or_else(panel.rooms, np.inf), 0).sum(axis=0))
    no_room = (rooms_left < TOLERANCE) & (guests_left > TOLERANCE)
    yield ROOMS, (rooms_left < -TOLERANCE) | (rooms_left > most_rooms + TOLERANCE) | no_room


def _warnings(survey: Survey) -> list[Note]:
    """Totals that are kept, although they sit badly with the beds or with the reported days."""
    whole, total = survey.whole, survey.total_nights
    reported, given_days, other_days = map(survey.by_month, (whole.nights, whole.reported, whole.missing))
    rest, expected = total - reported, ratio(reported, given_days) * other_days
    larger, smaller = np.maximum(rest, expected), np.minimum(rest, expected)
    is_far = (given_days >= 5) & (other_days >= 5) & (larger > FAR_FROM_DAYS * (smaller + CHANCE_GUESTS))
    notes = []
    for topic, found, what in (
        ("total unlike its days", is_far, "makes the other days far fuller or emptier than the reported ones"),
        ("more guests than beds", total > survey.by_month(whole.beds) + TOLERANCE, "is more than its beds can hold"),
    ):
        for unit in np.flatnonzero(found.any(axis=0)):
            *earlier, last = np.flatnonzero(found[:, unit])
            more = f", as in {len(earlier)} of its earlier months" if earlier else ""
            message = f"Its total of {total[last, unit]:,.0f} for {survey.months[last]} {what}{more}. It is kept."
            notes.append(Note("warning", topic, survey.ids[unit], message))
    return notes
