"""Settle a column's decimal mark or order of day and month from evidence, or refuse to guess."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import dates, numbers
from imputation_pipeline.files.grid import Grid, distinct
from imputation_pipeline.files.labels import label

Readings = dict[str, Any]


@dataclass(frozen=True)
class Convention:
    """Two ways to read the same cells, and the setting that chooses between them."""

    setting: str
    read: Callable[[Any], Readings]
    names: dict[str, str]


class Likely(NamedTuple):
    """The way that the values themselves suggest."""

    way: str
    why: str
    level: str = "info"


class Ambiguous(InputError):
    """A column that reads in two ways."""

    setting: str


DECIMAL = Convention("decimal", numbers.readings, {".": "decimal point", ",": "decimal comma"})
DATE_ORDER = Convention("date_order", dates.readings, {"dmy": "day before month", "mdy": "month before day"})

_FIRM = 3
"""This many different values, and none against them, overrule a setting that was meant for other files."""


def settle(
    convention: Convention,
    values: Sequence[Any],
    read: Sequence[Readings],
    codes: np.ndarray,
    grid: Grid,
    position: int,
    *,
    given: str | None,
    customary: str | None,
    likely: Likely | None = None,
) -> str:
    """The way to read a column, whose distinct `values` have the readings `read`.

    Values that only one way can read decide. Failing those: the setting, then what is `likely` of such values, then
    what is `customary` for this form, then the other columns. A column that still reads in two ways is refused.
    """
    account, header = grid.account, grid.headers[position]
    votes = _votes(read)
    doubtful = next((at for at, ways in enumerate(read) if len(set(ways.values())) > 1), None)
    if doubtful is None and not votes:
        return next(iter(convention.names))
    (leader, most), (_, against), *_ = [*votes.most_common(), ("", 0), ("", 0)]
    if doubtful is None:
        chosen = given if given and given in votes else leader
    elif given:
        chosen = leader if most >= _FIRM and given not in votes else given
        if chosen != given:
            message = f"Column {header} can only be read with {convention.names[chosen]}, against the setting."
            account.note(f"`{convention.setting}` overruled", message, "warning")
    elif most > _FIRM * against:
        chosen = leader
    elif likely and not votes:
        chosen = likely.way
        message = f"Column {header}: '{values[doubtful]}' was read as {label(read[doubtful][chosen])}, {likely.why}."
        account.note(f"`{convention.setting}` assumed", message, likely.level)
    elif settled := None if votes else customary or _elsewhere(convention, grid, position):
        chosen = settled
        if chosen != "." or not grid.point_is_decimal:
            why = "as is customary in this form" if customary else "like the other columns"
            message = f"Column {header}: '{values[doubtful]}' was read with {convention.names[chosen]}, {why}."
            account.note(f"`{convention.setting}` assumed", message)
    else:
        option = f"--{convention.setting.replace('_', '-')}"
        choices = " or ".join(f'"{way}" ({name})' for way, name in convention.names.items())
        error = Ambiguous(
            f"'{values[doubtful]}' is ambiguous: it can be {' or '.join(map(label, read[doubtful].values()))}, and "
            + ("the column is written in both ways" if votes else "nothing in the file settles it"),
            file=account.file,
            row=int(grid.rows[np.argmax(codes == doubtful)]),
            column=header,
            remedy=f"Set `{convention.setting}` ({option}) to {choices}.",
        )
        error.setting = convention.setting
        raise error
    account.fact(convention.names[chosen])
    return chosen


def whole_counts(read: Sequence[Readings], point_is_decimal: bool) -> Likely | None:
    """Counts are whole, so 1.800 is 1800. 40.000 is whole either way, and is thousands only beside a plain 40."""
    doubtful = [ways for ways in read if len(set(ways.values())) > 1]
    large = {max(ways, key=lambda mark: abs(ways[mark])) for ways in doubtful}
    has_fractions = any(value % 1 for ways in doubtful for value in ways.values())
    has_plain = any(any(ways.values()) for ways in read if len(set(ways.values())) == 1)
    if len(large) != 1 or not (has_fractions or has_plain):
        return None
    mark = large.pop()
    return Likely(mark, "since counts are whole", "warning" if point_is_decimal and mark == "," else "info")


def successive_days(read: Sequence[Readings]) -> Likely | None:
    """Days that follow one another, unless they could be the firsts of months, as monthly totals are dated."""
    for order, other in (dates.ORDERS, dates.ORDERS[::-1]):
        days = sorted({ways[order] for ways in read if order in ways})
        are_firsts = all(ways[other].day == 1 for ways in read if other in ways)
        if len(days) > 2 and (days[-1] - days[0]).days == len(days) - 1 and not are_firsts:
            return Likely(order, "which makes the days follow one another")
    return None


def _votes(read: Sequence[Readings]) -> Counter[str]:
    return Counter(next(iter(ways)) for ways in read if len(ways) == 1)


def _elsewhere(convention: Convention, grid: Grid, position: int) -> str | None:
    """The way in which all other columns of this kind are written, if there is one."""
    votes: Counter[str] = Counter()
    for other, cells in enumerate(grid.columns):
        if other != position:
            values = [value for value in distinct(cells[:20_000])[0] if isinstance(value, str) and value.strip()]
            read = [convention.read(value) for value in values]
            if 2 * sum(map(bool, read)) > len(read):
                votes += _votes(read)
    return next(iter(votes)) if len(votes) == 1 else None
