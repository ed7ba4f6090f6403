"""The stage store under `output/store`, and publishing: the one moment at which a run's work becomes visible.

Writing the vintage's file is the commit. The warehouse is built aside before it and swapped in after it, so a full
disk stops a run before anything changed, and a kill leaves at worst a warehouse that is one vintage behind.
"""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
from filelock import FileLock
from pydantic import ValidationError

from imputation_pipeline.errors import InputError
from imputation_pipeline.project import Project
from imputation_pipeline.storage import atomic, outdated, parquet, warehouse
from imputation_pipeline.storage.draft import Draft
from imputation_pipeline.storage.vintage import FORMAT, Vintage, domain_of, require_known_format


class Conflict(OSError):
    """A run cannot be published over what has been published or frozen since it began."""


class Store:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.folder = project.output / "store"
        self.drafts_folder = self.folder / "drafts"
        self._format_file = self.folder / "format.json"
        if self._format_file.exists():
            require_known_format(_json(self._format_file)["format"], self.folder)

    def file(self, name: str) -> Path:
        return self.folder / "files" / name

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self.folder.glob("vintages/*.json") if path.stem.isdecimal())

    def latest_number(self) -> int:
        return max(self.numbers(), default=0)

    def vintage(self, number: int | None = None) -> Vintage:
        """A vintage; by default the latest."""
        number = self.latest_number() if number is None else number
        if number == 0:
            return Vintage()
        path = self._vintage_file(number)
        if not path.exists():
            raise InputError(f"there is no vintage {number}", remedy="`impute revisions --list` shows them all.")
        content = _json(path)
        require_known_format(content["format"], path)
        try:
            return Vintage.model_validate(content)
        except ValidationError:
            raise _damaged(path) from None

    def read(self, files: Iterable[str], columns: list[str] | None = None) -> pd.DataFrame:
        return parquet.read_frame(map(self.file, files), columns)

    def drafts(self) -> list[Draft]:
        return [Draft(self, path.name) for path in sorted(self.drafts_folder.glob("*/"))]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Held briefly by whoever publishes. The system releases it when its holder dies."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / "publish.lock", is_singleton=True):
            if not self._format_file.exists():
                atomic.write(self._format_file, json.dumps({"format": FORMAT}).encode())
            yield

    def run_lock(self) -> FileLock:
        """Held throughout by a run in one process, so that such runs take turns."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / "run.lock", is_singleton=True)

    def publish(self, draft: Draft, reason: str, readers: outdated.Readers | None = None) -> Vintage:
        """Make a run's tables the latest. A run that changed nothing adds no vintage.

        `readers` gives the tables made directly from each table. Those that the run leaves behind are marked outdated.
        """
        with self.locked():
            latest, changes = self.vintage(), draft.changes()
            new = latest.after(changes)
            new = new.model_copy(update={"outdated": outdated.after_run(latest, new, changes, readers or {})})
            if new == latest:
                self._take_files(draft)  # there are some only if the store had lost them
                self.restore_outputs()
                new = latest
            else:
                _require_no_conflict(self.vintage(draft.start.base), latest, new)
                alerts = [alert for change in changes for alert in change.alerts]
                new = self._commit(new.model_copy(update={"run": draft.run, "reason": reason, "alerts": alerts}), draft)
            draft.discard()
            return new

    def set_frozen(self, domain: str, months: dict[str, int], reason: str) -> Vintage:
        """Publish the same tables with another set of final months, so that the decision is on record."""
        with self.locked():
            latest = self.vintage()
            frozen = latest.frozen | {domain: dict(sorted(months.items()))}
            decided = {"frozen": frozen, "run": "", "reason": reason, "alerts": []}
            return self._commit(latest.model_copy(update=decided), None)

    def export(self, vintage: Vintage, path: Path) -> None:
        """Write the warehouse as it was at some vintage."""
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as aside:
            warehouse.update(Path(aside, "vintage.duckdb"), Vintage(), vintage, self.file)
            atomic.move(Path(aside, "vintage.duckdb"), path)

    def restore_outputs(self) -> None:
        """Bring the warehouse and the reports up to the latest vintage, after a kill or if they were deleted."""
        with self.locked():
            latest = self.vintage()
            if latest.number and self._untouched_warehouse() != latest.number:
                with self._built_aside(latest, None) as built:
                    self._swap(built, latest)
            self._write_reports(latest)

    def _commit(self, new: Vintage, draft: Draft | None) -> Vintage:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        new = new.model_copy(update={"format": FORMAT, "number": self.latest_number() + 1, "published": now})
        with self._built_aside(new, draft) as built:
            if draft:
                self._take_files(draft)
            atomic.write(self._vintage_file(new.number), new.model_dump_json(indent=1).encode())
            atomic.flush_folder(self.folder / "vintages")
            self._swap(built, new)
        self._write_reports(new)
        return new

    def _take_files(self, draft: Draft) -> None:
        files = self.folder / "files"
        files.mkdir(exist_ok=True)
        for path in draft.folder.glob("files/[!.]*"):
            path.replace(files / path.name)
        atomic.flush_folder(files)

    @contextmanager
    def _built_aside(self, vintage: Vintage, draft: Draft | None) -> Iterator[Path]:
        """A new warehouse file. It starts as a copy of the present one, so only tables that changed are loaded."""
        aside = self.folder / "building"
        shutil.rmtree(aside, ignore_errors=True)
        aside.mkdir()
        try:
            built, held = aside / self.project.warehouse.name, self._untouched_warehouse()
            if held:
                shutil.copyfile(self.project.warehouse, built)
            else:
                warehouse.refuse_newer(self.project.warehouse)
            warehouse.update(built, self.vintage(held), vintage, draft.file if draft else self.file)
            yield built
        finally:
            shutil.rmtree(aside, ignore_errors=True)

    def _swap(self, built: Path, vintage: Vintage) -> None:
        warehouse.log_file(self.project.warehouse).unlink(missing_ok=True)
        atomic.move(built, self.project.warehouse)
        stamp = {"vintage": vintage.number, "file": _stamp(self.project.warehouse)}
        atomic.write(self.folder / "warehouse.json", json.dumps(stamp).encode())

    def _untouched_warehouse(self) -> int:
        """The vintage that the warehouse holds; 0 if it is absent or somebody else has written to it."""
        path, record = self.project.warehouse, self.folder / "warehouse.json"
        if not (path.exists() and record.exists()) or warehouse.log_file(path).exists():
            return 0
        stamp = _json(record)
        return int(stamp["vintage"]) if stamp["file"] == _stamp(path) and stamp["vintage"] in self.numbers() else 0

    def _write_reports(self, vintage: Vintage) -> None:
        for name, table in vintage.tables.items():
            if warehouse.is_page(table):
                content = self.file(table.files[0]).read_bytes()
                target = self.project.reports / f"{name.partition('.')[0]}.html"
                if not target.exists() or target.read_bytes() != content:
                    atomic.write(target, content)

    def _vintage_file(self, number: int) -> Path:
        return self.folder / "vintages" / f"{number:06}.json"


def _require_no_conflict(base: Vintage, latest: Vintage, new: Vintage) -> None:
    cleared = {domain_of(mark.table) for mark in {*latest.outdated} - {*new.outdated}}
    for domain in sorted(set(map(domain_of, {*latest.tables, *new.tables}))):
        changed_by_this_run = new.of_domain(domain) != latest.of_domain(domain) or domain in cleared
        if changed_by_this_run and latest.of_domain(domain) != base.of_domain(domain):
            raise Conflict(f"another run published {domain} while this one worked. Run it again.")
        for month in latest.frozen.get(domain, {}):
            _require_frozen_month_kept(domain, month, base, latest, new)


def _require_frozen_month_kept(domain: str, month: str, base: Vintage, latest: Vintage, new: Vintage) -> None:
    """No stored part may change or go. A table may gain the month, but only from a run that knew it was frozen."""
    known_to_be_frozen = month in base.frozen.get(domain, {})
    for name in latest.of_domain(domain) | new.of_domain(domain):
        stored, wanted = latest.parts(name).get(month), new.parts(name).get(month)
        if stored != wanted and not (stored is None and known_to_be_frozen):
            raise Conflict(f"{month} is frozen, and this run would have changed it. Run it again.")


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def _json(path: Path) -> dict:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        raise _damaged(path) from None


def _damaged(path: Path) -> InputError:
    return InputError("is damaged", file=path, remedy="Restore it from a backup.")
