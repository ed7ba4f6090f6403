"""Which stored tables a run leaves behind when it changes the tables that they were made from."""

from collections.abc import Collection, Iterable, Mapping

from imputation_pipeline.storage.vintage import WHOLE, Change, Outdated, Vintage, domain_of, is_month

Readers = Mapping[str, Collection[str]]
"""For a table, the tables that are made directly from it. All are named DOMAIN.TABLE."""
Place = tuple[str, str]
"""A table and one of its months, or a table and `WHOLE`."""


def after_run(latest: Vintage, new: Vintage, changes: Iterable[Change], readers: Readers) -> list[Outdated]:
    """The marks of `new`: those of `latest` that the run did not clear, and those that its changes cause."""
    written = _written(changes)
    marks = {mark for mark in latest.outdated if (mark.table, mark.part) not in written and _applies(mark, new)}
    for source, part in _changed(latest, new):
        for table, own_part in _left_behind((source, part), new, readers, written):
            marks.add(Outdated(table=table, part=own_part, behind=source))
    return sorted(marks, key=lambda mark: (mark.table, mark.part, mark.behind))


def _place(table: str, key: str) -> Place:
    return table, key if is_month(key) else WHOLE


def _written(changes: Iterable[Change]) -> set[Place]:
    """What the run made again, whether or not it came out as before."""
    places = set()
    for change in changes:
        places |= {_place(name, key) for name, table in change.tables.items() for key in table.parts}
        places |= {_place(name, key) for name, keys in change.removed.items() for key in keys}
    return places


def _changed(latest: Vintage, new: Vintage) -> set[Place]:
    names = {*latest.tables, *new.tables}
    return {_place(name, key) for name in names for key in latest.parts_that_differ(new, name)}


def _left_behind(changed: Place, vintage: Vintage, readers: Readers, written: set[Place]) -> set[Place]:
    """The readers that the run did not write, and in turn their readers, so that one remedy can name them all."""
    found: set[Place] = set()
    waiting = [changed]
    while waiting:
        unwritten = set(_reading(waiting.pop(), vintage, readers)) - written - found
        found |= unwritten
        waiting += unwritten
    return found


def _reading(place: Place, vintage: Vintage, readers: Readers) -> Iterable[Place]:
    """The places made directly from this one. A month follows only the same month, and a frozen one follows nothing."""
    table, part = place
    for reader in readers.get(table, ()):
        if reader not in vintage.tables:
            continue
        if not vintage.tables[reader].is_monthly:
            yield reader, WHOLE
        elif part != WHOLE and part not in vintage.frozen.get(domain_of(reader), {}):
            yield reader, part


def _applies(mark: Outdated, vintage: Vintage) -> bool:
    """A mark lapses with its table, and with a month that neither of the two tables has any longer."""
    if mark.table not in vintage.tables:
        return False
    return mark.part == WHOLE or mark.part in vintage.parts(mark.table) | vintage.parts(mark.behind)
