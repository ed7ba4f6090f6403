"""Numbers that carry Eurostat's flags, such as '330804 e'."""

import re
from typing import Any

from imputation_pipeline.files.labels import FLAGS
from imputation_pipeline.files.numbers import readings

_FLAGGED = re.compile(rf"(\S.{{0,30}}?)(?:\s({FLAGS})|\s?\(({FLAGS})\))")
_NO_UNITS = {"b", "e", "p", "be", "bp", "ep", "bep"}


def without_flags(values: list[Any], is_sure: bool) -> tuple[list[Any], set[str]]:
    """A column's different values without their flags, and the flags. `is_sure` says that it must hold numbers."""
    flagged = {position: found for position, value in enumerate(values) if (found := _split(value))}
    flags = {flag for _, flag in flagged.values()}
    if not flags or not _are_flags(flags, values, is_sure):
        return values, set()
    return [flagged[at][0] if at in flagged else value for at, value in enumerate(values)], flags


def _split(value: Any) -> tuple[str, str] | None:
    if not isinstance(value, str) or not value.rstrip(" )")[-1:].isalpha():
        return None
    found = _FLAGGED.fullmatch(value.strip())
    return (found[1], found[2] or found[3]) if found and readings(found[1]) else None


def _are_flags(flags: set[str], values: list[Any], is_sure: bool) -> bool:
    """Letters could also be a unit, as m is for metres or millions. Eurostat's mark for a gap settles it."""
    if flags <= _NO_UNITS or any(isinstance(value, str) and value.lstrip().startswith(":") for value in values):
        return True
    has_plain_numbers = is_sure or any(map(readings, values))
    return has_plain_numbers and not any("m" in flag for flag in flags)
