"""Building blocks for the pandera schemas that state each table, and the check made before any write."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pandas as pd
import pandera.pandas as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaError, SchemaErrors

from imputation_pipeline.errors import CheckFailed

Schema = pa.DataFrameSchema

_checked_later: ContextVar[tuple[Schema, ...]] = ContextVar("checked_later", default=())


def text(description: str, *, nullable: bool = False, values: Sequence[str] | None = None) -> pa.Column:
    """A column of labels, held as strings or as a categorical."""
    checks = [pa.Check(_holds_text, name="holds text")]
    if values is not None:
        checks.append(pa.Check.isin(list(values)))
    return pa.Column(None, checks, nullable=nullable, description=description, metadata={"type": "text"})


def number(
    description: str, *, nullable: bool = False, minimum: float | None = None, maximum: float | None = None
) -> pa.Column:
    """A column of floating-point numbers, of either width."""
    checks = [pa.Check(lambda column: column.dtype.kind == "f", name="holds floats"), *_bounds(minimum, maximum)]
    return pa.Column(None, checks, nullable=nullable, description=description, metadata={"type": "number"})


def integer(description: str, *, nullable: bool = False, minimum: int | None = None) -> pa.Column:
    """A column of whole numbers, of any width."""
    checks = [pa.Check(lambda column: column.dtype.kind in "iu", name="holds integers"), *_bounds(minimum, None)]
    return pa.Column(None, checks, nullable=nullable, description=description, metadata={"type": "integer"})


def date(description: str, *, nullable: bool = False) -> pa.Column:
    """A column of calendar days without a time zone."""
    check = pa.Check(lambda column: pd.api.types.is_datetime64_dtype(column.dtype), name="holds dates")
    return pa.Column(None, check, nullable=nullable, description=description, metadata={"type": "date"})


def boolean(description: str) -> pa.Column:
    return pa.Column(bool, description=description, metadata={"type": "boolean"})


def rule(statement: str, holds: Callable[[pd.DataFrame], Any]) -> pa.Check:
    """An identity over a table. `holds` gives one truth value, or one per row."""

    def as_series(table: pd.DataFrame) -> Any:
        verdict = holds(table)
        return pd.Series(verdict, index=table.index) if getattr(verdict, "ndim", 0) else bool(verdict)

    return pa.Check(as_series, name=statement, error=statement, ignore_na=False, n_failure_cases=5)


def table(
    name: str,
    description: str,
    columns: dict[str, pa.Column],
    *,
    key: Sequence[str] = (),
    rules: Sequence[pa.Check] = (),
    strict: bool = True,
) -> Schema:
    """A table's schema. With `strict=False` it may carry further columns, such as the user's own."""
    return Schema(
        columns, checks=list(rules), unique=list(key) or None, strict=strict, name=name, description=description
    )


def validate(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """`frame` itself, or `CheckFailed` if it breaks its schema. Pandera's own switches cannot turn this check off."""
    try:
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(frame, inplace=True)
    except (SchemaError, SchemaErrors) as error:
        faults = error.schema_errors if isinstance(error, SchemaErrors) else [error]
        cause = "; ".join(map(str, faults))[:1500]
        raise CheckFailed(f"table '{schema.name}' breaks its schema: {cause}") from None
    return frame


def checked(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """`validate`, unless the pipeline will check a table of this schema when it stores it."""
    is_checked_later = any(schema is other for other in _checked_later.get())
    return frame if is_checked_later else validate(frame, schema)


@contextmanager
def checked_when_stored(schemas: Iterable[Schema]) -> Iterator[None]:
    """Within this block `checked` passes over these very schema objects. The caller must `validate` their tables."""
    token = _checked_later.set((*_checked_later.get(), *schemas))
    try:
        yield
    finally:
        _checked_later.reset(token)


def empty(schema: Schema) -> pd.DataFrame:
    """A table without rows that has the schema's columns and types."""
    return typed(pd.DataFrame(), schema)


def typed(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """The schema's columns of `frame`, in order and in their plain types. An absent column is empty."""
    plain = {"text": "str", "number": "float64", "integer": "int64", "date": "datetime64[s]", "boolean": "bool"}
    types = {
        name: "Int64" if column.nullable and column.metadata["type"] == "integer" else plain[column.metadata["type"]]
        for name, column in schema.columns.items()
    }
    if not len(frame):
        return pd.DataFrame({name: pd.array([], dtype=kind) for name, kind in types.items()})
    frame = frame.reindex(columns=list(types)).reset_index(drop=True)
    return frame.astype({name: types[name] for name, dtype in frame.dtypes.items() if dtype != types[name]})


def _holds_text(column: pd.Series) -> bool:
    dtype = column.dtype
    return isinstance(dtype, pd.CategoricalDtype | pd.StringDtype) or pd.api.types.is_string_dtype(column.dropna())


def _bounds(minimum: float | None, maximum: float | None) -> list[pa.Check]:
    lower = [] if minimum is None else [pa.Check.ge(minimum, n_failure_cases=5)]
    return lower + ([] if maximum is None else [pa.Check.le(maximum, n_failure_cases=5)])
