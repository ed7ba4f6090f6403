"""Gaps, which are maximal runs of missing cells, and their six types."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline.sequences.panel import MISSING, Panel
from imputation_pipeline.sequences.settings import Settings

TYPES = ("internal", "initial", "terminal", "left", "right", "both")
INTERNAL, INITIAL, TERMINAL, LEFT, RIGHT, BOTH = range(6)


class Gaps(NamedTuple):
    """An entry per gap, by unit and then by period."""

    unit: NDArray
    first: NDArray
    length: NDArray
    before: NDArray
    """Periods of the unit's sequence that lie before the gap."""
    after: NDArray
    type: NDArray

    def where(self, chosen: NDArray) -> "Gaps":
        return Gaps(*(part[chosen] for part in self))

    def cells(self) -> tuple[NDArray, NDArray]:
        """Unit and period of each cell, gap after gap."""
        within = np.arange(self.length.sum()) - np.repeat(np.cumsum(self.length) - self.length, self.length)
        return np.repeat(self.unit, self.length), np.repeat(self.first, self.length) + within

    def to_fill(self, settings: Settings) -> NDArray[np.bool_]:
        """Which gaps the settings ask to fill."""
        left_out = (self.type == INITIAL) & (settings.initial_future == 0)
        return ~(left_out | (self.type == TERMINAL) & (settings.terminal_past == 0))


def find_gaps(panel: Panel, settings: Settings) -> Gaps:
    """A gap's type depends on its position alone. A unit without any state has one initial gap."""
    edges = np.diff((panel.codes == MISSING).astype(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
    unit, first = np.nonzero(edges == 1)
    stop = np.nonzero(edges == -1)[1]
    before, after = first - panel.span[0][unit], panel.span[1][unit] - stop
    short_before, short_after = before < settings.past, after < settings.future
    types = np.select(
        [before == 0, after == 0, short_before & short_after, short_before, short_after],
        [INITIAL, TERMINAL, BOTH, LEFT, RIGHT],
        INTERNAL,
    )
    return Gaps(unit, first, stop - first, before, after, types)
