"""What a domain's tables are made from: its input files and its code."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import imputation_pipeline
from imputation_pipeline import schemas
from imputation_pipeline.atomic import digest
from imputation_pipeline.project import DOMAINS, Project
from imputation_pipeline.storage.archive import Archive
from imputation_pipeline.storage.view import View, checksum_of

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
MOST_REMEMBERED = 2**18


class Stamp(NamedTuple):
    """Enough of an input file to notice a change without reading it."""

    name: str
    """Its path in the project folder, or its whole path if it lies elsewhere."""
    size: int
    modified: int
    changed: int


def listing(project: Project, domain: str, further: Iterable[Path] = ()) -> list[Stamp]:
    """The files in the domain's folder, and any `further` ones, such as a file of rules that the settings name."""
    found = {}
    for path in (*project.input_files(domain), *further):
        with suppress(FileNotFoundError):
            status, path = path.stat(), Path(os.path.normpath(path))
            name = (path.relative_to(project.root) if path.is_relative_to(project.root) else path).as_posix()
            found[name] = Stamp(name, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return list(found.values())


def checksums(project: Project, files: Iterable[Stamp]) -> pd.DataFrame:
    """The table `INPUT_FILES`."""
    rows = [(file.name, file.size, _sha256(project.root, file)) for file in files]
    return schemas.typed(pd.DataFrame(rows, columns=list(INPUT_FILES.columns)), INPUT_FILES)


def version(project: Project, domain: str) -> str:
    """Changes whenever the content or the name of a file in the domain's folder does."""
    return checksum_of([(file.name, _sha256(project.root, file)) for file in listing(project, domain)])


def watched(store: Archive, domain: str) -> list[Stamp]:
    """The files in the domain's folder, and any others that its published tables were made from."""
    return listing(store.project, domain, [store.project.root / name for name in _published(store, domain)])


def changed_files(store: Archive, domain: str) -> set[Path]:
    """The files that are new, different or gone since the published tables were made."""
    root = store.project.root
    now = {file.name: _sha256(root, file) for file in watched(store, domain)}
    return {root / name for name, _ in now.items() ^ _published(store, domain).items()}


def _published(store: Archive, domain: str) -> dict[str, str]:
    listed = View(store.vintage(), store.read).earlier(f"{domain}.{INPUT_FILES.name}")
    return {} if listed is None else dict(zip(listed.file, listed.sha256, strict=True))


@lru_cache(maxsize=MOST_REMEMBERED)
def _sha256(root: Path, file: Stamp) -> str | None:
    """A process reads a file once, until its stamp changes. None if the file has just been removed."""
    with suppress(FileNotFoundError), (root / file.name).open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
    return None


@cache
def code_version(domain: str) -> str:
    """A checksum of all that can change a domain's tables: the package, but for the commands and the other domains."""
    package, others = Path(imputation_pipeline.__file__).parent, {"cli", *DOMAINS} - {domain}
    foreign = [package / name for name in others] + [package / "orchestration" / "defs" / f"{o}.py" for o in others]
    files = [path for path in sorted(package.rglob("*.*")) if path.is_file() and "__pycache__" not in path.parts]
    files = [path for path in files if not any(map(path.is_relative_to, foreign))]
    return f"{imputation_pipeline.__version__}+{digest(b''.join(path.read_bytes() for path in files))[:8]}"
