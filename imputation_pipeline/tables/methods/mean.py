"""The paper's MEAN: each gap gets the mean of its column's reported values."""

import numpy as np

from imputation_pipeline.tables.methods.base import LEVEL, Filled, Floats, NumbersOnly


class Mean(NumbersOnly):
    def estimate_numbers(self, values: Floats) -> Filled:
        filled = Filled.start(np.where(np.isnan(values), self.centre, values), "mean")
        filled.low[:], filled.high[:] = np.nanquantile(self.numbers.values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
        return filled
