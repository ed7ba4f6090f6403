"""The assets of numeric and mixed tables: as reported, completed, backtested and shown."""

from collections.abc import Iterator
from typing import Any

import dagster as dg
import pandas as pd

from imputation_pipeline.orchestration.defs.remarks import gathered
from imputation_pipeline.orchestration.publishing import WorkResource
from imputation_pipeline.orchestration.types import READ_FIRST, inputs, page, table, tables
from imputation_pipeline.reporting.charts import backtest_chart
from imputation_pipeline.results import BACKTEST
from imputation_pipeline.stats.pooling import POOLED
from imputation_pipeline.tables import Settings, folder, report_charts, report_page, schemas

DOMAIN = "tables"
FILES, SETTINGS = dg.AssetKey([DOMAIN, "input_files"]), dg.AssetKey([DOMAIN, "settings"])


@dg.multi_asset(
    name="tables__reported",
    outs=tables(DOMAIN, "input", schemas.REPORTED)
    | tables(DOMAIN, "input/more", schemas.COLUMNS, chart=report_charts.gaps_chart)
    | tables(DOMAIN, "input/more", schemas.RULE_FILES, schemas.PREVIOUS, optional=True),
    deps=[FILES, SETTINGS],
    can_subset=True,
    op_tags=READ_FIRST,
)
def reported(context: dg.AssetExecutionContext, work: WorkResource) -> Iterator[Any]:
    """Read every table in the folder, and work out what each column holds. Read and check the edit rules."""
    if work.has_input(DOMAIN):
        data, settings = work.project.data(DOMAIN), work.settings(DOMAIN, Settings)
        with work.reading(context, DOMAIN, folder.aid_files(data, settings)):
            read = folder.read(data, settings)
        work.remark(context, "01-reported", read.get("rejected"), read["notes"])
        yield from work.outputs(context, read)


@dg.multi_asset(
    name="tables__completed",
    ins=inputs(DOMAIN, "reported", "columns", "rule_files", "previous"),
    outs=tables(DOMAIN, "results", schemas.COMPLETED)
    | tables(DOMAIN, "results/more", schemas.FILLED)
    | tables(DOMAIN, "results/more", schemas.IMPUTATIONS, POOLED, optional=True)
    | tables(DOMAIN, "results/more", schemas.CHANGES, schemas.REVIEW, optional=True)
    | tables(DOMAIN, "diagnostics", schemas.RULES, schemas.STATUS, schemas.TOTALS, optional=True)
    | tables(DOMAIN, "method/more", schemas.WEIGHTS, optional=True)
    | tables(DOMAIN, "diagnostics", schemas.ERRORS, optional=True, chart=report_charts.errors_chart)
    | tables(DOMAIN, "diagnostics", schemas.CONVERGENCE, optional=True, chart=report_charts.convergence_chart),
    deps=[SETTINGS],
    can_subset=True,
)
def completed(
    context: dg.AssetExecutionContext,
    work: WorkResource,
    reported: pd.DataFrame,
    columns: pd.DataFrame,
    rule_files: pd.DataFrame | None,
    previous: pd.DataFrame | None,
) -> Iterator[Any]:
    """Edit each table if there are rules, and fill its gaps."""
    made = folder.complete(reported, columns, work.settings(DOMAIN, Settings), rule_files=rule_files, previous=previous)
    work.remark(context, "02-completed", notes=made.get("notes"))
    yield from work.outputs(context, made)


@dg.asset_check(asset=dg.AssetKey([DOMAIN, "rules"]))
def every_record_passes(rules: pd.DataFrame | None) -> dg.AssetCheckResult:
    """No completed record breaks a declared rule."""
    failed = [] if rules is None else rules.name[(rules.origin == "declared") & (rules.fail_after > 0)].tolist()
    return dg.AssetCheckResult(
        passed=not failed,
        description=f"Some records still break: {', '.join(failed)}. See tables/review." if failed else None,
        metadata={"faults": len(failed)},
    )


@dg.asset(
    **table(DOMAIN, "diagnostics", BACKTEST, chart=backtest_chart),
    ins=inputs(DOMAIN, "reported", "columns", "rule_files", "previous"),
    deps=[SETTINGS],
)
def backtest(
    work: WorkResource,
    reported: pd.DataFrame,
    columns: pd.DataFrame,
    rule_files: pd.DataFrame | None,
    previous: pd.DataFrame | None,
) -> pd.DataFrame:
    """Hide reported cells, and score every method on them."""
    return folder.backtest(reported, columns, work.settings(DOMAIN, Settings), rule_files=rule_files, previous=previous)


remarks = gathered(DOMAIN, rejecting=["reported"], noting=["reported", "completed"])


@dg.asset(
    **page(DOMAIN),
    ins=inputs(
        DOMAIN, "columns", "completed", "filled", "errors", "weights", "convergence", "pooled", "backtest", "notes"
    )
    | inputs(DOMAIN, "rules", "changes", "review", "totals"),
    deps=[SETTINGS],
)
def report(work: WorkResource, columns: pd.DataFrame, backtest: pd.DataFrame, **shown: pd.DataFrame | None) -> str:
    return report_page.page(folder.results(columns, shown, work.settings(DOMAIN, Settings)), backtest)
