"""The second phase's assets: both waves, the selection, its backtest and its report."""

from collections.abc import Iterator
from typing import Any

import dagster as dg
import pandas as pd

from imputation_pipeline.orchestration.defs.remarks import gathered
from imputation_pipeline.orchestration.publishing import WorkResource
from imputation_pipeline.orchestration.types import READ_FIRST, inputs, page, table, tables
from imputation_pipeline.reporting.charts import backtest_chart
from imputation_pipeline.results import BACKTEST, notes_table
from imputation_pipeline.second_phase import Result, Settings, reading, report_charts, report_page
from imputation_pipeline.second_phase.backtesting import backtest_on
from imputation_pipeline.second_phase.schemas import BIAS, FIRST_PHASE, PREVIOUS, RISKS, SELECTED, UNITS, VARIANCES
from imputation_pipeline.second_phase.steps import select_from
from imputation_pipeline.second_phase.waves import edit, restore

DOMAIN = "second_phase"
FILES, SETTINGS = dg.AssetKey([DOMAIN, "input_files"]), dg.AssetKey([DOMAIN, "settings"])


@dg.multi_asset(
    name="second_phase__waves",
    outs=tables(DOMAIN, "input", PREVIOUS, FIRST_PHASE),
    deps=[FILES, SETTINGS],
    can_subset=True,
    op_tags=READ_FIRST,
)
def waves(context: dg.AssetExecutionContext, work: WorkResource) -> Iterator[Any]:
    """Read both waves, and set aside the rows that the formula cannot use."""
    if work.has_input(DOMAIN):
        with work.reading(context, DOMAIN):
            settings = work.settings(DOMAIN, Settings)
            edited = edit(reading.from_folder(work.project.data(DOMAIN), settings), settings)
        work.remark(context, "01-waves", edited.rejected, notes_table(edited.notes))
        yield from work.outputs(context, {"previous": edited.previous, "first_phase": edited.first_phase})


@dg.multi_asset(
    name="second_phase__selection",
    ins=inputs(DOMAIN, "previous", "first_phase"),
    outs=tables(DOMAIN, "results", SELECTED)
    | tables(DOMAIN, "method/more", UNITS, RISKS)
    | tables(DOMAIN, "method/more", VARIANCES, chart=report_charts.ratio_chart)
    | tables(DOMAIN, "diagnostics", BIAS, optional=True, chart=report_charts.bias_chart),
    deps=[SETTINGS],
    can_subset=True,
)
def selection(
    context: dg.AssetExecutionContext, work: WorkResource, previous: pd.DataFrame, first_phase: pd.DataFrame
) -> Iterator[Any]:
    """Choose the sample, and work out what it gains and risks."""
    settings = work.settings(DOMAIN, Settings)
    result = select_from(restore(previous, first_phase, settings), settings)
    work.remark(context, "02-selection", notes=result.notes)
    yield from work.outputs(context, result.tables())


@dg.asset(
    **table(DOMAIN, "diagnostics", BACKTEST, chart=backtest_chart),
    ins=inputs(DOMAIN, "previous", "first_phase"),
    deps=[SETTINGS],
)
def backtest(work: WorkResource, previous: pd.DataFrame, first_phase: pd.DataFrame) -> pd.DataFrame:
    """Try every method on the previous wave."""
    settings = work.settings(DOMAIN, Settings)
    return backtest_on(restore(previous, first_phase, settings), settings)


remarks = gathered(DOMAIN, rejecting=["previous"], noting=["previous", "selected"])
SHOWN = ("selected", "units", "variances", "bias", "risks", "rejected", "notes")


@dg.asset(**page(DOMAIN), ins=inputs(DOMAIN, "previous", "first_phase", "backtest", *SHOWN), deps=[SETTINGS])
def report(
    work: WorkResource,
    previous: pd.DataFrame,
    first_phase: pd.DataFrame,
    backtest: pd.DataFrame,
    **shown: pd.DataFrame | None,
) -> str:
    settings = work.settings(DOMAIN, Settings)
    result = Result(**shown, settings=settings, waves=restore(previous, first_phase, settings))
    return report_page.page(result, backtest)
