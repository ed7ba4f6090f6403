"""Settle a column's decimal mark or order of day and month from evidence, or refuse to guess."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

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
) -> str:
    """The way to read a column, whose distinct `values` have the readings `read`.

    Values that only one way can read decide. Failing those: the setting, then what is `customary` for this form,
    then the other columns. A column that still reads in two ways is refused.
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
    elif settled := None if votes else customary or _elsewhere(convention, grid, position):
        chosen = settled
        if chosen != "." or not grid.point_is_decimal:
            why = "as is customary in this form" if customary else "like the other columns"
            message = f"Column {header}: '{values[doubtful]}' was read with {convention.names[chosen]}, {why}."
            account.note(f"`{convention.setting}` assumed", message)
    else:
        option = f"--{convention.setting.replace('_', '-')}"
        choices = " or ".join(f'"{way}" ({name})' for way, name in convention.names.items())
        raise InputError(
            f"'{values[doubtful]}' is ambiguous: it can be {' or '.join(map(label, read[doubtful].values()))}, and "
            + ("the column is written in both ways" if votes else "nothing in the file settles it"),
            file=account.file,
            row=int(grid.rows[np.argmax(codes == doubtful)]),
            column=header,
            remedy=f"Set `{convention.setting}` ({option}) to {choices}.",
        )
    account.fact(convention.names[chosen])
    return chosen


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
