"""What a domain's tables are made from: input files, settings and code. A change in any shows as stale assets."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

import imputation_pipeline
from imputation_pipeline import schemas
from imputation_pipeline.project import DOMAINS, Project
from imputation_pipeline.storage.atomic import digest
from imputation_pipeline.storage.view import checksum_of

INPUT_FILES = schemas.table(
    "input_files",
    "The files that the tables were made from.",
    {
        "file": schemas.text("Its path in the project folder."),
        "bytes": schemas.integer("Its size.", minimum=0),
        "sha256": schemas.text("The checksum of its content."),
    },
    key=["file"],
)
DATA_VERSION_TAG = "dagster/data_version"


def source_assets(domain: str) -> list[dg.AssetSpec]:
    described = {
        "input_files": f"The files under `data/{domain}/`. The warehouse table lists those used, with checksums.",
        "settings": f"The table `[{domain}]` of `imputation.toml`.",
    }
    return [
        dg.AssetSpec([domain, name], description=text, group_name=f"{domain}/input") for name, text in described.items()
    ]


def listing(project: Project, domain: str) -> list[tuple[str, int, int, int]]:
    """Each input file's path, size and times of change: enough to notice a change without reading anything."""
    found = []
    for path in project.input_files(domain):
        with suppress(FileNotFoundError):
            status = path.stat()
            name = path.relative_to(project.root).as_posix()
            found.append((name, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return found


def checksums(project: Project, domain: str) -> pd.DataFrame:
    rows = []
    for name, size, *_ in listing(project, domain):
        with (project.root / name).open("rb") as file:
            rows.append((name, size, hashlib.file_digest(file, "sha256").hexdigest()))
    return schemas.typed(pd.DataFrame(rows, columns=list(INPUT_FILES.columns)), INPUT_FILES)


def version(project: Project, domain: str) -> str:
    """Changes whenever an input file does."""
    return checksum_of(listing(project, domain))


@cache
def code_version(domain: str) -> str:
    """A checksum of all that can change a domain's tables: the package, but for the commands and the other domains."""
    package, others = Path(imputation_pipeline.__file__).parent, {"cli", *DOMAINS} - {domain}
    foreign = [package / name for name in others] + [package / "orchestration" / "defs" / f"{o}.py" for o in others]
    files = [path for path in sorted(package.rglob("*.*")) if path.is_file() and "__pycache__" not in path.parts]
    files = [path for path in files if not any(map(path.is_relative_to, foreign))]
    return f"{imputation_pipeline.__version__}+{digest(b''.join(path.read_bytes() for path in files))[:8]}"


def changes(
    instance: dg.DagsterInstance, project: Project, domain: str, settings: dict[str, Any]
) -> list[dg.AssetMaterialization]:
    """An event for each source that differs from what Dagster last saw. It would overlook a mere observation."""
    files = listing(project, domain)
    now: dict[str, tuple[str, dict[str, Any]]] = {
        "input_files": (checksum_of(files), {"files": len(files), "bytes": sum(file[1] for file in files)}),
        "settings": (checksum_of(settings), {"settings": json.loads(json.dumps(settings, default=str))}),
    }
    events = []
    for name, (current, metadata) in now.items():
        key = dg.AssetKey([domain, name])
        seen = [record.asset_materialization for record in instance.fetch_materializations(key, limit=1).records]
        if [(event.tags or {}).get(DATA_VERSION_TAG) for event in seen if event] != [current]:
            events.append(dg.AssetMaterialization(key, metadata=metadata, tags={DATA_VERSION_TAG: current}))
    return events
