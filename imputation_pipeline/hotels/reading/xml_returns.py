"""Turn monthly XML returns into raw returns: match, choose among corrections, settle the open days, apply the rules.

The content rules on flows and occupied rooms (XML_7 to XML_10) are edit rules, which every return meets later.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Account, Member, record
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.reading.replacements import precedence, replacement_notes
from imputation_pipeline.hotels.reading.xml_format import MonthlyReturn, parse
from imputation_pipeline.hotels.reading.xml_matching import Match, Register
from imputation_pipeline.hotels.reading.xml_origins import meaning
from imputation_pipeline.hotels.vocabulary import FLOWS
from imputation_pipeline.results import Note
from imputation_pipeline.schemas import checked, typed

ROOM_BLOCK = "HABITACIONES"
SUSPECT_RUN = 7
"""This many days in a row without a guest look like a closure."""


@dataclass(eq=False)
class XmlReturns:
    frame: Frame
    """With the closures that the returns imply."""
    rows: pd.DataFrame | None = None
    rejected: list[dict[str, object]] = field(default_factory=list)
    failures: dict[str, InputError] = field(default_factory=dict)
    """The files that were set aside whole, by name."""
    notes: list[Note] = field(default_factory=list)


def read_xml_returns(files: Mapping[str, Member], frame: Frame) -> XmlReturns:
    """`files` are keyed by the names that the tables give them."""
    read = XmlReturns(frame)
    parts, closures = [], []
    for month, returns in sorted(_current_returns(files, read).items()):
        period, is_open = frame.calendar(pd.DatetimeIndex(np.arange(month, month + 1, dtype="datetime64[D]")))
        beds, rooms = (frame.capacity(name, period) for name in ("beds", "rooms"))
        for name, sent in sorted(returns.items()):
            unit = frame.ids.get_loc(name)
            closed = _further_closed_days(sent, is_open[:, unit])
            closures += [(name, sent.dates[start], sent.dates[stop - 1]) for start, stop in _runs(closed)]
            read.notes += [
                Note(level, topic, name, f"{sent.file} {message}")
                for level, topic, message in _remarks(sent, is_open[:, unit], closed, beds[:, unit], rooms[:, unit])
            ]
            parts.append(_rows(sent, name, is_open[:, unit] & ~closed, read.rejected))
    if parts:
        read.rows = _joined(parts)
    if closures:
        columns = list(schemas.CLOSURES.columns)
        both = pd.concat([frame.closures, typed(pd.DataFrame(closures, columns=columns), schemas.CLOSURES)])
        read.frame = replace(frame, closures=checked(both.sort_values(columns, ignore_index=True), schemas.CLOSURES))
    return read


def _current_returns(files: Mapping[str, Member], read: XmlReturns) -> dict[np.datetime64, dict[str, MonthlyReturn]]:
    """The return that counts, by month and establishment. A broken file replaces nothing."""
    register = Register(read.frame.establishments)
    sound: list[tuple[MonthlyReturn, Match]] = []
    for name in progress.track(sorted(files, key=precedence), "Reading XML returns") if files else []:
        account = Account(str(files[name]), ["XML return"])
        try:
            sent = parse(files[name], name, account)
            match = register.match(sent, files[name])
        except InputError as error:
            read.failures[name] = error
            continue
        sound.append((sent, match))
        account.fact(f"matched by {match.by}")
        account.rows = int(np.count_nonzero(sent.lines))
        account.about = f"{match.establishment_id}, {sent.month}"
        record(account)
        read.notes += [note._replace(subject=name) for note in account.notes]

    current: dict[np.datetime64, dict[str, MonthlyReturn]] = {}
    for sent, (name, _, is_doubtful) in sorted(sound, key=lambda pair: pair[1].is_doubtful):
        returns = current.setdefault(sent.month, {})
        earlier = returns.get(name)
        if is_doubtful and earlier and earlier.registration_number != sent.registration_number:
            read.failures[sent.file] = InputError(
                f"unknown registration number '{sent.registration_number}', and the establishment with this tax "
                "number has sent a return of its own",
                file=files[sent.file],
                column="NUMERO_REGISTRO",
                remedy="Add the establishment to establishments.csv, or have the number corrected.",
            )
            continue
        if is_doubtful:
            message = f"{sent.file} was matched by its tax number, but gives the number '{sent.registration_number}'."
            read.notes.append(Note("warning", "registration number differs", name, message))
        if earlier:
            nights = (pd.Series(each.flows[..., -1].sum(axis=0), each.origins) for each in (earlier, sent))
            read.notes += replacement_notes(name, str(sent.month), earlier.file, sent.file, *nights)
        returns[name] = sent
    return current


def _runs(days: np.ndarray) -> list[list[int]]:
    """Start and stop of each run of true values."""
    return np.flatnonzero(np.diff(days, prepend=False, append=False)).reshape(-1, 2).tolist()


def _further_closed_days(sent: MonthlyReturn, is_open: np.ndarray) -> np.ndarray:
    """A return says how many days were open, not which. Those too many are taken from the longest empty runs.

    The month's occupancy rate depends on their number alone.
    """
    length = len(is_open)
    closed, excess = np.zeros(length, bool), int(is_open.sum()) - sent.days_open
    runs = _runs(is_open & ~sent.has_movements)
    for start, stop in sorted(runs, key=lambda run: (run[0] - run[1], run[0] > 0 and run[1] < length)):
        taken = max(min(excess, stop - start), 0)
        first = stop - taken if stop == length else start
        closed[first : first + taken] = True
        excess -= taken
    return closed


def _remarks(
    sent: MonthlyReturn, is_open: np.ndarray, closed: np.ndarray, beds: np.ndarray, rooms: np.ndarray
) -> Iterator[tuple[str, str, str]]:
    """Level, topic and message of what the statistician should know about a return."""

    def spans(runs: list[list[int]]) -> str:
        return ", ".join(f"{sent.dates[start]} to {sent.dates[stop - 1]}" for start, stop in runs)

    if closed.any():
        yield (
            "warning",
            "closed days assumed",
            f"The return says {sent.days_open} days open, but not which. The empty days {spans(_runs(closed))} were "
            "taken as closed. List the days that really were closed in closures.csv.",
        )
    elif is_open.sum() < sent.days_open:
        message = f"The return says {sent.days_open} days open. The frame has {is_open.sum()}, which were used."
        yield "info", "days open differ", message
    empty = [run for run in _runs(is_open & ~closed & ~sent.has_movements) if run[1] - run[0] >= SUSPECT_RUN]
    if empty and sent.days_open == len(is_open):
        yield (
            "warning",
            "open but empty",
            f"The return claims the whole month open, but has no guest from {spans(empty)}. These empty days lower "
            "the occupancy rate. If they are a seasonal closure, list them in closures.csv.",
        )
    for what, stated, listed in (("beds", sent.beds, beds), ("rooms", sent.rooms, rooms)):
        known = listed[~np.isnan(listed)]
        if len(known) and stated not in known:
            message = f"The return gives {stated} {what}. The frame has {known[-1]:g}, which were used."
            yield "warning", "capacity differs", message
    if sent.recoded:
        codes = "; ".join(f"'{written[:20]}' as {meaning(origin)}" for written, origin in sent.recoded.items())
        yield (
            "warning",
            "origin code not standard",
            f"The return has origin codes that the format lacks. They were read as follows: {codes}.",
        )
    if sent.room_use is None:
        yield "warning", "no rooms in a return", "The return has no occupied rooms, so they count as not reported."


def _room_faults(sent: MonthlyReturn) -> Iterator[tuple[str, np.ndarray]]:
    """The content rules that need what only this format gives, with the days that break them."""
    if sent.room_use is not None:
        nights, occupied = sent.flows[:, :, -1].sum(axis=1), sent.room_use[:, 1:].sum(axis=1)
        extra_beds, doubles = sent.room_use[:, 0], sent.room_use[:, 1]
        yield (
            "as many occupied rooms as guests, yet some used by two (rule XML_11)",
            (occupied == nights) & (doubles > 0),
        )
        yield "more overnight stays than beds and extra beds (rule XML_12)", nights > sent.beds + extra_beds
        yield "more occupied rooms than the return says there are (rule XML_13)", occupied > sent.rooms


def _rows(
    sent: MonthlyReturn, establishment_id: str, is_open: np.ndarray, rejected: list[dict[str, object]]
) -> dict[str, np.ndarray]:
    """A row for each movement, and one of zeros for an open day without any. A day's first row carries its rooms."""
    occupied = np.full(len(is_open), np.nan) if sent.room_use is None else sent.room_use[:, 1:].sum(axis=1)
    has_row = np.asarray(sent.flows.any(axis=2))
    has_row[:, 0] |= (is_open | (occupied > 0)) & ~sent.has_movements
    day, origin = np.nonzero(has_row)
    is_first = np.diff(day, prepend=-1) > 0
    lines = sent.lines[day, origin]
    lines = np.where(lines > 0, lines, sent.room_lines[day].clip(1))
    at_fault = np.zeros(len(is_open), bool)
    for reason, broken in _room_faults(sent):
        for at in np.flatnonzero(broken & ~at_fault):
            place = {"file": sent.file, "row": sent.room_lines[at] or lines[day == at][0], "column": ROOM_BLOCK}
            fault = {"reason": reason, "remedy": "Ask the establishment for a corrected return."}
            rejected.append(place | fault | {"establishment_id": establishment_id, "date": sent.dates[at]})
        at_fault |= broken
    return {
        "establishment_id": np.full(len(day), establishment_id, object),
        "date": sent.dates[day].astype("datetime64[s]"),
        "origin": np.array(sent.origins, object)[origin],
        **dict(zip(FLOWS, sent.flows[day, origin].T.astype(float), strict=True)),
        "occupied_rooms": np.where(is_first, occupied[day], np.nan),
        "file": np.full(len(day), sent.file, object),
        "row": lines.astype(np.int32),
        "unreadable": at_fault[day],
    }


def _joined(parts: list[dict[str, np.ndarray]]) -> pd.DataFrame:
    def column(name: str) -> object:
        values = np.concatenate([part[name] for part in parts])
        if values.dtype != object:
            return values
        codes, labels = pd.factorize(values, sort=True)
        return pd.Categorical.from_codes(codes, pd.Index(labels, dtype="str"))

    return pd.DataFrame({name: column(name) for name in parts[0]}, copy=False)
