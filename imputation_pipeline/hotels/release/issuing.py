"""Write a month's release into `output/releases`, and keep the record of every release."""

import json
import shutil
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
from filelock import FileLock

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import check_writable, write_outputs
from imputation_pipeline.hotels.release import json_stat
from imputation_pipeline.hotels.release.edition import Edition, still_confidential
from imputation_pipeline.hotels.release.page import release_page
from imputation_pipeline.hotels.release.sdmx import sdmx_table
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.release.standing import CHANGES, KEY, LEVELS, in_order, with_status
from imputation_pipeline.hotels.release.verdicts import HOLD
from imputation_pipeline.hotels.release.workbook import release_workbook
from imputation_pipeline.months import described
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Store, cautions, sources
from imputation_pipeline.storage.view import View

FILES = ("release.xlsx", "release.csv", "release.json", "release.html")
RUN_AGAIN = "Run `impute run --select hotels` first."


@dataclass(frozen=True, eq=False)
class Issued:
    edition: Edition
    folder: Path
    verdict: str
    reasons: list[str]
    cautions: list[str]
    written: bool = True
    """False if the folder held this very release already."""
    earlier: Path | None = None
    """Where the month's earlier release is now kept."""


def issue(project: Project, month: str | None, accept: str | None) -> Issued:
    """Release a month, by default the latest. A month on hold needs a reason in `accept`."""
    settings, store = project.settings("release", ReleaseSettings), Store(project)
    view = View(store.vintage(), store.read)
    table, verdict = _stored(view, month, settings)
    reasons = [] if pd.isna(verdict.reasons) else verdict.reasons.split("\n")
    if verdict.verdict == HOLD and accept is None:
        raise _on_hold(verdict.month, reasons)
    if not (table.month == verdict.month).any():
        raise InputError(f"{verdict.month} has no figures to release", remedy="Add its returns and run again.")

    check_writable(project.releases)
    project.releases.mkdir(parents=True, exist_ok=True)
    with FileLock(store.folder / "release.lock"):
        released, editions = _released(project.releases)
        now = datetime.now(UTC)
        edition = Edition(
            month=verdict.month,
            table=still_confidential(table[table.month <= verdict.month], released),
            released=released,
            number=editions.get(verdict.month, 0) + 1,
            vintage=view.vintage.number,
            date=now.date().isoformat(),
            settings=settings,
        )
        issued = Issued(
            edition,
            project.releases / edition.month,
            verdict.verdict,
            reasons,
            cautions(view.vintage, "hotels") + _new_input(project, view),
        )
        if _is_out(issued):
            return replace(issued, written=False)
        issued = replace(issued, earlier=_write(issued))
        _record(issued, now, accept)
        store.outputs.write_index(view.vintage)
        return issued


def _on_hold(month: str, reasons: list[str]) -> InputError:
    listed = "".join(f"\n- {reason}" for reason in reasons)
    remedy = 'Put that right and run again, or release the month as it is with --accept "your reason".'
    return InputError(f"{month} is on hold, so nothing was written:{listed}\n{remedy}")


def _stored(view: View, month: str | None, settings: ReleaseSettings) -> tuple[pd.DataFrame, pd.Series]:
    """The table `release` with today's statuses, and the month's verdict. Both must be up to date."""
    table, verdicts, sums = (view.table(f"hotels.{name}") for name in ("release", "verdicts", "release_sums"))
    if table is None or verdicts is None or sums is None or verdicts.empty:
        raise InputError("the hotel survey has no release tables yet", remedy=RUN_AGAIN)
    if any(mark.table in ("hotels.release", "hotels.verdicts") for mark in view.vintage.outdated):
        raise InputError(f"the release would be out of date. {cautions(view.vintage, 'hotels')[0]}")
    if (sums.rules != settings.table_rules).any():
        raise InputError("the settings in `[release]` have changed since the tables were made", remedy=RUN_AGAIN)
    verdicts = verdicts.astype({"month": "str"})
    month = month or verdicts.month.max()
    if month not in set(verdicts.month):
        raise InputError(f"there is no month {month}", remedy=f"The survey covers {described(verdicts.month)}.")
    table = table.astype(dict.fromkeys([*KEY, "status", "note"], "str"))
    return with_status(table, view.vintage.frozen.get("hotels", {})), verdicts[verdicts.month == month].iloc[0]


def _new_input(project: Project, view: View) -> list[str]:
    """A warning if the input files are no longer those that the last run read."""
    used, present = (
        view.table("hotels.input_files"),
        sources.checksums(project, sources.watched(Store(project), "hotels")),
    )
    if used is None or sorted(used.sha256) == sorted(present.sha256):
        return []
    return ["The input files have changed since the last run, and this release does not reflect the change."]


def _released(folder: Path) -> tuple[dict[str, pd.DataFrame], dict[str, int]]:
    """The rows and the edition of each month's present release."""
    rows, editions = {}, {}
    for path in sorted(folder.glob("[0-9][0-9][0-9][0-9]-[0-9][0-9]/release.json")):
        try:
            dataset = json.loads(path.read_bytes())
            rows[path.parent.name] = json_stat.rows_of(dataset)
            editions[path.parent.name] = int(dataset["extension"]["edition"])
        except (ValueError, LookupError, TypeError, AttributeError):
            remedy = "Restore it from a backup, or move its folder out of the way."
            raise InputError("is damaged, so the revisions cannot be worked out", file=path, remedy=remedy) from None
    return rows, editions


def _is_out(issued: Issued) -> bool:
    """Whether the folder has all four files, with the same figures under the same title and source."""
    edition, columns = issued.edition, [*KEY, *LEVELS, *CHANGES, "status"]
    if not all((issued.folder / name).is_file() for name in FILES):
        return False
    dataset = json.loads((issued.folder / "release.json").read_bytes())
    same_words = (dataset.get("label"), dataset.get("source")) == (edition.title, edition.source)
    earlier = in_order(edition.released[edition.month])
    return same_words and earlier[columns].astype(object).equals(edition.rows[columns].astype(object))


def _write(issued: Issued) -> Path | None:
    """All four files or none. Earlier files are copied away first, and the place is returned."""
    edition = issued.edition
    files: dict[str, str | bytes] = {
        "release.xlsx": release_workbook(edition),
        "release.json": json_stat.json_stat(edition),
        "release.html": release_page(edition),
    }
    kept = _keep_earlier(issued.folder)
    write_outputs(issued.folder, {"release": sdmx_table(edition)}, "csv", files)
    return kept


def _keep_earlier(folder: Path) -> Path | None:
    """Copy a month's released files, if it has any, to the next numbered folder of its archive."""
    files = [folder / name for name in FILES if (folder / name).is_file()]
    if not files:
        return None
    archive = folder.parent / "earlier" / folder.name
    numbers = [int(path.name) for path in archive.glob("*") if path.name.isdecimal()]
    kept = archive / str(max(numbers, default=0) + 1)
    kept.mkdir(parents=True)
    for path in files:
        shutil.copy2(path, kept)
    return kept


def _record(issued: Issued, now: datetime, accept: str | None) -> None:
    """The log lies beside the months' folders, because its reasons may name an establishment's file."""
    entry = {
        "month": issued.edition.month,
        "edition": issued.edition.number,
        "vintage": issued.edition.vintage,
        "released": now.isoformat(timespec="seconds"),
        "status": issued.edition.status,
        "verdict": issued.verdict,
        "reasons": issued.reasons,
        "accepted_because": accept,
    }
    log = issued.folder.parent / "log.jsonl"
    line = json.dumps(entry, ensure_ascii=False).encode(errors="replace") + b"\n"
    atomic.write(log, (log.read_bytes() if log.exists() else b"") + line)
