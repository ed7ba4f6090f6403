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
    votes = _votes(read)
    doubtful = next((at for at, ways in enumerate(read) if len(set(ways.values())) > 1), None)
    if doubtful is not None:
        doubt = _Doubt(convention, grid, position, values[doubtful], read[doubtful], votes)
        chosen = (
            doubt.by_setting(given) or doubt.by_votes() or doubt.by_likelihood(likely) or doubt.by_custom(customary)
        )
        if chosen is None:
            raise doubt.error(row=int(grid.rows[np.argmax(codes == doubtful)]))
    elif votes:
        chosen = given if given and given in votes else votes.most_common(1)[0][0]
    else:
        return next(iter(convention.names))
    grid.account.fact(convention.names[chosen])
    return chosen


@dataclass(frozen=True)
class _Doubt:
    """A column with a value that reads in two ways. Each `by_` method gives a way and notes why, or gives None."""

    convention: Convention
    grid: Grid
    position: int
    value: Any
    readings: Readings
    votes: Counter[str]
    """For each way, the number of different values in the column that can be read in that way only."""

    def by_setting(self, given: str | None) -> str | None:
        if not given or given in self.votes or self.votes.total() < _FIRM:
            return given
        chosen = self.votes.most_common(1)[0][0]
        way = self.convention.names[chosen]
        message = f"Column {self._header} can only be read with {way}, so the setting was not applied to it."
        self.grid.account.note(f"`{self.convention.setting}` overruled", message, "warning")
        return chosen

    def by_votes(self) -> str | None:
        (leader, most), (_, against), *_ = [*self.votes.most_common(), ("", 0), ("", 0)]
        return leader if most > _FIRM * against else None

    def by_likelihood(self, likely: Likely | None) -> str | None:
        if likely is None or self.votes:
            return None
        self._note_assumed(f"as {label(self.readings[likely.way])}, {likely.why}", likely.level)
        return likely.way

    def by_custom(self, customary: str | None) -> str | None:
        """The custom of this form of file, or else that of the file's other columns."""
        if self.votes:
            return None
        chosen = customary or _elsewhere(self.convention, self.grid, self.position)
        is_plain = chosen == "." and self.grid.point_is_decimal
        if chosen and not is_plain:
            why = "as is usual in files of this kind" if customary else "like the other columns"
            self._note_assumed(f"with {self.convention.names[chosen]}, {why}")
        return chosen

    def error(self, row: int) -> Ambiguous:
        setting = self.convention.setting
        choices = " or ".join(f'"{way}" ({name})' for way, name in self.convention.names.items())
        why = "the column is written in both ways" if self.votes else "nothing in the file settles it"
        error = Ambiguous(
            f"'{self.value}' is ambiguous: it can be {' or '.join(map(label, self.readings.values()))}, and {why}",
            file=self.grid.account.file,
            row=row,
            column=self._header,
            remedy=f"Set `{setting}` (--{setting.replace('_', '-')}) to {choices}.",
        )
        error.setting = setting
        return error

    @property
    def _header(self) -> str:
        return self.grid.headers[self.position]

    def _note_assumed(self, how: str, level: str = "info") -> None:
        message = f"Column {self._header}: '{self.value}' was read {how}."
        self.grid.account.note(f"`{self.convention.setting}` assumed", message, level)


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
