"""Read the two waves, from files or frames, with the columns and types that the formula asks for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from imputation_pipeline import files, schemas
from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import Column, InputTable
from imputation_pipeline.project import input_files
from imputation_pipeline.results import REJECTED, Note
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.stats.formula import Formula, parse

MOST_DEFAULT_LEVELS = 20


@dataclass(frozen=True)
class Inputs:
    """Both waves as read, before any row is set aside."""

    previous: InputTable
    first_phase: InputTable
    formula: Formula
    id: str | None
    notes: tuple[Note, ...]


def from_files(previous: Path, first_phase: Path, settings: Settings) -> Inputs:
    return _read(partial(files.read_table, previous), partial(files.read_table, first_phase), settings)


def from_frames(previous: pd.DataFrame, first_phase: pd.DataFrame, settings: Settings) -> Inputs:
    return _read(
        partial(files.conform, previous, "previous"), partial(files.conform, first_phase, "first_phase"), settings
    )


def from_stored(previous: pd.DataFrame, first_phase: pd.DataFrame, settings: Settings) -> Inputs:
    """From frames that were read before, and must not be renamed or converted again."""

    def as_read(name: str, frame: pd.DataFrame, *_: object) -> InputTable:
        return InputTable(name, frame, schemas.empty(REJECTED))

    return _read(partial(as_read, "previous", previous), partial(as_read, "first_phase", first_phase), settings)


def from_folder(folder: Path, settings: Settings) -> Inputs:
    previous = _find(folder, "previous", settings.previous)
    return from_files(previous, _find(folder, "first_phase", settings.first_phase), settings)


def _find(folder: Path, role: str, named: str | None) -> Path:
    found = {path.relative_to(folder).as_posix(): path for path in input_files(folder)}
    if named is not None:
        if named not in found:
            raise InputError(f"has no file '{named}'", file=folder, remedy=suggestion(named, found))
        return found[named]
    letters = {name: "".join(filter(str.isalpha, path.stem.lower())) for name, path in found.items()}
    matches = [name for name in found if role.replace("_", "") in letters[name]]
    if len(matches) != 1:
        count = f"several files ({', '.join(matches)})" if matches else "no file"
        remedy = f'Name one {role}.csv, or set {role} = "FILE" under [second_phase] in imputation.toml.'
        raise InputError(f"has {count} with '{role}' in the name", file=folder, remedy=remedy)
    return found[matches[0]]


def _read(previous: Callable[..., InputTable], first_phase: Callable[..., InputTable], settings: Settings) -> Inputs:
    identifier = Column(settings.id or "id", "code")
    notes = []
    if settings.formula is None:
        formula = _every_column(previous([identifier], settings), [identifier.name, *settings.auxiliary])
        message = (
            f"No formula was given, so the sample was planned for: {formula.text}. If one of these columns is the "
            "response, give a formula that has it left of the ~. A sample that is chosen by its response gives "
            "biased coefficients."
        )
        notes.append(Note("warning", "default formula", None, message))
    else:
        formula = parse(settings.formula)
    if not formula.terms:
        raise InputError("the formula has no term but the intercept", remedy="List the planned regression's terms.")
    columns = _columns(formula, settings.auxiliary, identifier.name)
    earlier = _plain(previous([identifier, *columns], settings))
    current = _plain(first_phase([identifier, *columns], settings))
    if settings.id and settings.id not in current.frame:
        remedy = suggestion(settings.id, current.frame.columns) or "Name the column that identifies a unit with --id."
        raise InputError(f"no column '{settings.id}'", file=current.name, remedy=remedy)
    notes += [*earlier.notes, *current.notes]
    return Inputs(earlier, current, formula, identifier.name if identifier.name in current.frame else None, (*notes,))


def _plain(table: InputTable) -> InputTable:
    """With categoricals as text, so that they sort and compare as they would from a file."""
    categoricals = table.frame.select_dtypes("category").columns
    return replace(table, frame=table.frame.astype(dict.fromkeys(categoricals, "str")))


def _columns(formula: Formula, auxiliary: Sequence[str], identifier: str) -> list[Column]:
    names = list(dict.fromkeys([*formula.columns, *auxiliary]))
    for name in names:
        if name in formula.response_columns and (name in auxiliary or name == formula.response):
            remedy = "Leave it out: a sample chosen by its response gives biased coefficients."
            raise InputError(f"the response '{name}' is also a term or an auxiliary column", remedy=remedy)
        if name == identifier:
            raise InputError(f"the identifier '{name}' is also a term or an auxiliary column", remedy="Leave it out.")
    computed = [factor.node for term in formula.terms for factor in term if factor.node.operation != "column"]
    numbers = {name for node in computed for name in node.columns()}
    return [Column(name, "number" if name in numbers else "auto") for name in names]


def _every_column(previous: InputTable, but: Sequence[str]) -> Formula:
    """A term for each column that varies and holds a few labels, or numbers other than serial ones."""

    def is_term(cells: pd.Series) -> bool:
        if cells.nunique() <= MOST_DEFAULT_LEVELS:
            return cells.nunique() > 1
        numbers = pd.to_numeric(cells.astype(object), errors="coerce").dropna()
        return len(numbers) > len(cells) / 2 and not (numbers.is_unique and (numbers % 1 == 0).all())

    names = [str(name) for name, cells in previous.frame.items() if name not in but and is_term(cells)]
    if not names:
        raise InputError("has no column that could be a term", file=previous.name, remedy="Give --formula.")
    return parse(" + ".join(name if name.isidentifier() else f"`{name}`" for name in names))
