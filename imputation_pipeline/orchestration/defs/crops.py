"""The crops assets: raw → cells → yields → model → estimates → completed → totals, beside the published model."""

from collections.abc import Iterator
from typing import Any

import dagster as dg
import pandas as pd

from imputation_pipeline.crops import (
    backtesting,
    balancing,
    cleaning,
    diagnostics,
    estimation,
    export,
    reading,
    report_charts,
    report_page,
    schemas,
    summing,
)
from imputation_pipeline.crops.comparison import COMPARISON, MIXED_MODEL, compare, fit_published
from imputation_pipeline.crops.drivers import DRIVERS
from imputation_pipeline.crops.review import departures
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.crops.steps import closing_notes
from imputation_pipeline.orchestration.defs.remarks import gathered
from imputation_pipeline.orchestration.publishing import Context, WorkResource
from imputation_pipeline.orchestration.types import READ_FIRST, inputs, page, table, tables
from imputation_pipeline.reporting.charts import backtest_chart
from imputation_pipeline.results import BACKTEST

DOMAIN = "crops"
FILES, SETTINGS = dg.AssetKey([DOMAIN, "input_files"]), dg.AssetKey([DOMAIN, "settings"])


class Commodities(dg.Config):
    """Fits only these commodities, by name or code, and any whose cells have changed. The others keep their fit."""

    items: list[str] = []  # noqa: RUF012


@dg.multi_asset(
    name="crops__raw",
    outs=tables(DOMAIN, "input", schemas.RAW) | tables(DOMAIN, "input/more", DRIVERS, schemas.LABELS, optional=True),
    deps=[FILES, SETTINGS],
    can_subset=True,
    op_tags=READ_FIRST,
)
def raw(context: dg.AssetExecutionContext, work: WorkResource) -> Iterator[Any]:
    """Read every figure of area and production, and any drivers of yield."""
    if work.has_input(DOMAIN):
        with work.reading(context, DOMAIN):
            read = reading.read(work.project.input_files(DOMAIN), work.settings(DOMAIN, Settings))
        work.remark(context, "01-raw", read.rejected, read.notes)
        names = read.raw.file.str.removeprefix(f"{work.project.root}/")
        yield from work.outputs(context, read._replace(raw=read.raw.assign(file=names))._asdict())


@dg.asset(**table(DOMAIN, "input", schemas.CELLS), ins=inputs(DOMAIN, "raw"), deps=[SETTINGS])
def cells(context: dg.AssetExecutionContext, work: WorkResource, raw: pd.DataFrame) -> pd.DataFrame:
    cleaned = cleaning.clean(raw, work.settings(DOMAIN, Settings))
    work.remark(context, "02-cells", cleaned.rejected, cleaned.notes)
    return cleaned.cells


@dg.asset(**table(DOMAIN, "input", schemas.YIELDS), ins=inputs(DOMAIN, "cells"), deps=[SETTINGS])
def yields(work: WorkResource, cells: pd.DataFrame) -> pd.DataFrame:
    return cleaning.observed_yields(cells, work.settings(DOMAIN, Settings))


@dg.multi_asset(
    name="crops__model",
    ins=inputs(DOMAIN, "cells", "yields", "drivers"),
    outs=tables(DOMAIN, "method", schemas.MODEL)
    | tables(DOMAIN, "method/more", schemas.SURPRISES, schemas.FITS)
    | tables(DOMAIN, "method/more", schemas.MARGINS, optional=True)
    | tables(DOMAIN, "diagnostics", schemas.FITTED, optional=True),
    deps=[SETTINGS],
    can_subset=True,
)
def model(
    context: dg.AssetExecutionContext,
    config: Commodities,
    work: WorkResource,
    cells: pd.DataFrame,
    yields: pd.DataFrame,
    drivers: pd.DataFrame | None,
) -> Iterator[Any]:
    """Fit the chosen method to each commodity. A cluster shares the commodities out among its workers."""
    op = context.op_execution_context
    fitted = fit_commodities(op, commodities(op, cells), cells, yields, drivers)
    yield from joined_fits(op, [fitted], cells)


def commodities(context: dg.OpExecutionContext, cells: pd.DataFrame, **_: Any) -> list[str]:
    """Those that the run's configuration names, and any whose cells have changed since they were fitted."""
    named = context.op_config["items"]
    return estimation.to_fit(cells, named, context.resources.work.view().table("crops.fits") if named else None)


def fit_commodities(
    context: Context, some: list[str], cells: pd.DataFrame, yields: pd.DataFrame, drivers: pd.DataFrame | None
) -> estimation.Fitted:
    settings = context.resources.work.settings(DOMAIN, Settings)
    return estimation.fit(cells[cells["item"].isin(some)], yields, settings, drivers)


def joined_fits(
    context: dg.OpExecutionContext, parts: list[estimation.Fitted], cells: pd.DataFrame, **_: Any
) -> Iterator[Any]:
    """The commodities just fitted, with those that keep their fit."""
    work = context.resources.work
    if others := set(cells["item"].unique()) - {item for part in parts for item in part.fits["item"]}:
        view = work.view()
        stored = estimation.Fitted(*(view.table(f"crops.{name}") for name in estimation.Fitted._fields))
        parts = [*parts, stored.of(others)]
    fitted = estimation.joined(parts)
    work.remark(context, "04-model", notes=fitted.notes)
    yield from work.outputs(context, fitted._asdict())


@dg.asset(
    **table(DOMAIN, "method", schemas.ESTIMATES), ins=inputs(DOMAIN, "cells", "model", "surprises"), deps=[SETTINGS]
)
def estimates(work: WorkResource, cells: pd.DataFrame, model: pd.DataFrame, surprises: pd.DataFrame) -> pd.DataFrame:
    return estimation.pool(cells, model, surprises, work.settings(DOMAIN, Settings))


@dg.asset(
    **table(DOMAIN, "results", schemas.COMPLETED), ins=inputs(DOMAIN, "cells", "estimates", "drivers"), deps=[SETTINGS]
)
def completed(
    context: dg.AssetExecutionContext,
    work: WorkResource,
    cells: pd.DataFrame,
    estimates: pd.DataFrame,
    drivers: pd.DataFrame | None,
) -> pd.DataFrame:
    balanced = balancing.balance(cells, estimates)
    work.remark(context, "06-completed", notes=closing_notes(cells, balanced, drivers, work.settings(DOMAIN, Settings)))
    return balanced


@dg.asset_check(asset=completed, additional_ins=inputs(DOMAIN, "cells"))
def reported_figures_untouched(completed: pd.DataFrame, cells: pd.DataFrame) -> dg.AssetCheckResult:
    """Every kept figure is as it was given."""
    changed = schemas.changed_figures(cells, completed)
    return dg.AssetCheckResult(
        passed=not changed,
        severity=dg.AssetCheckSeverity.WARN,
        description=f"{changed:,} kept figures differ from the input.",
        metadata={"faults": changed},
    )


@dg.asset(
    **table(DOMAIN, "results", schemas.TOTALS, chart=report_charts.world_chart),
    ins=inputs(DOMAIN, "completed", "margins", "cells"),
)
def totals(cells: pd.DataFrame, completed: pd.DataFrame, margins: pd.DataFrame | None) -> pd.DataFrame:
    return summing.totals(cells, completed, margins)


@dg.asset(**table(DOMAIN, "results/more", schemas.FAOSTAT), ins=inputs(DOMAIN, "cells", "completed", "labels"))
def faostat(cells: pd.DataFrame, completed: pd.DataFrame, labels: pd.DataFrame | None) -> pd.DataFrame:
    return export.faostat_table(cells, completed, labels)


@dg.asset(**table(DOMAIN, "results/more", schemas.REVIEW, optional=True), ins=inputs(DOMAIN, "cells", "completed"))
def review(cells: pd.DataFrame, completed: pd.DataFrame) -> pd.DataFrame:
    return departures(cells, completed)


@dg.asset(
    **table(DOMAIN, "method", MIXED_MODEL, optional=True),
    ins=inputs(DOMAIN, "cells", "yields", "drivers"),
    deps=[SETTINGS],
)
def mixed_model(
    work: WorkResource, cells: pd.DataFrame, yields: pd.DataFrame, drivers: pd.DataFrame | None
) -> pd.DataFrame | None:
    settings = work.settings(DOMAIN, Settings)
    return fit_published(cells, yields, drivers, settings) if settings.comparison else None


@dg.asset(
    **table(DOMAIN, "results", COMPARISON, optional=True),
    ins=inputs(DOMAIN, "cells", "yields", "mixed_model", "completed"),
)
def comparison(
    cells: pd.DataFrame, yields: pd.DataFrame, mixed_model: pd.DataFrame | None, completed: pd.DataFrame
) -> pd.DataFrame | None:
    return None if mixed_model is None else compare(cells, yields, mixed_model, completed)


@dg.asset(
    **table(DOMAIN, "diagnostics", BACKTEST, chart=backtest_chart),
    ins=inputs(DOMAIN, "cells", "drivers"),
    deps=[SETTINGS],
)
def backtest(work: WorkResource, cells: pd.DataFrame, drivers: pd.DataFrame | None) -> pd.DataFrame:
    return backtesting.backtest_cells(cells, work.settings(DOMAIN, Settings), drivers)


@dg.asset(
    **table(DOMAIN, "diagnostics", backtesting.SIMULATION, optional=True),
    ins=inputs(DOMAIN, "cells", "drivers"),
    deps=[SETTINGS],
)
def simulation(work: WorkResource, cells: pd.DataFrame, drivers: pd.DataFrame | None) -> pd.DataFrame:
    return backtesting.simulation(cells, work.settings(DOMAIN, Settings), drivers)


@dg.asset(**table(DOMAIN, "diagnostics", diagnostics.RESIDUALS, optional=True), ins=inputs(DOMAIN, "fitted"))
def residuals(fitted: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if fitted is None else diagnostics.residuals(fitted)


@dg.asset(**table(DOMAIN, "diagnostics", diagnostics.MISSINGNESS, optional=True), ins=inputs(DOMAIN, "cells"))
def missingness(cells: pd.DataFrame) -> pd.DataFrame:
    return diagnostics.missingness(cells)


@dg.asset(**table(DOMAIN, "diagnostics", diagnostics.FLAG_COUNTS, optional=True), ins=inputs(DOMAIN, "cells"))
def flag_counts(cells: pd.DataFrame) -> pd.DataFrame:
    return diagnostics.flag_counts(cells)


remarks = gathered(DOMAIN, rejecting=["raw", "cells"], noting=["raw", "cells", "model", "completed"])


@dg.asset(
    **page(DOMAIN),
    ins=inputs(DOMAIN, "cells", "yields", "fits", "completed", "totals", "review", "rejected", "notes")
    | inputs(DOMAIN, "comparison", "fitted", "residuals", "missingness", "flag_counts", "simulation"),
    deps=[SETTINGS],
)
def report(work: WorkResource, **shown: pd.DataFrame | None) -> str:
    return report_page.page(**shown, settings=work.settings(DOMAIN, Settings))
