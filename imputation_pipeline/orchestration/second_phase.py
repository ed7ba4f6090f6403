"""The second phase's assets: both waves, the selection, its backtest and its report."""

import pandas as pd

from imputation_pipeline.orchestration.domain import Domain, Step, Tables
from imputation_pipeline.reporting.charts import backtest_chart
from imputation_pipeline.results import BACKTEST, NOTES, REJECTED, notes_table
from imputation_pipeline.second_phase import Result, Settings, read
from imputation_pipeline.second_phase.backtesting import backtest_on
from imputation_pipeline.second_phase.report_page import page, ratio_chart
from imputation_pipeline.second_phase.schemas import FIRST_PHASE, PREVIOUS, RISKS, SELECTED, UNITS, VARIANCES
from imputation_pipeline.second_phase.selection import select_from
from imputation_pipeline.second_phase.waves import edit, restore

DOMAIN = Domain("second_phase", Settings)


@DOMAIN.stage(PREVIOUS, FIRST_PHASE, REJECTED, NOTES)
def waves(step: Step[Settings]) -> Tables:
    """Read both waves, and set aside the rows that the formula cannot use."""
    edited = edit(read.from_folder(step.folder, step.settings), step.settings)
    return {
        "previous": edited.previous,
        "first_phase": edited.first_phase,
        "rejected": edited.rejected,
        "notes": notes_table(edited.notes),
    }


@DOMAIN.stage(SELECTED, UNITS, VARIANCES, RISKS, NOTES, charts={"variances": ratio_chart})
def selection(step: Step[Settings], previous: pd.DataFrame, first_phase: pd.DataFrame) -> Tables:
    """Choose the sample, and work out what it gains and risks."""
    tables = select_from(restore(previous, first_phase, step.settings), step.settings).tables()
    return {name: table for name, table in tables.items() if name != "rejected"}


@DOMAIN.stage(BACKTEST, charts={"backtest": backtest_chart})
def backtest(step: Step[Settings], previous: pd.DataFrame, first_phase: pd.DataFrame) -> pd.DataFrame:
    """Try every method on the previous wave."""
    return backtest_on(restore(previous, first_phase, step.settings), step.settings)


@DOMAIN.report
def report(
    step: Step[Settings],
    previous: pd.DataFrame,
    first_phase: pd.DataFrame,
    selected: pd.DataFrame,
    units: pd.DataFrame,
    variances: pd.DataFrame,
    risks: pd.DataFrame,
    backtest: pd.DataFrame,
    rejected: pd.DataFrame,
    notes: pd.DataFrame,
) -> str:
    result = Result(
        selected=selected,
        units=units,
        variances=variances,
        risks=risks,
        rejected=rejected,
        notes=notes,
        settings=step.settings,
        waves=restore(previous, first_phase, step.settings),
    )
    return page(result, backtest)
