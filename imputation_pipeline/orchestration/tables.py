"""The assets of tables."""

import pandas as pd

from imputation_pipeline.orchestration.domain import Domain, Step, Tables
from imputation_pipeline.reporting.charts import backtest_chart
from imputation_pipeline.results import BACKTEST, NOTES
from imputation_pipeline.stats.pooling import POOLED
from imputation_pipeline.tables import Settings, folder, report_charts, report_page
from imputation_pipeline.tables.schemas import (
    COLUMNS,
    COMPLETED,
    CONVERGENCE,
    ERRORS,
    FILLED,
    IMPUTATIONS,
    REPORTED,
    WEIGHTS,
)

DOMAIN = Domain("tables", Settings)
_OPTIONAL = (ERRORS, WEIGHTS, IMPUTATIONS, CONVERGENCE, POOLED)


@DOMAIN.stage(REPORTED, COLUMNS, NOTES, charts={"columns": report_charts.gaps_chart})
def reported(step: Step[Settings]) -> Tables:
    return folder.read(step.folder, step.settings)


@DOMAIN.stage(
    COMPLETED,
    FILLED,
    *_OPTIONAL,
    NOTES,
    optional=[str(schema.name) for schema in _OPTIONAL],
    charts={"errors": report_charts.errors_chart, "convergence": report_charts.convergence_chart},
)
def completed(step: Step[Settings], reported: pd.DataFrame, columns: pd.DataFrame) -> Tables:
    return folder.complete(reported, columns, step.settings)


@DOMAIN.stage(BACKTEST, charts={"backtest": backtest_chart})
def backtest(step: Step[Settings], reported: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    return folder.backtest(reported, columns, step.settings)


@DOMAIN.report
def report(
    step: Step[Settings],
    columns: pd.DataFrame,
    completed: pd.DataFrame,
    filled: pd.DataFrame,
    errors: pd.DataFrame | None,
    weights: pd.DataFrame | None,
    convergence: pd.DataFrame | None,
    pooled: pd.DataFrame | None,
    backtest: pd.DataFrame,
    notes: pd.DataFrame,
) -> str:
    stored = {"completed": completed, "filled": filled, "errors": errors, "weights": weights}
    stored |= {"convergence": convergence, "pooled": pooled, "notes": notes}
    return report_page.page(folder.results(columns, stored, step.settings), backtest)
