"""A stage file is named by the checksum of its content, and is held to that name whenever it is read or reused."""

import hashlib
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError

RESTORE = "Restore it from a backup. `impute verify` lists every damaged file, and how to make it again."


class Damaged(InputError):
    """A file of the store is missing, or is not what was written."""

    def __init__(self, file: Path, cause: str = "is damaged") -> None:
        super().__init__(cause, file=file, remedy=RESTORE)


def of_file(path: Path) -> str:
    """`atomic.digest` of a file that may be too large to hold in memory."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[: atomic.DIGEST_LENGTH]


def fault(path: Path) -> str | None:
    """What is wrong with a stage file, if anything."""
    if not path.is_file():
        return "is missing"
    return None if of_file(path) == path.stem else "does not match its checksum"


def faults(paths: Iterable[Path]) -> dict[Path, str]:
    """The faulty ones among some stage files. They are checked side by side, since hashing frees the interpreter."""
    paths = list(paths)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as threads:
        return {path: found for path, found in zip(paths, threads.map(fault, paths), strict=True) if found}


def content(path: Path) -> bytes:
    """A stage file's bytes, which are the very ones that were checked."""
    if path.is_file() and atomic.digest(found := path.read_bytes()) == path.stem:
        return found
    raise Damaged(path, fault(path) or "changed while it was read")
