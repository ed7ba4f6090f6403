"""Monthly partitions. They are kept in Dagster's storage, not in the code, so a new month needs no reload."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import dagster as dg
import numpy as np

from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration.domain import Domain
from imputation_pipeline.project import Project

NAME = "months"
MONTHS = dg.DynamicPartitionsDefinition(name=NAME)


def shifted(month: str, by: int) -> str:
    return str(np.datetime64(month, "M") + by)


def spans(months: Iterable[str]) -> list[list[str]]:
    """The months in order, as runs of consecutive ones."""
    together = groupby(enumerate(sorted(set(months))), key=lambda item: shifted(item[1], -item[0]))
    return [[month for _, month in run] for _, run in together]


def described(months: Iterable[str]) -> str:
    return ", ".join(run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in spans(months))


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


def for_run(
    project: Project, domains: Sequence[Domain[Any]], keys: Sequence[dg.AssetKey], first: str | None, last: str | None
) -> tuple[list[str], list[str]]:
    """The months with input, and those of them that a run of these assets fills."""
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}", remedy="Exchange them.")
    for domain in domains:
        stages = [domain.maker(key.path[1]) for key in keys if key.path[0] == domain.name]
        reads, fills = domain.stages[0] in stages, any(stage and stage.monthly for stage in stages)
        if domain.months and (reads or fills):
            try:
                known = domain.months(project, reads)
            except InputError as error:
                raise InputError(f"{domain.name} failed, so nothing was published: {error}") from None
            wanted = [month for month in known if (first or month) <= month <= (last or month)]
            if not wanted:
                asked = " ".join(f"{word} {month}" for word, month in (("from", first), ("to", last)) if month)
                raise InputError(f"there are no returns {asked}", remedy=f"The returns cover {described(known)}.")
            if fills or not (first or last):
                return known, wanted if fills else []
    if first or last:
        raise InputError("--from and --to choose months, and no asset of this run is monthly", remedy="Leave them out.")
    return [], []
