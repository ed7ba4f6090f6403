"""A table as editing sees it: the fields that rules constrain, and what else is known about each record."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from imputation_pipeline import files
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.tables import kinds
from imputation_pipeline.tables.coding import labels
from imputation_pipeline.tables.methods.base import Floats, Indices
from imputation_pipeline.tables.reading import Table, naming
from imputation_pipeline.tables.rules import fields
from imputation_pipeline.tables.rules.binding import header_for
from imputation_pipeline.tables.rules.fields import Field
from imputation_pipeline.tables.settings import Settings

_WEIGHTS = "named in `weights`"


@dataclass(frozen=True)
class Records:
    values: Floats
    """(records, fields), as reported."""
    previous: Floats
    """The same one period earlier, NaN where that is unknown."""
    classes: Indices
    weights: Floats
    numbers: Floats
    """(records, columns): the numbers that are not among the fields."""
    categories: Floats
    """Likewise, the codes of the other categories."""

    @classmethod
    def of(cls, table: Table, own: tuple[Field, ...], settings: Settings) -> "Records":
        frame, values = table.frame, fields.encode(own, table.frame)
        with naming(table.name):
            classes = kinds.resolve(settings.classes, frame.columns, "classes") if settings.classes else None
            weights = _weights(table)
        taken = {classes, *(field.name for field in own)}
        numbers, categories = (
            fields.encode(fields.describe(table, [name for name in table.of_kind(*kind) if name not in taken]), frame)
            for kind in (["number"], ["category", "binary"])
        )
        codes = pd.factorize(labels(frame[classes]), sort=True)[0] + 1 if classes else np.zeros(len(frame), dtype=int)
        return cls(values, np.full(values.shape, np.nan), codes, weights, numbers, categories)


def with_weights(table: Table, settings: Settings) -> Table:
    """The table with its column of weights passed through, so that it is neither changed nor taken for an answer."""
    if not settings.weights:
        return table
    with naming(table.name):
        columns, name = table.columns.copy(), kinds.resolve(settings.weights, table.frame.columns, "weights")
        columns.loc[columns.column == name, ["kind", "reason"]] = "passed", _WEIGHTS
        _weights(table := replace(table, columns=columns))
    return table


def identifier(table: Table) -> str | None:
    """The column that names the rows: the one in `id`, or else the first that looks it."""
    columns = table.columns[table.columns.kind == "identifier"]
    return next(iter([*columns.column[columns.reason == "named in `id`"], *columns.column]), None)


def last_period(table: Table, previous: pd.DataFrame, own: tuple[Field, ...], name: str) -> tuple[Floats, list[Note]]:
    """(records, fields): each unit's numbers in `previous`, which messages call `name`."""
    key = identifier(table)
    if key is None:
        raise InputError(
            "has no column that identifies the units, so they cannot be found in `previous`",
            file=table.name,
            remedy="Set `id`.",
        )
    numbers = [field.name for field in own if field.labels is None]
    wanted = [files.Column(key, "code", required=True), *(files.Column(header, "number") for header in numbers)]
    earlier = files.conform(previous, name, wanted, others=None).strict()
    keys = labels(earlier[key])
    if (twice := keys[keys.duplicated() & keys.notna()]).size:
        raise InputError(
            f"has the unit '{twice.iloc[0]}' twice", file=name, column=key, remedy="Keep one row for each."
        )
    absent = [header for header in numbers if header_for(header, earlier.columns) is None]
    if len(absent) == len(numbers):
        raise InputError("has none of the columns of numbers that the rules name", file=name)
    ours = labels(table.frame[key])
    matched = int((ours.isin(keys) & ours.notna()).sum())
    if not matched:
        remedy = f"Check that both files spell `{key}` alike, leading zeros included."
        raise InputError("has none of the table's units", file=name, column=key, remedy=remedy)
    values = earlier[keys.notna()].set_axis(keys.dropna()).reindex(index=ours, columns=[field.name for field in own])
    values = values.assign(**{field.name: np.nan for field in own if field.labels})
    return values.to_numpy(float), [_note_on_matches(name, matched, len(ours), absent)]


def _note_on_matches(file: str, matched: int, records: int, absent: list[str]) -> Note:
    message = f"Last period's values were found for {matched:,} of {records:,} records."
    if absent:
        message += f" The file lacks the columns {', '.join(absent)}."
    return Note("warning" if matched < records / 4 else "info", "previous", file, message)


def _weights(table: Table) -> Floats:
    names = table.columns.column[table.columns.reason == _WEIGHTS]
    if names.empty:
        return np.ones(len(table.frame))
    cells = table.frame[names.iloc[0]]
    weights = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    if len(bad := np.flatnonzero(~(weights > 0))):
        given = cells.iloc[bad[0]]
        cause = (
            "the weight is missing" if pd.isna(given) else f"a weight must be a positive number, and this is {given}"
        )
        raise InputError(cause, row=int(cells.index[bad[0]]), column=names.iloc[0])
    return weights
