"""The checks that every domain has, and what is told to whom once a run has published."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import dagster as dg

from imputation_pipeline import alerts
from imputation_pipeline.errors import CheckFailed
from imputation_pipeline.orchestration import turns
from imputation_pipeline.orchestration.options import Quality
from imputation_pipeline.orchestration.publishing import Work, WorkResource
from imputation_pipeline.orchestration.types import TableType, stored_types
from imputation_pipeline.storage import Alert, Table, Vintage, cautions

SCHEMA, IN_STEP = "schema", "tables_agree"
MOST_LINES = 6
FIRST_AND_MAIN = {
    "hotels": ("returns", "aggregates"),
    "crops": ("raw", "totals"),
    "sequences": ("raw", "imputations"),
    "tables": ("reported", "completed"),
    "second_phase": ("previous", "selected"),
}
"""The assets that carry a domain's checks `files_read` and `tables_agree`."""


def specs(asset: Sequence[str], descriptions: Mapping[str, str]) -> list[dg.AssetCheckSpec]:
    return [dg.AssetCheckSpec(name, asset=list(asset), description=text) for name, text in descriptions.items()]


def verdict(key: dg.AssetCheckKey, faults: Sequence[str], passed: str, **values: Any) -> dg.AssetCheckResult:
    """The result of a check that warns. It fails if there are faults, and shows the last few."""
    more = [f"There are {len(faults) - MOST_LINES} more."] if len(faults) > MOST_LINES else []
    return dg.AssetCheckResult(
        passed=not faults,
        asset_key=key.asset_key,
        check_name=key.name,
        severity=dg.AssetCheckSeverity.WARN,
        description=" ".join([*faults[-MOST_LINES:], *more]) or passed,
        metadata={"faults": len(faults), **values},
    )


def by_alerts(
    context: dg.AssetExecutionContext, found: Sequence[Alert], values: Mapping[str, float] | None = None
) -> Iterator[dg.AssetCheckResult]:
    """The results of a step's selected checks. Each fails if an alert names it, and `values` has what it measured."""
    for key in sorted(context.selected_asset_check_keys):
        measured = {"value": values[key.name]} if values and key.name in values else {}
        faults = [alerts.line(alert) for alert in found if alert.check == key.name]
        yield verdict(key, faults, "No month fails this check.", **measured)


def of_domain(domain: str, assets: Sequence[dg.AssetsDefinition]) -> dg.AssetChecksDefinition:
    """One step for the check `schema` of every table, and for `files_read` and `tables_agree`."""
    kinds = {k.asset_key: k for one in assets for k in stored_types(one).values() if isinstance(k, TableType)}
    first, main = FIRST_AND_MAIN[domain]
    declared = [dg.AssetCheckSpec(SCHEMA, asset=key, description=kind.description) for key, kind in kinds.items()]
    declared += specs([domain, first], {alerts.FILES_READ: "No input file was set aside whole."})
    others = {key for one in assets for key in one.keys} - {dg.AssetKey([domain, main])}
    agreeing = "No table is older than its inputs, and all months were filled by the same method."
    declared.append(dg.AssetCheckSpec(IN_STEP, asset=[domain, main], description=agreeing, additional_deps=others))

    @dg.multi_asset_check(name=f"{domain}__checks", specs=declared, can_subset=True)
    def checks(context: dg.AssetCheckExecutionContext, work: WorkResource) -> Iterator[dg.AssetCheckResult]:
        just_made = context.job_def.asset_layer.executable_asset_keys
        for key in sorted(context.selected_asset_check_keys):
            if key.name == SCHEMA:
                yield _schema_verdict(work, kinds[key.asset_key], key.asset_key in just_made)
            elif key.name == IN_STEP:
                yield _agreement(key, work.cautions(domain))
            else:
                rejected = work.view().table(f"{domain}.rejected")
                unread = [] if rejected is None else alerts.unread_files(rejected)
                yield verdict(key, [alert.message for alert in unread], "Every file was read.")

    return checks


@dg.failure_hook
def report_broken_schema(context: dg.HookContext) -> None:
    """A table that fails its type is never stored and the run ends, so the step of checks cannot say so."""
    kind = getattr(context.op_exception, "dagster_type", None)
    if isinstance(kind, TableType):
        failed = dg.AssetCheckEvaluation(kind.asset_key, SCHEMA, False, description=str(context.op_exception))
        context.instance.report_runless_asset_event(failed)


def announce(
    work: Work,
    vintage: Vintage,
    instance: dg.DagsterInstance,
    run: dg.DagsterRun,
    checks_in_run: Collection[dg.AssetCheckKey],
) -> None:
    """Send the run's alerts. Bring `tables_agree` up to date where the run left it out: that is when it matters."""
    if vintage.run == run.run_id and vintage.alerts:
        quality = work.settings("quality", Quality)
        for failure in alerts.send(work.project, vintage, quality.command, quality.webhook):
            turns.warn(instance, run, failure)
    for domain in turns.domains_of(run):
        key = dg.AssetCheckKey(dg.AssetKey([domain, FIRST_AND_MAIN[domain][1]]), IN_STEP)
        found = cautions(vintage, domain)
        if key not in checks_in_run and vintage.of_domain(domain):
            said = _agreement(key, found)
            instance.report_runless_asset_event(
                dg.AssetCheckEvaluation(
                    key.asset_key, key.name, said.passed, said.metadata, None, said.severity, said.description
                )
            )
            for caution in found:
                instance.report_engine_event(f"Warning: {caution}", run)


def _agreement(key: dg.AssetCheckKey, found: Sequence[str]) -> dg.AssetCheckResult:
    return verdict(key, found, "The tables belong together.")


def _schema_verdict(work: Work, kind: TableType, just_made: bool) -> dg.AssetCheckResult:
    """A table that this run has made was checked by its type. Any other is loaded whole, and checked now."""
    view, passed = work.view(), True
    rows = view.vintage.tables.get(kind.stored_as, Table()).rows
    text = f"{rows:,} rows checked." if kind.stored_as in view.vintage.tables else "There is no table."
    if not just_made:
        try:
            kind.validate(view.table(kind.stored_as))
        except CheckFailed as error:
            passed, text = False, str(error) if rows else "The table has not been published yet."
    return dg.AssetCheckResult(passed=passed, asset_key=kind.asset_key, check_name=SCHEMA, description=text)
