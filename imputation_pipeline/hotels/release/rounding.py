"""Whole numbers whose parts add up to their totals."""

import numpy as np
import pandas as pd


def rounded_to_add_up(values: pd.Series, keys: pd.DataFrame) -> pd.Series:
    """Round each month's total to the nearest whole number, and its groups by the largest remainders.

    `keys` has the month, breakdown, group and residence of each value. An origin with a residence adds up to that.
    """
    result = values.round()
    within_residence = keys.residence.notna()
    levels = (
        (keys.breakdown == "total", (keys.breakdown != "total") & ~within_residence, keys.month, keys.month),
        (keys.breakdown == "residence", within_residence, keys.month + keys.group, keys.month + keys.residence),
    )
    for is_whole, is_part, name_as_whole, name_of_whole in levels:
        whole = pd.DataFrame({"exact": values, "rounded": result})[is_whole].set_index(name_as_whole[is_whole])
        parts, target = values[is_part], whole.reindex(name_of_whole[is_part]).set_axis(values.index[is_part])
        result[is_part] = _largest_remainders(parts, [name_of_whole[is_part], keys.breakdown[is_part]], target)
    return result


def _largest_remainders(parts: pd.Series, siblings: list[pd.Series], target: pd.DataFrame) -> pd.Series:
    """Parts that do not add up before rounding, such as establishments that changed category, are simply rounded."""
    floors = np.floor(parts + 1e-9)
    spare = target.rounded - floors.groupby(siblings).transform("sum")
    rank = (parts - floors).groupby(siblings).rank(method="first", ascending=False)
    add_up = np.isclose(parts.groupby(siblings).transform("sum"), target.exact, rtol=1e-9, atol=1e-3)
    return (floors + (rank <= spare)).where(add_up, parts.round())
