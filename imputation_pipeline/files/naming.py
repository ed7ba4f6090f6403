"""Match a file's headers to the columns that a domain knows."""

import difflib
import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from imputation_pipeline.errors import InputError
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.columns import Column, Kind
from imputation_pipeline.files.grid import listed


@functools.lru_cache(maxsize=4096)
def header_key(header: str) -> str:
    """A header without case, accents and punctuation: 'Área Code (M49)' gives 'area_code_m49'."""
    plain = "".join(sign for sign in unicodedata.normalize("NFKD", header) if not unicodedata.combining(sign))
    return "_".join(re.findall(r"[^\W_]+", plain.casefold()))


def _joined(header: str) -> str:
    return header_key(header).replace("_", "") or header


class Wanted:
    """The columns asked for, and the user's names for them."""

    def __init__(self, columns: Sequence[Column], rename: Mapping[str, str]) -> None:
        self.columns = columns
        self._exact = rename
        self._rename = {_joined(theirs): ours for theirs, ours in rename.items()}
        self._known = {_joined(name): column for column in columns for name in (*column.aliases, column.name)}

    def renamed(self, header: str) -> str:
        return self._exact.get(header) or self._rename.get(_joined(header), header)

    def found_in(self, row: Sequence[Any]) -> set[Column]:
        keys = (_joined(self.renamed(cell)) for cell in row if isinstance(cell, str) and cell)
        return {self._known[key] for key in keys if key in self._known}

    def suffices(self, row: Sequence[Any]) -> bool:
        found = self.found_in(row)
        return bool(found) and all(column in found for column in self.columns if column.required)

    def assign(self, headers: Sequence[str], others: Kind | None, account: Account) -> dict[int, Column]:
        """The column to read at each position. A name goes before its aliases, and an earlier alias before a later."""
        names = [self.renamed(header) for header in headers]
        places: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            places.setdefault(_joined(name), []).append(position)
        assigned: dict[int, Column] = {}
        absent = []
        for column in self.columns:
            matches = (places.get(_joined(name), []) for name in (column.name, *column.aliases))
            found = next((free for match in matches if (free := [at for at in match if at not in assigned])), [])
            found = [position for position in found if names[position] == column.name] or found
            if len(found) > 1:
                raise _twice(column.name, [headers[position] for position in found], account)
            if found:
                assigned[found[0]] = column
            else:
                absent.append(column)
        spare = {position: name for position, name in enumerate(names) if position not in assigned}
        _report_absent(absent, {name: headers[at] for at, name in spare.items()}, headers, account)
        if others:
            assigned |= {position: Column(name, others) for position, name in spare.items()}
            for name, count in Counter(column.name for column in assigned.values()).items():
                if count > 1:
                    raise _twice(name, [headers[at] for at in assigned if assigned[at].name == name], account)
        account.columns = {headers[position]: column.name for position, column in sorted(assigned.items())}
        account.ignored = [header for position, header in enumerate(headers) if position not in assigned]
        return dict(sorted(assigned.items()))


def _twice(name: str, headers: list[str], account: Account) -> InputError:
    return InputError(
        f"{len(headers)} columns would be read as '{name}' ({listed(headers)})",
        file=account.file,
        remedy="Rename or delete all but one.",
    )


def _report_absent(absent: list[Column], spare: dict[str, str], headers: Sequence[str], account: Account) -> None:
    keys = {header_key(name): header for name, header in spare.items()}
    for column in absent:
        near = difflib.get_close_matches(header_key(column.name), keys, 1, 0.6 if column.required else 0.85)
        theirs = keys[near[0]] if near else "YOURS"
        how = f'`rename = {{ "{theirs}" = "{column.name}" }}` or --rename "{theirs}={column.name}"'
        if column.required:
            hint = f"Did you mean '{theirs}'? Then" if near else f"Its columns are {listed(headers, 12)}. Add it, or"
            raise InputError(f"no column '{column.name}'", file=account.file, remedy=f"{hint} map it with {how}.")
        if near:
            message = f"Column '{theirs}' was not read as '{column.name}'. If that is what it holds, set {how}."
            account.note("column nearly matched", message, "warning")
