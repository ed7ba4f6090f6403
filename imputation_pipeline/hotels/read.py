"""Read a survey, from a folder or from data frames, without judging its returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, InputTable, conform, read_table
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import labelled
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.read_frame import (
    CLOSURE_COLUMNS,
    ESTABLISHMENT_COLUMNS,
    NEIGHBOUR_COLUMNS,
    build_frame,
)
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.vocabulary import VARIABLES
from imputation_pipeline.project import input_files
from imputation_pipeline.results import Note, notes_table
from imputation_pipeline.schemas import checked, empty, typed

RETURN_COLUMNS = (
    Column("establishment_id", "code", required=True),
    Column("date", "date", required=True),
    Column("overnight_stays", "number", required=True),
    Column("origin", "code"),
    Column("arrivals", "number"),
    Column("departures", "number"),
    Column("occupied_rooms", "number"),
)
LABEL_COLUMNS = ("establishment_id", "origin", "file")


@dataclass(frozen=True, eq=False)
class RawSurvey:
    """The frame, the returns in the schema `RAW_RETURNS`, and what reading set aside or noted."""

    frame: Frame
    raw_returns: pd.DataFrame
    rejected: pd.DataFrame
    notes: pd.DataFrame


def from_frames(
    establishments: pd.DataFrame,
    returns: pd.DataFrame,
    closures: pd.DataFrame | None,
    neighbours: pd.DataFrame | None,
    settings: Settings,
) -> RawSurvey:
    def take(given: pd.DataFrame, name: str, columns: Sequence[Column]) -> InputTable:
        return conform(given, name, columns, settings, others=None)

    frame, notes = build_frame(
        take(establishments, "establishments", ESTABLISHMENT_COLUMNS),
        None if closures is None else take(closures, "closures", CLOSURE_COLUMNS),
        None if neighbours is None else take(neighbours, "neighbours", NEIGHBOUR_COLUMNS),
    )
    rows, rejected = _raw_rows(take(returns, "returns", RETURN_COLUMNS), "returns")
    return _gathered(frame, [rows], [rejected], notes)


def read_folder(folder: Path, settings: Settings) -> RawSurvey:
    """Tables name a file by its path within `folder`, so that a project can be moved."""
    frame, notes = read_frame(folder, settings)
    paths = return_files(folder)
    parts, rejected, failures = [], [], []
    for path in progress.track(paths, "Reading returns"):
        name = path.relative_to(folder).as_posix()
        try:
            rows, faults = _raw_rows(read_table(path, RETURN_COLUMNS, settings, others=None), name)
        except InputError as error:
            failures.append(error)
            whole_file = {"file": name, "row": error.row, "column": error.column}
            rejected.append(pd.DataFrame([whole_file | {"reason": error.cause, "remedy": error.remedy}]))
        else:
            parts.append(rows)
            rejected.append(faults)
    if len(failures) == len(paths) or len(failures) > max(1, settings.max_rejected * len(paths)):
        raise failures[0]
    return _gathered(frame, parts, rejected, notes)


def read_frame(folder: Path, settings: Settings) -> tuple[Frame, list[Note]]:
    if not folder.is_dir():
        remedy = "Give the folder that holds establishments.csv and the returns."
        raise InputError("is not a folder" if folder.exists() else "no such folder", file=folder, remedy=remedy)

    def read(stem: str, columns: Sequence[Column]) -> InputTable | None:
        found = _named(folder, stem)
        if len(found) > 1:
            raise InputError(f"holds both {found[0].name} and {found[1].name}", file=folder, remedy="Keep one of them.")
        return read_table(found[0], columns, settings, others=None) if found else None

    establishments = read("establishments", ESTABLISHMENT_COLUMNS)
    if establishments is None:
        remedy = "It needs the columns establishment_id, stratum and beds."
        raise InputError("has no establishments.csv (or .xlsx, .parquet)", file=folder, remedy=remedy)
    frame, notes = build_frame(establishments, read("closures", CLOSURE_COLUMNS), read("neighbours", NEIGHBOUR_COLUMNS))
    for path in input_files(folder):
        inside = path.relative_to(folder)
        if len(inside.parts) == 1 and path.stem.lower() not in ("establishments", "closures", "neighbours", "returns"):
            message = "was not read. Returns belong in returns.csv or under returns/."
            notes.append(Note("warning", "file not read", inside.as_posix(), message))
    return frame, notes


def return_files(folder: Path) -> list[Path]:
    under = [path for path in input_files(folder) if path.relative_to(folder).parts[0].lower() == "returns"]
    paths = _named(folder, "returns") + under
    if not paths:
        remedy = "It needs the columns establishment_id, date and overnight_stays."
        raise InputError("has no returns.csv, and no file under returns/", file=folder, remedy=remedy)
    return paths


def _named(folder: Path, stem: str) -> list[Path]:
    return [path for path in input_files(folder) if path.parent == folder and path.stem.lower() == stem]


def _raw_rows(table: InputTable, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One input's rows as raw returns, and a rejection for each row with a cell that could not be read."""
    given, count = table.frame, len(table.frame)
    nothing = labelled(np.full(count, -1, np.int8), pd.Index([], dtype="str"))
    rows = pd.DataFrame(
        {
            "establishment_id": _categorical(given.establishment_id),
            "date": given.date.to_numpy("datetime64[s]"),
            "origin": _categorical(given.origin) if "origin" in given else nothing,
            **{item: given[item].to_numpy(float) if item in given else np.full(count, np.nan) for item in VARIABLES},
            "file": labelled(np.zeros(count, np.int8), pd.Index([name], dtype="str")),
            "row": given.index.to_numpy(np.int32),
            "unreadable": given.index.isin(table.problems.row) if len(table.problems) else np.zeros(count, bool),
        },
        copy=False,
    )
    if not len(table.problems):
        return rows, table.problems
    keys = rows.loc[rows.unreadable, ["row", "establishment_id", "date"]].drop_duplicates("row")
    return rows, table.problems.drop_duplicates("row").assign(file=name).merge(keys, on="row", how="left")


def _categorical(labels: pd.Series) -> pd.Categorical:
    coded = labels.astype("category").array
    return labelled(coded.codes, coded.categories.astype("str"))


def _gathered(frame: Frame, parts: list[pd.DataFrame], rejected: list[pd.DataFrame], notes: list[Note]) -> RawSurvey:
    def joined(name: str) -> object:
        columns = [part[name] for part in parts]
        return union_categoricals(columns) if name in LABEL_COLUMNS else np.concatenate(columns)

    rows = parts[0] if len(parts) == 1 else pd.DataFrame({name: joined(name) for name in parts[0]}, copy=False)
    faults = pd.concat([empty(schemas.REJECTED), *(typed(part, schemas.REJECTED) for part in rejected if len(part))])
    return RawSurvey(frame, checked(rows, schemas.RAW_RETURNS), faults.reset_index(drop=True), notes_table(notes))
