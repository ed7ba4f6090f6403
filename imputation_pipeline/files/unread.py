"""Say which columns are missing, and which were not read, with a `rename` table that is ready to paste."""

import difflib
import json
import re
from collections.abc import Sequence
from typing import Any

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import dates
from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.grid import Grid, listed, sample
from imputation_pipeline.files.labels import is_missing_mark, label
from imputation_pipeline.files.naming import UNUSED, Wanted
from imputation_pipeline.files.numbers import readings
from imputation_pipeline.files.words import header_key

_NO_QUANTITY = re.compile(
    r"(^|_)(id|codes?|codigo|cod|codice|kodea|row|index|unnamed|column_1|zip|postcode|plz|cp|phone|telephone|telefono"
    r"|tel|fax|lat|latitude|lon|longitude|year|annee|ano|week|weekday)(_|$)"
)


class AbsentColumns(InputError):
    """Required columns that a table lacks."""

    rename: dict[str, str]
    """The headers that probably hold them, or placeholders."""


def how_to_rename(rename: dict[str, str]) -> str:
    quoted = {json.dumps(theirs, ensure_ascii=False): ours for theirs, ours in rename.items()}
    table = ", ".join(f'{theirs} = "{ours}"' for theirs, ours in quoted.items())
    options = " ".join(f'--rename {theirs[:-1]}={ours}"' for theirs, ours in quoted.items())
    return f"`rename = {{ {table} }}` or {options}"


def report_unread(grid: Grid, assigned: dict[int, Column], wanted: Wanted) -> None:
    """Stop if a required column is absent. Warn of a near miss, and of numbers that nobody reads."""
    absent = [column for column in wanted.columns if column not in assigned.values()]
    spare = [
        position
        for position, header in enumerate(grid.headers)
        if (position not in assigned or assigned[position] not in wanted.columns) and wanted.renamed(header) != UNUSED
    ]
    if any(column.required for column in absent):
        raise _absent(grid, absent, spare, wanted)
    for column in absent:
        if (near := _near(column, grid, spare, wanted, 0.85)) is not None:
            theirs = grid.headers[near]
            how = how_to_rename({theirs: column.name})
            message = f"Column '{theirs}' was not read as '{column.name}'. If that is what it holds, set {how}."
            grid.account.note("column nearly matched", message, "warning")
            spare.remove(near)
    _warn_of_numbers(grid, [position for position in spare if position not in assigned], absent, wanted)


def holds_numbers(values: Sequence[Any]) -> bool:
    filled = [value for value in values if not is_missing_mark(label(value).strip())]
    return 2 * sum(not isinstance(value, bool) and bool(readings(value)) for value in filled) > len(filled)


def _warn_of_numbers(grid: Grid, unread: list[int], absent: list[Column], wanted: Wanted) -> None:
    headers = [
        grid.headers[position]
        for position in unread
        if could_be_quantity(grid.headers[position], wanted) and holds_numbers(sample(grid.columns[position]))
    ]
    if headers:
        free = [column.name for column in absent if column.kind in ("number", "count", "integer")]
        mapping = f"If one holds {_either(free)}, map it with `rename`. " if free else ""
        message = (
            f"Column {listed(headers, 12)} holds numbers, but was not read. {mapping}To leave a column out "
            f"without this warning, set {how_to_rename({headers[0]: UNUSED})}."
        )
        grid.account.note("numbers not read", message, "warning")


def could_be_quantity(header: str, wanted: Wanted) -> bool:
    return not wanted.is_calendar(header) and not _NO_QUANTITY.search(header_key(header))


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _absent(grid: Grid, absent: list[Column], spare: list[int], wanted: Wanted) -> AbsentColumns:
    guesses = _guesses(grid, absent, spare, wanted)
    required = [column.name for column in absent if column.required]
    placeholders = {f"YOUR {name.upper()}": name for name in required if name not in guesses.values()}
    remedy = f"Its columns are {listed(grid.headers, 12)}."
    if guesses:
        remedy = f"Did you mean {', '.join(map(repr, guesses))}? {remedy}"
    if optional := [column.name for column in absent if not column.required and column.name not in guesses.values()]:
        remedy += f" It may also have {listed(optional, 12)}." if wanted.figures else ""
    if wanted.figures and wanted.figures[0].name in placeholders.values() and wanted.part in absent:
        example = f"{wanted.figures[0].name} FRA"
        remedy += f" If each {wanted.part.name} has a column of its own, rename every one of them, as in '{example}'."
    cause = "no column " + _either(list(map(repr, required)))
    remedy += f" Add what is missing, or map it with {how_to_rename(guesses | placeholders)}."
    error = AbsentColumns(cause, file=grid.account.file, remedy=remedy)
    error.rename = guesses | placeholders
    return error


def _guesses(grid: Grid, absent: list[Column], spare: list[int], wanted: Wanted) -> dict[str, str]:
    """For each absent column, the one header whose cells fit it or whose name is near. Never one of several alike."""
    guesses = {}
    free = [at for at in spare[:200] if not (wanted.part and _ends_in_origin(grid.headers[at], wanted))]
    samples = {position: sample(grid.columns[position]) for position in free}
    for column in sorted(absent, key=lambda column: (not column.required, column.kind != "date")):
        fitting = [position for position in free if _fits(column, samples[position], wanted)]
        is_decided = len(fitting) == 1 and (column.required or column.role == "part")
        found = fitting[0] if is_decided else _near(column, grid, free, wanted, 0.6 if column.required else 0.85)
        if found is not None:
            guesses[grid.headers[found]] = column.name
            free.remove(found)
    return guesses


def _ends_in_origin(header: str, wanted: Wanted) -> bool:
    """Such a column holds one origin's guests. To read it as the total would lose all the others."""
    last = re.split(r"[\s_]", header)[-1]
    is_code = last.isupper() and last != "ID" and not header.isupper()
    return (header != "ID" and wanted.words.is_origin(header)) or (is_code and wanted.words.is_origin(last))


def _fits(column: Column, values: list[Any], wanted: Wanted) -> bool:
    texts = [label(value).strip() for value in values]
    if column.known is not None:
        fits = [bool(column.known.fitting(text)) for text in texts]
    elif column.kind == "date":
        fits = [bool(dates.readings(value, wanted.words)) and not dates.is_serial(value) for value in values]
    elif column.role == "part":
        fits = [wanted.words.is_origin(text) for text in texts]
    else:
        return column.kind in ("number", "count") and holds_numbers(values)
    return 2 * sum(fits) > len(fits)


def _near(column: Column, grid: Grid, spare: list[int], wanted: Wanted, closeness: float) -> int | None:
    keys = {header_key(wanted.renamed(grid.headers[position])): position for position in spare}
    near = difflib.get_close_matches(header_key(column.name), keys, 2, closeness)
    return keys[near[0]] if len(near) == 1 else None
