"""What is known about rows apart from the values that are modelled."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Context:
    """Each array has the rows on its first axis. All are by the name of their column."""

    groups: Mapping[str, NDArray] = field(default_factory=dict)
    """The row's group, numbered from 0; −1 if it is missing or new."""
    times: Mapping[str, NDArray] = field(default_factory=dict)
    """The row's place in time, or NaN."""
    trends: Mapping[str, NDArray] = field(default_factory=dict)
    """Those of the times that are no modelled column, and so become a further predictor."""
    units: Mapping[str, NDArray] = field(default_factory=dict)
    """As `groups`, for the columns that split the rows into series with one row at each time."""
    limits: Mapping[str, NDArray] = field(default_factory=dict)
    """(rows, 2): the ends between which a cell such as `<0.4` lies; NaN for the other cells."""

    @property
    def has_neighbours(self) -> bool:
        return bool(self.groups or self.times)

    def __getitem__(self, rows: NDArray) -> "Context":
        return Context(*({name: cells[rows] for name, cells in part.items()} for part in vars(self).values()))

    def followed_by(self, other: "Context") -> "Context":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Context(*({name: np.concatenate([one[name], two[name]]) for name in one} for one, two in pairs))

    def cells(self, rows: int) -> NDArray:
        """All of it as (rows, columns), to tell whether rows are alike."""
        return np.column_stack(
            [np.empty((rows, 0)), *(cells for part in vars(self).values() for cells in part.values())]
        )
