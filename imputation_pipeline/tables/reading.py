"""From a file or a data frame to a table whose columns have kinds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from imputation_pipeline import files, schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.files.columns import Kind
from imputation_pipeline.results import Note
from imputation_pipeline.tables import doubts, kinds, limits, marks
from imputation_pipeline.tables.schemas import COLUMNS, MODELLED
from imputation_pipeline.tables.settings import Settings

_READ_AS: dict[str, Kind] = {"identifier": "code", "passed": "code", "category": "text", "number": "number"}


@dataclass(frozen=True)
class Table:
    name: str
    frame: pd.DataFrame
    """As given, but that every mark for a missing value is a gap. Indexed by the rows that messages name."""
    columns: pd.DataFrame
    """In the layout of `COLUMNS`."""
    notes: tuple[Note, ...] = ()
    limits: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """By column: `low` and `high` of the cells such as `<0.4`, by row. They are gaps in `frame`."""

    @classmethod
    def from_stored(cls, name: str, frame: pd.DataFrame, columns: pd.DataFrame) -> "Table":
        """The reverse of `stored`. Numbers may come as text, if another file has text under their header."""
        frame = frame[columns.column.tolist()].set_axis(pd.RangeIndex(2, len(frame) + 2))
        numbers = columns.column[columns.kind.isin(["number", "binary"])]
        read = {header: limits.from_text(frame[header]) for header in numbers if frame[header].dtype.kind == "O"}
        frame = frame.assign(
            **{header: _plain(cells) if len(ends) else cells for header, (cells, ends) in read.items()}
        )
        return cls(name, frame, columns, (), {header: ends for header, (_, ends) in read.items() if len(ends)})

    def stored(self) -> pd.DataFrame:
        """The frame as one table, with the limits written into their cells."""
        written = {name: limits.as_text(self.frame[name], ends) for name, ends in self.limits.items()}
        return self.frame.assign(**written).reset_index(drop=True)

    def of_kind(self, *wanted: str) -> list[str]:
        return [name for name, kind in self._kinds if kind in wanted]

    @cached_property
    def _kinds(self) -> list[tuple[str, str]]:
        return list(zip(self.columns["column"], self.columns["kind"], strict=True))


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Add the file to any `InputError` that lacks one."""
    try:
        yield
    except InputError as error:
        raise InputError(
            error.cause, file=error.file or file, row=error.row, column=error.column, remedy=error.remedy
        ) from None


def read(path: Path | files.Member, settings: Settings) -> Table:
    """A file. Identifiers and free text are taken letter for letter, so that 007 and NA stay."""
    with naming(path):
        headers = files.headers(path, settings)
        known = _known(headers, settings)
        typed = _typed(partial(files.read_table, path), headers, known, settings)
        frame, verdicts = typed.frame, _verdicts(typed, known, settings)
        literal = [
            name for name, (kind, _) in verdicts.items() if kind not in (*MODELLED, "empty") and name not in known
        ]
        if literal or Path(path.name).suffix.lower() not in (".csv", ".tsv", ".txt"):
            written = files.read_table(path, (), settings, others="code").frame.reindex(frame.index)
            truths = [name for name in frame if verdicts[name][0] == "binary" and written[name].isin(["True"]).any()]
            verdicts |= dict.fromkeys(truths, ("category", "true or false"))
            frame = frame.assign(**{name: written[name] for name in (*literal, *truths)})
        frame = pd.DataFrame({name: _plain(cells) for name, cells in frame.items()})
        return _table(typed._replace(frame=frame), verdicts)


def prepare(frame: pd.DataFrame, settings: Settings, known: Mapping[str, kinds.Verdict] | None = None) -> Table:
    """A caller's data frame. Its columns keep their types. `known` fixes the kinds, as for rows to be transformed."""
    with naming("table"):
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"must be a pandas DataFrame, not {type(frame).__name__}")
        headers = list(files.conform(frame.iloc[:0], "table", (), settings, others="number").frame)
        known = _known(headers, settings) if known is None else known
        typed = _typed(partial(files.conform, frame, "table"), headers, known, settings)
        given = frame.set_axis(typed.frame.index).set_axis(typed.frame.columns, axis=1)
        kept = pd.DataFrame({name: _as_given(given[name], cells) for name, cells in typed.frame.items()}, given.index)
        verdicts = _verdicts(typed._replace(frame=kept), known, settings)
        kept = kept.assign(**{name: given[name] for name in kept if verdicts[name][0] not in MODELLED})
        return _table(typed._replace(frame=kept), verdicts)


class _Typed(NamedTuple):
    name: str
    frame: pd.DataFrame
    notes: Sequence[Note]
    limits: dict[str, pd.DataFrame]


def _typed(
    source: Callable[..., files.InputTable], headers: list[str], known: Mapping[str, kinds.Verdict], settings: Settings
) -> _Typed:
    """The shared reader has marks for a whole table. A column with marks or limits of its own is read again."""
    common, own = marks.split(settings.missing, headers)
    table = source(_requests(known), settings.replace(missing=common))
    numbers = [name for name, (kind, _) in known.items() if kind == "number"]
    limited = limits.marks_in(table, numbers, [name for name in known if name not in numbers], own)
    special = [*own, *limited]
    frame = _strict(table, [name for name in (*table.frame, None) if name not in special])
    for further, names in _by_further_marks(own, limited).items():
        as_numbers = {name: ("number", "") for name in names if name in limited}
        again = source(_requests({**known, **as_numbers}), settings.replace(missing=(*common, *sorted(further))))
        frame = frame.assign(**_strict(again, names)[names])
    written = source((), settings, others="code").frame if limited else frame
    bounds = {name: limits.bounds(written[name].reindex(frame.index), frame[name], limited[name]) for name in limited}
    notes = _still_true(table.notes, frame, special) + [limits.note(name, ends) for name, ends in bounds.items()]
    return _Typed(table.name, frame, notes, bounds)


def _by_further_marks(own: Mapping[str, set[str]], limited: Mapping[str, set[str]]) -> dict[frozenset[str], list[str]]:
    """The columns that share the same marks and limits, which one further reading serves."""
    columns: dict[frozenset[str], list[str]] = {}
    for name in {**own, **limited}:
        columns.setdefault(frozenset(own.get(name, set()) | limited.get(name, set())), []).append(name)
    return columns


def _still_true(notes: Sequence[Note], frame: pd.DataFrame, read_again: list[str]) -> list[Note]:
    """The first reading's notes, without those about stray text that the second reading explained."""
    solved = tuple(f"Column {name} is mostly numbers" for name in read_again if frame[name].dtype.kind == "f")
    return [note for note in notes if not note.message.startswith(solved)]


def _strict(table: files.InputTable, names: Sequence[str | None]) -> pd.DataFrame:
    """The frame, unless a cell of these columns cannot be read. None stands for the faults of whole rows."""
    columns = table.problems.column
    return replace(table, problems=table.problems[columns.isin(names) | (columns.isna() & (None in names))]).strict()


def _known(headers: list[str], settings: Settings) -> dict[str, kinds.Verdict]:
    by_header = dict.fromkeys(filter(kinds.named_as_identifier, headers), ("identifier", kinds.HEADED_IDENTIFIER))
    return by_header | kinds.declared(headers, settings)


def _requests(known: Mapping[str, kinds.Verdict]) -> list[files.Column]:
    return [files.Column(name, _READ_AS[kind]) for name, (kind, _) in known.items() if kind in _READ_AS]


def _verdicts(typed: _Typed, known: Mapping[str, kinds.Verdict], settings: Settings) -> dict[str, kinds.Verdict]:
    known = {**dict.fromkeys(typed.limits, ("number", "numbers, and limits such as <1")), **known}
    return {
        name: known.get(name)
        or (kinds.detect(name, cells, settings.date_order) if cells.notna().any() else ("empty", "no reported value"))
        for name, cells in typed.frame.items()
    }


def _as_given(given: pd.Series, typed: pd.Series) -> pd.Series:
    """The caller's own cells, unless they are text that had to be read."""
    if given.dtype == typed.dtype:
        return typed
    if given.dtype == object and pd.api.types.infer_dtype(given) == "string" and typed.dtype.kind != "f":
        return typed.astype(object)
    if pd.api.types.infer_dtype(given) in ("string", "mixed", "mixed-integer", "empty"):
        return typed
    if given.dtype == object and typed.dtype.kind == "f":
        return typed
    return given.mask(typed.isna()) if (typed.isna() & given.notna()).any() else given


def _plain(cells: pd.Series) -> pd.Series:
    """Whole numbers as integers, also where they were read as text and lose nothing by it."""
    reported = cells.dropna()
    if cells.dtype.kind == "f":
        whole = ((reported % 1 == 0) & (reported.abs() < 2**53)).all()
    else:
        cells = cells.astype("str")
        whole = reported.astype("str").str.fullmatch(r"0|-?[1-9]\d{0,14}").all()
    return cells.astype("Int64") if whole and len(reported) else cells


def _table(typed: _Typed, verdicts: dict[str, kinds.Verdict]) -> Table:
    frame = typed.frame
    if frame.empty:
        raise InputError("has no rows" if frame.shape[1] else "has no columns")
    columns = pd.DataFrame(list(verdicts.values()), columns=["kind", "reason"]).assign(
        column=list(verdicts), reported=frame.notna().sum().to_numpy(), missing=frame.isna().sum().to_numpy()
    )
    columns.loc[columns.reported == 0, ["kind", "reason"]] = "empty", "no reported value"
    notes = (*typed.notes, *doubts.about_columns(frame, columns))
    return Table(typed.name, frame, schemas.checked(schemas.typed(columns, COLUMNS), COLUMNS), notes, typed.limits)
