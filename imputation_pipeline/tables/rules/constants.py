"""Columns that are constant within a unit, such as a person's year of birth in long data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.tables.coding import labels
from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules.system import System


@dataclass(frozen=True)
class Shared:
    """One such rule, in one table."""

    rule: int
    field: int
    units: Indices
    """By record: its unit. A record that names none is a unit of its own."""

    def commonest(self, values: Floats) -> Floats:
        """By record: the value that most records of its unit have, the middle one in a tie. NaN if none has any."""
        cells = pd.DataFrame({"unit": self.units, "value": values[:, self.field]}).value_counts(sort=False).sort_index()
        tied = cells[cells == cells.groupby("unit").transform("max")].reset_index()
        middle = tied[tied.groupby("unit").cumcount() == (tied.groupby("unit").value.transform("size") - 1) // 2]
        return np.asarray(middle.set_index("unit").value.reindex(self.units).to_numpy(float))

    def first(self, values: Floats, order: Indices) -> Floats:
        """By record: the value of the record of its unit that comes first in `order`."""
        cells = pd.Series(values[order, self.field]).groupby(self.units[order]).first()
        return np.asarray(cells.reindex(self.units).to_numpy(float))

    def broken(self, values: Floats) -> Mask:
        cells = values[:, self.field]
        return np.asarray(~np.isnan(cells) & (cells != self.commonest(values)))


def shared_by_units(system: System, frame: pd.DataFrame) -> tuple[Shared, ...]:
    names = [field.name for field in system.fields]
    return tuple(
        Shared(at, names.index(constant.column), unit_codes(frame[constant.unit]))
        for at, constant in system.constants.items()
    )


def unit_codes(cells: pd.Series) -> Indices:
    codes = pd.factorize(labels(cells))[0]
    return np.where(codes < 0, len(codes) + np.arange(len(codes)), codes)
