"""A project's folder may hold several tables. Each is imputed alone; the results are stored one below another."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from imputation_pipeline import files
from imputation_pipeline.errors import InputError
from imputation_pipeline.project import input_files
from imputation_pipeline.results import notes_table
from imputation_pipeline.tables import backtesting, imputation, reading
from imputation_pipeline.tables.coding import labels
from imputation_pipeline.tables.result import Result
from imputation_pipeline.tables.schemas import INPUT_FILE
from imputation_pipeline.tables.settings import Settings

Frames = Mapping[str, pd.DataFrame | None]


def read(folder: Path, settings: Settings) -> dict[str, pd.DataFrame]:
    """The tables `reported`, `columns` and `notes` of all files in the folder."""
    parts = {}
    for path in input_files(folder):
        members, relative = files.members(path), path.relative_to(folder).as_posix()
        for member in members:
            table = reading.read(member, settings)
            imputation.check_draws(table, settings)
            if INPUT_FILE in table.frame:
                remedy = f'Set `rename = {{ {INPUT_FILE} = "file" }}`.'
                raise InputError("has a name that is reserved", file=member, column=INPUT_FILE, remedy=remedy)
            parts[relative if len(members) == 1 else f"{relative}/{member.name}"] = {
                "reported": table.frame.reset_index(drop=True),
                "columns": table.columns,
                "notes": notes_table(table.notes),
            }
    if not parts:
        raise InputError("holds no table", file=folder)
    return _stacked(parts)


def complete(reported: pd.DataFrame, columns: pd.DataFrame, settings: Settings) -> dict[str, pd.DataFrame]:
    """The tables of each file's `Result`, but for those that reading gave."""
    results = {table.name: imputation.complete(table, settings).tables() for table in _tables(reported, columns)}
    return {name: frame for name, frame in _stacked(results).items() if name not in ("columns", "rejected")}


def backtest(reported: pd.DataFrame, columns: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    scores = {table.name: {"backtest": backtesting.score(table, settings)} for table in _tables(reported, columns)}
    return _stacked(scores)["backtest"]


def results(columns: pd.DataFrame, stored: Frames, settings: Settings) -> dict[str, Result]:
    """Each file's `Result` from the stored tables. The rejected rows and notes are those of all files."""
    found = {}
    for name in _names(columns):
        own = {key: _part(frame, name) for key, frame in {**stored, "columns": columns}.items() if frame is not None}
        own["completed"] = _own_columns(own["completed"], own["columns"])
        kept = {key: frame for key, frame in own.items() if len(frame) or key in ("filled", "notes", "rejected")}
        found[name] = Result(**kept, settings=settings)
    return found


def _names(columns: pd.DataFrame) -> list[str]:
    return columns[INPUT_FILE].unique().tolist() if INPUT_FILE in columns else ["data/tables"]


def _tables(reported: pd.DataFrame, columns: pd.DataFrame) -> Iterator[reading.Table]:
    for name in _names(columns):
        described = _part(columns, name)
        frame = _own_columns(_part(reported, name), described)
        yield reading.Table(name, frame.set_axis(pd.RangeIndex(2, len(frame) + 2)), described)


def _part(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    if INPUT_FILE not in frame:
        return frame
    return frame[frame[INPUT_FILE] == name].drop(columns=INPUT_FILE).reset_index(drop=True)


def _own_columns(frame: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    numbers = columns.column[columns.kind.isin(["number", "binary"])]
    return frame[columns.column.tolist()].astype({name: float for name in numbers if frame[name].dtype.kind == "O"})


def _stacked(parts: Mapping[str, Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """By table, all files' rows. The tables with a shared schema name the file in a column that they have."""
    if len(parts) == 1:
        return dict(*parts.values())
    labelled: dict[str, list[pd.DataFrame]] = {}
    for file, tables in parts.items():
        for name, frame in tables.items():
            if column := {"notes": "subject", "backtest": "target", "pooled": "term"}.get(name):
                frame = frame.assign(**{column: (f"{file}: " + frame[column]).fillna(file)})
            else:
                frame = pd.concat([pd.Series(file, frame.index, "str", INPUT_FILE), frame], axis=1)
            labelled.setdefault(name, []).append(frame)
    return {name: _joined(frames) for name, frames in labelled.items()}


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """A header that holds numbers in one file and text in another is stored as text."""
    joined = pd.concat(frames, ignore_index=True)
    return joined.assign(**{name: labels(cells) for name, cells in joined.items() if cells.dtype == object})
