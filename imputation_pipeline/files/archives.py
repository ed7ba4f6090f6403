"""Input files, loose or in an archive. Archives are read in memory: nothing is ever unpacked to disk."""

import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import limits

_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)
_NO_TABLES = (".md", ".pdf", ".doc", ".docx", ".xsd", ".png", ".jpg")
_KEPT_BYTES = 1_000_000
_BLOCK_BYTES = 1 << 24


@dataclass(frozen=True)
class Member:
    """A file in an archive, or a loose file."""

    path: Path
    inner: str | None = None
    """Its path in the archive."""
    content: bytes | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return str(self.path) if self.inner is None else f"{self.path}/{self.inner}"

    @property
    def name(self) -> str:
        return self.path.name if self.inner is None else PurePosixPath(self.inner).name

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    def read_bytes(self, most: int = -1) -> bytes:
        """The content, or its first `most` bytes."""
        if self.content is not None:
            return self.content if most < 0 else self.content[:most]
        with explaining_damage(self):
            if self.inner is None:
                limits.check_size(self.path.stat().st_size, self)
                with self.path.open("rb") as file:
                    return file.read(most)
            with zipfile.ZipFile(self.path) as archive, archive.open(self.inner) as packed:
                return packed.read(archive.getinfo(self.inner).file_size if most < 0 else most)


def members(path: Path) -> list[Member]:
    """The tables in a zip, tar or gzip archive, by name. Any other file is its own only member."""
    path = Path(path)
    if path.is_dir():
        raise InputError("is a folder, and a file is needed", file=path)
    if not path.is_file():
        beside = [other.name for other in path.parent.glob("*")]
        raise InputError("no such file", file=path, remedy=suggestion(path.name, beside))
    name = path.name.lower()
    if not name.endswith((".zip", ".tar", ".tgz", ".gz")):
        return [Member(path)]
    with explaining_damage(path):
        limits.check_size(path.stat().st_size, path)
        if name.endswith(".zip"):
            found = _zipped(path)
        else:
            found = _tarred(path) if name.endswith((".tar", ".tgz", ".tar.gz")) else _gzipped(path)
    if not found:
        raise InputError("the archive holds no table", file=path)
    if len({member.inner for member in found}) < len(found):
        raise InputError("the archive holds two files of the same name", file=path, remedy="Pack it anew.")
    return sorted(found, key=str)


def only_member(source: Path | Member) -> Member:
    if isinstance(source, Member):
        return source
    first, *further = found = members(source)
    if further:
        names = ", ".join(member.name for member in found[:5]) + (", …" if len(found) > 5 else "")
        raise InputError(f"holds {len(found)} files ({names})", file=source, remedy="Give the one that is meant.")
    return first


@contextmanager
def explaining_damage(file: object) -> Iterator[None]:
    """Turns the errors of opening and unpacking into an `InputError`."""
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"is damaged or cut short ({error})", file=file, remedy="Get a new copy.") from None
    except RuntimeError:  # what zipfile raises for a password or an unknown compression
        raise InputError(
            "is encrypted, or packed by an unusual method", file=file, remedy="Unpack it yourself."
        ) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror or error})", file=file) from None


def _zipped(path: Path) -> list[Member]:
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
        limits.check_unpacked(sum(entry.file_size for entry in entries), path.stat().st_size, len(entries), path)
        found = []
        for entry in entries:
            if not entry.is_dir() and _is_table(entry.filename):
                with archive.open(entry) as packed:
                    content = packed.read(entry.file_size) if entry.file_size <= _KEPT_BYTES else None
                found.append(Member(path, entry.filename, content))
        return found


def _tarred(path: Path) -> list[Member]:
    """A packed tar can only be read from its start, so all members are kept from one pass. Links are passed over."""
    found, unpacked, packed = [], 0, path.stat().st_size
    with tarfile.open(path) as archive:
        for count, entry in enumerate(archive, 1):
            unpacked += entry.size
            limits.check_unpacked(unpacked, packed, count, path)
            if entry.isfile() and _is_table(entry.name) and (file := archive.extractfile(entry)):
                found.append(Member(path, entry.name.removeprefix("./"), file.read()))
    return found


def _gzipped(path: Path) -> list[Member]:
    blocks = []
    with gzip.open(path) as file:
        while block := file.read(_BLOCK_BYTES):
            blocks.append(block)
            limits.check_unpacked(sum(map(len, blocks)), path.stat().st_size, 1, path)
    return [Member(path, path.stem, b"".join(blocks))]


def _is_table(inner: str) -> bool:
    path = PurePosixPath(inner.lower())
    hidden = any(part.startswith((".", "~$", "__macosx")) and part != ".." for part in path.parts)
    aside = path.stem in ("readme", "license", "licence") or path.name in ("thumbs.db", "desktop.ini")
    return not (hidden or aside or path.suffix in _NO_TABLES)
