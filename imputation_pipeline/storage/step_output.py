"""What one step adds to its run's draft: files, and the record of which parts of which tables they replace."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from imputation_pipeline import __version__, schemas
from imputation_pipeline.settings import JobSettings
from imputation_pipeline.storage import parquet, sources
from imputation_pipeline.storage.draft import Draft
from imputation_pipeline.storage.view import MonthPlan, rows_by_month
from imputation_pipeline.storage.vintage import WHOLE, Alert, Change, Column, Part, Provenance, Table

GATHERED = ("rejected", "notes")
"""The tables to which any step may add rows, as a part of its own."""


class StepOutput:
    """Each table is DOMAIN.NAME, named after its schema. A frame that is None removes what it would replace."""

    def __init__(self, draft: Draft, domain: str, settings: JobSettings) -> None:
        self.draft, self.domain = draft, domain
        self.plan: MonthPlan | None = None
        self.asked: Sequence[str] = ()
        """The months that the step was asked for. The plan leaves out the frozen ones, and may add neighbours."""
        self.measures: Mapping[str, Mapping[str, float]] = {}
        """For each month, the values that the UI plots."""
        self.alerts: list[Alert] = []
        self.added: set[str] = set()
        """The tables and pages that the step has given so far."""
        self._tables: dict[str, Table] = {}
        self._removed: dict[str, list[str]] = {}
        listed = draft.state().parts(f"{domain}.{sources.INPUT_FILES.name}")
        self._provenance = Provenance(
            version=__version__,
            code=sources.code_version(domain),
            settings=settings.model_dump(mode="json"),
            inputs=listed[WHOLE].file if listed else None,
        )

    def change(self, sections: Iterable[str] = ()) -> Change:
        """`sections` are the tables of `imputation.toml` that the step read beside its domain's."""
        return Change(
            tables=self._tables,
            removed=self._removed,
            provenance={self._provenance.key: self._provenance},
            alerts=self.alerts,
            sections=sorted({self.domain, *sections}),
            months=list(self.asked),
        )

    def whole(self, name: str) -> Table:
        """A table with this step's parts and all others."""
        return self.draft.state().after([self.change()]).tables.get(name, Table())

    def add_input_files(self, files: pd.DataFrame) -> None:
        """Comes before the step's tables, since their provenance names this list."""
        content = parquet.encoded(files)
        self._provenance = self._provenance.model_copy(update={"inputs": self.draft.put(content, ".parquet")})
        self._put(sources.INPUT_FILES, [(WHOLE, len(files), content)], [])

    def add_page(self, name: str, html: str) -> None:
        page = Part(file=self.draft.put(html.encode(), ".html"), rows=0, provenance=self._provenance.key)
        self._tables[name] = Table(parts={WHOLE: page})
        self.added.add(name)

    def add_table(self, schema: schemas.Schema, frame: pd.DataFrame | None) -> None:
        if schema.name in GATHERED:
            # Other steps have stored its rows. This empty part makes the table exist even if there are none.
            self._put(schema, [("00", 0, parquet.encoded(schemas.empty(schema)))], [])
        else:
            self._put(schema, [] if frame is None else [(WHOLE, len(frame), parquet.encoded(frame))], [WHOLE])
        self.added.add(f"{self.domain}.{schema.name}")

    def add_months(self, schema: schemas.Schema, column: str, frame: pd.DataFrame | None, plan: MonthPlan) -> None:
        """Rows of other months than the plan's, which a step computed as context, are left out."""
        months = sorted(plan.replaced)
        rows = [] if frame is None else rows_by_month(frame, column, months)
        contents = [] if frame is None else parquet.encoded_parts(frame, rows)
        self._put(schema, zip(months, map(len, rows), contents, strict=False), [*months, *plan.dropped], plan.replaced)
        self.added.add(f"{self.domain}.{schema.name}")

    def add_rows(self, schema: schemas.Schema, part: str, rows: pd.DataFrame | None) -> None:
        """Replace one part of `rejected` or `notes`."""
        pieces = []
        if rows is not None and len(rows):
            pieces = [(part, len(rows), parquet.encoded(self.with_short_paths(schemas.validate(rows, schema))))]
        self._put(schema, pieces, [part])

    def with_short_paths(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Files are named from the project folder, so that a project gives the same tables wherever it lies."""
        prefix = str(self.draft.store.project.root / "_")[:-1]
        named = [name for name in ("file", "subject", "message", "value", "remedy") if name in rows]
        return rows.assign(**{name: rows[name].astype("str").str.replace(prefix, "", regex=False) for name in named})

    def _put(
        self,
        schema: schemas.Schema,
        pieces: Iterable[tuple[str, int, bytes]],
        removed: list[str],
        bases: Mapping[str, str | None] | None = None,
    ) -> None:
        """Each piece is a part's key, its number of rows and its content."""
        name, parts = f"{self.domain}.{schema.name}", {}
        for key, rows, content in pieces:
            file = self.draft.put(content, ".parquet")
            parts[key] = Part(file=file, rows=rows, provenance=self._provenance.key, basis=(bases or {}).get(key))
        columns = {
            str(header): Column(type=(column.metadata or {}).get("type", ""), description=column.description or "")
            for header, column in schema.columns.items()
        }
        self._removed[name] = removed
        self._tables[name] = Table(
            description=schema.description or "", columns=columns, key=schema.unique or [], parts=parts
        )
