"""Read a survey, from a folder or from data frames, without judging its returns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, InputTable, Member, conform, members, read_table
from imputation_pipeline.files.unread import AbsentColumns
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import labelled
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.reading.read_corrections import CORRECTION_COLUMNS, with_corrections
from imputation_pipeline.hotels.reading.read_events import EVENT_COLUMNS
from imputation_pipeline.hotels.reading.read_frame import (
    CLOSURE_COLUMNS,
    ESTABLISHMENT_COLUMNS,
    NEIGHBOUR_COLUMNS,
    build_frame,
)
from imputation_pipeline.hotels.reading.read_totals import TOTAL_COLUMNS, GivenTotals, given_totals
from imputation_pipeline.hotels.reading.replacements import replaced_rows
from imputation_pipeline.hotels.reading.return_tables import (
    check_origins,
    return_tables,
    totals_in_other_files,
    with_absent_in_returns,
    with_identifiers,
)
from imputation_pipeline.hotels.reading.xml_returns import read_xml_returns
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.vocabulary import VARIABLES
from imputation_pipeline.project import input_files
from imputation_pipeline.results import STOPS_A_RUN, Note, notes_table
from imputation_pipeline.schemas import checked, empty, typed

RETURN_COLUMNS = (
    Column("establishment_id", "code", required=True, role="unit"),
    Column("date", "date", required=True, role="period"),
    Column("overnight_stays", "count", required=True, role="by_part"),
    Column("origin", "code", role="part"),
    Column("arrivals", "count", role="by_part"),
    Column("departures", "count", role="by_part"),
    Column("occupied_rooms", "count", role="of_whole"),
)
STEMS = ("establishments", "closures", "neighbours", "events", "monthly_totals", "corrections", "returns")
LABEL_COLUMNS = ("establishment_id", "origin", "file")


@dataclass(frozen=True, eq=False)
class RawSurvey:
    """The frame, the returns in the schema `RAW_RETURNS`, and what reading set aside or noted."""

    frame: Frame
    raw_returns: pd.DataFrame
    rejected: pd.DataFrame
    notes: pd.DataFrame
    totals: GivenTotals | None = None


def from_frames(
    establishments: pd.DataFrame,
    returns: pd.DataFrame | None,
    closures: pd.DataFrame | None,
    neighbours: pd.DataFrame | None,
    settings: Settings,
    *,
    monthly_totals: pd.DataFrame | None = None,
    events: pd.DataFrame | None = None,
    corrections: pd.DataFrame | None = None,
) -> RawSurvey:
    remarks: list[Note] = []

    def take(given: pd.DataFrame, name: str, columns: Sequence[Column]) -> InputTable:
        table = conform(given, name, columns, settings, others=None)
        remarks.extend(table.notes)
        return table

    listed = take(establishments, "establishments", ESTABLISHMENT_COLUMNS)
    frame, notes = build_frame(
        listed,
        None if closures is None else take(closures, "closures", with_identifiers(CLOSURE_COLUMNS, _ids(listed))),
        None if neighbours is None else take(neighbours, "neighbours", NEIGHBOUR_COLUMNS),
        None if events is None else take(events, "events", EVENT_COLUMNS),
    )
    if corrections is not None:
        frame = with_corrections(
            frame, take(corrections, "corrections", with_identifiers(CORRECTION_COLUMNS, frame.ids))
        )
    totals = None
    if monthly_totals is not None:
        totals = given_totals(
            take(monthly_totals, "monthly_totals", with_identifiers(TOTAL_COLUMNS, frame.ids)),
            "monthly_totals",
            settings,
        )
        if returns is None or returns.empty:
            return replace(_gathered(frame, [], [], remarks + notes), totals=totals)
    table = take(returns, "returns", with_identifiers(RETURN_COLUMNS, frame.ids))
    rows, rejected = _raw_rows(table, "returns")
    return replace(_gathered(frame, [rows], [rejected], remarks + notes), totals=totals)


def read_folder(
    folder: Path, settings: Settings, *, lenient: bool = False, only: Collection[Path] | None = None
) -> RawSurvey:
    """Tables name a file by its path within `folder`, so that a project can be moved.

    A file under returns/ that cannot be read is set aside. With `lenient`, too many of them give a warning.
    With `only`, the other files of returns are left unread.
    """
    try:
        frame, notes = read_frame(folder, settings)
    except AbsentColumns as error:
        files = _return_members(folder, paths)[0] if (paths := return_files(folder)) else {}
        raise with_absent_in_returns(error, files, RETURN_COLUMNS, settings) from None
    totals = None
    if given := _read_beside(folder, "monthly_totals", with_identifiers(TOTAL_COLUMNS, frame.ids), settings, notes):
        totals = given_totals(given, Path(given.name).name, settings)
    paths = [path for path in return_files(folder) if only is None or path in only]
    if not paths and (totals or only is not None):
        return replace(_gathered(frame, [], [], notes), totals=totals)
    files, failures = _return_members(folder, paths)
    sheets = {name: file for name, file in files.items() if file.suffix.lower() != ".xml"}
    count = len(files) - len(sheets) + len(failures)
    xml = read_xml_returns({name: file for name, file in files.items() if file.suffix.lower() == ".xml"}, frame)
    parts, rejected = [] if xml.rows is None else [xml.rows], [pd.DataFrame(xml.rejected)]
    for name, table in return_tables(sheets, with_identifiers(RETURN_COLUMNS, frame.ids), settings):
        count += 1
        if isinstance(table, InputError):
            if "/" not in name:  # returns.csv is the survey's own table, not one return among many
                raise table
            failures[name] = table
            continue
        rows, faults = _raw_rows(table, name)
        parts.append(rows)
        rejected.append(faults)
        notes += [note._replace(subject=name) for note in table.notes]
    failures = dict(sorted((failures | xml.failures).items()))
    whole_files, warnings = _set_aside(failures, count, settings, lenient)
    return replace(_gathered(xml.frame, parts, [*rejected, whole_files], notes + xml.notes + warnings), totals=totals)


def _return_members(folder: Path, paths: list[Path]) -> tuple[dict[str, Member], dict[str, InputError]]:
    """The returns by name, with those in archives, and the archives that cannot be opened."""
    files: dict[str, Member] = {}
    failures = {}
    if not paths:
        remedy = "It needs the columns establishment_id, date and overnight_stays. Or give monthly_totals.csv."
        raise InputError("has no returns.csv, and no file under returns/", file=folder, remedy=remedy)
    for path in paths:
        name = path.relative_to(folder).as_posix()
        try:
            files |= {name if file.inner is None else f"{name}/{file.inner}": file for file in members(path)}
        except InputError as error:
            failures[name] = error
    return files, failures


def _set_aside(
    failures: dict[str, InputError], count: int, settings: Settings, lenient: bool
) -> tuple[pd.DataFrame, list[Note]]:
    """A rejection and a warning for each file that could not be read, or an error if they are too many of `count`."""
    rejected = pd.DataFrame(
        {"file": name, "row": None, "column": error.column, "reason": _with_its_row(error), "remedy": error.remedy}
        for name, error in failures.items()
    )
    notes = [Note("warning", "file set aside", name, f"not used: {error.cause}.") for name, error in failures.items()]
    if len(failures) == count or len(failures) > max(1, settings.max_rejected * count):
        first = next(iter(failures.values()))
        too_many = f" In all, {len(failures):,} of {count:,} files cannot be read; `impute check` lists them."
        remedy = f"{first.remedy or ''}{too_many if count > 1 else ''}".strip()
        error = InputError(first.cause, file=first.file, row=first.row, column=first.column, remedy=remedy)
        if not lenient or count == 1:
            raise error
        notes.append(Note("warning", STOPS_A_RUN, None, str(error)))
    return rejected, notes


def _with_its_row(error: InputError) -> str:
    """In `rejected`, an empty `row` marks a whole file, so the row at fault goes into the reason."""
    return error.cause if error.row is None else f"{error.cause.rstrip('.')} (row {error.row})"


def read_frame(folder: Path, settings: Settings) -> tuple[Frame, list[Note]]:
    if not folder.is_dir():
        remedy = "Give the folder that holds establishments.csv and the returns."
        raise InputError("is not a folder" if folder.exists() else "no such folder", file=folder, remedy=remedy)

    beside = [path for path in input_files(folder) if path.parent == folder]
    remarks: list[Note] = []

    def read(stem: str, columns: Sequence[Column]) -> InputTable | None:
        return _read_beside(folder, stem, columns, settings, remarks)

    establishments = read("establishments", ESTABLISHMENT_COLUMNS)
    if establishments is None:
        remedy = "It needs the columns establishment_id, stratum and beds."
        raise InputError("has no establishments.csv (or .xlsx, .parquet)", file=folder, remedy=remedy)
    frame, notes = build_frame(
        establishments,
        read("closures", with_identifiers(CLOSURE_COLUMNS, _ids(establishments))),
        read("neighbours", NEIGHBOUR_COLUMNS),
        read("events", EVENT_COLUMNS),
    )
    if corrections := read("corrections", with_identifiers(CORRECTION_COLUMNS, frame.ids)):
        frame = with_corrections(frame, corrections)
    for path in beside:
        if _stem(path) not in STEMS:
            message = "The file was not read. Returns belong in returns.csv or under returns/."
            notes.append(Note("warning", "file not read", path.name, message))
    return frame, remarks + notes


def _ids(establishments: InputTable) -> list[str]:
    return establishments.frame.establishment_id.dropna().tolist()


def _read_beside(
    folder: Path, stem: str, columns: Sequence[Column], settings: Settings, notes: list[Note]
) -> InputTable | None:
    """The folder's table of that name, if it has one. What reading remarks on is added to `notes`."""
    found = [path for path in input_files(folder) if path.parent == folder and _stem(path) == stem]
    if len(found) > 1:
        raise InputError(f"holds both {found[0].name} and {found[1].name}", file=folder, remedy="Keep one of them.")
    if not found:
        return None
    table = read_table(found[0], columns, settings, others=None)
    notes.extend(note._replace(subject=found[0].name) for note in table.notes)
    return table


def return_files(folder: Path) -> list[Path]:
    return [path for path in input_files(folder) if _stem(Path(path.relative_to(folder).parts[0])) == "returns"]


def _stem(path: Path) -> str:
    """The name without its ending, which may be a double one such as .csv.gz."""
    return Path(path.name.lower().removesuffix(".gz")).stem


def _raw_rows(table: InputTable, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One input's rows as raw returns, and a rejection for each row with a cell that could not be read."""
    given, count = table.frame, len(table.frame)
    unreadable = np.zeros(count, bool)
    unreadable[table.problem_positions] = True
    nothing = labelled(np.full(count, -1, np.int8), pd.Index([], dtype="str"))
    rows = pd.DataFrame(
        {
            "establishment_id": _categorical(given.establishment_id),
            "date": given.date.to_numpy("datetime64[s]"),
            "origin": _categorical(given.origin) if "origin" in given else nothing,
            **{item: given[item].to_numpy(float) if item in given else np.full(count, np.nan) for item in VARIABLES},
            "file": labelled(np.zeros(count, np.int8), pd.Index([name], dtype="str")),
            "row": given.index.to_numpy(np.int32),
            "unreadable": unreadable,
        },
        copy=False,
    )
    if not len(table.problems):
        return rows, table.problems
    positions, first = np.unique(table.problem_positions, return_index=True)
    keys = {key: rows[key].array[positions] for key in ("establishment_id", "date")}
    return rows, table.problems.iloc[first].assign(file=name, **keys)


def _categorical(labels: pd.Series) -> pd.Categorical:
    coded = labels.astype("category").array
    return labelled(coded.codes, coded.categories.astype("str"))


def _gathered(frame: Frame, parts: list[pd.DataFrame], rejected: list[pd.DataFrame], notes: list[Note]) -> RawSurvey:
    def joined(name: str) -> object:
        columns = [part[name] for part in parts]
        return union_categoricals(columns) if name in LABEL_COLUMNS else np.concatenate(columns)

    parts = parts or [_raw_rows(conform(empty(schemas.RAW_RETURNS), "returns", RETURN_COLUMNS), "returns")[0]]
    rows = parts[0] if len(parts) == 1 else pd.DataFrame({name: joined(name) for name in parts[0]}, copy=False)
    pa.default_memory_pool().release_unused()  # Arrow would keep the memory in which it read the files
    check_origins(rows)
    faults = pd.concat([empty(schemas.REJECTED), *(typed(part, schemas.REJECTED) for part in rejected if len(part))])
    replaced, replacements = replaced_rows(rows)
    if replacements:
        gone = pd.MultiIndex.from_frame(rows.loc[replaced & rows.unreadable, ["file", "row"]])
        faults = faults[~pd.MultiIndex.from_frame(faults[["file", "row"]]).isin(gone)]
        rows, notes = rows[~replaced].reset_index(drop=True), notes + replacements
    if len(parts) > 1:
        is_total, remarks = totals_in_other_files(rows)
        rows, notes = rows[~is_total].reset_index(drop=True) if is_total.any() else rows, notes + remarks
    return RawSurvey(frame, checked(rows, schemas.RAW_RETURNS), faults.reset_index(drop=True), notes_table(notes))
