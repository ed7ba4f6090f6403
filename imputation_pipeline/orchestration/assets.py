"""Turn a domain's declared stages into Dagster assets and checks."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dagster as dg
import numpy as np

from imputation_pipeline.orchestration import display, sources, stages, steps
from imputation_pipeline.orchestration.domain import GATHERED, REPORT, Domain, Stage, Tables
from imputation_pipeline.orchestration.months import MONTHS
from imputation_pipeline.orchestration.runs import StoredTable, step_name
from imputation_pipeline.project import DOMAINS
from imputation_pipeline.schemas import Schema

SHARES_PER_WORKER = 2


@dataclass(frozen=True)
class Wiring:
    """A step's assets and checks, and the inputs and outputs by which Dagster knows them."""

    name: str
    specs: list[dg.AssetSpec]
    checks: dict[str, dg.AssetCheckSpec]
    needs: dict[str, dg.AssetKey]

    def op(self, name: str, body: Callable[..., Any], ins: Mapping[str, dg.In], **options: Any) -> dg.OpDefinition:
        outs = {spec.key.path[-1]: dg.Out(_table_type(spec.key), is_required=False) for spec in self.specs}
        outs |= {check: dg.Out(None, is_required=False) for check in self.checks}
        return dg.op(name=name, ins=ins, out=outs, required_resource_keys={"work"}, **options)(body)

    @property
    def ins(self) -> dict[str, dg.In]:
        return {name: dg.In(dg.Nothing) for name in self.needs}

    def assets(self, node: dg.OpDefinition | dg.GraphDefinition) -> dg.AssetsDefinition:
        return dg.AssetsDefinition(
            node_def=node,
            specs=self.specs,
            keys_by_input_name=self.needs,
            keys_by_output_name={spec.key.path[-1]: spec.key for spec in self.specs},
            check_specs_by_output_name=self.checks,
            can_subset=True,
            backfill_policy=dg.BackfillPolicy.single_run() if self.specs[0].partitions_def else None,
        )


def domain_assets(domain: Domain[Any], workers: int) -> list[dg.AssetsDefinition | dg.AssetSpec]:
    made = [_stage_assets(domain, stage, workers) for stage in domain.stages]
    return [*sources.source_assets(domain.name), *made, _gathered_assets(domain)]


def _stage_assets(domain: Domain[Any], stage: Stage, workers: int) -> dg.AssetsDefinition:
    needs = [*(stage.inputs or ["input_files"]), *stage.after, "settings"]
    tables = {name: stage.schemas.get(name) for name in stage.assets}
    wiring = _wiring(domain.name, stage.name, tables, needs, bool(stage.monthly), stage.checks)
    if workers and stage.groups:
        return wiring.assets(_spread(domain, stage, wiring, workers))

    def body(context: steps.Context) -> steps.Events:
        yield from steps.whole_stage(context, domain, stage)

    described = inspect.getdoc(stage.function)
    options = {"config_schema": _config(stage), "description": described, "tags": _turn(domain, stage)}
    return wiring.assets(wiring.op(wiring.name, body, wiring.ins, **options))


def _gathered_assets(domain: Domain[Any]) -> dg.AssetsDefinition:
    needs = [stage.assets[0] for stage in domain.stages if GATHERED.keys() & stage.schemas.keys()]
    wiring = _wiring(domain.name, steps.GATHER, domain.gathered, needs or domain.stages[0].assets[:1], False, {})

    def body(context: steps.Context) -> steps.Events:
        yield from steps.gather(context, domain)

    return wiring.assets(wiring.op(wiring.name, body, wiring.ins, tags=_turn(domain, None)))


def _turn(domain: Domain[Any], stage: Stage | None) -> dict[str, int]:
    """In one process, all input is read first, so that a bad file shows early; then domain follows domain."""
    place = len(domain.stages) if stage is None else domain.stages.index(stage)
    rank = -(100 * DOMAINS.index(domain.name) + place) if place else len(DOMAINS) - DOMAINS.index(domain.name)
    return {"dagster/priority": rank, "dagster-celery/priority": 5}


def _spread(domain: Domain[Any], stage: Stage, wiring: Wiring, workers: int) -> dg.GraphDefinition:
    """The stage as three kinds of step: one deals out the groups, one per share works, and one joins and writes."""
    options: dict[str, Any] = {"required_resource_keys": {"work"}, "config_schema": _config(stage)}

    @dg.op(name=f"{wiring.name}_split", ins=wiring.ins, out=dg.DynamicOut(list), **options)
    def split(context: steps.Context) -> Iterator[dg.DynamicOutput[list[Any]]]:
        with steps.explained(context):
            if not (step := steps.begin(context, domain, stage)):
                return
            groups = steps.groups_of(stage, step, stages.load(domain, stage, step))
        count = max(1, min(len(groups), workers * SHARES_PER_WORKER))
        for number, places in enumerate(np.array_split(np.arange(len(groups)), count)):
            yield dg.DynamicOutput([number, [groups[place] for place in places]], f"share_{number + 1}")

    @dg.op(name=f"{wiring.name}_work", **options)
    def work(context: steps.Context, share: list) -> Any:
        with steps.explained(context):
            if not (step := steps.begin(context, domain, stage)):
                return share[0], {}
            step.groups = share[1]
            return share[0], dict(stages.call(domain, stage, step, stages.load(domain, stage, step)))

    def join(context: steps.Context, shares: list[tuple[int, Tables]]) -> steps.Events:
        with steps.explained(context):
            if step := steps.begin(context, domain, stage):
                step.groups = steps.groups_of(stage, step, stages.load(domain, stage, step))
                tables = stages.joined([tables for _, tables in sorted(shares, key=lambda share: share[0])])
                yield from steps.end_stage(context, domain, stage, step, tables)

    joining = wiring.op(f"{wiring.name}_join", join, {"shares": dg.In(list)}, config_schema=_config(stage))
    names = [node.name for node in (split, work, joining)]
    to_all = dg.ConfigMapping(lambda given: {name: {"config": given} for name in names}, _config(stage))

    @dg.graph(
        name=wiring.name,
        description=inspect.getdoc(stage.function),
        ins={name: dg.GraphIn() for name in wiring.needs},
        out={name: dg.GraphOut() for name in joining.outs},
        config=to_all if stage.config else None,
    )
    def graph(**earlier):  # type: ignore[no-untyped-def]
        return joining(split(**earlier).map(work).collect())._asdict()

    return graph


def _wiring(
    domain: str,
    stage: str,
    tables: Mapping[str, Schema | None],
    needs: Sequence[str],
    monthly: bool,
    further_checks: Mapping[str, str],
) -> Wiring:
    keys = {f"after_{name}": dg.AssetKey([domain, name]) for name in needs}
    specs = [
        dg.AssetSpec(
            [domain, name],
            deps=keys.values(),
            description=schema.description if schema else f"The report, `output/reports/{domain}.html`.",
            metadata=display.declared(domain, schema) if schema else None,
            kinds={"html" if name == REPORT else "duckdb"},
            group_name=domain,
            code_version=sources.code_version(domain),
            partitions_def=MONTHS if monthly else None,
        )
        for name, schema in tables.items()
    ]
    checks = [
        dg.AssetCheckSpec(steps.SCHEMA_CHECK, asset=[domain, name], description=display.rules(schema))
        for name, schema in tables.items()
        if schema
    ]
    checks += [dg.AssetCheckSpec(name, asset=specs[0].key, description=text) for name, text in further_checks.items()]
    return Wiring(step_name(domain, stage), specs, {check.get_python_identifier(): check for check in checks}, keys)


def _table_type(key: dg.AssetKey) -> dg.DagsterType:
    name = ".".join(key.path)
    return dg.DagsterType(
        lambda _, value: isinstance(value, StoredTable) and value.name == name,
        name="_".join(key.path),
        description=f"`{name}` in the stage store. Only what has passed its schema is stored.",
    )


def _config(stage: Stage) -> Any:
    return stage.config.to_config_schema().as_field() if stage.config else None
