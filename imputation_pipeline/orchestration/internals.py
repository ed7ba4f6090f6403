"""All that we use of Dagster beyond its public API. `test_internals.py` shows when an upgrade moves any of it."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.definitions.job_base import IJob, InMemoryJob
from dagster._core.execution.api import create_execution_plan, execute_run_iterator
from dagster._core.execution.retries import RetryMode
from dagster._core.instance.ref import InstanceRef
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage
from dagster._core.storage.event_log.polling_event_watcher import SqlPollingEventWatcher
from dagster._core.storage.event_log.schema import AssetKeyTable

__all__ = [
    "IJob",
    "InMemoryJob",
    "InstanceRef",
    "QuickAssetEvents",
    "RetryMode",
    "SqlPollingEventWatcher",
    "assets_of_run",
    "assets_of_step",
    "create_execution_plan",
    "execute_run_iterator",
    "materialise_in_order",
    "run_of",
]


class QuickAssetEvents(ConsolidatedSqliteEventLogStorage):
    """For each month of a backfill, the stock class inspects its tables and lets an insert fail before it updates."""

    _UPDATE = AssetKeyTable.update().where(AssetKeyTable.c.asset_key == sqlalchemy.bindparam("key"))
    _last_planned: object = None

    def _store_asset_event(self, conn: Any, event: Any, event_id: int) -> None:
        key = event.dagster_event.asset_key.to_string()
        if event.dagster_event.is_asset_materialization_planned:
            if self._last_planned == (event.run_id, key):
                return  # the asset's row names only the run, and not the month
            self._last_planned = event.run_id, key
        values = self._get_asset_entry_values(event, event_id, has_asset_key_index_cols=True)
        if values and not conn.execute(self._UPDATE, values | {"key": key}).rowcount:
            super()._store_asset_event(conn, event, event_id)


def run_of(context: dg.InputContext | dg.OutputContext) -> tuple[dg.DagsterInstance, dg.DagsterRun]:
    return context.step_context.instance, context.step_context.dagster_run


def assets_of_run(context: dg.OutputContext) -> list[dg.AssetsDefinition]:
    """The definitions in the run's job, each narrowed to what was selected."""
    return list(context.step_context.job_def.asset_layer.asset_graph.assets_defs)


def assets_of_step(context: dg.InputContext) -> dg.AssetsDefinition | None:
    """The definition that an input is loaded for. None outside a run, and for a plain op."""
    step = context._step_context
    return step.job_def.asset_layer.get_assets_def_for_node(step.node_handle) if step else None


def materialise_in_order(context: dg.OutputContext, metadata_by_month: Mapping[str, Mapping[str, Any]]) -> None:
    """Have Dagster record an output for these months, in this order, each with metadata of its own.

    Left alone it goes through the run's months in random order, and an asset's page shows whichever came last.
    """
    context._asset_partitions_subset = SimpleNamespace(get_partition_keys=metadata_by_month.keys)  # type: ignore[assignment]
    step = context.step_context
    for month, metadata in metadata_by_month.items():
        # `add_asset_metadata` would refuse a month beside the run's, and ask the database for every other one.
        step._metadata_accumulator = step._metadata_accumulator.with_additional_asset_metadata(
            asset_key=context.asset_key, metadata=metadata, partition_key=month
        )
