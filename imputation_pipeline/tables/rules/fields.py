"""The columns that rules speak of, as one array of numbers, and the way back into the table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.tables.coding import labels
from imputation_pipeline.tables.methods.base import Floats, Mask
from imputation_pipeline.tables.reading import Table

SIGNIFICANT_DIGITS = 12
"""A column with more digits than this was computed and not reported. Its filled values keep this many."""


@dataclass(frozen=True)
class Field:
    """A column of numbers, or of categories that are coded by their position in `labels`."""

    name: str
    decimals: int = 0
    labels: tuple[str, ...] | None = None
    binary: bool = False
    """Whether it is a number that can only be 0 or 1."""

    @property
    def step(self) -> float:
        """The smallest difference between two reported numbers: 1, or 0.01 for cents."""
        return 10.0**-self.decimals

    @property
    def levels(self) -> int:
        """How many values it can take, or 0 for a quantity."""
        return len(self.labels) if self.labels is not None else 2 * self.binary


def describe(table: Table, names: Iterable[str], further: Mapping[str, set[str]] | None = None) -> tuple[Field, ...]:
    """The fields of some columns. `further` gives categories that a rule names, whether or not they occur."""
    fields, categories = [], table.of_kind("category")
    for name in names:
        cells = table.frame[name].dropna()
        if name in categories or not pd.api.types.is_numeric_dtype(cells):
            fields.append(Field(name, labels=tuple(sorted({*labels(cells).unique(), *(further or {}).get(name, ())}))))
        else:
            distinct = np.unique(_numbers(cells))
            binary = name in table.of_kind("binary") and distinct.tolist() == [0, 1]
            fields.append(Field(name, decimals_of(distinct), binary=binary))
    return tuple(fields)


def decimals_of(numbers: Floats) -> int:
    """The fewest decimals that write all these numbers, apart from floating-point noise."""
    largest = np.abs(numbers).max(initial=0)
    most = max(2, SIGNIFICANT_DIGITS - int(np.ceil(np.log10(largest or 1))))
    return next((n for n in range(most) if (np.abs(numbers.round(n) - numbers) <= 1e-15 * largest).all()), most)


def encode(fields: Iterable[Field], frame: pd.DataFrame) -> Floats:
    """(records, fields), NaN in the gaps and for a category that the field does not have."""
    columns = []
    for field in fields:
        if field.labels is None:
            columns.append(_numbers(frame[field.name]))
        else:
            codes = pd.Index(field.labels).get_indexer(labels(frame[field.name]))
            columns.append(np.where(codes < 0, np.nan, codes))
    return np.column_stack(columns) if columns else np.empty((len(frame), 0))


def written(fields: Iterable[Field], frame: pd.DataFrame, values: Floats) -> pd.DataFrame:
    """`frame` with the fields holding `values`. Only cells that differ are touched, and columns keep their types."""
    fields = tuple(fields)
    before, columns = encode(fields, frame), dict(frame.items())
    for field, old, new in zip(fields, before.T, values.T, strict=True):
        if (differs := differing(old, new)).any():
            put = _with_numbers if field.labels is None else _with_categories
            columns[field.name] = put(field, frame[field.name], differs, new[differs])
    return pd.DataFrame(columns, index=frame.index)


def differing(before: Floats, after: Floats) -> Mask:
    return np.asarray((before != after) & ~(np.isnan(before) & np.isnan(after)))


def _numbers(cells: pd.Series) -> Floats:
    if str(cells.dtype).lower() == "float32":  # 0.1 in single precision is 0.1, and not 0.10000000149
        return cells.to_numpy(np.float32, na_value=np.nan).astype(str).astype(float)
    return cells.to_numpy(float, na_value=np.nan)


def _with_numbers(_field: Field, cells: pd.Series, where: Mask, numbers: Floats) -> pd.Series:
    if cells.dtype.kind in "iu":
        limits, known = np.iinfo(getattr(cells.dtype, "numpy_dtype", cells.dtype)), numbers[~np.isnan(numbers)]
        if not ((known % 1 == 0) & (known >= limits.min) & (known <= limits.max)).all():
            cells = cells.astype(float)
        elif len(known) < len(numbers) and isinstance(cells.dtype, np.dtype):
            cells = cells.astype("Int64")
    mended = cells.array.copy()
    mended[where] = pd.array(numbers, dtype=cells.dtype)
    return pd.Series(mended, cells.index, cells.dtype)


def _with_categories(field: Field, cells: pd.Series, where: Mask, codes: Floats) -> pd.Series:
    """A category is written as the table has it elsewhere, which need not be as text."""
    examples = cells.dropna().drop_duplicates()
    as_given = dict(zip(labels(examples), examples, strict=True))
    is_number = pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells)
    choices = [as_given.get(text, float(text) if is_number else text) for text in field.labels or ()]
    mended = cells.to_numpy(object, copy=True)
    mended[where] = np.array([*choices, None], dtype=object)[np.nan_to_num(codes, nan=-1).astype(int)]
    result = pd.Series(mended, cells.index, object)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        added = [choice for choice in result.dropna().unique() if choice not in cells.cat.categories]
        return result.astype(cells.cat.add_categories(added).dtype)
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iub" and result.isna().any():
        return result.astype("boolean" if cells.dtype.kind == "b" else "Int64")
    return result.astype(cells.dtype)
