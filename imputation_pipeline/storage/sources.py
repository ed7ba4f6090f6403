"""What a domain's tables are made from: its input files and its code."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import pandas as pd

import imputation_pipeline
from imputation_pipeline import schemas
from imputation_pipeline.atomic import digest
from imputation_pipeline.project import DOMAINS, Project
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
