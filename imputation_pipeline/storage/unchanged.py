"""Telling a run's real changes from mere differences in bytes.

A month that is filled alone has other lists of categories than one filled among others, and its sums are added in
another order. Neither is a revision.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa

from imputation_pipeline.storage import parquet
from imputation_pipeline.storage.checksums import Damaged
from imputation_pipeline.storage.vintage import Part, Provenance, Table, Vintage

NOISE = 1e-11
"""Figures made from the same input and settings are the same if they differ by less than this, or this share."""


def with_stored_files(latest: Vintage, new: Vintage, locate: Callable[[str], Path]) -> Vintage:
    """`new`, in which each part that has the cells of the published one keeps the published file."""

    def settled(old: Part | None, part: Part) -> Part:
        if old is None or old.file == part.file or old.rows != part.rows or not part.file.endswith(".parquet"):
            return part
        before, after = latest.provenance[old.provenance], new.provenance[part.provenance]
        same_input = (old.basis or before.inputs) == (part.basis or after.inputs)
        tolerance = NOISE if same_input and _same_settings(before, after) else 0.0
        is_same = _same_cells(locate(old.file), locate(part.file), tolerance)
        return part.model_copy(update={"file": old.file}) if is_same else part

    tables = {}
    for name, table in new.tables.items():
        parts = {key: settled(latest.parts(name).get(key), part) for key, part in table.parts.items()}
        tables[name] = table.model_copy(update={"parts": parts})
    return new.model_copy(update={"tables": tables})


def says_nothing_new(latest: Vintage, new: Vintage) -> bool:
    """Whether both have the same files, settings and marks, though they may have been made on other occasions."""

    if latest.outdated != new.outdated or _contents(latest) != _contents(new):
        return False
    return all(
        _same_settings(latest.provenance[latest.parts(name)[key].provenance], new.provenance[part.provenance])
        for name, table in new.tables.items()
        for key, part in table.parts.items()
    )


def _contents(vintage: Vintage) -> dict[str, object]:
    def of_table(table: Table) -> object:
        parts = {key: (part.file, part.basis) for key, part in table.parts.items()}
        return table.description, table.columns, table.key, parts

    return {name: of_table(table) for name, table in vintage.tables.items()}


def _same_settings(old: Provenance, new: Provenance) -> bool:
    """A setting that came with a new release is not one that the user changed."""
    return all(old.settings[name] == new.settings[name] for name in old.settings.keys() & new.settings.keys())


def _same_cells(published: Path, made: Path, tolerance: float) -> bool:
    try:
        old = parquet.read_arrow([published])
    except Damaged:
        return False  # the new file takes its place
    new = parquet.read_arrow([made])
    return old.schema.equals(new.schema) and all(
        _same_column(before, after, tolerance) for before, after in zip(old.columns, new.columns, strict=True)
    )


def _same_column(old: pa.ChunkedArray, new: pa.ChunkedArray, tolerance: float) -> bool:
    if pa.types.is_floating(old.type):
        return np.allclose(old.to_numpy(), new.to_numpy(), rtol=tolerance, atol=tolerance, equal_nan=True)
    if pa.types.is_dictionary(old.type):
        old, new = old.cast(old.type.value_type), new.cast(new.type.value_type)
    return bool(old.equals(new))
