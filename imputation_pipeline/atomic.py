"""The one way in which results reach the disk: whole or not at all, also across a power cut."""

import errno
import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

DIGEST_LENGTH = 32


def write(path: Path, content: bytes) -> None:
    """Write under a hidden name beside `path`, then rename."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        hidden.write_bytes(content)
        move(hidden, path)
    finally:
        hidden.unlink(missing_ok=True)


@contextmanager
def aside(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`, where files are made before `move` or `move_all` puts them in place."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as hidden:
        yield Path(hidden)


def move(source: Path, target: Path) -> None:
    """Rename a finished file, once its content is on the disk."""
    _flush(source)
    source.replace(target)


def move_all(made: Path, folder: Path, removed: Iterable[str] = ()) -> list[Path]:
    """Move every file of `made` into `folder`, and take the files named in `removed` out of it.

    If one file cannot be moved, as when it is open in Excel, all moves are undone. Returns the new files.
    """
    names = sorted(path.name for path in made.iterdir())
    earlier = [folder / name for name in (*names, *removed) if os.path.lexists(folder / name)]
    if blocking := next((path for path in earlier if path.is_dir()), None):
        raise IsADirectoryError(errno.EISDIR, f"{blocking.name} is a folder")
    for name in names:
        _flush(made / name)
    kept = Path(tempfile.mkdtemp(dir=made))
    moves = [(path, kept / path.name) for path in earlier] + [(made / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
    return [folder / name for name in names]


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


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
