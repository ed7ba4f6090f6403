"""Monthly partitions. They are kept in Dagster's storage, not in the code, so a new month needs no reload."""

import re
from collections.abc import Sequence
from typing import Any

import dagster as dg

NAME = "months"
CHANGED_TAG = "impute/changed_months"
"""Marks a run that fills the months whose input has changed. The months that it names are only the sensor's guess."""


class Months(dg.DynamicPartitionsDefinition):
    def has_partition_key(self, partition_key: str, *_: Any, **__: Any) -> bool:
        """Any YYYY-MM may be asked for, so that a month loads without the instance that lists the partitions."""
        return bool(re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", partition_key))


MONTHS = Months(name=NAME)


def register(instance: dg.DagsterInstance, months: Sequence[str]) -> None:
    """Make the partitions these months. Dagster takes ranges in the order of adding, which must stay the calendar's."""
    present = instance.get_dynamic_partitions(NAME)
    kept = [month for month in present if month in months]
    if kept != list(months[: len(kept)]):
        kept = []
    for month in set(present) - set(kept):
        instance.delete_dynamic_partition(NAME, month)
    if len(kept) < len(months):
        instance.add_dynamic_partitions(NAME, list(months[len(kept) :]))


def range_tags(months: Sequence[str]) -> dict[str, str]:
    """The tags that make one run cover consecutive months."""
    if not months:
        return {}
    return {"dagster/asset_partition_range_start": months[0], "dagster/asset_partition_range_end": months[-1]}


def are_named(run: dg.DagsterRun) -> bool:
    """A run of checks alone, or of assets without partitions, names no months."""
    return "dagster/partition" in run.tags or "dagster/asset_partition_range_start" in run.tags
