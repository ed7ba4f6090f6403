"""What the UI shows of a table: its columns, rules, size, first rows and chart."""

import re
from collections.abc import Callable
from typing import Any

import dagster as dg
import pandas as pd

from imputation_pipeline.schemas import Schema
from imputation_pipeline.storage import Table

MOST_COLUMNS = 200
PREVIEW_ROWS, PREVIEW_COLUMNS = 5, 12


def declared(domain: str, schema: Schema) -> dict[str, Any]:
    """The metadata of an asset's definition."""
    columns = [_column(str(name), schema, None) for name in schema.columns]
    return {"dagster/table_name": f"{domain}.{schema.name}", "dagster/column_schema": dg.TableSchema(columns)}


def rules(schema: Schema) -> str:
    """What a table's schema check holds it to, in Markdown."""
    key = [f"one row per {', '.join(schema.unique)}"] if schema.unique else []
    statements = ["each column has its type and range", *key, *(str(check.name) for check in schema.checks)]
    return "Checked before the table is written:\n\n" + "\n".join(f"- {statement}" for statement in statements)


def written(frame: pd.DataFrame | None, schema: Schema, chart: Callable[[pd.DataFrame], Any] | None) -> dict[str, Any]:
    """The metadata of a materialisation. The columns are the frame's, so they include the user's own."""
    if frame is None:
        return {"not_made": "This run has no such table."}
    columns = [_column(str(name), schema, dtype) for name, dtype in frame.dtypes.iloc[:MOST_COLUMNS].items()]
    metadata: dict[str, Any] = {"dagster/row_count": len(frame), "dagster/column_schema": dg.TableSchema(columns)}
    if len(frame):
        metadata["first_rows"] = dg.MetadataValue.md(_markdown(frame.iloc[:PREVIEW_ROWS, :PREVIEW_COLUMNS]))
    if chart and len(frame):
        from imputation_pipeline.reporting import charts

        with charts.styled():
            metadata["chart"] = dg.MetadataValue.md(f"![Chart of {schema.name}]({charts.data_uri(chart(frame), 80)})")
    return metadata


def month(whole: Table, name: str) -> dict[str, Any]:
    """The metadata of one month's materialisation. It also speaks of the whole table, as the asset's page shows it."""
    own = {"dagster/partition_row_count": whole.parts[name].rows} if name in whole.parts else {}
    return own | {"dagster/row_count": whole.rows, "latest_month": max(whole.parts)} if whole.parts else {}


def _column(name: str, schema: Schema, dtype: object) -> dg.TableColumn:
    known = schema.columns.get(name)
    if known is None:
        return dg.TableColumn(name, str(dtype))
    kind = (known.metadata or {}).get("type") or str(dtype or "any")
    return dg.TableColumn(name, kind, known.description, dg.TableColumnConstraints(nullable=known.nullable))


def _markdown(frame: pd.DataFrame) -> str:
    rows = [map(_cell, frame.columns), ["---"] * frame.shape[1], *(map(_cell, row) for row in frame.to_numpy(object))]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def _cell(value: Any) -> str:
    """Users' text stays text: every mark that Markdown could act on is escaped."""
    if pd.isna(value) is True:
        return ""
    text = f"{value:.6g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return re.sub(r"([^\w\s]|_)", lambda mark: f"&#{ord(mark[0])};", " ".join(text[:80].split()))
