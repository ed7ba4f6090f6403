"""TOML as users save it, with an `InputError` for whatever cannot be read.

tomlkit writes it. The standard library reads it, since every command reads settings and should start quickly.
"""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from imputation_pipeline.errors import InputError

MOST_BYTES = 1_000_000
MOST_LEVELS = 20


def read_toml(path: Path) -> dict[str, Any]:
    """A file's content. Text that is not UTF-8 is decoded as the data files are."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", file=path) from None
    if len(data) > MOST_BYTES:
        raise InputError("is larger than 1 MB, and so holds no settings", file=path, remedy="Name the right file.")
    try:
        return _parsed(_decoded(data, path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"is not valid TOML: {error}", file=path) from None
    except (RecursionError, OverflowError):
        raise InputError(f"is not valid TOML: it is nested more than {MOST_LEVELS} levels deep", file=path) from None


def toml_value(text: str) -> object:
    """A value from the command line as TOML would read it; a bare word is text."""
    try:
        return _parsed(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def toml_text(value: object) -> str:
    """A value as it stands after the `=` of a TOML line."""
    return _inline(value).as_string()


def _inline(value: Any) -> Any:
    """tomlkit's item for a value, with tables that stay on one line."""
    import tomlkit

    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({str(key): _inline(item) for key, item in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    return tomlkit.item(str(value) if isinstance(value, Path) else value)


def _decoded(data: bytes, path: Path) -> str:
    if data.isascii() and b"\0" not in data:
        return data.decode()
    try:
        if b"\0" not in data:
            return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        pass
    from imputation_pipeline.files.accounts import Account
    from imputation_pipeline.files.decoding import as_utf8

    try:
        return as_utf8(data, None, Account(str(path))).decode()
    except InputError:
        raise InputError("is not UTF-8 text", file=path, remedy="Save it as UTF-8.") from None


def _parsed(text: str) -> dict[str, Any]:
    content = tomllib.loads(text)
    level: list[Any] = [content]
    for _ in range(MOST_LEVELS):
        nested = [item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)]
        level = [item for items in nested for item in items]
    if level:
        raise RecursionError
    return content
