"""Apply a clerk's corrections to the raw returns. Where two concern the same day, the later row of the file wins."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import day_numbers
from imputation_pipeline.hotels.editing.edit_rules import IDENTITY, causes_first
from imputation_pipeline.hotels.editing.findings import span
from imputation_pipeline.hotels.reading.xml_returns import ROOM_BLOCK
from imputation_pipeline.hotels.vocabulary import ACTIONS, FLOWS, UNKNOWN_ORIGIN
from imputation_pipeline.results import Note
from imputation_pipeline.schemas import checked, typed

SET, DISTRUST, CONFIRM = (ACTIONS.index(action) for action in ("set", "distrust", "confirm"))
Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Corrected:
    rows: pd.DataFrame
    """The raw returns with the values that were set."""
    rejected: pd.DataFrame
    """What reading set aside, without the faults that a correction mends."""
    action: np.ndarray
    """For each row, the position in `ACTIONS` of the last word on its day, or −1."""
    applied: pd.DataFrame
    """The table `CORRECTIONS`, with a row for each value that was set."""


def apply_corrections(rows: pd.DataFrame, rejected: pd.DataFrame, corrections: pd.DataFrame) -> Corrected:
    if corrections.empty:
        return Corrected(rows, rejected, np.full(len(rows), -1, np.int8), corrections)
    rows, applied = _with_values(rows, corrections[corrections.action == "set"])
    action = np.full(len(rows), -1, np.int8)
    for correction, at in matching_rows(rows, corrections):
        code = ACTIONS.index(correction.action)
        action[at] = np.where((code == SET) & (action[at] == CONFIRM), CONFIRM, code)
    applied = pd.concat([applied, corrections[corrections.action != "set"]]).sort_values("row", kind="stable")
    rows, rejected = _without_mended_faults(rows, rejected, action)
    return Corrected(rows, rejected, action, checked(applied.reset_index(drop=True), schemas.CORRECTIONS))


def matching_rows(rows: pd.DataFrame, corrections: pd.DataFrame) -> Iterator[tuple[Any, np.ndarray]]:
    """Each correction, with the positions of the rows that have its establishment and a date among its days."""
    concerned = np.flatnonzero(rows.establishment_id.isin(corrections.establishment_id.unique()))
    dates = rows.date.to_numpy()[concerned]
    of_unit = pd.Series(concerned).groupby(rows.establishment_id.iloc[concerned].to_numpy(object)).indices
    for correction in corrections.itertuples():
        own = of_unit.get(correction.establishment_id, np.empty(0, int))
        first, last = correction.first_day.to_datetime64(), correction.last_day.to_datetime64()
        yield correction, concerned[own[(dates[own] >= first) & (dates[own] <= last)]]


def _with_values(rows: pd.DataFrame, sets: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows after these corrections, and each value that they set beside the old one."""
    if sets.empty:
        return rows, sets
    touched = np.unique(np.concatenate([at for _, at in matching_rows(rows, sets)]))
    days: dict[tuple[str, pd.Timestamp], list[Row]] = defaultdict(list)
    for row in rows.iloc[touched].to_dict("records"):
        days[row["establishment_id"], row["date"]].append(row)
    origins = {name.lower(): name for name in map(str, rows.origin.dropna().unique())}
    months = rows.date.min(), rows.date.max()
    changes = []
    for correction in sets.itertuples():
        _require_known_months(correction, *months)
        origin = _origin_of(correction, origins)
        for date in pd.date_range(correction.first_day, correction.last_day):
            old = _set(days[correction.establishment_id, date], correction, origin, date)
            changes.append(correction._asdict() | {"first_day": date, "last_day": date, "old_value": old})

    changed = pd.DataFrame([row for day in days.values() for row in day], columns=rows.columns)
    kept = rows.drop(index=rows.index[touched])
    for name in kept.select_dtypes("category"):
        further = pd.Index(changed[name].dropna().unique(), dtype="str").difference(kept[name].cat.categories)
        kept[name] = kept[name].cat.add_categories(further)
    both = pd.concat([kept, changed.astype(kept.dtypes.to_dict())], ignore_index=True)
    return both, typed(pd.DataFrame(changes), schemas.CORRECTIONS)


def _refusal(correction: Any, column: str, cause: str, remedy: str) -> InputError:
    return InputError(cause, file=correction.file, row=int(correction.row), column=column, remedy=remedy)


def _require_known_months(correction: Any, first: pd.Timestamp, last: pd.Timestamp) -> None:
    """A mistyped date would otherwise add whole months to the survey."""
    for column in ("first_day", "last_day"):
        day = getattr(correction, column)
        if pd.isna(first) or not first.to_period("M") <= day.to_period("M") <= last.to_period("M"):
            cause = f"{day.date()} lies outside the months that have returns"
            raise _refusal(correction, column, cause, "Correct the date, or add the figure to the returns.")


def _origin_of(correction: Any, origins: dict[str, str]) -> str | None:
    """As the returns write it."""
    if pd.isna(correction.origin):
        return None
    if correction.origin.lower() == UNKNOWN_ORIGIN:
        return UNKNOWN_ORIGIN
    if correction.origin.lower() not in origins:
        remedy = suggestion(correction.origin, origins.values()) or "Write it as the returns do, or leave it empty."
        raise _refusal(correction, "origin", f"no return has the origin '{correction.origin}'", remedy)
    return origins[correction.origin.lower()]


def _set(day: list[Row], correction: Any, origin: str | None, date: pd.Timestamp) -> float:
    """Set one value among a day's rows, and give the old one. The day's other origins stay as they are."""
    variable, has_rows = correction.variable, bool(day)
    labels = [UNKNOWN_ORIGIN if pd.isna(row["origin"]) else row["origin"] for row in day]
    if origin is None and len(set(labels)) > 1:
        if variable != "occupied_rooms":
            cause = f"the return for {date.date()} has several origins ({', '.join(sorted(set(labels)))})"
            raise _refusal(correction, "origin", cause, "Name the origin whose figure is wrong.")
        old = pd.Series([row[variable] for row in day]).sum(min_count=1)
        for row, label in zip(day, labels, strict=True):
            row[variable] = correction.value if label == labels[0] else np.nan
        return float(old)

    chosen = [row for row, label in zip(day, labels, strict=True) if origin in (None, label)]
    if not chosen:
        # On a reported day, an origin without a row is zero in every flow that the day gives.
        given = {name: 0.0 for name in FLOWS if any(pd.notna(row[name]) for row in day)}
        place = {"file": correction.file, "row": correction.row, "unreadable": False}
        label = origin if origin != UNKNOWN_ORIGIN else None
        keys = {"establishment_id": correction.establishment_id, "date": date, "origin": label}
        chosen = [dict.fromkeys((*FLOWS, "occupied_rooms"), np.nan) | given | keys | place]
        day.extend(chosen)
    olds = [row[variable] for row in chosen if row[variable] != correction.value] or [correction.value]
    for row in chosen:
        row[variable] = correction.value
    return float(olds[0]) if has_rows else np.nan


def _without_mended_faults(
    rows: pd.DataFrame, rejected: pd.DataFrame, action: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A cell that could not be read is mended once it is set, and a clerk's word lifts the XML's rules on rooms."""
    at = np.flatnonzero(rows.unreadable.to_numpy() & np.isin(action, [SET, CONFIRM]))
    if not len(at):
        return rows, rejected
    unreadable, is_mended = rows.unreadable.to_numpy().copy(), np.zeros(len(rejected), bool)
    for position, row in zip(at, rows.iloc[at].to_dict("records"), strict=True):
        of_day = (rejected.file == row["file"]) & (rejected.date == row["date"])
        is_set = rejected.column.isin([name for name in (*FLOWS, "occupied_rooms") if pd.notna(row[name])])
        faults = of_day & ((rejected.column == ROOM_BLOCK) | is_set & (rejected.row == row["row"]).fillna(False))
        unreadable[position] = not faults.any()
        is_mended |= faults.to_numpy(bool)
    return rows.assign(unreadable=unreadable), rejected[~is_mended]


def covered(review: pd.DataFrame, corrections: pd.DataFrame, action: str) -> np.ndarray:
    """For each item, whether its establishment's corrections with this action cover all its days between them."""
    is_covered = np.zeros(len(review), bool)
    starts, ends = day_numbers(review.first_day), day_numbers(review.last_day)
    for name, own in corrections[corrections.action == action].groupby("establishment_id"):
        first, last = day_numbers(own.first_day), day_numbers(own.last_day)
        for at in np.flatnonzero(review.establishment_id == name):
            days = np.arange(starts[at], ends[at] + 1)[:, None]
            is_covered[at] = ((first <= days) & (days <= last)).any(axis=1).all()
    return is_covered


def overlapping(items: pd.DataFrame, correction: Any) -> pd.Series:
    """Whether each item has the correction's establishment and one of its days."""
    own = items.establishment_id == correction.establishment_id
    return own & (items.first_day <= correction.last_day) & (items.last_day >= correction.first_day)


def correction_notes(
    corrected: Corrected, corrections: pd.DataFrame, rejected: pd.DataFrame, settled: pd.DataFrame
) -> Iterator[Note]:
    """A warning for each that does not do what it says. `settled` are the items and totals that they reached."""
    if corrections.empty:
        return
    lost = rejected.dropna(subset=["establishment_id", "date"]).pipe(causes_first)
    eve = pd.Timedelta(days=1)
    around = corrections.assign(first_day=corrections.first_day - eve, last_day=corrections.last_day + eve)
    pairs = zip(matching_rows(corrected.rows, corrections), matching_rows(lost, around), strict=True)
    for (correction, at), (_, near) in pairs:
        if not len(at) and not overlapping(settled, correction).any():
            when = span(correction.first_day, correction.last_day)
            trouble: str | None = f"has no effect: there is no return {when}, and it covers no item of `review`."
        else:
            upheld = corrected.rows.date.iloc[at[corrected.action[at] != DISTRUST]]
            trouble = _still_rejected(lost.iloc[near], upheld) if len(near) and len(upheld) else None
        if trouble:
            message = f"{correction.file}, row {correction.row}: `{correction.action}` {trouble}"
            yield Note("warning", "correction needs a look", correction.establishment_id, message)


def _still_rejected(faults: pd.DataFrame, upheld: pd.Series) -> str | None:
    """What is wrong with a correction that upholds these dates, given the rejections on and beside them."""
    own = faults[faults.date.isin(upheld)]
    if len(own):
        return f"is not enough: {own.date.iloc[0].date()} is still rejected ({own.reason.iloc[0]})."
    beside = faults[faults.reason == IDENTITY.reason]
    if len(beside):
        return f"breaks the identity with the return for {beside.date.iloc[0].date()}, which was rejected instead."
    return None
