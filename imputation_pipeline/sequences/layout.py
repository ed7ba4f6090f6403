"""Which column of the input plays which part."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import header_key
from imputation_pipeline.results import Note
from imputation_pipeline.sequences.settings import Settings

MOST_STATES = 64

_ID_NAMES = ("id", "unit", "unit_id", "person", "person_id", "pid", "respondent", "respondent_id")
_PERIOD_NAMES = ("period", "time", "wave", "date", "month", "year", "age", "t")
_STATE_NAMES = ("state", "status")


@dataclass(frozen=True)
class Layout:
    id: str | None
    states: tuple[str, ...]
    """The period columns in wide form; the one state column in long form."""
    period: str | None
    """The period column in long form; None in wide form."""
    covariates: tuple[str, ...]
    time_covariates: tuple[tuple[str, ...], ...]
    weight: str | None
    notes: tuple[Note, ...]


def find_layout(frame: pd.DataFrame, file: str, settings: Settings) -> Layout:
    """The layout that the settings name. What they leave open is inferred, and said in a note."""
    headers, notes = list(frame.columns), list[Note]()

    def named(name: str | None, usual: Sequence[str] = ()) -> str | None:
        if name is not None:
            return _column(name, headers, file)
        by_key = {header_key(header): header for header in headers}
        return next((by_key[key] for key in usual if key in by_key), None)

    unit, weight = named(settings.id, _ID_NAMES), named(settings.weight)
    covariates = tuple(_column(name, headers, file) for name in settings.covariates)
    period, state = named(settings.period, _PERIOD_NAMES), named(settings.state, _STATE_NAMES)
    repeats = frame[unit or headers[0]].dropna().duplicated().any()
    if settings.period or settings.state or (period and state and repeats and not settings.columns):
        for part, column in {"id": unit, "period": period, "state": state}.items():
            if column is None:
                raise InputError(f"long form needs a column for the {part}", file=file, remedy=f"Name it by `{part}`.")
        notes.append(Note("info", "layout", None, f"Read in long form: id {unit}, period {period}, state {state}."))
        states: tuple[str, ...] = (str(state),)
        blocks: tuple[tuple[str, ...], ...] = tuple(
            (_column(name, headers, file),) for name in settings.time_covariates
        )
    else:
        period, blocks = None, tuple(_block(text, headers, file) for text in settings.time_covariates)
        taken = {weight, *covariates, *(name for block in blocks for name in block)}
        if settings.columns:
            states = _block(settings.columns, headers, file)
        else:
            if unit is None and headers[0] not in taken and _names_units(frame):
                unit = headers[0]
            states = _period_columns(frame, [name for name in headers if name not in {unit, *taken}], notes)
        if settings.id is None:
            unit = None if unit in states else unit
            notes.append(Note("info", "layout", None, f"Units are named by {unit or 'their row'}."))
        _check_wide(states, blocks, file)

    parts = [unit, period, weight, *states, *covariates, *(name for block in blocks for name in block)]
    for name in parts:
        if name is not None and parts.count(name) > 1:
            raise InputError("is given two parts to play", file=file, column=name, remedy="Check the settings.")
    return Layout(unit, states, period, covariates, blocks, weight, tuple(notes))


def _column(name: str, headers: list[str], file: str) -> str:
    found = _match(name, headers)
    if found is None:
        listed = f"The columns are {', '.join(headers[:12])}{', …' if len(headers) > 12 else '.'}"
        raise InputError(f"no column '{name}'", file=file, remedy=suggestion(name, headers) or listed)
    return found


def _match(name: str, headers: list[str]) -> str | None:
    alike = [name] if name in headers else [header for header in headers if header_key(header) == header_key(name)]
    return alike[0] if len(alike) == 1 else None


def _block(text: str, headers: list[str], file: str) -> tuple[str, ...]:
    """The columns of "FIRST:LAST", by name or else by position from 1. A name may itself hold a colon."""
    splits = [(text[:at].strip(), text[at + 1 :].strip()) for at, sign in enumerate(text) if sign == ":"]
    if not splits:
        raise InputError(f"'{text}' is not a range of columns", file=file, remedy="Write it as FIRST:LAST.")
    ends = next((ends for ends in splits if all(_match(end, headers) for end in ends)), splits[0])
    if all(end.isdecimal() and 1 <= int(end) <= len(headers) and not _match(end, headers) for end in ends):
        first, last = (int(end) - 1 for end in ends)
    else:
        first, last = (headers.index(_column(end, headers, file)) for end in ends)
    if first > last:
        raise InputError(f"column {ends[0]} stands after {ends[1]}", file=file, remedy="Name the earlier one first.")
    return tuple(headers[first : last + 1])


def _names_units(frame: pd.DataFrame) -> bool:
    """Whether the first column has a different value in every row, most of which the second does not have."""
    first = frame.iloc[:, 0]
    if min(frame.shape) < 3 or first.hasnans or not first.is_unique:
        return False
    return len(first) > MOST_STATES or bool(first.isin(frame.iloc[:, 1].dropna()).mean() < 0.5)


def labels_in(column: pd.Series) -> set[Any]:
    return set(column.array.factorize()[1].tolist())


def _period_columns(frame: pd.DataFrame, candidates: list[str], notes: list[Note]) -> tuple[str, ...]:
    """All candidates, unless half or more form a run that shares no label or form of name with those around it."""
    labels = [labels_in(frame[name]) for name in candidates]
    # Headers that differ only in their numbers, as t1 and t12 do, tie columns together as a shared label does.
    kin = _largest_family([own | {(re.sub(r"\d+", "0", name),)} for name, own in zip(candidates, labels, strict=True)])
    # An empty column is a wave that nobody answered. Among the periods, one with a label of its own is a wave too.
    among = range(min(kin, default=0), max(kin, default=0))
    strangers = [at for at, own in enumerate(labels) if at not in kin and len(own) > (at in among)]
    if not strangers or not kin:
        return tuple(candidates)
    first = max((at + 1 for at in strangers if at < min(kin)), default=0)
    stop = min((at for at in strangers if at > min(kin)), default=len(candidates))
    periods, others = candidates[first:stop], candidates[:first] + candidates[stop:]
    remedy = "If that is wrong, name the periods by `columns`."
    if stop < max(kin) or len(periods) < max(4, len(others)):
        message = f"Every column was taken as a period, though {candidates[strangers[0]]} holds other labels."
        notes.append(Note("warning", "layout", None, f"{message} {remedy}"))
        return tuple(candidates)
    level = "warning" if frame[others].isna().any(axis=None) else "info"
    message = f"The periods are {periods[0]} to {periods[-1]}. Left as they are: {', '.join(others)}."
    notes.append(Note(level, "layout", None, f"{message} {remedy}"))
    return tuple(periods)


def _largest_family(labels: list[set[Any]]) -> set[int]:
    """The positions of the most columns that shared labels tie together."""
    families: list[tuple[set[int], set[Any]]] = []
    for position, own in enumerate(labels):
        if len(own) <= MOST_STATES + 1:
            related = [family for family in families if family[1] & own]
            families = [family for family in families if not family[1] & own]
            members, shared = zip(*related, ({position}, own), strict=True)
            families.append((set().union(*members), set().union(*shared)))
    return max((members for members, _ in families), key=len, default=set())


def _check_wide(states: tuple[str, ...], blocks: tuple[tuple[str, ...], ...], file: str) -> None:
    if len(states) < 2:
        remedy = "Give a column per period; for long form, name the columns by `id`, `period` and `state`."
        raise InputError("has fewer than two period columns", file=file, remedy=remedy)
    for block in blocks:
        if len(block) != len(states):
            cause = f"the time covariate {block[0]}:{block[-1]} has {len(block)} columns for {len(states)} periods"
            raise InputError(cause, file=file, remedy="Give it a column per period.")
