"""The table of draws: M other values that each imputed day might have had."""

import numpy as np
import pandas as pd

DRAWN = ("overnight_stays", "arrivals", "occupied_rooms")


def draw_columns(variable: str, count: int) -> list[str]:
    return [f"{variable}_{number}" for number in range(1, count + 1)]


def draw_count(draws: pd.DataFrame | None) -> int:
    """M, or 0 without draws."""
    return 0 if draws is None else int(draws.columns.str.fullmatch(r"overnight_stays_\d+").sum())


def draw_values(draws: pd.DataFrame, variable: str, count: int) -> np.ndarray:
    """Rows × `count`; NaN for a variable that the survey does not have."""
    return draws.reindex(columns=draw_columns(variable, count)).to_numpy(np.float32)
