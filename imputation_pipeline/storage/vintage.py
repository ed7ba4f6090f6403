"""Stored format 1: what a vintage, one published set of tables, records. Later releases must keep reading it."""

import re
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError

FORMAT = 1
WHOLE = "all"
"""The key of a table's only part. A monthly table has a part per YYYY-MM."""


def is_month(key: str) -> bool:
    """Whether a part's key is a month. Others are `WHOLE`, or name the step that gave the rows."""
    return re.fullmatch(r"\d{4}-\d{2}", key) is not None


def domain_of(table: str) -> str:
    return table.partition(".")[0]


def require_known_format(found: int, file: object) -> None:
    if found > FORMAT:
        raise InputError(
            f"is stored in format {found}, and this release knows formats up to {FORMAT}",
            file=file,
            remedy="Upgrade imputation-pipeline. Nothing was changed.",
        )


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Provenance(Record):
    """What a part was made with."""

    version: str
    code: str
    """Checksum of the domain's source code."""
    settings: dict[str, Any]
    """Every setting of the domain, the seed among them."""
    inputs: str | None
    """The stage file that lists the input files and their checksums."""

    @property
    def key(self) -> str:
        return atomic.digest(self.model_dump_json().encode())[:12]


class Part(Record):
    file: str
    """A stage file, named by its checksum."""
    rows: int
    provenance: str
    basis: str | None = None
    """For a month, the checksum of the input that bears on it."""


class Column(Record):
    type: str
    description: str


class Table(Record):
    description: str = ""
    columns: dict[str, Column] = {}
    """The columns that the schema knows. The files may hold further ones."""
    key: list[str] = []
    """The columns that identify a row, where the schema names them."""
    parts: dict[str, Part] = {}

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts.values())

    @property
    def files(self) -> list[str]:
        return [part.file for part in self.parts.values()]

    @property
    def is_monthly(self) -> bool:
        return any(map(is_month, self.parts))


class Alert(Record):
    """A month that failed a check which warns and does not stop the run."""

    check: str
    month: str
    message: str


class Outdated(Record):
    """A table, or a month of it, that was not made again when a table that it follows from changed."""

    table: str
    part: str
    """The month, or `WHOLE`."""
    behind: str
    """The table that changed."""


class Change(Record):
    """What one step of a run did."""

    tables: dict[str, Table] = {}
    """Parts written, by DOMAIN.TABLE."""
    removed: dict[str, list[str]] = {}
    provenance: dict[str, Provenance] = {}
    alerts: list[Alert] = []
    sections: list[str] = []
    """The tables of `imputation.toml` that it read."""
    months: list[str] = []
    """The months that it was asked for."""


class Vintage(Record):
    """Number 0 is the empty state of a project that has published nothing."""

    format: int = FORMAT
    number: int = 0
    published: str = ""
    """UTC time, in ISO 8601."""
    run: str = ""
    reason: str = ""
    tables: dict[str, Table] = {}
    provenance: dict[str, Provenance] = {}
    frozen: dict[str, dict[str, int]] = {}
    """Per domain, its final months and the vintage whose figures each keeps."""
    alerts: list[Alert] = []
    """Those of the run that published it."""
    months: list[str] = []
    """The months that this run wrote. Release 1.0.0 recorded neither these nor `outdated`."""
    outdated: list[Outdated] = []

    def parts(self, table: str) -> dict[str, Part]:
        return self.tables[table].parts if table in self.tables else {}

    def is_same_publication(self, other: "Vintage") -> bool:
        return (self.number, self.published, self.run) == (other.number, other.published, other.run)

    def files(self) -> set[str]:
        """Every stage file that the vintage needs, the lists of input files behind its parts among them."""
        lists = {made.inputs for made in self.provenance.values() if made.inputs}
        return lists.union(*(table.files for table in self.tables.values()))

    def places_of(self, file: str) -> list[tuple[str, str]]:
        """The tables that hold a stage file, each with the key of the part."""
        return [(name, key) for name in self.tables for key, part in self.parts(name).items() if part.file == file]

    def describe_file(self, file: str) -> str:
        """What a stage file holds, as in "hotels.days of 2024-05"."""
        names = [f"{name} of {key}" if is_month(key) else name for name, key in self.places_of(file)]
        return names[0] if names else "a list of input files"

    def parts_that_differ(self, other: "Vintage", table: str) -> list[str]:
        """The keys of the table's parts that have another file in the other vintage, or that only one of them has."""
        own, others = ({key: part.file for key, part in side.parts(table).items()} for side in (self, other))
        return sorted(key for key in {*own, *others} if own.get(key) != others.get(key))

    def of_domain(self, domain: str) -> dict[str, Table]:
        return {name: table for name, table in self.tables.items() if name.startswith(f"{domain}.")}

    def after(self, changes: Iterable[Change]) -> "Vintage":
        """This vintage with some steps' changes made. A table left without parts is gone."""
        tables, provenance = dict(self.tables), dict(self.provenance)
        for change in changes:
            provenance |= change.provenance
            for name in {*change.tables, *change.removed}:
                old = tables.pop(name, Table())
                new = change.tables.get(name, old.model_copy(update={"parts": {}}))
                kept = {key: part for key, part in old.parts.items() if key not in change.removed.get(name, ())}
                if parts := kept | new.parts:
                    tables[name] = new.model_copy(update={"parts": dict(sorted(parts.items()))})
        used = sorted({part.provenance for table in tables.values() for part in table.parts.values()})
        return self.model_copy(
            update={"tables": dict(sorted(tables.items())), "provenance": {key: provenance[key] for key in used}}
        )
