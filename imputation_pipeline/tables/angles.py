"""Columns of directions, in which 359° lies beside 1°."""

import re

import numpy as np

from imputation_pipeline.tables import kinds
from imputation_pipeline.tables.methods.base import Floats
from imputation_pipeline.tables.reading import Table

_DIRECTION = re.compile(
    r"(^|_)(direction|dir|wd|wdir|winddir|angle|bearing|azimuth|heading|aspect|orientation|course)(_|$)"
)
DEGREES, RADIANS = 360, 2 * np.pi
LEAST_VALUES = 10


def periods(table: Table) -> dict[str, float]:
    """A full turn in the unit of each column of angles. A column that is named in `numeric` holds none."""
    found = {}
    for column in table.columns[table.columns.kind == "number"].itertuples():
        is_declared, reported = column.reason == "named in `angles`", table.frame[column.column].dropna()
        if len(reported) and (is_declared or not column.reason.startswith("named in")):
            found[column.column] = _period(column.column, reported.to_numpy(float), is_declared=is_declared)
    return {name: turn for name, turn in found.items() if turn}


def _period(header: str, reported: Floats, *, is_declared: bool) -> float | None:
    """A full turn in the column's unit, or None if the column holds no angles that pass the end of their scale."""
    lowest, highest = reported.min(), reported.max()
    turn = RADIANS if max(highest, -lowest) <= RADIANS + 0.01 and (reported % 1).any() else DEGREES
    if is_declared:
        return turn
    start = -turn / 2 if lowest < 0 else 0
    shares = (reported - start) / turn
    if len(np.unique(reported)) < LEAST_VALUES or shares.min() < -0.002 or shares.max() > 1.002:
        return None
    if _DIRECTION.search(kinds.words(header)):
        return turn if shares.min() < 0.1 and shares.max() > 0.9 else None
    return turn if turn == DEGREES and _meet_at_the_ends(shares) else None


def _meet_at_the_ends(shares: Floats) -> bool:
    """Whether the values crowd against both ends of the scale, with next to none in its middle third."""
    crowds = min((shares < 1 / 36).sum(), (shares > 35 / 36).sum()) >= max(3, 0.03 * len(shares))
    return bool(crowds and np.mean(np.abs(shares - 0.5) < 1 / 6) < 0.02)
