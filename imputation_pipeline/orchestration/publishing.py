"""The resource `work`: a run's steps work in its draft, and the last of them publishes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

import dagster as dg
import pandas as pd

from imputation_pipeline import alerts, jobs, progress, schemas
from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration import display, months, turns
from imputation_pipeline.orchestration.types import COSTLY, StoredType, TableType, grounds, is_page, stored_types
from imputation_pipeline.project import Project
from imputation_pipeline.settings import CheckedSettings
from imputation_pipeline.storage import Alert, Draft, Store, Vintage, cautions, finished, outdated, sources
from imputation_pipeline.storage.preparation import Preparation
from imputation_pipeline.storage.step_output import StepOutput
from imputation_pipeline.storage.view import MonthPlan, View

C = TypeVar("C", bound=CheckedSettings)
Context = dg.AssetExecutionContext | dg.OpExecutionContext
MOST_ROWS_DRAWN = 100_000
"""A monthly table up to this size is drawn whole. Of a larger one, only the run's months are drawn."""


@dataclass
class Work:
    """What a step knows of the project and of its run. Outside a run it has no draft, and can only read."""

    store: Store
    draft: Draft | None
    steps: Mapping[str, dg.AssetsDefinition]
    """The project's own steps, by name."""
    planned: set[str] = field(default_factory=set)
    """The steps of this run."""
    preparation: Preparation | None = None
    _made: dict[str, StepOutput] = field(default_factory=dict)
    _sections: set[str] = field(default_factory=set)
    """The tables of `imputation.toml` that were read since the last step finished."""

    @property
    def project(self) -> Project:
        return self.store.project

    def settings(self, section: str, kind: type[C]) -> C:
        """A table of `imputation.toml`, as it was when the run began."""
        self._sections.add(section)
        sections = draft.start.settings if (draft := self._begun) else self.project.sections()
        return kind.parse(sections.get(section, {}), file=f"{self.project.settings_file} [{section}]")

    def view(self) -> View:
        """The published tables, with what this run's finished steps have made."""
        if draft := self._begun:
            return View(draft.state(), draft.read)
        return View(self.store.vintage(), self.store.read)

    def content(self, file: str) -> bytes:
        return (self.draft or self.store).content(file)

    def cautions(self, domain: str, *, at_the_end: bool = False) -> list[str]:
        """Where the domain's tables do not belong together, once this run's finished steps are published.

        With `at_the_end`, the tables of the steps that are still to finish do not count as outdated.
        """
        with self.store.locked():
            vintage = self.view().vintage
            marks, to_come = vintage.outdated, set[str]()
            if draft := self._begun:
                marks = outdated.after_run(self.store.vintage(), vintage, draft.changes(), self.readers())
                to_come = self.planned - draft.finished_steps() if at_the_end else to_come
        coming = {".".join(key.path) for step in to_come & self.steps.keys() for key in self.steps[step].keys}
        others = [mark for mark in marks if mark.table not in coming]
        return cautions(vintage.model_copy(update={"outdated": others}), domain)

    def has_input(self, domain: str) -> bool:
        """A step that reads a domain without input gives no output, and Dagster then skips the rest of the domain."""
        return domain in self._open_draft().start.domains

    @contextmanager
    def reading(self, context: Context, domain: str, further: Iterable[Path] = ()) -> Iterator[None]:
        """Around the reading of input files: records their checksums, and fails if they change meanwhile.

        `further` lists files that may lie outside the domain's folder. The file of the setting `words` is one of them.
        """
        try:
            words = self.settings(domain, jobs.job(domain).settings).words
            further = [*further, *([Path(words)] if words else [])]
            before = sources.listing(self.project, domain, further)
            checksums = sources.checksums(self.project, before)
            yield
            if sources.listing(self.project, domain, further) != before:
                remedy = "Run again once it is complete."
                raise InputError("changed while it was being read", file=self.project.data(domain), remedy=remedy)
        except InputError as error:
            raise dg.Failure(str(error), {"fault": "InputError"}, allow_retries=False) from None
        self.output_of(step_of(context)).add_input_files(checksums)

    def remark(
        self, context: Context, part: str, rejected: pd.DataFrame | None = None, notes: pd.DataFrame | None = None
    ) -> None:
        """Replace this step's rows in the domain's `rejected` and `notes`.

        `part` names the step's rows there, and orders them among the others. Stored projects hold it: never change it.
        """
        made = self.output_of(step_of(context))
        gathered = stored_types(self.steps[f"{made.domain}__gather"])
        for name, rows in {"rejected": rejected, "notes": notes}.items():
            made.add_rows(cast(TableType, gathered[name]).schema, part, rows)
        if rejected is not None:
            made.alerts += alerts.unread_files(made.with_short_paths(rejected))

    def plan(
        self,
        context: Context,
        plan: MonthPlan,
        found: Sequence[Alert] = (),
        measures: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        """Say which months a step's tables replace, which of them fail a check, and what to plot for each."""
        made = self.output_of(step_of(context))
        made.plan, made.measures = plan, measures or {}
        made.alerts += found

    def months(self, assets: dg.AssetsDefinition, asked: Sequence[str]) -> list[str]:
        """The months that a step works on: those asked for, and any for which this run has remade its inputs."""
        done = self.draft.changes() if self.draft else []
        taken = {".".join(key.path) for key in assets.dependency_keys if self._is_monthly(key)}
        remade = [table for change in done for name, table in change.tables.items() if name in taken]
        return sorted({*asked, *(month for table in remade for month in table.parts)})

    def outputs(self, context: Context, frames: Mapping[str, Any]) -> Iterator[Any]:
        """The outputs of a multi-asset, from its frames by name. An optional table may be absent.

        A step's tables belong together, so any that the run did not select is stored too.
        """
        selected, kinds = context.selected_asset_keys, stored_types(self.steps[step_of(context)])
        for name, kind in kinds.items():
            if selected and kind.asset_key not in selected and isinstance(kind, TableType):
                kind.validate(frames.get(name))
                shown = self.keep(step_of(context), kind, frames.get(name))
                for month, metadata in shown.items():
                    yield dg.AssetMaterialization(kind.asset_key, partition=month, metadata=metadata)
        for name, kind in kinds.items():
            if kind.asset_key in selected:
                yield dg.Output(frames.get(name), name)

    def keep(self, step: str, kind: StoredType, value: Any, asked: Sequence[str] = ()) -> dict[Any, dict[str, Any]]:
        """Put an asset's value in the draft. Gives the metadata of each month that was asked for or written, in order.

        An asset without months has the one key None.
        """
        made = self.output_of(step)
        if not isinstance(kind, TableType):
            made.add_page(kind.stored_as, value)
            return {None: {"path": dg.MetadataValue.path(self.project.reports / f"{kind.domain}.html")}}
        if not kind.month:
            made.add_table(kind.schema, value)
            return {None: display.written(value, kind.schema, kind.chart)}
        made.asked = asked
        plan = made.plan or MonthPlan.of_months(self.view().vintage, kind.stored_as, asked)
        made.add_months(kind.schema, kind.month, value, plan)
        whole = made.whole(kind.stored_as)
        in_order = [*sorted({*asked} - {*plan.replaced}), *sorted(plan.replaced)]
        shown = {month: display.month(whole, month) | dict(made.measures.get(month, {})) for month in in_order}
        if plan.replaced:
            is_small = kind.chart and value is not None and len(value) < whole.rows <= MOST_ROWS_DRAWN
            drawn = made.draft.read(whole.files) if is_small else value
            shown[in_order[-1]] = display.written(drawn, kind.schema, kind.chart) | shown[in_order[-1]]
        return shown

    def output_of(self, step: str) -> StepOutput:
        """What a step has made so far."""
        if step not in self._made:
            domain = step.partition("__")[0]
            if not self.has_input(domain):
                raise InputError("has no input files", file=self.project.data(domain), remedy="Put yours there.")
            self._made[step] = StepOutput(self._open_draft(), domain, self.settings(domain, jobs.job(domain).settings))
        return self._made[step]

    def finish(self, step: str, awaited: set[str], run: dg.DagsterRun) -> Vintage | None:
        """Record a step. If the others are done too, publish: a run with a failed or killed step never gets there."""
        draft = self._open_draft()
        with self.store.locked():
            draft.record(step, change := self._made.pop(step).change(self._sections))
            self._sections.clear()
            domains = draft.start.domains
            if {name for name in awaited if name.partition("__")[0] in domains} - draft.finished_steps():
                if self.preparation:
                    self.preparation.follow(change)
                return None
            changes, settings = draft.changes_by_step(), draft.start.settings
            started = self.preparation.finished() if self.preparation else None
            vintage = self.store.publish(draft, turns.reason_of(run), self.readers(), started)
            repeatable = {name: grounds(name, self.steps) for name in awaited if self._is_repeatable(name, run)}
            finished.record(self.project, run.run_id, changes, repeatable, vintage, settings)
            return vintage

    def _is_repeatable(self, step: str, run: dg.DagsterRun) -> bool:
        """Whether `impute run` would do just what the step did in this run."""
        by_step: Any = run.run_config.get("ops", {})
        is_configured = any(by_step.get(step, {}).get("config", {}).values())
        chose_its_months = months.CHANGED_TAG in run.tags and self.steps[step].partitions_def
        may_lack_the_backtest = turns.CLUSTER_TAG in run.tags and is_page(self.steps[step])
        return not (is_configured or chose_its_months or may_lack_the_backtest)

    def readers(self) -> dict[str, list[str]]:
        """For each table, the tables that are made from it, but for the costly ones that are left behind on purpose."""
        found: dict[str, list[str]] = defaultdict(list)
        for assets in self.steps.values():
            made = [".".join(spec.key.path) for spec in assets.specs if COSTLY not in spec.tags]
            for name, key in assets.keys_by_input_name.items():
                if not assets.node_def.input_def_named(name).dagster_type.is_nothing:
                    found[".".join(key.path)] += made
        return found

    def _is_monthly(self, key: dg.AssetKey) -> bool:
        return any(key in assets.keys and assets.partitions_def for assets in self.steps.values())

    @property
    def _begun(self) -> Draft | None:
        return self.draft if self.draft and self.draft.exists() else None

    def _open_draft(self) -> Draft:
        if not (draft := self._begun):
            raise InputError("this run's unpublished work is gone", remedy="Run it again, with all of its steps.")
        return draft


WorkResource = dg.ResourceParam[Work]
"""The annotation of an asset's parameter `work`."""


def step_of(context: Context) -> str:
    op = context.op_execution_context if isinstance(context, dg.AssetExecutionContext) else context
    return str(op.op_handle.root)


def work_resource(project: Project, steps: Sequence[dg.AssetsDefinition]) -> dg.ResourceDefinition:
    """On a cluster the executor begins the run, and each worker only joins it."""
    by_name = {assets.node_def.name: assets for assets in steps}
    kinds = [kind for assets in steps for kind in stored_types(assets).values()]

    @dg.resource(description="The project folder and this run's unpublished tables.")
    def work(context: dg.InitResourceContext) -> Iterator[Work]:
        store, instance, run = Store(project), context.instance, context.run
        if instance is None or run is None:
            yield Work(store, None, by_name)
            return
        draft, planned, preparation = Draft(store, run.run_id), turns.steps_of(run), None
        with ExitStack() as held:
            if not (cluster := turns.CLUSTER_TAG in run.tags):
                held.enter_context(turns.running(store, instance, run, alone=True))
                if any(by_name[step].keys for step in planned & by_name.keys()):  # checks alone publish nothing
                    preparation = held.enter_context(Preparation(draft))
            if context.log and (cluster or turns.TERMINAL_TAG not in run.tags):
                held.enter_context(progress.reported_to(progress.Lines(context.log.info)))
            held.enter_context(schemas.checked_when_stored([k.schema for k in kinds if isinstance(k, TableType)]))
            yield Work(store, draft, by_name, planned, preparation)

    return work
