"""Numbers as they are written, with either decimal mark and any thousands separator."""

import math
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imputation_pipeline.files.labels import PLAIN_MARKS


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{thousands} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped}{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_FORMS = {
    ".": (_pattern(".", ","), str.maketrans("", "", ", '")),
    ",": (_pattern(",", "."), str.maketrans(",", ".", ". '")),
}
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2009\u2019\u2212\uff0e\uff0c\uff0d", "   '-.,-")
_PLAIN_MARKS = pa.array(sorted(PLAIN_MARKS), pa.large_string())
_PROBE = 200


def readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it: 1,5 has one reading, 15 and 1.234 have two."""
    if isinstance(cell, int | float | Decimal | np.number | np.bool_):
        return dict.fromkeys(_FORMS, float(cell)) if math.isfinite(cell) else {}
    if not isinstance(cell, str):
        return {}
    if cell.isdecimal() and len(cell) < 300:
        return dict.fromkeys(_FORMS, float(cell))
    text = cell.translate(_TYPOGRAPHY).strip()
    values = {mark: float(text.translate(plain)) for mark, (form, plain) in _FORMS.items() if form.fullmatch(text)}
    return values if all(map(math.isfinite, values.values())) else {}


def plain_numbers(cells: pa.ChunkedArray, point_is_decimal: bool) -> tuple[np.ndarray, str | None] | None:
    """The values and decimal mark of a column that Arrow can read at once and that leaves no doubt; otherwise None."""
    first = set(cells[:_PROBE].to_pylist()) - {None}
    probe = first - PLAIN_MARKS
    joined = "".join(probe)
    if re.search(r"[^\d.,eE+-]", joined):
        return None
    mark = "," if "," in joined else "." if "." in joined else None
    if mark == "," or not point_is_decimal:
        if mark and sum(list(readings(cell)) == [mark] for cell in probe) < 3:
            return None
        if mark != "." and pc.any(pc.match_substring(cells, ".")).as_py():
            return None
    if mark == ",":
        cells = pc.replace_substring(cells, ",", ".")
    numbers = _floats(cells, not mark) if first == probe else None
    if numbers is None:
        numbers = _floats(pc.if_else(pc.is_in(cells, _PLAIN_MARKS), None, cells), not mark)
    return None if numbers is None else (numbers, mark)


def _floats(cells: pa.ChunkedArray, is_whole: bool) -> np.ndarray | None:
    """Arrow also reads inf and nan, which are refused."""
    if is_whole and pc.all(pc.ascii_is_decimal(cells)).as_py() and pc.max(pc.binary_length(cells)).as_py() < 16:
        return cells.cast(pa.int64()).to_numpy().astype(float)  # counts, in half the time
    try:
        values = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return values.to_numpy() if pc.all(pc.is_finite(values), min_count=0).as_py() else None
