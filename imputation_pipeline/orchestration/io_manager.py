"""Writes an asset's table into its run's draft. Loads tables from that draft or, outside a run, as published."""

from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.months import described
from imputation_pipeline.orchestration import checks, internals, months, turns
from imputation_pipeline.orchestration.publishing import Work
from imputation_pipeline.orchestration.types import OPTIONAL, StoredType, stored_types
from imputation_pipeline.project import DOMAINS
from imputation_pipeline.storage import warehouse


class TableIOManager(dg.IOManager):
    """A value without one of our types, such as that of a user's own asset, goes to the manager `others`."""

    def __init__(self, work: Work, others: dg.IOManager) -> None:
        self.work, self.others = work, others
        self._whole: dict[tuple[str, ...], pd.DataFrame] = {}
        """The tables without months that have been loaded, by their files. Most steps take the same returns."""

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        kind = context.dagster_type
        if not isinstance(kind, StoredType):
            self.others.handle_output(context, obj)
            return
        step = context.step_key.partition(".")[0]
        if context.has_asset_partitions:
            internals.materialise_in_order(context, self.work.keep(step, kind, obj, context.asset_partition_keys))
        else:
            context.add_output_metadata(self.work.keep(step, kind, obj)[None])
        self._finish_if_whole(context, step, self.work.output_of(step).added)

    def load_input(self, context: dg.InputContext) -> Any:
        if not (context.has_asset_key and self._is_stored(context.asset_key)):
            return self.others.load_input(context)
        view, name = self.work.view(), ".".join(context.asset_key.path)
        optional = bool(context.upstream_output and (context.upstream_output.definition_metadata or {}).get(OPTIONAL))
        if not (table := view.vintage.tables.get(name)):
            if optional:
                return None
            remedy = f"Make it first, as `impute run --select {context.asset_key.path[0]}` does."
            raise InputError(f"{context.asset_key.to_user_string()} has not been published yet", remedy=remedy)
        if warehouse.is_page(table):
            return self.work.content(table.files[0]).decode()
        columns = (context.definition_metadata or {}).get("columns")
        if not (table.is_monthly or columns):
            if (files := tuple(table.files)) not in self._whole:
                self._whole[files] = view.read(files, None)
            return self._whole[files].copy(deep=False)  # pandas copies a column only if the step writes to it
        frame = view.table(name, self._months(context, set(table.parts), optional), columns)
        return frame if frame is not None or optional else view.read(table.files[:1], columns).iloc[:0]

    def _is_stored(self, key: dg.AssetKey) -> bool:
        is_file_list = key.path[0] in DOMAINS and list(key.path[1:]) == ["input_files"]
        return is_file_list or any(key in assets.keys for assets in self.work.steps.values())

    def _months(self, context: dg.InputContext, stored: set[str], optional: bool) -> list[str] | None:
        """The months to load, or None for the whole table. An asset without partitions takes it whole."""
        taker = internals.assets_of_step(context)
        takes_all = taker and not (taker.partitions_def and months.are_named(internals.run_of(context)[1]))
        if takes_all or not context.has_asset_partitions:
            return None
        asked = list(context.asset_partition_keys)
        if taker and taker.node_def.name in self.work.steps:
            return self.work.months(taker, asked)
        if (absent := set(asked) - stored) and not optional:
            cause = f"{context.asset_key.to_user_string()} has no rows for {described(absent)}"
            raise InputError(cause, remedy=f"It covers {described(stored)}.")
        return asked

    def _finish_if_whole(self, context: dg.OutputContext, step: str, added: set[str]) -> None:
        (instance, run), in_run = internals.run_of(context), internals.assets_of_run(context)
        selected = {key for assets in in_run if assets.is_executable for key in assets.keys}
        expected = {
            name: {kind.stored_as for kind in stored_types(assets).values() if kind.asset_key in selected}
            for name, assets in self.work.steps.items()
        }
        if expected[step] - added:
            return
        awaited = {name for name, kinds in expected.items() if kinds and name in (turns.steps_of(run) or expected)}
        if vintage := self.work.finish(step, awaited, run):
            context.log.info(f"{self.work.project.warehouse} holds vintage {vintage.number}.")
            checks_in_run = {key for assets in in_run for key in assets.check_keys}
            checks.announce(self.work, vintage, instance, run, checks_in_run)


@dg.io_manager(required_resource_keys={"work"}, description="The project's store of tables.")
def table_io_manager(context: dg.InitResourceContext) -> TableIOManager:
    work: Work = context.resources.work
    return TableIOManager(work, files_in(work.project.output / "own_assets", context))


def files_in(folder: Path, context: dg.InitResourceContext) -> dg.IOManager:
    """Dagster's own manager, which keeps any Python value as a file."""
    return dg.FilesystemIOManager(base_dir=str(folder)).create_io_manager(context)
