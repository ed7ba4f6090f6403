"""Turn days, units, parts or figures that stand across the columns into a row for each."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import dates
from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.context import Context
from imputation_pipeline.files.day_parts import DAY, holds_days, is_day
from imputation_pipeline.files.grid import Grid, as_objects, from_objects, listed, sample, taken
from imputation_pipeline.files.labels import is_missing_mark, label
from imputation_pipeline.files.layout import pass_over
from imputation_pipeline.files.naming import UNUSED, Wanted
from imputation_pipeline.files.numbers import readings
from imputation_pipeline.files.unread import could_be_quantity, holds_numbers, how_to_rename

_ROWS_TRIED = 2000
_VALUE = "the turned columns"


class Heading(NamedTuple):
    """A header such as 'arrivals FRA', as the figure that it names, if any, and the rest."""

    figure: Column | None
    key: str


def turn(grid: Grid, wanted: Wanted, context: Context) -> None:
    """Leaves a grid alone if it has a row for each period and part already."""
    places = {column: positions[0] for column, positions in wanted.places(grid.headers).items()}
    names = {at: wanted.renamed(header) for at, header in enumerate(grid.headers) if at not in places.values()}
    spare = {position: _heading(name, wanted) for position, name in names.items() if name != UNUSED}
    if spare and (found := _across(grid, spare, places, wanted)):
        _melt(grid, *found, wanted)
    if wanted.figures[0] not in wanted.places(grid.headers):
        _name_values(grid, wanted, context)


def _across(
    grid: Grid, spare: dict[int, Heading], places: dict[Column, int], wanted: Wanted
) -> tuple[dict[int, Heading], str] | None:
    """The columns to turn, and the name of the column that their headers become."""
    assert wanted.unit and wanted.period
    has_main, known = wanted.figures[0] in places, wanted.unit.known
    lacks_days = wanted.is_daily and not (wanted.period in places and holds_days(grid, places[wanted.period], wanted))
    if lacks_days and (days := _fitting(spare, lambda key: is_day(key, wanted))):
        return days, DAY
    lacks_months = not wanted.is_daily and wanted.period not in places
    if lacks_months and (months := _fitting(spare, lambda key: bool(dates.year_and_month(key, wanted.words)[1]))):
        return months, wanted.period.name
    if known is not None and wanted.unit not in places and not has_main and (units := _units(grid, spare, wanted)):
        return units, wanted.unit.name
    if wanted.part is None or wanted.part in places:
        return None
    parts = _parts_of_total(grid, spare, places, wanted) if has_main else _parts(grid, spare, wanted)
    return (parts, wanted.part.name) if parts else None


def _heading(header: str, wanted: Wanted) -> Heading:
    """Words at either end that name a figure are split off: the fewest that leave an origin, or else the most."""
    words, splits = list(re.finditer(r"[^\W_]+", header)), []
    for size in range(1, min(len(words), 5)):
        end, start = words[size - 1].end(), words[-size].start()
        for name, rest in ((header[:end], header[end:]), (header[start:], header[:start])):
            if figure := wanted.figure_named(name):
                splits.append(Heading(figure, rest.strip(" _-.:/()[]")))
    with_origin = (split for split in splits[:-1] if wanted.words.is_origin(split.key))
    return next(with_origin, splits[-1] if splits else Heading(None, header))


def _fitting(spare: dict[int, Heading], fits: Callable[[str], bool]) -> dict[int, Heading]:
    found = {position: heading for position, heading in spare.items() if fits(heading.key)}
    return found if len(found) > 1 or any(dates.readings(heading.key) for heading in found.values()) else {}


def _numeric(grid: Grid, headings: dict[int, Heading], wanted: Wanted) -> dict[int, Heading]:
    """The columns of numbers. One number is enough under the name of a figure or origin, whose bad cells are faults."""

    def is_numeric(values: list[Any], heading: Heading) -> bool:
        if not values or holds_numbers(values):
            return True
        has_number = any(readings(value) or is_missing_mark(label(value).strip()) for value in values)
        return has_number and (heading.figure is not None or wanted.words.is_origin(heading.key))

    return {at: heading for at, heading in headings.items() if is_numeric(sample(grid.columns[at]), heading)}


def _units(grid: Grid, spare: dict[int, Heading], wanted: Wanted) -> dict[int, Heading]:
    """Beside two known units, any other column of numbers is an unknown unit, whose rows will be rejected."""
    assert wanted.unit and wanted.unit.known is not None
    known = wanted.unit.known
    if not _fitting(spare, lambda key: bool(known.fitting(key))):
        return {}
    return {
        position: heading
        for position, heading in _numeric(grid, spare, wanted).items()
        if known.fitting(heading.key) or could_be_quantity(heading.key, wanted)
        if not wanted.words.is_total(heading.key)
    }


def _parts(grid: Grid, spare: dict[int, Heading], wanted: Wanted) -> dict[int, Heading]:
    """Columns such as 'nights FRA', or those headed by an origin alone, with their totals."""
    numeric = _numeric(grid, spare, wanted)
    own = _of_main_figure(numeric, wanted)
    origins = {
        at: item for at, item in own.items() if wanted.words.is_origin(item.key) or _is_renamed(grid, at, wanted)
    }
    if not origins:
        return {}
    own = _without_strangers(grid, own, origins, wanted)
    return dict(sorted((_of_any_figure(numeric, own, wanted) | own).items()))


def _of_main_figure(numeric: dict[int, Heading], wanted: Wanted) -> dict[int, Heading]:
    """The columns that name the main figure, and those that name none, if enough of the latter are origins."""
    main = wanted.figures[0]
    own = {at: heading for at, heading in numeric.items() if heading.figure == main}
    bare = {at: heading for at, heading in numeric.items() if not heading.figure and _could_be_bare(heading, wanted)}
    if sum(wanted.words.is_origin(heading.key) for heading in bare.values()) < (1 if own else 2):
        return own
    figure = main if any(heading.figure for heading in numeric.values()) else None
    return own | {at: Heading(figure, heading.key) for at, heading in bare.items()}


def _of_any_figure(numeric: dict[int, Heading], own: dict[int, Heading], wanted: Wanted) -> dict[int, Heading]:
    """The columns that name a figure, and either an origin or one of the keys in `own`."""
    keys = {heading.key for heading in own.values()}
    named = {at: heading for at, heading in numeric.items() if heading.figure}
    return {at: heading for at, heading in named.items() if heading.key in keys or wanted.words.is_origin(heading.key)}


def _could_be_bare(heading: Heading, wanted: Wanted) -> bool:
    """'ID' is Indonesia only in capitals."""
    return could_be_quantity(heading.key, wanted) or (heading.key.isupper() and len(heading.key) == 2)


def _is_renamed(grid: Grid, position: int, wanted: Wanted) -> bool:
    return wanted.renamed(grid.headers[position]) != grid.headers[position]


def _without_strangers(
    grid: Grid, own: dict[int, Heading], origins: dict[int, Heading], wanted: Wanted
) -> dict[int, Heading]:
    """Other numbers beside the origins could be guests or not. Unless a sum settles it, the reading stops."""
    rest = {at: heading for at, heading in own.items() if at not in origins}
    called = {at: heading for at, heading in rest.items() if wanted.words.mentions_total(heading.key)}
    for total, heading in rest.items():
        if (total in called or len(origins) > 1) and _adds_up(grid, origins, total):
            return origins | called | {total: heading._replace(key=heading.key if total in called else "Total")}
    strangers = {at: heading for at, heading in rest.items() if at not in called}
    if not strangers or any(_adds_up(grid, origins | strangers, total) for total in called):
        return own
    as_origins = {grid.headers[at]: f"{wanted.figures[0].name} {heading.key}" for at, heading in strangers.items()}
    raise InputError(
        f"has origins across its columns, and it is not clear whether {listed(list(as_origins))} is one of them",
        file=grid.account.file,
        remedy=f"If it is an origin, set {how_to_rename(as_origins)}. If it is not, rename it to '{UNUSED}'.",
    )


def _parts_of_total(
    grid: Grid, spare: dict[int, Heading], places: dict[Column, int], wanted: Wanted
) -> dict[int, Heading]:
    """Beside a column for the main figure, origins are read only if they add up to it."""
    main = wanted.figures[0]
    numeric = _numeric(grid, spare, wanted)
    named = {at: heading for at, heading in numeric.items() if heading.figure}
    own = {at: heading for at, heading in named.items() if heading.figure == main}
    own = own or {at: Heading(main, heading.key) for at, heading in numeric.items() if at not in named}
    if len(own) < 2 or not _adds_up(grid, own, places[main]):
        return {}
    keys = {heading.key for heading in own.values()}
    own |= {at: heading for at, heading in named.items() if heading.key in keys}
    return own if any(wanted.words.is_origin(heading.key) for heading in own.values()) else {}


def _adds_up(grid: Grid, parts: dict[int, Heading], total: int) -> bool:
    first = np.arange(min(len(grid.rows), _ROWS_TRIED))
    sums = sum(_numbers(as_objects(taken(grid.columns[position], first))) for position in parts)
    stated = _numbers(as_objects(taken(grid.columns[total], first)))
    return bool((stated > 0).any() and np.isclose(sums, stated)[stated > 0].mean() >= 0.9)


def _melt(grid: Grid, headings: dict[int, Heading], key_name: str, wanted: Wanted) -> None:
    """A row for each row and key that has a figure. The other columns are repeated."""
    if len(set(headings.values())) < len(headings):
        twice = next(heading for heading in headings.values() if list(headings.values()).count(heading) > 1)
        remedy = "Name the figure in each header, as in 'arrivals 13'."
        raise InputError(f"two columns are headed '{twice.key}'", file=grid.account.file, remedy=remedy)
    keys = {key: at for at, key in enumerate(dict.fromkeys(heading.key for heading in headings.values()))}
    blocks: dict[str, np.ndarray] = {}
    for position, (figure, key) in headings.items():
        name = figure.name if figure else _VALUE
        if name not in blocks:
            blocks[name] = np.full((len(grid.rows), len(keys)), None, object)
        blocks[name][:, keys[key]] = as_objects(grid.columns[position])
    is_filled = np.logical_or.reduce([pd.notna(block) for block in blocks.values()])
    is_filled[grid.rows.isin(grid.overlong), 0] = True
    rows, places = np.nonzero(is_filled)

    turned = listed([grid.headers[position] for position in headings], 3)
    grid.account.fact(f"{key_name} across the columns")
    grid.account.note("columns turned into rows", f"Columns {turned} were read as a row for each {key_name}.")
    grid.remove(headings)
    are_parts = wanted.part is not None and key_name == wanted.part.name
    wholes = _figures_of_whole_rows(grid, blocks, wanted, are_parts)
    grid.columns, grid.rows = [taken(cells, rows) for cells in grid.columns], grid.rows[rows]
    grid.put(key_name, from_objects(np.array(list(keys), object)[places]))
    for name, block in blocks.items():
        grid.put(name, from_objects(block[rows, places]))
    for name, values in wholes.items():
        once = values[rows]
        once[np.diff(rows, prepend=-1) == 0] = None
        grid.put(name, from_objects(once))


def _figures_of_whole_rows(
    grid: Grid, blocks: dict[str, np.ndarray], wanted: Wanted, are_parts: bool
) -> dict[str, np.ndarray]:
    """Take out the figures that stand beside the turned columns, since repeating them would multiply them.

    Those that hold for all parts of a day are returned, to be given once.
    """
    wholes, removed = {}, []
    for position, header in enumerate(grid.headers):
        figure = wanted.figure_named(header)
        if not figure and not wanted.words.is_total(header):
            continue
        removed.append(position)
        values = as_objects(grid.columns[position])
        if are_parts and figure and figure.role == "of_whole" and figure.name not in blocks:
            wholes[figure.name] = values
        elif any(np.allclose(_numbers(block).sum(axis=1), _numbers(values)) for block in blocks.values()):
            grid.account.note("totals column passed over", f"Column {header} sums each row, and was passed over.")
        else:
            message = (
                f"Column {header} was not read: it has one figure for a whole row, and is not always the row's sum."
            )
            grid.account.note("numbers not read", message, "warning")
    grid.remove(removed)
    return wholes


def _numbers(cells: np.ndarray) -> np.ndarray:
    """Counts, with zero for whatever is not one."""
    codes, values = pd.factorize(cells.ravel())
    counts = [max(readings(value).values(), default=0.0) for value in values]
    return np.array([*counts, 0.0])[codes].reshape(cells.shape)


def _name_values(grid: Grid, wanted: Wanted, context: Context) -> None:
    """Turned values are the figure that a column of labels names, or else the title's, or else the main one."""
    labels = figure_labels(grid, wanted)
    if _VALUE not in grid.headers:
        if labels is not None and (values := _only_quantity(grid, wanted)) is not None:
            _spread(grid, labels, values, wanted)
    elif labels is not None:
        _spread(grid, labels, grid.headers.index(_VALUE), wanted)
    else:
        main, named = wanted.figures[0], context.figures()
        figure = main if main in named or not named else min(named, key=wanted.figures.index)
        grid.headers[grid.headers.index(_VALUE)] = figure.name
        why = "as the title or name says" if named == {figure} else "since no header says what they are"
        grid.account.note("figure assumed", f"The figures were read as {figure.name}, {why}.")


def _only_quantity(grid: Grid, wanted: Wanted) -> int | None:
    found = [
        position
        for position, header in enumerate(grid.headers)
        if not wanted.column_named(header) and could_be_quantity(header, wanted)
        if holds_numbers(sample(grid.columns[position]))
    ]
    return found[0] if len(found) == 1 else None


def figure_labels(grid: Grid, wanted: Wanted) -> int | None:
    """The position of a column that says which figure each row holds."""
    for position, cells in enumerate(grid.columns[:12]):
        if wanted.figures[0] in map(wanted.figure_named, sample(cells)):
            return position
    return None


def _spread(grid: Grid, labels: int, values: int, wanted: Wanted) -> None:
    """Rows that differ only in the figure that they hold become one row, numbered as that of the main figure."""
    others = np.flatnonzero([not wanted.figure_named(label(cell).strip()) for cell in as_objects(grid.columns[labels])])
    pass_over(grid, others.tolist(), "numbers not read", "a figure that is not asked for", "warning")
    figures = [wanted.figure_named(label(cell).strip()) for cell in as_objects(grid.columns[labels])]
    ranks = np.array([wanted.figures.index(figure) for figure in figures if figure], int)
    cells = as_objects(grid.columns[values])
    grid.account.fact(f"figures named in column {grid.headers[labels]}")
    grid.remove([labels, values])

    keys = pd.DataFrame({at: pd.factorize(as_objects(column))[0] for at, column in enumerate(grid.columns)})
    keys["repeat"] = keys.assign(rank=ranks).groupby([*keys.columns, "rank"]).cumcount()
    record = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    by_rank = np.argsort(ranks, kind="stable")
    leaders = by_rank[np.unique(record[by_rank], return_index=True)[1]]
    grid.columns, grid.rows = [taken(column, leaders) for column in grid.columns], grid.rows[leaders]
    for rank in np.unique(ranks):
        column = np.full(len(leaders), None, object)
        column[record[ranks == rank]] = cells[ranks == rank]
        grid.put(wanted.figures[rank].name, from_objects(column))
