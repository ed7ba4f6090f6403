"""What the judges of the returns hand back, and the words that they share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd


class Finding(NamedTuple):
    """A row of `review`. The days are positions in the survey's dates, and `effect` is in nights before weighting."""

    unit: int
    first: int
    last: int
    kind: str
    treatment: str
    effect: float
    what: str
    """What was found. The table's message adds what was done."""
    advice: str = ""


def runs(chosen: np.ndarray, joined: np.ndarray) -> Iterator[slice]:
    """Each run of chosen positions, where `joined` says whether a position may continue the one before it."""
    at = np.flatnonzero(chosen)
    starts = np.flatnonzero((np.diff(at, prepend=-2) > 1) | ~joined[at])
    for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(at)], strict=False):
        yield slice(int(at[start]), int(at[stop - 1]) + 1)


def span(first: pd.Timestamp, last: pd.Timestamp) -> str:
    """These days, as the end of a sentence."""
    return f"on {first.date()}" if first == last else f"from {first.date()} to {last.date()}"
