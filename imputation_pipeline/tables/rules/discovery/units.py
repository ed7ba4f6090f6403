"""Columns that are constant within a unit of long data, such as a person's year of birth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from imputation_pipeline.tables.methods.base import Indices
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules.discovery.evidence import SPARE_ROWS
from imputation_pipeline.tables.rules.language.tokens import written
from imputation_pipeline.tables.schemas import MODELLED

LEAST_UNITS, MOST_UNIT_COLUMNS = 5, 30
MOST_EXCEPTIONS = 0.01


def find(table: Table) -> Iterator[str]:
    """For each column, the rule with the first column that could name the units and that it is constant within."""
    codes = {name: pd.factorize(cells)[0] for name, cells in table.frame.items()}
    left = table.of_kind(*MODELLED)
    for unit in _unit_columns(table, codes)[:MOST_UNIT_COLUMNS]:
        order = np.flatnonzero(codes[unit] >= 0)
        order = order[codes[unit][order].argsort(kind="stable")]
        left = [name for name in left if name != unit or (codes[unit] < 0).any()]
        for name in [name for name in left if name != unit]:
            rows = order[codes[name][order] >= 0]
            if _seldom_changes(codes[unit][rows], codes[name][rows]) and _is_constant(
                codes[unit][rows], codes[name][rows]
            ):
                left.remove(name)
                yield f"{written(name)} is constant within {written(unit)}"


def _unit_columns(table: Table, codes: dict[str, Indices]) -> list[str]:
    """Identifiers, categories and complete whole numbers with several values that repeat; identifiers first."""
    names = [name for name in table.frame if name not in table.of_kind("number", "binary", "empty")]
    names.sort(key=lambda name: (name not in table.of_kind("identifier"), -codes[name].max()))
    complete = [name for name in table.of_kind("number") if codes[name].min() >= 0]
    names += [
        name
        for name in complete
        if pd.api.types.is_numeric_dtype(table.frame[name]) and (table.frame[name] % 1 == 0).all()
    ]
    names = [name for name in names if name not in complete or _is_even(codes[name])]
    return [name for name in names if LEAST_UNITS <= codes[name].max() + 1 <= (codes[name] >= 0).sum() / 1.3]


def _is_even(codes: Indices) -> bool:
    """Numbers that name units repeat about equally often, whereas a quantity has many values that occur once."""
    sizes = np.bincount(codes)
    return bool(np.median(sizes) >= 2 and sizes.max() <= 10 * np.median(sizes))


def _seldom_changes(units: Indices, values: Indices) -> bool:
    """A quick look at neighbours. Each exception can make two changes, so this passes whatever `_is_constant` would."""
    same_unit = units[1:] == units[:-1]
    return bool((same_unit & (values[1:] != values[:-1])).sum() <= 2 * max(1, MOST_EXCEPTIONS * same_unit.sum()))


def _is_constant(units: Indices, values: Indices) -> bool:
    counts = pd.DataFrame({"unit": units, "value": values}).value_counts(sort=False).groupby("unit")
    repeats, exceptions = len(units) - counts.ngroups, len(units) - counts.max().sum()
    by_chance = repeats * (1 - ((np.bincount(values) / max(len(values), 1)) ** 2).sum())
    repeated_units = (counts.sum() > 1).sum()
    allowed = max(1, MOST_EXCEPTIONS * repeats)
    return bool(exceptions <= allowed and by_chance >= SPARE_ROWS + 20 * exceptions and repeated_units >= LEAST_UNITS)
