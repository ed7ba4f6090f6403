"""Publishing: the one moment at which a run's work becomes visible.

Writing the vintage's file is the commit. The warehouse is built aside before it and swapped in after it, so a full
disk stops a run before anything changed, and a kill leaves at worst a warehouse that is one vintage behind.
"""

from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
from filelock import FileLock

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError
from imputation_pipeline.storage import checksums, loading, outdated, parquet, unchanged, warehouse
from imputation_pipeline.storage.archive import Archive
from imputation_pipeline.storage.checksums import Damaged
from imputation_pipeline.storage.draft import Draft
from imputation_pipeline.storage.outputs import Outputs, Started
from imputation_pipeline.storage.vintage import (
    FORMAT,
    WHOLE,
    Change,
    Table,
    Vintage,
    domain_of,
    is_month,
    require_known_format,
)


class Conflict(OSError):
    """A run cannot be published over what has been published or frozen since it began."""


class Store(Archive):
    @property
    def outputs(self) -> Outputs:
        return Outputs(self)

    def drafts(self) -> list[Draft]:
        return [Draft(self, path.name) for path in sorted(self.drafts_folder.glob("*/"))]

    def run_lock(self) -> FileLock:
        """Held throughout by a run in one process, so that such runs take turns."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / "run.lock", is_singleton=True)

    def require_whole(self) -> None:
        """Stop if the store has lost the latest of what was published, since going on would forget it for good."""
        path, seal_file = self.project.warehouse, self.outputs.seal_file
        # The store is read last: a run that publishes meanwhile then puts it ahead of these two, never behind.
        held, sealed = warehouse.vintage_in(path), self.outputs.seal().vintage
        latest = self.vintage()
        if held:
            require_known_format(held.format, path)
        known = {path: held.number if held else 0, seal_file: sealed}
        if witnesses := [file for file, number in known.items() if number > latest.number]:
            ends = f"ends at vintage {latest.number}" if latest.number else "holds no vintage"
            raise self._lost(f"{ends}, but vintage {max(known.values())} has been published", witnesses)
        if held is None and path.exists() and not latest.number:
            raise self._lost("holds no vintage, but there is a warehouse, which cannot be read", [path])
        if held and held.number in self.numbers() and not held.is_same_publication(self.vintage(held.number)):
            raise self._lost(f"has another vintage {held.number} than the one in the warehouse", [path])

    def publish(
        self, draft: Draft, reason: str, readers: outdated.Readers | None = None, started: Started | None = None
    ) -> Vintage:
        """Make a run's tables the latest. A run that changed nothing adds no vintage.

        `readers` gives the tables made directly from each table. Those that the run leaves behind are marked outdated.
        """
        with self.locked():
            self.require_whole()
            latest, changes = self.vintage(), draft.changes()
            new = unchanged.with_stored_files(latest, latest.after(changes), draft.file)
            new = new.model_copy(update={"outdated": outdated.after_run(latest, new, changes, readers or {})})
            _require_intact(new, _files_of_tables(new), draft.file)
            if unchanged.says_nothing_new(latest, new):
                self._take_files(draft, latest)  # there are some only if the store had lost them
                self.outputs.restore(latest)
                new = latest
            else:
                _require_no_conflict(self.vintage(draft.start.base), latest, new)
                alerts = [alert for change in changes for alert in change.alerts]
                about = {"run": draft.run, "reason": reason, "alerts": alerts, "months": _months_written(changes)}
                new = self._commit(new.model_copy(update=about), draft, started)
            draft.discard()
            return new

    def set_frozen(
        self, domain: str, months: dict[str, int], reason: str, restated: Mapping[str, pd.DataFrame] | None = None
    ) -> Vintage:
        """Publish the same figures with another set of final months, so that the decision is on record.

        `restated` has new rows for the whole tables that state which months are final.
        """
        with self.locked():
            self.require_whole()
            latest = self.vintage()
            added = months.keys() - latest.frozen.get(domain, {}).keys()
            tables = latest.of_domain(domain).values()
            files = [part.file for table in tables for key, part in table.parts.items() if key in added]
            _require_intact(latest, files, self.file)
            frozen = latest.frozen | {domain: dict(sorted(months.items()))}
            decided = {"frozen": frozen, "run": "", "reason": reason, "alerts": [], "months": []}
            changed = {name: self._restated(latest.tables[name], rows) for name, rows in (restated or {}).items()}
            return self._commit(latest.model_copy(update=decided | {"tables": latest.tables | changed}), None)

    def _restated(self, table: Table, rows: pd.DataFrame) -> Table:
        content = parquet.encoded(rows)
        name = f"{atomic.digest(content)}.parquet"
        atomic.write(self.file(name), content)
        atomic.flush_folder(self.file(name).parent)
        return table.model_copy(update={"parts": {WHOLE: table.parts[WHOLE].model_copy(update={"file": name})}})

    def export(self, vintage: Vintage, path: Path) -> None:
        """Write the warehouse as it was at some vintage."""
        with atomic.aside(path.parent) as aside:
            loading.update(aside / "vintage.duckdb", Vintage(), vintage, self.file)
            atomic.move(aside / "vintage.duckdb", path)

    def restore_outputs(self) -> None:
        """Bring the warehouse and the reports up to the latest vintage, after a kill or if they were changed."""
        with self.locked():
            self.require_whole()
            self.outputs.restore(self.vintage())

    def _commit(self, new: Vintage, draft: Draft | None, started: Started | None = None) -> Vintage:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        new = new.model_copy(update={"format": FORMAT, "number": self.latest_number() + 1, "published": now})
        with self.outputs.built_aside(new, draft.file if draft else self.file, started) as built:
            if draft:
                self._take_files(draft, new)
            self._write_vintage(new)
            self.outputs.swap(built, new)
        self.outputs.write_reports(new)
        return new

    def _take_files(self, draft: Draft, vintage: Vintage) -> None:
        files, needed = self.folder / "files", vintage.files()
        files.mkdir(exist_ok=True)
        for path in draft.folder.glob("files/*"):
            if path.name in needed:
                path.replace(files / path.name)
        atomic.flush_folder(files)

    def _lost(self, cause: str, witnesses: list[Path]) -> InputError:
        aside = " and ".join(str(file.relative_to(self.project.root)) for file in witnesses)
        remedy = (
            "Nothing was changed. Restore output/store from a backup. To go on without the lost vintages and the "
            f"months that they froze, move {aside} out of the project, and run again."
        )
        return InputError(cause, file=self.folder, remedy=remedy)


def _files_of_tables(vintage: Vintage) -> set[str]:
    return {file for table in vintage.tables.values() for file in table.files}


def _require_intact(vintage: Vintage, files: Iterable[str], locate: Callable[[str], Path]) -> None:
    for path, fault in checksums.faults(map(locate, sorted(files))).items():
        raise Damaged(path, f"{fault}, so nothing was published. It holds {vintage.describe_file(path.name)}")


def _months_written(changes: Iterable[Change]) -> list[str]:
    keys = {key for change in changes for table in change.tables.values() for key in table.parts}
    return sorted(filter(is_month, keys))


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
