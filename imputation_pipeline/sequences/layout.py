"""Which column of the input plays which part."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import header_key
from imputation_pipeline.results import Note
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.strings import periods_held

MOST_STATES = 64
_JUDGED_ROWS = 200

_ID_NAMES = ("id", "unit", "unit_id", "person", "person_id", "pid", "respondent", "respondent_id")
_PERIOD_NAMES = ("period", "time", "wave", "date", "month", "year", "age", "t")
_STATE_NAMES = ("state", "status")
_BEGIN_WORDS, _END_WORDS = {"begin", "start", "from", "first"}, {"end", "stop", "to", "until", "last"}
_DURATION_WORDS = {"duration", "dur", "length"}


@dataclass(frozen=True)
class Layout:
    id: str | None
    covariates: tuple[str, ...]
    weight: str | None
    states: tuple[str, ...] = ()
    """The period columns in wide form; the one column that holds the states in every other form."""
    period: str | None = None
    """The period column in long form, and the column of begins for spells."""
    end: str | None = None
    """The column of ends for spells."""
    in_one_cell: bool = False
    """Whether a cell holds a whole sequence."""
    time_covariates: tuple[tuple[str, ...], ...] = ()
    notes: tuple[Note, ...] = ()

    @property
    def parts(self) -> list[str]:
        """Every column that has a part to play."""
        timed = (name for block in self.time_covariates for name in block)
        return list(filter(None, [self.id, self.period, self.end, self.weight, *self.states, *self.covariates, *timed]))


class _Found(NamedTuple):
    """The columns that the settings or their own headers offer for long form and for spells."""

    state: str | None
    period: str | None
    begin: str | None
    end: str | None


def find_layout(frame: pd.DataFrame, file: str, settings: Settings) -> Layout:
    """The layout that the settings name. What they leave open is inferred, and said in a note."""
    headers = list(frame.columns)
    covariates = tuple(_column(name, headers, file) for name in settings.covariates)
    named = Layout(
        _named(settings.id, _ID_NAMES, headers, file), covariates, _named(settings.weight, (), headers, file)
    )
    if layout := _long_form_or_spells(frame, named, file, settings):
        timed = tuple((_column(name, headers, file),) for name in settings.time_covariates)
        layout = replace(layout, time_covariates=timed)
    else:
        layout = _wide_or_in_one_cell(frame, named, file, settings)
    parts = layout.parts
    for name in parts:
        if parts.count(name) > 1:
            raise InputError(
                "has two roles, but a column can be only one of id, period, state, covariate and weight",
                file=file,
                column=name,
                remedy="Name the column in one setting only.",
            )
    return layout


def _long_form_or_spells(frame: pd.DataFrame, named: Layout, file: str, settings: Settings) -> Layout | None:
    """The layout of a table with several rows per unit; None if the table has no such form."""
    if settings.columns or settings.sequence:
        return None
    headers = list(frame.columns)
    state = _named(settings.state, _STATE_NAMES, headers, file)
    period = _named(settings.period, _PERIOD_NAMES, headers, file)
    found = _Found(state, period, *_spell_columns(headers, file, settings))
    like_spells = _looks_like_spells(frame, named, found, settings)
    if like_spells and not found.end:
        _refuse_durations(headers, file)
    if settings.begin or settings.end or (like_spells and found.end):
        return _spells(frame, named, found, file)
    if _asks_for_rows(settings) or (period and state and _units_repeat(frame, named)):
        return _long_form(frame, named, found, file, settings)
    return None


def _asks_for_rows(settings: Settings) -> bool:
    return any([settings.period, settings.state, settings.begin, settings.end])


def _units_repeat(frame: pd.DataFrame, named: Layout) -> bool:
    return bool(frame[named.id or frame.columns[0]].dropna().duplicated().any())


def _beside_the_spell(frame: pd.DataFrame, named: Layout, found: _Found) -> list[str]:
    """The columns that are left for the state of a spell."""
    return [name for name in frame if name not in (*named.parts, found.begin, found.end)]


def _looks_like_spells(frame: pd.DataFrame, named: Layout, found: _Found, settings: Settings) -> bool:
    """Whether the rows have a begin, and no other column numbers them as periods."""
    if not found.begin:
        return False
    has_own_period = found.period not in (None, found.begin, found.end)
    if has_own_period and (settings.period or _is_a_grid(frame, named.id, found.period)):
        return False
    only_a_state_is_left = _beside_the_spell(frame, named, found) == [found.state]
    return _asks_for_rows(settings) or _units_repeat(frame, named) or only_a_state_is_left


def _spells(frame: pd.DataFrame, named: Layout, found: _Found, file: str) -> Layout:
    state = found.state or _only(_beside_the_spell(frame, named, found))
    note = _read_as("spells", {"id": named.id, "begin": found.begin, "end": found.end, "state": state}, file)
    return replace(named, period=found.begin, end=found.end, states=(str(state),), notes=(note,))


def _long_form(frame: pd.DataFrame, named: Layout, found: _Found, file: str, settings: Settings) -> Layout:
    notes = [_read_as("long form", {"id": named.id, "period": found.period, "state": found.state}, file)]
    could_be_spells = found.begin and found.end and not frame[[named.id, found.begin]].duplicated().any()
    if could_be_spells and not settings.period:
        remedy = f"If the rows are spells, set `begin` to {found.begin} and `end` to {found.end}."
        notes.append(Note("warning", "layout", None, f"Each row was taken as one period. {remedy}"))
    return replace(named, period=found.period, states=(str(found.state),), notes=tuple(notes))


def _only(names: list[str]) -> str | None:
    return names[0] if len(names) == 1 else None


def _read_as(form: str, parts: dict[str, str | None], file: str) -> Note:
    """Say which column plays each part of this form, or refuse it if one is lacking."""
    for part, column in parts.items():
        if column is None:
            cause = f"reading as {form} needs a column for the {part}"
            raise InputError(cause, file=file, remedy=f"Name that column with the setting `{part}`.")
    listed = ", ".join(f"{part} {column}" for part, column in parts.items())
    return Note("info", "layout", None, f"Read as {form}: {listed}.")


def _refuse_durations(headers: list[str], file: str) -> None:
    for name in headers:
        if _DURATION_WORDS & set(header_key(name).split("_")):
            remedy = "Add a column `end` with each spell's last period, which is begin + duration − 1."
            raise InputError("these are spells with a duration but no end", file=file, column=name, remedy=remedy)


def _spell_columns(headers: list[str], file: str, settings: Settings) -> tuple[str | None, str | None]:
    """The columns of begins and ends: those that are named, or the only ones with such a word in their header."""

    def found(name: str | None, words: set[str]) -> str | None:
        alike = [header for header in headers if words & set(header_key(header).split("_"))]
        return _column(name, headers, file) if name else _only(alike)

    begin = settings.begin or (settings.period if settings.end else None)
    return found(begin, _BEGIN_WORDS), found(settings.end, _END_WORDS)


def _is_a_grid(frame: pd.DataFrame, unit: str | None, period: str | None) -> bool:
    """Whether a column numbers the rows as a period does. The age at which spells begin leaves most pairs unused."""
    if unit is None or frame[[unit, period]].dropna().duplicated().any():
        return False
    pairs = frame[unit].nunique() * frame[period].nunique()
    return header_key(str(period)) in ("period", "wave") or 2 * len(frame) > pairs


def _wide_or_in_one_cell(frame: pd.DataFrame, named: Layout, file: str, settings: Settings) -> Layout:
    """The layout of a table with one row per unit."""
    headers, unit, notes = list(frame.columns), named.id, list[Note]()
    blocks = tuple(_block(text, headers, file, settings) for text in settings.time_covariates)
    taken = {named.weight, *named.covariates, *(name for block in blocks for name in block)}
    whole = None if settings.columns else _sequence_column(frame, {unit, *taken}, file, settings)
    if unit is None and not settings.columns and headers[0] not in (whole, *taken) and _names_units(frame):
        unit = headers[0]
    if whole:
        states: tuple[str, ...] = (whole,)
        notes.append(Note("info", "layout", None, f"Each cell of {whole} was read as a whole sequence."))
    elif settings.columns:
        states = _block(settings.columns, headers, file, settings)
    else:
        states = _period_columns(frame, [name for name in headers if name not in {unit, *taken}], notes)
    if not whole:
        check_wide(states, blocks, file)
    if settings.id is None:
        unit = None if unit in states else unit
        notes.append(
            Note(
                "info",
                "layout",
                None,
                f"Units are identified by {f'the column {unit}' if unit else 'their row number'}.",
            )
        )
    return replace(named, id=unit, states=states, in_one_cell=bool(whole), time_covariates=blocks, notes=tuple(notes))


def _sequence_column(frame: pd.DataFrame, taken: set[str | None], file: str, settings: Settings) -> str | None:
    """The column of whole sequences, unless the table has about as many period columns beside it."""
    if settings.sequence:
        return _column(settings.sequence, list(frame.columns), file)
    head = frame.head(_JUDGED_ROWS)
    labels = {name: labels_in(head[name]) for name in frame if name not in taken}
    columns = len(_largest_family(list(labels.values())))
    longest = {name: max(len(str(label)) for label in ("", *own)) for name, own in labels.items()}
    return next((name for name in labels if longest[name] > columns and periods_held(head[name]) > columns), None)


def _named(name: str | None, usual: Sequence[str], headers: list[str], file: str) -> str | None:
    """The column of this name; without a name, the first of the usual ones that the table has."""
    if name is not None:
        return _column(name, headers, file)
    by_key = {header_key(header): header for header in headers}
    return next((by_key[key] for key in usual if key in by_key), None)


def _column(name: str, headers: list[str], file: str) -> str:
    found = _match(name, headers)
    if found is None:
        listed = f"The columns are {', '.join(headers[:12])}{', …' if len(headers) > 12 else '.'}"
        raise InputError(f"no column '{name}'", file=file, remedy=suggestion(name, headers) or listed)
    return found


def _match(name: str, headers: list[str]) -> str | None:
    alike = [name] if name in headers else [header for header in headers if header_key(header) == header_key(name)]
    return _only(alike)


def _block(text: str, headers: list[str], file: str, settings: Settings) -> tuple[str, ...]:
    """The columns of "FIRST:LAST"."""
    ends = _ends_of_range(text, headers, file)
    first, last = _positions(ends, headers, file)
    if first > last:
        raise InputError(f"column {ends[0]} stands after {ends[1]}", file=file, remedy="Name the earlier one first.")
    between = [] if settings.order == "columns" else _numbered_between(headers[first], headers[last], headers)
    return tuple(name for at, name in enumerate(headers) if first <= at <= last or name in between)


def _ends_of_range(text: str, headers: list[str], file: str) -> tuple[str, str]:
    """A header may itself hold a colon, so the text is split at the colon that leaves a header on both sides."""
    splits = [(text[:at].strip(), text[at + 1 :].strip()) for at, sign in enumerate(text) if sign == ":"]
    if not splits:
        raise InputError(f"'{text}' is not a range of columns", file=file, remedy="Write it as FIRST:LAST.")
    for first, last in splits:
        if _match(first, headers) and _match(last, headers):
            return first, last
    return splits[0]


def _positions(ends: tuple[str, str], headers: list[str], file: str) -> list[int]:
    """Where a range's ends stand. They are headers, or else both are positions counted from 1."""
    if all(end.isdecimal() and 1 <= int(end) <= len(headers) and not _match(end, headers) for end in ends):
        return [int(end) - 1 for end in ends]
    return [headers.index(_column(end, headers, file)) for end in ends]


def _numbered_between(first: str, last: str, headers: list[str]) -> list[str]:
    """Where the columns were sorted as text, m2 to m9 stand after m12, yet "m1:m12" means them too."""
    stem = re.split(r"\d+", first)
    if len(stem) != 2:
        return []
    numbers = {name: int(re.sub(r"\D", "", name)) for name in headers if re.split(r"\d+", name) == stem}
    return [name for name, number in numbers.items() if numbers[first] < number < numbers.get(last, 0)]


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
    remedy = "If that is wrong, name the periods with `columns`."
    if stop < max(kin) or len(periods) < max(4, len(others)):
        message = (
            f"Every column was taken as a period, although the labels in {candidates[strangers[0]]} are unlike those "
            "of the other columns."
        )
        notes.append(Note("warning", "layout", None, f"{message} {remedy}"))
        return tuple(candidates)
    level = "warning" if frame[others].isna().any(axis=None) else "info"
    message = (
        f"The columns {periods[0]} to {periods[-1]} were taken as the periods. These other columns were left as they "
        f"are: {', '.join(others)}."
    )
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


def check_wide(states: tuple[str, ...], blocks: tuple[tuple[str, ...], ...], file: str) -> None:
    if len(states) < 2:
        remedy = (
            "Give a column per period. For long form, name the columns with `id`, `period` and `state`. For whole "
            "sequences in one cell, name the column with `sequence`."
        )
        raise InputError("has fewer than two period columns", file=file, remedy=remedy)
    for block in blocks:
        if len(block) != len(states):
            cause = f"the time covariate {block[0]}:{block[-1]} has {len(block)} columns for {len(states)} periods"
            raise InputError(cause, file=file, remedy="Give it a column per period.")
