"""Write docs/reference.md from the project's own settings, assets and schemas: `python -m tools.reference`."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pydantic.fields import FieldInfo

from imputation_pipeline import schemas
from imputation_pipeline.cli.init import described
from imputation_pipeline.definitions import defs
from imputation_pipeline.jobs import job
from imputation_pipeline.orchestration import build
from imputation_pipeline.orchestration.options import SECTIONS
from imputation_pipeline.orchestration.types import TableType, stored_types
from imputation_pipeline.project import DOMAINS
from imputation_pipeline.settings import CheckedSettings, Reading
from imputation_pipeline.storage.sources import INPUT_FILES
from imputation_pipeline.toml_files import toml_text

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
INTRODUCTION = """\
# Reference

This page lists every setting, asset and warehouse table. `python -m tools.reference` writes it from the code, so do
not edit it by hand."""
ABOUT_SETTINGS = """\
Settings go in `imputation.toml`, under the heading in square brackets. All are optional. A command such as
`impute crops` takes its job's settings as `--set KEY=VALUE`, and in Python they are the fields of `Settings`."""
ABOUT_READING = """\
These settings can go under the heading of any job. Whatever is not set is detected, as [Files](files.md#settings)
describes."""
ABOUT_ASSETS = """\
An asset is a table or a report that the pipeline makes. `impute run --select hotels/days` makes the asset `days` of
the job `hotels`. A monthly asset is made and stored month by month. Each job's assets are listed in an order in which
they can be made."""
ABOUT_TABLES = """\
The asset `hotels/days` is stored in `output/warehouse.duckdb` as the table `hotels.days`, and likewise for the others.
[The store](store.md) describes the tables under `meta`, which say how the warehouse was made."""


def page() -> str:
    return "\n\n".join([INTRODUCTION, _contents(), *_settings(), *_assets(), *_tables()]) + "\n"


def _contents() -> str:
    rows = [
        (f"`{name}`", f"[Settings](#{name})", f"[Assets](#assets-of-{name})", f"[Tables](#tables-of-{name})")
        for name in DOMAINS
    ]
    others = ", ".join(f"[`{name}`](#{name})" for name in SECTIONS)
    rows.append(("The whole project", f"[Reading files](#reading-files), {others}", "", ""))
    return _markdown(("Job", "Settings", "Assets", "Tables"), rows)


def _settings() -> Iterator[str]:
    yield from ("## Settings", ABOUT_SETTINGS, "### Reading files", ABOUT_READING, _fields(Reading))
    for domain in DOMAINS:
        yield from (f"### `[{domain}]`", _fields(job(domain).settings, without=Reading.model_fields))
    for name, kind in SECTIONS.items():
        yield from (f"### `[{name}]`", _one_line(kind.__doc__), _fields(kind))


def _fields(kind: type[CheckedSettings], without: Iterable[str] = ()) -> str:
    fields = sorted(kind.model_fields.items(), key=lambda item: item[0] == "seed")
    rows = [(f"`{name}`", _default(field), described(field)) for name, field in fields if name not in without]
    return _markdown(("Setting", "Default", "Meaning"), rows)


def _default(field: FieldInfo) -> str:
    value = None if field.is_required() else field.get_default(call_default_factory=True)
    return "Not set" if value is None else f"`{toml_text(value)}`"


def _assets() -> Iterator[str]:
    yield from ("## Assets", ABOUT_ASSETS)
    graph = defs.resolve_asset_graph()
    for domain in DOMAINS:
        stored, rows = _schemas(domain), []
        for node in (graph.get(key) for key in graph.toposorted_asset_keys if key.path[0] == domain):
            name = node.key.path[-1]
            linked = f"[`{name}`](#{domain}{name})" if name in stored else f"`{name}`"
            parents = ", ".join(sorted(f"`{key.path[-1]}`" for key in node.parent_keys))
            rows.append((linked + " (monthly)" * node.is_partitioned, node.description, parents))
        yield from (f"### Assets of {domain}", _markdown(("Asset", "What it holds", "What it reads"), rows))


def _tables() -> Iterator[str]:
    yield from ("## Tables", ABOUT_TABLES)
    first_with: dict[str, str] = {}
    for domain in DOMAINS:
        yield f"### Tables of {domain}"
        for name, schema in sorted(_schemas(domain).items()):
            yield from (f"#### `{domain}.{name}`", _about(schema))
            if not schema.columns:
                continue
            columns = _columns(schema)
            if columns in first_with:
                yield f"It has the columns of {first_with[columns]}."
            else:
                first_with[columns] = f"[`{domain}.{name}`](#{domain}{name})"
                yield columns


def _schemas(domain: str) -> dict[str, schemas.Schema]:
    kinds = (kind for step in build.steps(domain) for kind in stored_types(step).values())
    tables = [INPUT_FILES, *(kind.schema for kind in kinds if isinstance(kind, TableType))]
    return {str(schema.name): schema for schema in tables}


def _about(schema: schemas.Schema) -> str:
    sentences = [_one_line(schema.description)]
    if schema.unique:
        sentences.append(f"Its key is {', '.join(f'`{name}`' for name in schema.unique)}.")
    if not schema.strict:
        sentences.append(f"{'Further' if schema.columns else 'Its'} columns depend on the input and the settings.")
    return " ".join(sentences)


def _columns(schema: schemas.Schema) -> str:
    rows = [
        (f"`{name}`", (column.metadata or {}).get("type", "any") + " or empty" * column.nullable, column.description)
        for name, column in schema.columns.items()
    ]
    return _markdown(("Column", "Type", "Meaning"), rows)


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str | None]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(_one_line(cell).replace("|", "\\|") for cell in line) + " |" for line in lines)


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
