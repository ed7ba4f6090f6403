"""Numbers that stand for no answer: those that the settings declare for one column, and those that only look it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline.files.labels import label
from imputation_pipeline.results import Note
from imputation_pipeline.tables import kinds

_REPEATED = [int(digit * count) for digit in "6789" for count in range(2, 10)]
_BELOW_NINES = [10**count - less for count in range(2, 10) for less in (2, 3, 4, 5)]
_WITH_DECIMALS = [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_HIGH_CODES = np.array([*_REPEATED, *_BELOW_NINES, *_WITH_DECIMALS], dtype=float)
CODES = np.concatenate([_HIGH_CODES, -_HIGH_CODES, [7, 8, 9], -np.arange(1.0, 10)])
"""The numbers that surveys use for "refused", "does not know" and the like."""
LEAST_OTHERS = 8


def split(marks: Iterable[str], headers: list[str]) -> tuple[tuple[str, ...], dict[str, set[str]]]:
    """The marks for all columns, and by column those that were given as COLUMN=MARK."""
    common: list[str] = []
    own: dict[str, set[str]] = {}
    for mark in marks:
        name, _, value = (part.strip() for part in mark.rpartition("="))
        if value and any(sign.isalnum() for sign in name):
            own.setdefault(kinds.resolve(name, headers, "missing"), set()).add(value)
        else:
            common.append(mark)
    return tuple(common), own


def refusal_codes(reported: NDArray) -> NDArray:
    """The usual codes that stand apart from all other values of a column of numbers."""
    if not len(reported) or (reported.min() not in CODES[CODES < 0] and reported.max() not in CODES):
        return reported[:0]
    distinct, counts = np.unique(reported, return_counts=True)
    is_code = np.isin(distinct, CODES)
    if is_code.all():
        return distinct[:0]
    lowest, highest = distinct[~is_code][[0, -1]]
    ordinary = reported[(reported >= lowest) & (reported <= highest)]
    if len(ordinary) < LEAST_OTHERS:
        return distinct[:0]
    below, above = distinct < lowest, distinct > highest
    is_apart = _stand_apart(distinct[above], counts[above], ordinary)
    is_negative = (distinct[below] < 0) & (lowest >= 0) & _is_no_tail(distinct[below], counts[below], ordinary)
    is_far_below = _stand_apart(-distinct[below][::-1], counts[below][::-1], -ordinary)[::-1] & (distinct[below] < 0)
    return np.concatenate([distinct[below][is_negative | is_far_below], distinct[above][is_apart]])


def _stand_apart(codes: NDArray, counts: NDArray, ordinary: NDArray) -> NDArray:
    """Of ascending codes above the ordinary values: all from the first that follows an unlikely leap."""
    top = np.sort(ordinary)[-max(len(ordinary) // 10, LEAST_OTHERS // 2) :]
    step = np.diff(np.unique(ordinary)).min(initial=np.inf)
    tail = top.mean() - top[0] + (step / 2 if np.isfinite(step) else 0.5)
    leaps = np.diff(codes, prepend=top[-1])
    # In an exponential tail, the chance that n values all follow such a leap is exp(−n·leap/tail).
    beyond = counts[::-1].cumsum()[::-1]
    is_far = (leaps > 8 * tail) & (leaps > np.ptp(ordinary))
    least_steps = np.where(codes == 9, 1.5, 2.5)  # 9 after 7 is a code, but engines have 8 cylinders after 6
    is_heap = (beyond >= 3) & (leaps > least_steps * min(step, tail * 2)) & (beyond * leaps > 15 * tail)
    return np.asarray(np.logical_or.accumulate(is_far | is_heap))


def _is_no_tail(codes: NDArray, counts: NDArray, ordinary: NDArray) -> NDArray:
    """A scale from −2 to 2, or a temperature, runs on below zero. A code does not continue its column like that."""
    step = np.diff(np.unique(ordinary)).min(initial=1)
    is_mirrored = len(codes) and codes[0] == -ordinary.max()
    continues = is_mirrored or (len(codes) and ordinary.min() - codes[-1] <= 2 * step and ordinary.min() < step)
    heaped = counts.sum() > 2 * (ordinary <= ordinary.min() + len(codes) * step).sum() + 3
    return np.full(len(codes), not continues or (heaped and len(np.unique(ordinary)) > 10))


def zeros_stand_apart(reported: NDArray) -> bool:
    """Whether a few zeros lie far below a measurement that cannot come near 0, such as a blood pressure."""
    others = reported[reported != 0]
    if not len(reported) / 2 <= len(others) < len(reported) or len(np.unique(others)) < 2 * LEAST_OTHERS:
        return False
    nearest = np.sort(others)[: 1 + len(others) // 100 + 1]
    spread = float(np.subtract(*np.quantile(others, [0.84, 0.16]))) / 2
    return bool(others.min() > 0 and nearest[-1] > 1.5 * spread and np.median(others) > 3.5 * spread)


def notes(name: str, cells: pd.Series) -> list[Note]:
    """A warning for each value of a column of numbers that may stand for no answer."""
    reported, found = cells.dropna().to_numpy(float), []
    if len(codes := refusal_codes(reported)):
        is_code = np.isin(reported, codes)
        options = " ".join(f"--missing {label(code)}" for code in codes)
        message = (
            f"This column holds {' or '.join(map(label, codes))} in {is_code.sum():,} of its cells. That looks like a "
            f"code for no answer, because the other values run from {reported[~is_code].min():g} to "
            f"{reported[~is_code].max():g}. The cells were kept. To have them filled, give {options} for all columns, "
            f'or --missing "{name}={label(codes[0])}" for this column alone. If the values are real, name the column '
            "in `numeric`."
        )
        found.append(Note("warning", "code for no answer", name, message))
        reported = reported[~is_code]
    if zeros_stand_apart(reported):
        message = (
            f"This column holds a zero in {(reported == 0).sum():,} of its cells, far below its other values, which "
            f"start at {reported[reported > 0].min():g}. The zeros were kept. If they stand for no answer, give "
            f'--missing "{name}=0", which applies to this column alone.'
        )
        found.append(Note("warning", "zero for no answer", name, message))
    return found
