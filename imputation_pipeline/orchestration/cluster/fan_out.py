"""On a cluster, `hotels/distances` and `crops/model` are three kinds of step each: split, work and join."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import dagster as dg
import numpy as np

from imputation_pipeline.orchestration import io_manager
from imputation_pipeline.orchestration.defs import crops, hotels

SHARES_PER_WORKER = 2


class InShares(NamedTuple):
    """An asset's work in three functions. Each takes the op's context first, and the asset's inputs as keywords."""

    groups: Callable[..., list[Any]]
    """Lists the pieces of work that do not depend on each other."""
    work: Callable[..., Any]
    """Does some of them, which it takes as its second argument."""
    join: Callable[..., Iterator[Any]]
    """Takes the results in order as its second argument, and yields the asset's outputs."""


SPREAD = {
    "hotels__distances": InShares(hotels.strata, hotels.distances_in, hotels.joined_distances),
    "crops__model": InShares(crops.commodities, crops.fit_commodities, crops.joined_fits),
}


@dg.io_manager(required_resource_keys={"work"}, description="Carries shares of work between a run's workers.")
def shares(context: dg.InitResourceContext) -> dg.IOManager:
    return io_manager.files_in(context.resources.work.draft.folder / "shares", context)


def spread(asset: dg.AssetsDefinition, workers: int) -> dg.AssetsDefinition:
    """The same assets from a graph of ops, if their work can be shared out."""
    if (name := asset.node_def.name) not in SPREAD:
        return asset
    functions, plain = SPREAD[name], asset.op
    common: dict[str, Any] = {"required_resource_keys": {"work"}, "config_schema": plain.config_schema.as_field()}

    @dg.op(name=f"{name}_split", ins=plain.ins, out=dg.DynamicOut(io_manager_key="shares"), **common)
    def split(context: dg.OpExecutionContext, **tables: Any) -> Iterator[dg.DynamicOutput[Any]]:
        groups = functions.groups(context, **tables)
        count = max(1, min(len(groups), workers * SHARES_PER_WORKER))
        for number, places in enumerate(np.array_split(np.arange(len(groups)), count), 1):
            yield dg.DynamicOutput((number, [groups[place] for place in places]), f"share_{number}")

    @dg.op(name=f"{name}_work", ins={"share": dg.In(), **plain.ins}, out=dg.Out(io_manager_key="shares"), **common)
    def work(context: dg.OpExecutionContext, share: Any, **tables: Any) -> Any:
        return share[0], functions.work(context, share[1], **tables)

    @dg.op(name=f"{name}_join", ins={"done": dg.In(), **plain.ins}, out=plain.outs, **common)
    def join(context: dg.OpExecutionContext, done: Any, **tables: Any) -> Iterator[Any]:
        yield from functions.join(context, [result for _, result in sorted(done, key=lambda one: one[0])], **tables)

    def to_all(given: Any) -> dict[str, Any]:
        return {op.name: {"config": given} for op in (split, work, join)}

    @dg.graph(
        name=name,
        description=plain.description,
        ins={table: dg.GraphIn() for table in plain.ins},
        out={table: dg.GraphOut() for table in plain.outs},
        config=dg.ConfigMapping(to_all, common["config_schema"]),
    )
    def graph(**tables):  # type: ignore[no-untyped-def]
        joined = join(split(**tables).map(lambda share: work(share, **tables)).collect(), **tables)
        return joined._asdict() if len(plain.outs) > 1 else joined

    return dg.AssetsDefinition(
        node_def=graph,
        specs=list(asset.specs),
        keys_by_input_name=asset.keys_by_input_name,
        keys_by_output_name=asset.keys_by_output_name,
        can_subset=asset.can_subset,
        hook_defs=asset.hook_defs,
    )
