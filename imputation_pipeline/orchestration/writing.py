"""What one step adds to its run's draft: files, and the record of which parts of which tables they replace."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from imputation_pipeline import __version__, schemas
from imputation_pipeline.orchestration import display, sources
from imputation_pipeline.orchestration.types import StoredType, TableType
from imputation_pipeline.settings import JobSettings
from imputation_pipeline.storage import WHOLE, Alert, Change, Draft, Part, Provenance, Table, parquet
from imputation_pipeline.storage.view import MonthPlan, rows_by_month
from imputation_pipeline.storage.vintage import Column

GATHERED = ("rejected", "notes")
"""The tables to which any step may add rows, as a part of its own."""
MOST_ROWS_DRAWN = 100_000
"""A monthly table up to this size is drawn whole. Of a larger one, only the run's months are drawn."""

Shown = dict[Any, dict[str, Any]]
"""The metadata of each materialisation, by month. A table without months has the one key None."""


class StepOutput:
    def __init__(self, draft: Draft, domain: str, settings: JobSettings) -> None:
        self.draft, self.domain = draft, domain
        self.plan: MonthPlan | None = None
        self.measures: Mapping[str, Mapping[str, float]] = {}
        self.alerts: list[Alert] = []
        self.added: set[StoredType] = set()
        self._tables: dict[str, Table] = {}
        self._removed: dict[str, list[str]] = {}
        listed = draft.state().parts(f"{domain}.{sources.INPUT_FILES.name}")
        self._provenance = Provenance(
            version=__version__,
            code=sources.code_version(domain),
            settings=settings.model_dump(mode="json"),
            inputs=listed[WHOLE].file if listed else None,
        )

    def change(self) -> Change:
        provenance = {self._provenance.key: self._provenance}
        return Change(tables=self._tables, removed=self._removed, provenance=provenance, alerts=self.alerts)

    def add_input_files(self, files: pd.DataFrame) -> None:
        """Comes before the step's tables, since their provenance names this list."""
        content = parquet.encoded(files)
        self._provenance = self._provenance.model_copy(update={"inputs": self.draft.put(content, ".parquet")})
        self._put(sources.INPUT_FILES, [(WHOLE, len(files), content)])

    def add_rows(self, kind: Any, part: str, rows: pd.DataFrame | None) -> None:
        """Replace one part of `rejected` or `notes`."""
        self._removed[kind.stored_as] = [part]
        if rows is not None and len(rows):
            rows = self.with_short_paths(schemas.validate(rows, kind.schema))
            self._put(kind.schema, [(part, len(rows), parquet.encoded(rows))])

    def add(self, kind: StoredType, value: Any) -> Shown:
        """Keep an asset's value, and give what the UI shows of it."""
        self.added.add(kind)
        if not isinstance(kind, TableType):
            page = Part(file=self.draft.put(value.encode(), ".html"), rows=0, provenance=self._provenance.key)
            self._tables[kind.stored_as] = Table(parts={WHOLE: page})
            return {None: display.page(self.draft.store.project, self.domain)}
        if kind.month:
            return self._add_months(kind, kind.month, value)
        if kind.schema.name in GATHERED:
            # The steps have stored its rows. This empty part makes the table exist even if there are none.
            self._put(kind.schema, [("00", 0, parquet.encoded(schemas.empty(kind.schema)))])
        else:
            self._removed[kind.stored_as] = [WHOLE]
            self._put(kind.schema, [] if value is None else [(WHOLE, len(value), parquet.encoded(value))])
        return {None: display.written(value, kind.schema, kind.chart)}

    def unchanged(self, kind: TableType, months: Iterable[str]) -> Shown:
        """What the UI shows of months that the run asked for and left alone, such as frozen ones."""
        whole = self._whole(kind)
        return {month: display.month(whole, month) for month in months}

    def with_short_paths(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Files are named from the project folder, so that a project gives the same tables wherever it lies."""
        prefix = str(self.draft.store.project.root / "_")[:-1]
        named = [name for name in ("file", "subject", "message", "value", "remedy") if name in rows]
        return rows.assign(**{name: rows[name].astype("str").str.replace(prefix, "", regex=False) for name in named})

    def _add_months(self, kind: TableType, column: str, frame: pd.DataFrame | None) -> Shown:
        """Rows of other months than the plan's, which a step computed as context, are left out."""
        assert self.plan is not None
        months = sorted(self.plan.replaced)
        self._removed[kind.stored_as] = [*months, *self.plan.dropped]
        rows = [] if frame is None else rows_by_month(frame, column, months)
        contents = [] if frame is None else parquet.encoded_parts(frame, rows)
        self._put(kind.schema, zip(months, map(len, rows), contents, strict=False))

        whole = self._whole(kind)
        shown: Shown = {month: display.month(whole, month) | dict(self.measures.get(month, {})) for month in months}
        if months:
            is_small = kind.chart and frame is not None and len(frame) < whole.rows <= MOST_ROWS_DRAWN
            drawn = self.draft.read(whole.files) if is_small else frame
            shown[months[-1]] = display.written(drawn, kind.schema, kind.chart) | shown[months[-1]]
        return shown

    def _whole(self, kind: TableType) -> Table:
        return self.draft.state().after([self.change()]).tables.get(kind.stored_as, Table())

    def _put(self, schema: schemas.Schema, pieces: Iterable[tuple[str, int, bytes]]) -> None:
        """Each piece is a part's key, its number of rows and its content."""
        bases = self.plan.replaced if self.plan else {}
        parts = {
            key: Part(
                file=self.draft.put(content, ".parquet"),
                rows=rows,
                provenance=self._provenance.key,
                basis=bases.get(key),
            )
            for key, rows, content in pieces
        }
        columns = {
            str(name): Column(type=(column.metadata or {}).get("type", ""), description=column.description or "")
            for name, column in schema.columns.items()
        }
        self._tables[f"{self.domain}.{schema.name}"] = Table(
            description=schema.description or "", columns=columns, key=schema.unique or [], parts=parts
        )
