"""Writes that either happen whole or not at all, also across a power cut."""

import hashlib
import os
import uuid
from pathlib import Path

DIGEST_LENGTH = 32


def write(path: Path, content: bytes) -> None:
    """Write under a hidden name beside `path`, then rename."""
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        aside.write_bytes(content)
        move(aside, path)
    finally:
        aside.unlink(missing_ok=True)


def move(source: Path, target: Path) -> None:
    """Rename a finished file, once its content is on the disk."""
    with source.open("r+b") as file:
        os.fsync(file.fileno())
    source.replace(target)


def flush_folder(folder: Path) -> None:
    """Put a folder's renames on the disk, before anything that relies on them. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def digest(content: bytes) -> str:
    """The name of some content: the first 128 bits of its SHA-256."""
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]
