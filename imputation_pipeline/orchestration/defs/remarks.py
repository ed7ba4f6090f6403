"""The assets `rejected` and `notes`, which every domain has."""

from collections.abc import Iterator, Sequence
from typing import Any

import dagster as dg

from imputation_pipeline import schemas
from imputation_pipeline.orchestration.publishing import WorkResource
from imputation_pipeline.orchestration.types import tables
from imputation_pipeline.results import NOTES, REJECTED


def gathered(
    domain: str, rejecting: Sequence[str], noting: Sequence[str], rejected: schemas.Schema = REJECTED
) -> dg.AssetsDefinition:
    """Both tables, whose rows the steps of the assets `rejecting` and `noting` add with `work.remark`."""
    made_by = {"rejected": rejecting, "notes": noting}
    deps = {name: {dg.AssetKey([domain, asset]) for asset in assets} for name, assets in made_by.items()}

    @dg.multi_asset(
        name=f"{domain}__gather",
        outs=tables(domain, "diagnostics", rejected, NOTES),
        deps=sorted(deps["rejected"] | deps["notes"]),
        internal_asset_deps=deps,
        can_subset=True,
    )
    def gather(context: dg.AssetExecutionContext, work: WorkResource) -> Iterator[Any]:
        """Gather the rows that the steps set aside, and their notes."""
        view, frames = work.view(), {}
        for schema in (rejected, NOTES):
            stored = view.table(f"{domain}.{schema.name}")
            frames[str(schema.name)] = schemas.empty(schema) if stored is None else stored
        yield from work.outputs(context, frames)

    return gather
