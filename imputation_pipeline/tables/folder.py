"""A project's folder may hold several tables. Each is imputed alone; the results are stored one below another."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from imputation_pipeline import files, schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.project import input_files
from imputation_pipeline.results import NO_GAP, Note, notes_table
from imputation_pipeline.tables import backtesting, reading, steps
from imputation_pipeline.tables.coding import labels
from imputation_pipeline.tables.result import Result
from imputation_pipeline.tables.rules import editing, inputs
from imputation_pipeline.tables.rules.binding import header_for
from imputation_pipeline.tables.rules.inputs import Edits
from imputation_pipeline.tables.rules.language import files as rule_files
from imputation_pipeline.tables.rules.language.formulas import RuleSet
from imputation_pipeline.tables.rules.records import last_period, with_weights
from imputation_pipeline.tables.schemas import INPUT_FILE, RULE_FILES
from imputation_pipeline.tables.settings import Settings

Frames = Mapping[str, pd.DataFrame | None]


def read(folder: Path, settings: Settings) -> dict[str, pd.DataFrame]:
    """The tables `reported`, `columns`, `notes`, `rule_files` and `previous` of all files in the folder."""
    settings = with_paths(settings, folder)
    rule_set = rule_files.read(Path(settings.rules), settings) if settings.rules else None
    if rule_set is None:
        inputs.refuse_idle_settings(settings)
    parts = {}
    for name, member in _tables_to_fill(folder, settings, rule_set):
        table = _read_one(member, settings)
        parts[name] = {"reported": table.stored(), "columns": table.columns, "notes": notes_table(table.notes)}
        if rule_set:
            parts[name] |= _edit_tables(table, rule_set, folder, settings)
    if not parts:
        raise InputError("holds no table", file=folder)
    if rule_set and not any("rule_files" in tables for tables in parts.values()):
        raise InputError("names no column of any table", file=settings.rules)
    return _stacked(parts)


def aid_files(folder: Path, settings: Settings) -> list[Path]:
    """The rule file, the files that it includes, and the previous period's table. They may lie outside the folder."""
    settings = with_paths(settings, folder)
    return _aids(rule_files.read(Path(settings.rules), settings) if settings.rules else None, settings)


def _aids(rule_set: RuleSet | None, settings: Settings) -> list[Path]:
    return [Path(name) for name in (*(rule_set.sources if rule_set else ()), settings.previous) if name]


def _tables_to_fill(folder: Path, settings: Settings, rule_set: RuleSet | None) -> Iterator[tuple[str, files.Member]]:
    """Each table with its name in the warehouse. Rule files and last period's table are not among them."""
    aids = {path.resolve() for path in _aids(rule_set, settings)}
    for path in input_files(folder):
        if path.resolve() in aids:
            continue
        members, relative = files.members(path), path.relative_to(folder).as_posix()
        for member in members:
            yield relative if len(members) == 1 else f"{relative}/{member.name}", member


def _read_one(member: files.Member, settings: Settings) -> reading.Table:
    table = with_weights(reading.read(member, settings), settings)
    steps.check_draws(table, settings)
    if INPUT_FILE in table.frame:
        remedy = f'Set `rename = {{ {INPUT_FILE} = "file" }}`.'
        raise InputError("has a name that is reserved", file=member, column=INPUT_FILE, remedy=remedy)
    return table


def with_paths(settings: Settings, folder: Path, *first: Path) -> Settings:
    """The settings with their files found: in the places `first`, in a project's `folder` of tables, or at its top."""
    found = {}
    for setting in ("rules", "previous"):
        if name := getattr(settings, setting):
            places = [place / name for place in (*first, folder, folder.parent.parent)]
            found[setting] = next((place for place in places if place.exists()), places[0])
    return settings.replace(**found)


def complete(
    reported: pd.DataFrame, columns: pd.DataFrame, settings: Settings, **aids: pd.DataFrame | None
) -> dict[str, pd.DataFrame]:
    """The tables of each file's `Result`, but for those that reading gave. `aids` are `rule_files` and `previous`."""
    results = {
        table.name: steps.complete(table, settings, _edits(table, settings, aids)).tables()
        for table in _tables(reported, columns)
    }
    return {name: frame for name, frame in _stacked(results).items() if name not in ("columns", "rejected")}


def backtest(
    reported: pd.DataFrame, columns: pd.DataFrame, settings: Settings, **aids: pd.DataFrame | None
) -> pd.DataFrame:
    scores = {
        table.name: {"backtest": backtesting.score(table, settings, _edits(table, settings, aids))}
        for table in _tables(reported, columns)
    }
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


def _edit_tables(table: reading.Table, rule_set: RuleSet, folder: Path, settings: Settings) -> dict[str, pd.DataFrame]:
    """What editing a table will need. The rules are for each table that has any of their columns."""
    if not any(header_for(name, table.frame.columns) for rule in rule_set.rules for name in rule.columns):
        note = Note(
            "info", "no rules", None, "The rules name no column of this table, so the table was filled without them."
        )
        return {"notes": notes_table([*table.notes, note])}
    system, _ = editing.checked_system(table, rule_set, settings)
    names = [os.path.relpath(name, folder) for name in rule_set.sources]
    tables = {"rule_files": schemas.typed(pd.DataFrame({"file": names, "text": rule_set.sources.values()}), RULE_FILES)}
    tables["notes"] = notes_table(note for note in table.notes if note != NO_GAP)
    if settings.previous:
        tables["previous"] = inputs.read_previous(Path(settings.previous), table, settings).reset_index(drop=True)
        last_period(table, tables["previous"], system.fields, settings.previous)
    return tables


def _edits(table: reading.Table, settings: Settings, aids: Frames) -> Edits | None:
    texts, previous = (
        None if (frame := aids.get(name)) is None else _part(frame, table.name) for name in ("rule_files", "previous")
    )
    if bool(settings.rules) != (texts is not None) or bool(settings.previous) != (previous is not None):
        remedy = "Run tables/reported again."
        raise InputError("the setting `rules` or `previous` has changed since the tables were read", remedy=remedy)
    if texts is None or texts.empty:
        return None
    return Edits(rule_files.parse(dict(zip(texts.file, texts.text, strict=True)), settings), previous)


def _names(columns: pd.DataFrame) -> list[str]:
    return columns[INPUT_FILE].unique().tolist() if INPUT_FILE in columns else ["data/tables"]


def _tables(reported: pd.DataFrame, columns: pd.DataFrame) -> Iterator[reading.Table]:
    for name in _names(columns):
        yield reading.Table.from_stored(name, _part(reported, name), _part(columns, name))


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
