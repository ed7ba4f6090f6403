"""Whether a reported number is a slip of the pen for another."""

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask

REASONS = ("rounding", "sign", "unit", "typing")
ROUNDING, SIGN, UNIT, TYPING = range(4)
NO_SLIP = -1
MOST_ROUNDING_STEPS = 2


def kind_of_slip(reported: Floats, repaired: Floats, decimals: Indices) -> Indices:
    """For each pair, a position in `REASONS`, or `NO_SLIP`. `decimals` are those of the pair's column."""
    wrong, right = (
        np.rint(np.nan_to_num(numbers) * 10.0**decimals).clip(-1e17, 1e17) for numbers in (reported, repaired)
    )
    is_rounding = (np.abs(wrong - right) <= MOST_ROUNDING_STEPS) & (np.abs(wrong - right) <= 0.05 * np.abs(right))
    larger, smaller = np.maximum(np.abs(wrong), np.abs(right)), np.minimum(np.abs(wrong), np.abs(right))
    same_sign = wrong * right > 0
    is_unit = same_sign & (np.abs(larger / 1000 - smaller) <= 0.002 * smaller + 0.5)
    is_typing = same_sign & _mistyped(larger.astype(np.int64), smaller.astype(np.int64))
    kinds = np.select([is_rounding, wrong == -right, is_unit, is_typing], range(4), NO_SLIP)
    return np.where(np.isnan(reported) | np.isnan(repaired), NO_SLIP, kinds)


def neighbours(cells: Mask) -> Indices:
    """(pairs, 3): a row, one of its marked columns, and the next marked one. Such cells are easily exchanged."""
    rows, columns = np.nonzero(cells)
    return np.column_stack([rows[:-1], columns[:-1], columns[1:]])[rows[:-1] == rows[1:]]


def _mistyped(larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    """One has a digit that the other lacks, or two neighbouring digits have changed places."""
    found, place = np.zeros(len(larger), dtype=bool), 1
    while place <= larger.max(initial=0):
        digit, next_digit = larger // place % 10, larger // (10 * place) % 10
        dropped = larger // (10 * place) * place + larger % place
        swapped = larger + 9 * place * (digit - next_digit)
        found |= (place <= larger) & ((dropped == smaller) | ((swapped == smaller) & (digit != next_digit)))
        place *= 10
    return found
