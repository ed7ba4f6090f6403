"""Questions that seem not to apply to some rows, because nobody in those rows answers them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from imputation_pipeline.files.labels import label
from imputation_pipeline.results import Note
from imputation_pipeline.tables.methods.base import Floats, Mask
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules.language.tokens import written
from imputation_pipeline.tables.schemas import MODELLED

CHANCE = 1e-6
"""A pattern counts if gaps that fall at random would make it less often than this."""
STRAY_ANSWERS = 0.03
"""The share of rows that may have answered although they were not asked."""
LEAST_ROWS, MOST_FILTERS, MOST_NAMED = 8, 300, 5


class Skip(NamedTuple):
    filter: str
    condition: str
    """On the column `filter`, in the language of edit rules."""
    rows: Mask


def notes(table: Table, completed: pd.DataFrame) -> list[Note]:
    """A warning for each column that some rows never answer, unless rules have kept it empty in those rows."""
    names = table.of_kind(*MODELLED)
    gaps = {name: _gaps(table, name) for name in names}
    asked = [name for name, missing in gaps.items() if missing.sum() >= LEAST_ROWS]
    if not asked:
        return []
    missing, numbers = np.column_stack([gaps[name] for name in asked]), table.of_kind("number")
    found: dict[int, list[Skip]] = {}
    for name in names[:MOST_FILTERS]:
        for j, skip in (_by_threshold if name in numbers else _by_category)(name, table.frame[name], missing):
            if (completed[asked[j]].notna().to_numpy() & skip.rows & missing[:, j]).sum() >= LEAST_ROWS:
                found.setdefault(j, []).append(skip)
    return [_note(asked[j], _widest(skips), missing[:, j]) for j, skips in sorted(found.items())]


def _gaps(table: Table, name: str) -> Mask:
    gaps = np.asarray(table.frame[name].isna())
    return gaps & ~table.frame.index.isin(table.limits[name].index) if name in table.limits else gaps


def _is_unlikely(gaps: Floats, rows: Floats, rate: Floats) -> Mask:
    """Whether so many gaps in so many rows are nearly all of them, and beyond what the `rate` of gaps would give."""
    return np.asarray(
        (rows >= LEAST_ROWS) & (gaps >= (1 - STRAY_ANSWERS) * rows) & (bdtrc(gaps - 1, rows, rate) < CHANCE)
    )


def _by_category(name: str, cells: pd.Series, missing: Mask) -> Iterator[tuple[int, Skip]]:
    codes, distinct = pd.factorize(cells)
    levels, known = np.array([*map(label, distinct)], dtype=object), codes >= 0
    sizes = np.bincount(codes[known])[:, None]
    gaps = np.column_stack([np.bincount(codes[known & column], minlength=len(levels)) for column in missing.T])
    is_silent = gaps >= (1 - STRAY_ANSWERS) * sizes
    # A small category is often silent by chance, so it counts only if few such categories could be expected.
    rate = gaps.sum(axis=0) / known.sum()
    is_silent &= rate**sizes < 1 / len(levels)
    for j in np.flatnonzero(_is_unlikely((gaps * is_silent).sum(axis=0), (sizes * is_silent).sum(axis=0), rate)):
        quote = "" if cells.dtype.kind in "iuf" else '"'
        silent, others = (
            [f"{quote}{level}{quote}" for level in sorted(levels[chosen])]
            for chosen in (is_silent[:, j], ~is_silent[:, j])
        )
        rows = np.append(is_silent[:, j], len(others) == 1 and missing[~known, j].all())[codes]
        if len(others) == 1:
            yield int(j), Skip(name, f"{written(name)} != {others[0]}", rows)
        else:
            yield int(j), Skip(name, " or ".join(f"{written(name)} == {level}" for level in silent), rows)


def _by_threshold(name: str, cells: pd.Series, missing: Mask) -> Iterator[tuple[int, Skip]]:
    """The longest run of gaps at either end of a column of numbers, if it ends sharply."""
    values = cells.to_numpy(float, na_value=np.nan)
    ascending = values.argsort(kind="stable")[: np.isfinite(values).sum()]
    for sign, order in (("<", ascending), (">", ascending[::-1])):
        cuts = np.flatnonzero(np.diff(values[order])) + 1
        candidates = np.flatnonzero(missing[order[:LEAST_ROWS]].sum(axis=0) >= LEAST_ROWS - 1)
        for j in candidates if len(cuts) else ():
            gaps = missing[order, j].cumsum()
            cut = cuts[(gaps[cuts - 1] - (cuts - gaps[cuts - 1]) / (4 * STRAY_ANSWERS)).argmax()]
            rate = max(gaps[-1] / len(order), missing[order[cut : 2 * cut], j].mean())
            if _is_unlikely(gaps[cut - 1], cut, rate):
                first = values[order[cut]]
                rows = values < first if sign == "<" else values > first
                yield int(j), Skip(name, f"{written(name)} {sign} {label(first)}", rows)


def _widest(skips: list[Skip]) -> list[Skip]:
    """The skips that each explain rows which the wider ones do not."""
    chosen, explained = [], np.zeros_like(skips[0].rows)
    for skip in sorted(skips, key=lambda skip: -skip.rows.sum()):
        if (skip.rows & ~explained).sum() >= LEAST_ROWS:
            chosen.append(skip)
            explained |= skip.rows
    return chosen[:MOST_NAMED]


def _note(name: str, skips: list[Skip], missing: Mask) -> Note:
    rows = np.logical_or.reduce([skip.rows for skip in skips])
    condition = " or ".join(skip.condition for skip in skips)
    message = (
        f"This column is missing in {'all' if missing[rows].all() else 'nearly all'} of the {rows.sum():,} rows where "
        f"{condition}, so the question may not apply there. These cells were filled like any other. To keep them "
        f"empty, give a file of `rules` (--rules) with the line: if {condition} then {written(name)} is empty"
    )
    return Note("warning", "may not apply", name, message)
