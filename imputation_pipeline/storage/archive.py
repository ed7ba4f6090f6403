"""What has been published under `output/store`: the vintages' records and the stage files that they list."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock
from pydantic import ValidationError

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError
from imputation_pipeline.project import Project
from imputation_pipeline.storage import checksums, parquet
from imputation_pipeline.storage.checksums import Damaged
from imputation_pipeline.storage.vintage import FORMAT, Vintage, require_known_format

CHECKSUM = "checksum"
"""The key under which a vintage's record holds the checksum of the rest. Release 1.0.0 wrote none."""


class Archive:
    """The part of the store that a draft builds on. `Store` adds publishing."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.folder = project.output / "store"
        self.drafts_folder = self.folder / "drafts"
        self._format_file = self.folder / "format.json"
        if self._format_file.exists():
            require_known_format(_record(self._format_file, self._format_file.read_bytes())["format"], self.folder)

    def file(self, name: str) -> Path:
        """Where a stage file lies. Read it with `read` or `content`, which check it."""
        return self.folder / "files" / name

    def content(self, name: str) -> bytes:
        return checksums.content(self.file(name))

    def read(self, files: Iterable[str], columns: list[str] | None = None) -> pd.DataFrame:
        return parquet.read_frame(map(self.file, files), columns)

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self.folder.glob("vintages/*.json") if path.stem.isdecimal())

    def latest_number(self) -> int:
        return max(self.numbers(), default=0)

    def vintage_file(self, number: int) -> Path:
        return self.folder / "vintages" / f"{number:06}.json"

    def vintage(self, number: int | None = None) -> Vintage:
        """A vintage; by default the latest."""
        number = self.latest_number() if number is None else number
        if number == 0:
            return Vintage()
        path = self.vintage_file(number)
        if path.exists():
            return _read_vintage(path, path.read_bytes(), number)
        if number < self.latest_number():
            raise Damaged(path, "is missing")
        raise InputError(f"there is no vintage {number}", remedy="`impute revisions --list` shows them all.")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Held briefly by whoever publishes. The system releases it when its holder dies."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / "publish.lock", is_singleton=True):
            if not self._format_file.exists():
                atomic.write(self._format_file, json.dumps({"format": FORMAT}).encode())
            yield

    def _write_vintage(self, vintage: Vintage) -> None:
        record = json.loads(vintage.model_dump_json())
        path = self.vintage_file(vintage.number)
        atomic.write(path, json.dumps(record | {CHECKSUM: _checksum(record)}, indent=1).encode())
        atomic.flush_folder(path.parent)


@lru_cache(maxsize=4)
def _read_vintage(path: Path, content: bytes, number: int) -> Vintage:
    """A run looks at the same vintage for each table that it loads."""
    record = _record(path, content)
    require_known_format(record["format"], path)
    is_sealed = CHECKSUM in record or "outdated" in record  # a record with the newer field must have both
    if is_sealed and record.pop(CHECKSUM, None) != _checksum(record):
        raise Damaged(path, "does not match its checksum")
    try:
        vintage = Vintage.model_validate(record)
    except ValidationError:
        raise Damaged(path) from None
    used = {part.provenance for table in vintage.tables.values() for part in table.parts.values()}
    if vintage.number != number or not used <= set(vintage.provenance):
        raise Damaged(path)
    return vintage


def _checksum(record: dict[str, Any]) -> str:
    return atomic.digest(json.dumps(record).encode())


def _record(path: Path, content: bytes) -> dict[str, Any]:
    """A JSON object that states its format."""
    try:
        record = json.loads(content)
    except ValueError:
        raise Damaged(path) from None
    if not (isinstance(record, dict) and isinstance(record.get("format"), int)):
        raise Damaged(path)
    return record
