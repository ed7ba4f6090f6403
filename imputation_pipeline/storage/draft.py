"""A run's unpublished work. Its own steps see it; nobody else does until all of it is published."""

import functools
import logging
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from imputation_pipeline import atomic
from imputation_pipeline.storage import checksums, parquet
from imputation_pipeline.storage.archive import Archive
from imputation_pipeline.storage.vintage import Change, Record, Vintage


class Start(Record):
    """What is fixed when a run's first step begins."""

    base: int
    """The vintage that the run builds on."""
    domains: list[str]
    """The domains that had input."""
    settings: dict[str, dict[str, Any]]
    """The tables of `imputation.toml`, so that an edit during the run does not reach half of it."""


@dataclass(frozen=True)
class Draft:
    store: Archive
    run: str

    @property
    def folder(self) -> Path:
        return self.store.drafts_folder / self.run

    @property
    def start(self) -> Start:
        return Start.model_validate_json((self.folder / "start.json").read_bytes())

    def exists(self) -> bool:
        return (self.folder / "start.json").exists()

    def begin(self, domains: list[str], settings: dict[str, dict[str, Any]]) -> None:
        """Fix the vintage to build on and the settings, unless another step of the run has."""
        with self.store.locked():
            if not self.exists():
                start = Start(base=self.store.latest_number(), domains=domains, settings=settings)
                atomic.write(self.folder / "start.json", start.model_dump_json().encode())

    def resume(self, failed: "Draft", redone: Iterable[str]) -> None:
        """Before beginning, take over a failed run's finished steps, unless something has been published since."""
        with self.store.locked():
            if not self.folder.exists() and failed.exists() and failed.start.base == self.store.latest_number():
                (failed.folder / "start.json").unlink()
                for step in redone:
                    (failed.folder / "steps" / f"{step}.json").unlink(missing_ok=True)
                failed.folder.rename(self.folder)

    def put(self, content: bytes, suffix: str) -> str:
        """Keep a stage file, and give its name. If the store has a damaged file of that name, this mends it."""
        name = atomic.digest(content) + suffix
        stored = self.store.file(name)
        if not stored.exists():
            atomic.write(self.folder / "files" / name, content)
        elif checksums.fault(stored):
            atomic.write(stored, content)
            logging.getLogger(__name__).warning("Warning: %s was damaged, and this run has made it again.", stored)
        return name

    def record(self, step: str, change: Change) -> None:
        """Mark a step as finished, with what it wrote."""
        atomic.write(self.folder / "steps" / f"{step}.json", change.model_dump_json().encode())

    def finished_steps(self) -> set[str]:
        return {path.stem for path in self.folder.glob("steps/*.json")}

    def changes(self) -> list[Change]:
        return list(self.changes_by_step().values())

    def changes_by_step(self) -> dict[str, Change]:
        return {path.stem: _change(path.read_bytes()) for path in sorted(self.folder.glob("steps/*.json"))}

    def state(self) -> Vintage:
        """The tables as this run sees them."""
        return self.store.vintage(self.start.base).after(self.changes())

    def file(self, name: str) -> Path:
        own = self.folder / "files" / name
        return own if own.exists() else self.store.file(name)

    def content(self, name: str) -> bytes:
        return checksums.content(self.file(name))

    def read(self, files: Iterable[str], columns: list[str] | None = None) -> pd.DataFrame:
        return parquet.read_frame(map(self.file, files), columns)

    def discard(self) -> None:
        (self.folder / "start.json").unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)


@functools.lru_cache(maxsize=128)
def _change(content: bytes) -> Change:
    """Each look at a table goes through all steps so far."""
    return Change.model_validate_json(content)
