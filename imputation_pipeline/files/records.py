"""A table whose cells are typed, while rows can still be passed over or found at fault."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.files.columns import InputTable
from imputation_pipeline.files.convert import Fault
from imputation_pipeline.files.grid import Grid, listed
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.sums import DAYS_BEFORE_1970, group_numbers
from imputation_pipeline.results import REJECTED


@dataclass
class Records:
    grid: Grid
    values: dict[str, Any]
    """Each column's array, as long as the grid."""
    faults: list[tuple[str | None, Fault]] = field(default_factory=list)
    """Each with the name of its column."""
    passed: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.passed = np.zeros(len(self.grid.rows), bool)

    def codes(self, name: str) -> np.ndarray:
        """A number for each different value of a column, and -1 where it is empty. Days count from the year 1."""
        values = self.values[name]
        if values.dtype.kind == "M":
            seconds = np.asarray(values, "datetime64[s]").view(np.int64)
            days = seconds // 86_400
            days += DAYS_BEFORE_1970
            return np.maximum(days, -1, out=days)
        return pd.Categorical(values).codes

    def periods(self, wanted: Wanted) -> np.ndarray:
        """As `codes`, for a period that is a day, or a month with or without a column for its year."""
        first, *further = [item.name for item in wanted.columns if item.role == "period" and item.name in self.values]
        codes = self.codes(first)
        if wanted.is_daily:
            return codes
        is_none = np.array([*map(wanted.words.mentions_total, pd.Categorical(self.values[first]).categories), True])
        return np.where(is_none[codes], -1, group_numbers(codes, *map(self.codes, further)))

    def pass_over(self, positions: np.ndarray, topic: str, what: str, level: str = "info") -> None:
        if len(positions):
            self.passed[positions] = True
            rows = listed(np.unique(self.grid.rows[positions]).tolist())
            self.grid.account.note(topic, f"Row {rows}: passed over as {what}.", level)

    def table(self) -> InputTable:
        account, rows = self.grid.account, self.grid.rows
        frame = pd.DataFrame(self.values, index=rows, copy=False)
        if self.passed.any():
            frame = frame[~self.passed]
            for name in frame.select_dtypes("category"):
                frame[name] = frame[name].cat.remove_unused_categories()
        account.rows = len(frame)
        table = InputTable(account.file, frame, _no_problems().copy(deep=False), (*account.notes,), (*account.facts,))
        if not self.faults:
            return table
        found = pd.concat(
            pd.DataFrame({"at": at, "row": rows[at], "column": name, "value": cells, "reason": why, "remedy": how})
            for name, (at, cells, why, how) in self.faults
        )
        found = found[~self.passed[found["at"]]].assign(file=account.file).sort_values("at", kind="stable")
        positions = (np.cumsum(~self.passed) - 1)[found.pop("at")]
        return replace(table, problems=schemas.typed(found, REJECTED), problem_positions=positions)


@functools.cache
def _no_problems() -> pd.DataFrame:
    return schemas.empty(REJECTED)
