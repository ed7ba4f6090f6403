"""The table of draws: M other values that each imputed day might have had."""

import mmap
import shutil
import tempfile
from weakref import WeakSet

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError

DRAWN = ("overnight_stays", "arrivals", "occupied_rooms")
IN_MEMORY_BYTES = 10**9
"""A larger table lives in a temporary file, which the system reads as needed and removes with the table."""

_mapped: WeakSet[mmap.mmap] = WeakSet()


def draw_columns(variable: str, count: int) -> list[str]:
    return [f"{variable}_{number}" for number in range(1, count + 1)]


def draw_count(draws: pd.DataFrame | None) -> int:
    """M, or 0 without draws."""
    return 0 if draws is None else int(draws.columns.str.fullmatch(r"overnight_stays_\d+").sum())


def draw_values(draws: pd.DataFrame, variable: str, count: int) -> np.ndarray:
    """Rows × `count`; NaN for a variable that the survey does not have."""
    return draws.reindex(columns=draw_columns(variable, count)).to_numpy(np.float32)


def allocate(columns: int, rows: int) -> np.ndarray:
    """Room for a table's values, as float32 columns × rows."""
    size = 4 * columns * rows
    if size <= IN_MEMORY_BYTES:
        return np.empty((columns, rows), np.float32)
    folder = tempfile.gettempdir()
    if shutil.disk_usage(folder).free < 1.05 * size:
        remedy = (
            "Free some space, name another folder in the environment variable TMPDIR, or ask for fewer imputations."
        )
        raise InputError(f"the draws need {size / 1e9:.1f} GB of temporary space", file=folder, remedy=remedy)
    with tempfile.TemporaryFile() as file:
        file.truncate(size)
        mapping = mmap.mmap(file.fileno(), size)
    _mapped.add(mapping)
    return np.frombuffer(mapping, np.float32).reshape(columns, rows)


def release_pages() -> None:
    """Hand back the memory that holds parts of the temporary files. Their content stays."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapping in _mapped:
            mapping.madvise(mmap.MADV_DONTNEED)
