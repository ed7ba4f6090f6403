"""Cells such as `<0.4` and `>90`, which give a limit in place of a value."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from imputation_pipeline import files
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import numbers
from imputation_pipeline.files.labels import label
from imputation_pipeline.results import Note

LEAST_NUMBERS = 6
"""With fewer different numbers, as in 0, 1, 2, >2, a column holds classes and not measurements."""
_LIMIT = re.compile(
    r"\s*(?:(?P<sign>[<>≤≥])=?\s*(?P<limit>[-+]?[\d.,]+(?:e[-+]?\d+)?)|<\s*(?:lo[dq]|m?dl)|bdl)\s*", re.I
)


def marks_in(
    table: files.InputTable, as_numbers: list[str], as_text: list[str], missing: dict[str, set[str]]
) -> dict[str, set[str]]:
    """By column of measurements, the different cells that give a limit.

    The two lists name the columns whose kind is known, and `missing` has the marks for no value of single columns.
    """
    found = {}
    for name, cells in table.frame.items():
        is_text = cells.dtype.kind == "O"
        if name in as_text or not (is_text or len(table.problems)):
            continue
        texts = set(
            map(str, cells.dropna().unique() if is_text else table.problems.value[table.problems.column == name])
        )
        marks = {text for text in texts if _is_limit(text)} - missing.get(name, set())
        others = texts - marks
        if marks and (name in as_numbers or not is_text or _are_measurements(others)):
            found[str(name)] = {mark.strip() for mark in marks}
    return found


def _is_limit(text: str) -> bool:
    found = _LIMIT.fullmatch(text)
    return bool(found and (not found["limit"] or numbers.readings(found["limit"])))


def _are_measurements(texts: set[str]) -> bool:
    return sum(bool(numbers.readings(text)) for text in texts) >= max(LEAST_NUMBERS, len(texts) - 2)


def bounds(written: pd.Series, measured: pd.Series, marks: set[str]) -> pd.DataFrame:
    """`low` and `high` of each cell that gives a limit, by row. `<LOD` lies below the smallest `measured` value."""
    if measured.isna().all():
        raise InputError(
            "holds only limits such as <1, and no measured value",
            column=str(measured.name),
            remedy="Name the column in `keep`, so that it passes through.",
        )
    ends = {}
    for text in marks:
        found = _LIMIT.fullmatch(text)
        assert found
        is_below = found["sign"] not in (">", "≥")
        edge = float(measured.min() if is_below else measured.max())
        ways = numbers.readings(found["limit"]).values() if found["limit"] else [edge]
        limit = min(ways, key=lambda way: abs(way - edge))  # <1,000 is read on the scale of its column
        ends[text] = (-np.inf, limit) if is_below else (limit, np.inf)
    cells = written.str.strip()
    cells = cells[cells.isin(marks)]
    return pd.DataFrame([ends[text] for text in cells], cells.index, ["low", "high"], dtype=float)


def as_text(cells: pd.Series, limits: pd.DataFrame) -> pd.Series:
    """A column with its limits written into it, which is how it is stored."""
    texts = cells.astype(object).map(label, na_action="ignore").astype(object)
    texts[limits.index] = [f"<{high!r}" if low == -np.inf else f">{low!r}" for low, high in limits.to_numpy().tolist()]
    return texts.astype("str")


def from_text(texts: pd.Series) -> tuple[pd.Series, pd.DataFrame]:
    """The reverse of `as_text`."""
    is_below, is_above = (texts.astype("str").str.startswith(sign, na=False) for sign in "<>")
    values, is_limit = texts.astype("str").str.lstrip("<>").astype(float), is_below | is_above
    limits = pd.DataFrame({"low": values.where(is_above, -np.inf), "high": values.where(is_below, np.inf)})
    return values.mask(is_limit), limits[is_limit]


def note(name: str, limits: pd.DataFrame) -> Note:
    low, high = limits.iloc[0]
    example = f"below {high:g}" if low == -np.inf else f"above {low:g}"
    message = (
        f"This column has a limit, such as {example}, in {len(limits):,} of its cells. Each such cell gets a value on "
        "the reported side of its limit, and is listed in `filled`."
    )
    return Note("warning", "detection limit", name, message)


def crossed(limits: Mapping[str, pd.DataFrame], completed: pd.DataFrame) -> list[Note]:
    """A warning for each column in which a rule has moved a value to the wrong side of its limit."""
    notes = []
    for name, ends in limits.items():
        values = completed.loc[ends.index, name].astype(float)
        if rows := ends.index[(values < ends.low) | (values > ends.high)].tolist():
            message = (
                f"To obey the rules, {len(rows):,} of the filled values lie on the wrong side of the limit that was "
                f"reported. The first is in row {rows[0]}."
            )
            notes.append(Note("warning", "limit crossed", name, message))
    return notes
