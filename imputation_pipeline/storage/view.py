"""Stored tables as a run sees them, and a step's plan for the months of its own."""

import json
import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from imputation_pipeline.atomic import digest
from imputation_pipeline.storage.checksums import Damaged
from imputation_pipeline.storage.vintage import Vintage, domain_of


@dataclass(frozen=True)
class View:
    """A vintage, which may include a run's unpublished work, with the function that reads its files."""

    vintage: Vintage
    read: Callable[[Iterable[str], list[str] | None], pd.DataFrame]

    def table(
        self, name: str, parts: Collection[str] | None = None, columns: list[str] | None = None
    ) -> pd.DataFrame | None:
        """The table DOMAIN.TABLE, whole or some parts such as months. None if none of those parts is stored."""
        files = [part.file for key, part in self.vintage.parts(name).items() if parts is None or key in parts]
        return self.read(files, columns) if files else None

    def earlier(self, name: str, parts: Collection[str] | None = None) -> pd.DataFrame | None:
        """A table that the step is about to replace. If it is damaged it counts as absent, so it can be made again."""
        try:
            return self.table(name, parts)
        except Damaged as error:
            logging.getLogger(__name__).warning("Warning: %s is damaged, so it is made from scratch. %s", name, error)
            return None

    def settings(self, name: str) -> dict[str, dict[str, Any]]:
        """For each part of a table, the settings with which it was made."""
        return {
            key: self.vintage.provenance[part.provenance].settings for key, part in self.vintage.parts(name).items()
        }


@dataclass(frozen=True)
class MonthPlan:
    """What a step does to its monthly tables. All other months stay as they are."""

    replaced: Mapping[str, str | None]
    """The months whose rows it replaces, each with a checksum of the input that bears on it."""
    dropped: Sequence[str] = field(default_factory=list)
    """The months that it takes out."""

    @classmethod
    def of_months(cls, vintage: Vintage, table: str, months: Iterable[str]) -> "MonthPlan":
        """The plain plan: replace these months of a table, but for those that are frozen in it."""
        final = vintage.frozen.get(domain_of(table), {}).keys() & vintage.parts(table).keys()
        return cls({month: None for month in months if month not in final})


def rows_by_month(frame: pd.DataFrame, column: str, months: Sequence[str]) -> list[np.ndarray]:
    """For each of `months`, the positions of its rows. The column holds dates or YYYY-MM."""
    codes, labels = pd.factorize(frame[column])
    month_of_label = np.array([str(label)[:7] for label in labels], dtype=str)
    month_of_row = pd.Index(months).get_indexer(month_of_label)[codes]
    order = np.argsort(month_of_row, kind="stable")
    return np.split(order, np.searchsorted(month_of_row[order], np.arange(len(months))))[1:]


def checksum_of(value: object) -> str:
    """A short checksum of anything that JSON can hold. Stored months carry such checksums, so it must not change."""
    return digest(json.dumps(value, sort_keys=True, default=str).encode())[:12]
