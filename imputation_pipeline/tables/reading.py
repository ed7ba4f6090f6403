"""From a file or a data frame to a table whose columns have kinds."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from imputation_pipeline import files, schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.files.columns import Kind
from imputation_pipeline.results import NO_GAP, Note
from imputation_pipeline.tables import kinds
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

    def of_kind(self, *wanted: str) -> list[str]:
        return self.columns.column[self.columns.kind.isin(wanted)].tolist()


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
        known = _known(files.headers(path, settings), settings)
        table = files.read_table(path, _requests(known), settings)
        frame = table.strict()
        verdicts = _verdicts(frame, known)
        literal = [
            name for name, (kind, _) in verdicts.items() if kind not in (*MODELLED, "empty") and name not in known
        ]
        if literal or Path(path.name).suffix.lower() not in (".csv", ".tsv", ".txt"):
            written = files.read_table(path, (), settings, others="code").frame.reindex(frame.index)
            truths = [name for name in frame if verdicts[name][0] == "binary" and written[name].isin(["True"]).any()]
            verdicts |= dict.fromkeys(truths, ("category", "true or false"))
            frame = frame.assign(**{name: written[name] for name in (*literal, *truths)})
        frame = pd.DataFrame({name: _plain(cells) for name, cells in frame.items()})
        return _table(table.name, frame, verdicts, table.notes)


def prepare(frame: pd.DataFrame, settings: Settings, known: Mapping[str, kinds.Verdict] | None = None) -> Table:
    """A caller's data frame. Its columns keep their types. `known` fixes the kinds, as for rows to be transformed."""
    with naming("table"):
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"must be a pandas DataFrame, not {type(frame).__name__}")
        if known is None:
            known = _known(list(files.conform(frame.iloc[:0], "table", (), settings, others="number").frame), settings)
        table = files.conform(frame, "table", _requests(known), settings)
        typed = table.strict()
        given = frame.set_axis(typed.index).set_axis(typed.columns, axis=1)
        kept = pd.DataFrame({name: _as_given(given[name], typed[name]) for name in typed}, index=typed.index)
        verdicts = _verdicts(kept, known)
        kept = kept.assign(**{name: given[name] for name in kept if verdicts[name][0] not in MODELLED})
        return _table(table.name, kept, verdicts, table.notes)


def _known(headers: list[str], settings: Settings) -> dict[str, kinds.Verdict]:
    by_header = dict.fromkeys(filter(kinds.named_as_identifier, headers), ("identifier", "headed as an identifier"))
    return by_header | kinds.declared(headers, settings)


def _requests(known: Mapping[str, kinds.Verdict]) -> list[files.Column]:
    return [files.Column(name, _READ_AS[kind]) for name, (kind, _) in known.items() if kind in _READ_AS]


def _verdicts(frame: pd.DataFrame, known: Mapping[str, kinds.Verdict]) -> dict[str, kinds.Verdict]:
    return {
        name: known.get(name) or (kinds.detect(name, cells) if cells.notna().any() else ("empty", "no reported value"))
        for name, cells in frame.items()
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


def _table(name: str, frame: pd.DataFrame, verdicts: dict[str, kinds.Verdict], notes: Sequence[Note]) -> Table:
    if frame.empty:
        raise InputError("has no rows" if frame.shape[1] else "has no columns")
    columns = pd.DataFrame(list(verdicts.values()), columns=["kind", "reason"]).assign(
        column=list(verdicts), reported=frame.notna().sum().to_numpy(), missing=frame.isna().sum().to_numpy()
    )
    columns.loc[columns.reported == 0, ["kind", "reason"]] = "empty", "no reported value"
    return Table(name, frame, schemas.checked(schemas.typed(columns, COLUMNS), COLUMNS), (*notes, *_notes(columns)))


def _notes(columns: pd.DataFrame) -> Iterator[Note]:
    if not columns.missing.any():
        yield NO_GAP
    for column in columns.itertuples():
        if column.kind == "empty":
            yield Note("warning", "empty column", column.column, "Nothing was reported, so the column stays empty.")
        elif column.kind not in MODELLED and not column.reason.startswith("named in"):
            left = f", with its empty cells ({column.missing:,})" if column.missing else ""
            message = f"Passed through{left}: {column.reason}. To model it, name it in `categorical` or `numeric`."
            yield Note("warning" if column.missing else "info", "passed through", column.column, message)
