"""A file or a data frame, with its states as text and its other columns as they were."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import InputTable, conform, read_table
from imputation_pipeline.files.accounts import recording
from imputation_pipeline.project import input_files
from imputation_pipeline.sequences.layout import find_layout
from imputation_pipeline.sequences.settings import Settings

Data: TypeAlias = pd.DataFrame | InputTable
"""What the public functions take: the caller's frame, or a file as `read` gives it."""


def read(path: Path | str, settings: Settings | None = None) -> InputTable:
    """Read sequences from a file, or from the one file in a folder. Messages then name its rows."""
    settings, path = settings or Settings(), Path(path)
    if path.is_dir():
        found = input_files(path)
        if len(found) != 1:
            remedy = "Keep one file there, with all the sequences."
            raise InputError(f"holds {len(found)} files", file=path, remedy=remedy)
        path = found[0]
    text = read_table(path, (), settings, others="text")
    return _with_own_types(text, settings, lambda others: _typed(path, others, settings))


def as_table(data: Data, settings: Settings) -> InputTable:
    if isinstance(data, InputTable):
        return data
    text = conform(data, "sequences", (), settings, others="text")
    own = data.set_axis(text.frame.index).set_axis(text.frame.columns, axis=1)
    return _with_own_types(text, settings, lambda _: own, keep_id=True)


def _with_own_types(
    text: InputTable, settings: Settings, typed: Callable[[list[str]], pd.DataFrame], *, keep_id: bool = False
) -> InputTable:
    """Only the text shows which columns hold states. The others then get their numbers and dates back."""
    frame = text.strict()
    if frame.empty:
        raise InputError("has no rows", file=text.name)
    layout = find_layout(frame, text.name, settings)
    others = [name for name in frame if name not in layout.states and (keep_id or name != layout.id)]
    if not others:
        return text
    own, frame = typed(others), frame.copy(deep=False)
    for name in own.columns.intersection(others):
        if own[name].dtype.kind != "O" or isinstance(own[name].dtype, pd.CategoricalDtype):
            frame[name] = own[name]
    return replace(text, frame=frame)


def _typed(path: Path, names: list[str], settings: Settings) -> pd.DataFrame:
    """A column with a cell that does not fit the others is left out, and so stays text: nothing in it is lost."""
    with recording():  # the file has been accounted for
        table = read_table(path, (), settings)
    readable = [name for name in names if name not in set(table.problems.column)]
    return pd.DataFrame({name: _whole_if_possible(table.frame[name]) for name in readable})


def _whole_if_possible(column: pd.Series) -> pd.Series:
    """So that a year of birth is not written as 1943.0."""
    whole = column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**53) | column.isna()).all()
    return column.astype("Int64") if whole else column
