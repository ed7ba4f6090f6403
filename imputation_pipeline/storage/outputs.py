"""The warehouse and the reports as copies of a vintage: building them, and knowing whether they still are."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from imputation_pipeline import atomic
from imputation_pipeline.storage import checksums, loading, reports, warehouse
from imputation_pipeline.storage.archive import Archive
from imputation_pipeline.storage.vintage import Record, Vintage, domain_of


class Seal(Record):
    """What the warehouse was when we put it in place."""

    vintage: int = 0
    file: tuple[int, ...] = ()
    """Its size and the times of its last change, by which a reader knows it without going through it."""
    checksum: str | None = None
    """Release 1.0.0 wrote none, so its warehouse, which older DuckDB cannot read, is never built upon."""


class Started(NamedTuple):
    """A warehouse file that was begun before publishing, and the tables that it holds so far."""

    path: Path
    held: Vintage


@dataclass(frozen=True)
class Outputs:
    archive: Archive

    @property
    def path(self) -> Path:
        return self.archive.project.warehouse

    @property
    def seal_file(self) -> Path:
        return self.archive.folder / "warehouse.json"

    def seal(self) -> Seal:
        """An empty one if it is absent or damaged, which costs no more than building the warehouse anew."""
        try:
            return Seal.model_validate_json(self.seal_file.read_bytes())
        except (FileNotFoundError, ValueError):
            return Seal()

    def sealed_vintage(self, *, quick: bool = False) -> int:
        """The vintage that the warehouse holds; 0 if it is absent or has been written to since we built it."""
        seal = self.seal()
        if not (seal.checksum and self.path.exists()) or warehouse.log_file(self.path).exists():
            return 0
        is_untouched = (quick and seal.file == _stamp(self.path)) or seal.checksum == checksums.of_file(self.path)
        return seal.vintage if is_untouched else 0

    def restore(self, latest: Vintage) -> None:
        if latest.number and self.sealed_vintage() != latest.number:
            with self.built_aside(latest, self.archive.file) as built:
                self.swap(built, latest)
        self.write_reports(latest)

    @contextmanager
    def built_aside(self, vintage: Vintage, locate: loading.Locate, started: Started | None = None) -> Iterator[Path]:
        """A new warehouse file. Unless it was `started` already, it starts as a copy of the present one."""
        aside = self.archive.folder / "building"
        shutil.rmtree(aside, ignore_errors=True)
        aside.mkdir()
        try:
            built = aside / self.path.name
            held = started.held if started else self.archive.vintage(self.sealed_vintage())
            if held.tables and started:
                started.path.replace(built)
            elif held.tables:
                shutil.copyfile(self.path, built)
            loading.update(built, held, vintage, locate)
            yield built
        finally:
            shutil.rmtree(aside, ignore_errors=True)

    def swap(self, built: Path, vintage: Vintage) -> None:
        checksum = checksums.of_file(built)
        warehouse.log_file(self.path).unlink(missing_ok=True)
        atomic.move(built, self.path)
        seal = Seal(vintage=vintage.number, file=_stamp(self.path), checksum=checksum)
        atomic.write(self.seal_file, seal.model_dump_json().encode())

    def write_reports(self, vintage: Vintage) -> None:
        for target, content in self.reports_that_differ(vintage).items():
            atomic.write(target, content)
        self.write_index(vintage)

    def write_index(self, vintage: Vintage) -> None:
        """Link whatever reports and releases there are now."""
        project = self.archive.project
        if vintage.number and project.reports.is_dir():
            target, content = project.reports / reports.INDEX, reports.index(project, vintage)
            if not target.exists() or target.read_bytes() != content:
                atomic.write(target, content)

    def reports_that_differ(self, vintage: Vintage) -> dict[Path, bytes]:
        """Each report that is absent or is not the vintage's, with what it should hold. `verify` names damaged ones."""
        pages = {
            domain_of(name): self.archive.content(table.files[0])
            for name, table in vintage.tables.items()
            if warehouse.is_page(table) and not checksums.fault(self.archive.file(table.files[0]))
        }
        wanted = {
            self.archive.project.reports / f"{domain}.html": reports.stamped(page, vintage, domain)
            for domain, page in pages.items()
        }
        return {target: page for target, page in wanted.items() if not target.exists() or target.read_bytes() != page}


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
