"""Find a table's header: below its title, in one row or several, or not there at all."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import dates
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.context import labelled_facts
from imputation_pipeline.files.grid import is_blank, listed
from imputation_pipeline.files.labels import is_missing_mark, label
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.numbers import readings
from imputation_pipeline.files.unread import holds_numbers

HEAD_ROWS = 60
"""The header is looked for in this many rows."""

Row = list[str]


@dataclass(frozen=True)
class Header:
    names: list[str]
    rows: int
    """The number of rows that stand above the first record."""
    above: list[Row]
    """The lines above the header."""


def find_header(cells: Sequence[Sequence[Any]], wanted: Wanted, account: Account) -> Header:
    """The row with most of the known names, or else the first that spans the table. What is above it is noted."""
    head = _as_texts(cells)
    rows = _candidate_rows(head, wanted, account)
    top = _by_name(head, rows, wanted)
    top = _by_shape(head, rows) if top is None else top
    first, last = _extent(head, top, rows, wanted)
    _note_title(head, [position for position in rows if position < first], top, account)

    width = max(map(len, cells[first : last + 1]))
    names = _joined_rows(head[first : last + 1], wanted)[:width]
    from_top = [head[position] for position in rows if position >= top]
    if first == last and _has_no_header(names, from_top, wanted):
        records = [row[: len(names)] for row in from_top]
        return Header(_names_from_content(records, top, wanted, account), top, head[:top])
    _note_place(first, last, account)
    return Header(names, last + 1, head[:first])


def _as_texts(cells: Sequence[Sequence[Any]]) -> list[Row]:
    """Rows of trimmed text, all of one width."""
    width = max(map(len, cells), default=0)
    return [[label(cell).strip() for cell in row] + [""] * (width - len(row)) for row in cells]


def _candidate_rows(head: list[Row], wanted: Wanted, account: Account) -> list[int]:
    """The rows that are neither empty nor a form's lines, such as "Hotel: H001"."""
    rows = [position for position, row in enumerate(head) if any(row)]
    if not rows:
        raise InputError("is empty", file=account.file)
    return [position for position in rows[:-1] if not labelled_facts(head[position], wanted)] + rows[-1:]


def _has_no_header(names: Row, rows: list[Row], wanted: Wanted) -> bool:
    """`rows` start with the supposed header."""
    return not wanted.found_in(names) and _is_record(names, [row for row in rows if row != rows[0]], wanted)


def _note_place(first: int, last: int, account: Account) -> None:
    if first < last:
        account.note("header of several rows", f"Rows {first + 1} to {last + 1} were joined into one header.")
        account.fact(f"header in rows {first + 1} to {last + 1}")
    elif last:
        account.fact(f"header in row {last + 1}")


def _filled(row: Row) -> set[int]:
    return {position for position, cell in enumerate(row) if not is_blank(cell)}


def _note_title(head: list[Row], above: list[int], top: int, account: Account) -> None:
    if above:
        title = " ".join(filter(None, head[above[0]]))
        could_be_data = any(len(_filled(head[row])) > max(len(_filled(head[top])) / 2, 2) for row in above)
        message = f"The table starts in row {top + 1}. Passed over row {listed([row + 1 for row in above])}: "
        account.note("title passed over", f"{message}'{title[:80]}'.", "warning" if could_be_data else "info")


def _by_name(head: list[Row], rows: list[int], wanted: Wanted) -> int | None:
    best, most = None, 1
    for position in rows if len(wanted.columns) > 1 else []:
        found = len(wanted.found_in(head[position]))
        if found > most:
            best, most = position, found
            if wanted.suffices(head[position]):
                break
        elif wanted.period and found and any(dates.readings(cell) for cell in head[position][:2]):
            break  # the records have begun, and one of their cells happens to be a name
    return best


def _by_shape(head: list[Row], rows: list[int]) -> int:
    width = max(len(_filled(head[position])) for position in rows)
    wide = [position for position in rows if _spans_table(head[position], width)] or rows
    for place, position in enumerate(wide[:-1]):
        below, body = head[wide[place + 1]], [head[at] for at in wide[place + 2 :]]
        if not _is_pair(head[position]) and not _gives_way(head[position], below, body):
            return position
    return wide[-1]


def _spans_table(row: Row, width: int) -> bool:
    count = len(_filled(row))
    is_comment = row[0].startswith("#") and (":" in row[0] or count < width)
    return count > width / 2 and not is_comment


def _is_pair(row: Row) -> bool:
    """A line such as "Source: | INE"."""
    cells = list(filter(None, row))
    return len(cells) == 2 and cells[0].endswith(":")


def _gives_way(row: Row, below: Row, body: list[Row]) -> bool:
    """A row of group names gives way to a fuller row of names below it."""
    names = list(filter(None, below))
    names_more_columns = _filled(below) - _filled(row) - {min(_filled(below))}
    return bool(names_more_columns and body) and len(set(names)) == len(names) and _are_names(below, body)


def _are_names(row: Row, body: list[Row]) -> bool:
    """Names are words that do not come again in their column."""
    return not any(
        readings(row[at]) or is_missing_mark(row[at]) or any(record[at] == row[at] for record in body)
        for at in _filled(row)
    )


def _extent(head: list[Row], top: int, rows: list[int], wanted: Wanted) -> tuple[int, int]:
    """The first and last row of a header of up to three rows."""
    first = last = top

    def body(after: int) -> list[Row]:
        return [head[position] for position in rows if position > after]

    def so_far() -> Row:
        return _joined_rows(head[first : last + 1], wanted)

    while last - first < 2 and last + 1 in rows and _is_continued(so_far(), head[last + 1], body(last + 1), wanted):
        last += 1
    while last - first < 2 and first - 1 in rows and _is_begun(head[first - 1], so_far(), body(last), wanted):
        first -= 1
    return first, last


def _is_continued(upper: Row, lower: Row, body: list[Row], wanted: Wanted) -> bool:
    """Whether `lower` names the columns within the groups that `upper` names."""
    names = ["" if cell == above else cell for above, cell in zip(upper, lower, strict=True)]
    if not body or not _could_be_names(names, body):
        return False
    in_group = _under_a_group(upper, names)
    if _has_unnamed_column(upper, names, body):
        return bool(in_group or (wanted.required and wanted.found_in(names)))
    heads_numbers = all(holds_numbers([row[at] for row in body]) for at in in_group)
    return len(in_group) > 1 and heads_numbers and _are_names(names, body)


def _could_be_names(row: Row, body: list[Row]) -> bool:
    filled = [row[at] for at in sorted(_filled(row))]
    return bool(filled) and (_are_names(row, body) or _are_periods(filled, 3))


def _under_a_group(upper: Row, lower: Row) -> list[int]:
    """The names in `lower` above which a group's name, from further left, still holds."""
    start = min(_filled(upper))
    return [at for at in sorted(_filled(lower)) if at > start and upper[at] in ("", upper[at - 1])]


def _has_unnamed_column(upper: Row, lower: Row, body: list[Row]) -> bool:
    """Whether a column with values has a name in `upper` only."""
    return any(not lower[at] and _is_mostly_filled(body, at) for at in _filled(upper))


def _is_begun(upper: Row, lower: Row, body: list[Row], wanted: Wanted) -> bool:
    """Whether `lower` is no complete header without the row above it."""
    if len(set(filter(None, upper))) < 2 or _is_pair(upper):
        return False
    has_repeats = max(Counter(filter(None, lower)).values()) > 1
    names_figures = any(map(wanted.figure_named, upper[min(_filled(lower)) + 1 :])) and not wanted.suffices(lower)
    return has_repeats or _has_unnamed_column(upper, lower, body) or names_figures


def _is_mostly_filled(body: list[Row], position: int) -> bool:
    return bool(body) and (bool(body[0][position]) or 2 * sum(bool(row[position]) for row in body) > len(body))


def _joined_rows(rows: list[Row], wanted: Wanted) -> Row:
    """Each column's name, with that of its group in front. A name that is known by itself needs no group."""
    names = rows[-1]
    for upper in reversed(rows[:-1]):
        counts, group, joined = Counter(names), "", []
        for above, name in zip(upper, names, strict=True):
            group = above or (group if name else "")
            stands_alone = name == group or (counts[name] == 1 and bool(wanted.required and wanted.column_named(name)))
            joined.append(name if stands_alone else f"{group} {name}".strip())
        names = joined
    return list(names)


def _number(text: str) -> float | None:
    return next(iter(readings(text).values()), None)


def _are_periods(names: list[str], fewest: int) -> bool:
    """Dates, years, or at least `fewest` numbers in equal steps."""
    if len(set(names)) > 1 and all(map(_is_written_date, names)):
        return True
    numbers = [number for name in names if (number := _number(name)) is not None]
    if len(numbers) < max(len(names) - 1, 1):
        return False
    return all(map(_is_year, numbers)) or (len(numbers) >= fewest and _count_up(numbers))


def _is_written_date(text: str) -> bool:
    return bool(dates.readings(text)) and not dates.is_serial(text)


def _is_year(number: float) -> bool:
    return 1800 <= number <= 2100 and number.is_integer()


def _count_up(numbers: list[float]) -> bool:
    """Mostly by one, or always by the same step."""
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    are_even = len(steps) > 1 and len(set(steps)) == 1 and steps[0] > 0
    return 2 * steps.count(1) > len(steps) or are_even


class _Cell(NamedTuple):
    """A cell of a supposed header, with the filled cells of its column."""

    text: str
    below: list[str]


def _is_record(names: Row, body: list[Row], wanted: Wanted) -> bool:
    """Whether the supposed header looks like the rows below it, so that the first record would be lost."""
    numbers, days, words = _by_kind(_top_cells(names, body), wanted)
    count = len(numbers) + len(days) + len(words)
    if count < 2 or any(_stands_out(*word) for word in words):
        return False
    if days:
        return not body or all(any(map(dates.readings, day.below)) for day in days)
    if not numbers or _are_periods([number.text for number in numbers], 2):
        recurring = sum(word.text in word.below for word in words)
        return recurring > 1 and 2 * recurring >= count
    return not words or all(_lies_among(*number) for number in numbers)


def _top_cells(names: Row, body: list[Row]) -> list[_Cell]:
    filled = [at for at in sorted(_filled(names)) if not is_missing_mark(names[at])]
    return [_Cell(names[at], [row[at] for row in body if row[at]]) for at in filled]


def _by_kind(cells: list[_Cell], wanted: Wanted) -> tuple[list[_Cell], list[_Cell], list[_Cell]]:
    """The numbers, the dates and the words."""
    numbers, days, words = [], [], []
    for cell in cells:
        if _number(cell.text) is not None:
            numbers.append(cell)
        elif dates.readings(cell.text, wanted.words):
            days.append(cell)
        else:
            words.append(cell)
    return numbers, days, words


def _stands_out(name: str, column: list[str]) -> bool:
    """A word above numbers, dates or codes such as F17 is their name."""
    values = [cell for cell in column if not is_missing_mark(cell)]
    if not values or name in values:
        return False
    if holds_numbers(values) or all(map(dates.readings, values)):
        return True
    return all(re.search(r"\d", cell) for cell in values) and not re.search(r"\d", name)


def _lies_among(cell: str, column: list[str]) -> bool:
    sizes = [abs(number) for value in column if (number := _number(value)) is not None]
    return bool(sizes) and min(sizes) / 20 <= abs(_number(cell) or min(sizes)) <= max(sizes) * 20


def _names_from_content(records: list[Row], top: int, wanted: Wanted, account: Account) -> Row:
    """Returns without a header are read if every column can be only one thing."""
    names = [_name_from_content(list(filter(None, column)), wanted) for column in zip(*records, strict=True)]
    named = [name for name in names if name != ""]
    if not wanted.is_daily or None in named or len(set(named)) < len(named) or not wanted.suffices(named):
        raise InputError(
            "has no header: its first row looks like the rows below it",
            file=account.file,
            row=top + 1,
            remedy="Add a row above it with the columns' names. If it is the header, start each name with a letter.",
        )
    message = f"There is no header. Judging by their cells, the columns were read as {listed(named)}."
    account.fact("no header")
    account.note("no header", message, "warning")
    return [name or "" for name in names]


def _name_from_content(cells: list[str], wanted: Wanted) -> str | None:
    def mostly(fits: list[Any]) -> bool:
        return sum(map(bool, fits)) > 0.8 * len(fits)

    if not cells:
        return ""
    if wanted.period and mostly([dates.readings(cell, wanted.words) and not dates.is_serial(cell) for cell in cells]):
        return wanted.period.name
    if wanted.unit and (known := wanted.unit.known) is not None and mostly([known.fitting(cell) for cell in cells]):
        return wanted.unit.name
    if wanted.figures and holds_numbers(cells):
        return wanted.figures[0].name
    return wanted.part.name if wanted.part and any(map(wanted.words.is_origin, cells)) else None
