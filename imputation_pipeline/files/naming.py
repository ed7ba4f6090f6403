"""Match a file's headers to the columns that a domain knows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from imputation_pipeline.errors import InputError
from imputation_pipeline.files.accounts import Account
from imputation_pipeline.files.columns import Column, Kind, Role
from imputation_pipeline.files.grid import listed
from imputation_pipeline.files.words import joined, words_of
from imputation_pipeline.settings import Reading

UNUSED = "unused"
"""What `rename` calls a column that is meant to be left out."""


class Wanted:
    """The columns asked for, and the user's names for them. Any others are read as `others`, or else left out."""

    def __init__(self, columns: Sequence[Column], reading: Reading, others: Kind | None = None) -> None:
        self.columns, self.others = columns, others
        self.words = words_of(reading.words)
        self.required = [column for column in columns if column.required]
        self.unit, self.period, self.part = (self._of_role(role) for role in ("unit", "period", "part"))
        self.figures = [column for column in columns if column.role in ("by_part", "of_whole")]
        self._exact = reading.rename
        self._rename = {joined(theirs): ours for theirs, ours in reading.rename.items()}
        self._known = {joined(name): column for column in columns for name in (*column.aliases, column.name)}
        # Columns that are all optional carry the user's own names, which are not to be translated.
        self._translatable = {column.name: column for column in columns} if self.required else {}

    @property
    def is_daily(self) -> bool:
        """Whether these are returns with a row for each day. The first of `figures` is then the main one."""
        return self.period is not None and self.period.kind == "date"

    def _of_role(self, role: Role) -> Column | None:
        return next((column for column in self.columns if column.role == role), None)

    def renamed(self, header: str) -> str:
        return self._exact.get(header) or self._rename.get(joined(header), header)

    def means(self, header: str, name: str) -> bool:
        """Whether a header stands for `name`, which need not be a wanted column."""
        return joined(self.renamed(header)) == joined(name) or name in self.words.meanings(self.renamed(header))

    def column_named(self, header: Any) -> Column | None:
        if not isinstance(header, str) or not header:
            return None
        name = self.renamed(header)
        meant = (self._translatable.get(ours) for ours in self.words.meanings(name))
        return self._known.get(joined(name)) or next(filter(None, meant), None)

    def figure_named(self, header: Any) -> Column | None:
        column = self.column_named(header)
        return column if column in self.figures else None

    def is_calendar(self, header: str) -> bool:
        return any(self.means(header, name) for name in ("year", "month", "day"))

    def is_key(self, header: str) -> bool:
        """Whether a header names the unit, the part, or the period or a piece of it."""
        column = self.column_named(header)
        return self.is_calendar(header) or (column is not None and column.role in ("unit", "period", "part"))

    def found_in(self, row: Iterable[Any]) -> set[Column]:
        return set(filter(None, map(self.column_named, row))) if self.columns else set()

    def suffices(self, row: Sequence[Any]) -> bool:
        found = self.found_in(row)
        return bool(found) and found.issuperset(self.required)

    def places(self, headers: Sequence[str]) -> dict[Column, list[int]]:
        """The positions that fit each column best: its name, then its aliases in order, then a known word for it."""
        names = [self.renamed(header) for header in headers]
        by_key: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            by_key.setdefault(joined(name), []).append(position)
        places: dict[Column, list[int]] = {}
        taken: set[int] = set()
        for column in self.columns:
            for name in (column.name, *column.aliases):
                if free := [at for at in by_key.get(joined(name), []) if at not in taken]:
                    places[column] = [at for at in free if names[at] == column.name] or free
                    taken.update(places[column])
                    break
        spare = {position: name for position, name in enumerate(names) if position not in taken}
        return places | self._translated(spare, [item for item in self._translatable.values() if item not in places])

    def _translated(self, spare: dict[int, str], absent: list[Column]) -> dict[Column, list[int]]:
        meanings = {position: self.words.meanings(name) for position, name in spare.items()} if absent else {}
        places = {}
        for column in absent:
            ranks = {position: meant[column.name] for position, meant in meanings.items() if column.name in meant}
            if ranks:
                places[column] = [position for position, rank in ranks.items() if rank == min(ranks.values())]
                meanings = {position: meant for position, meant in meanings.items() if position not in places[column]}
        return places

    def assign(self, headers: Sequence[str], account: Account) -> dict[int, Column]:
        """The column to read at each position."""
        assigned = self._known_columns(headers, account)
        self._note_translations({headers[at]: column.name for at, column in sorted(assigned.items())}, account)
        if self.others:
            names = map(self.renamed, headers)
            assigned = {position: Column(name, self.others) for position, name in enumerate(names)} | assigned
            _check_distinct(assigned, headers, account)
        assigned = dict(sorted(assigned.items()))
        account.columns = {headers[position]: column.name for position, column in assigned.items()}
        account.ignored = [header for position, header in enumerate(headers) if position not in assigned]
        return assigned

    def _known_columns(self, headers: Sequence[str], account: Account) -> dict[int, Column]:
        """Two headers for one column are refused, unless it is optional and they are only translations."""
        assigned: dict[int, Column] = {}
        for column, positions in self.places(headers).items():
            if len(positions) == 1:
                assigned[positions[0]] = column
            elif column.required or not self._is_translated(headers[positions[0]]):
                raise _twice(column.name, [headers[position] for position in positions], account)
            else:
                fitting = listed([headers[position] for position in positions])
                message = f"Columns {fitting} could each be '{column.name}', so none was read. Choose with `rename`."
                account.note("several columns fit", message, "warning")
        return assigned

    def _is_translated(self, header: str) -> bool:
        return joined(self.renamed(header)) not in self._known

    def _note_translations(self, names: dict[str, str], account: Account) -> None:
        if pairs := [f"{theirs} as {ours}" for theirs, ours in names.items() if self._is_translated(theirs)]:
            account.note("headers translated", f"Read {', '.join(pairs)}.")


def _check_distinct(assigned: dict[int, Column], headers: Sequence[str], account: Account) -> None:
    for name, count in Counter(column.name for column in assigned.values()).items():
        if count > 1:
            raise _twice(name, [headers[at] for at in assigned if assigned[at].name == name], account)


def _twice(name: str, headers: list[str], account: Account) -> InputError:
    return InputError(
        f"{len(headers)} columns would be read as '{name}' ({listed(headers)})",
        file=account.file,
        remedy="Give each of them a header of its own, so that only one has this meaning.",
    )
