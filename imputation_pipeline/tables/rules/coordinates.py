"""The scale on which records are modelled.

An amount enters as asinh(x / unit), which is a logarithm that allows for zeros and signs. Where zeros are common, the
amount has two coordinates: whether it is zero, and its size, which a zero lacks.
"""

from dataclasses import dataclass

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Mask
from imputation_pipeline.tables.rules.ratios import median

UNIT_SHARE, SIGNED_UNIT_SHARE = 0.01, 0.5
"""The unit, as a share of the column's median size. In a column with both signs, it also grows with the record."""
COMMON = 0.02


@dataclass(frozen=True)
class Scale:
    """For some columns of amounts. `sizes` are those of `record_sizes`, for the rows that are given."""

    unit: Floats
    has_both_signs: Mask
    has_zeros: Mask

    @classmethod
    def of(cls, amounts: Floats) -> "Scale":
        counts = np.maximum((~np.isnan(amounts)).sum(axis=0), 1)
        has_both_signs = np.minimum((amounts < 0).sum(axis=0), (amounts > 0).sum(axis=0)) > COMMON * counts
        has_zeros = (amounts == 0).sum(axis=0) >= COMMON * counts
        usual = np.nan_to_num(median(np.where(amounts == 0, np.nan, np.abs(amounts)), axis=0), nan=1)
        return cls(usual * np.where(has_both_signs, SIGNED_UNIT_SHARE, UNIT_SHARE), has_both_signs, has_zeros)

    def units(self, sizes: Floats) -> Floats:
        return np.where(self.has_both_signs, self.unit * sizes[:, None], self.unit)

    def magnitudes(self, amounts: Floats, sizes: Floats) -> Floats:
        return np.where(self.has_zeros & (amounts == 0), np.nan, np.arcsinh(amounts / self.units(sizes)))

    def presences(self, amounts: Floats) -> Floats:
        """For the columns in which zeros are common: 0 for a zero, and 1 for any other amount."""
        return np.abs(np.sign(amounts[:, self.has_zeros]))


def record_sizes(amounts: Floats) -> Floats:
    """How many times the usual amounts each record has, by the median over its columns."""
    logs = np.log(np.abs(np.where(amounts == 0, np.nan, amounts)))
    return np.exp(np.nan_to_num(median(logs - median(logs, axis=0), axis=1)))


def commonest(codes: np.ndarray, most: int) -> list[float]:
    distinct, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    return list(distinct[np.argsort(-counts, kind="stable")][:most])


def indicator(codes: np.ndarray, code: float) -> Floats:
    return np.where(np.isnan(codes), np.nan, codes == code)
