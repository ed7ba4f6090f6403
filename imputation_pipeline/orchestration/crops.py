"""The crops assets: raw figures, cells, yields, the model, the balanced table, totals."""

from typing import TYPE_CHECKING

import dagster as dg
import pandas as pd

from imputation_pipeline import crops
from imputation_pipeline.crops import backtesting, balancing, cleaning, estimation, export, items, reading, summing
from imputation_pipeline.crops import schemas as tables
from imputation_pipeline.crops.drivers import DRIVERS
from imputation_pipeline.crops.imputation import closing_notes
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.orchestration.domain import Domain, Step, Tables
from imputation_pipeline.results import BACKTEST, NOTES, REJECTED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOMAIN = Domain("crops", Settings)


class Commodities(dg.Config):
    """Fits only these commodities, by name or code, and any whose cells have changed. The others keep their fit."""

    items: list[str] = []  # noqa: RUF012


def _world_chart(totals: pd.DataFrame) -> "Figure":
    from imputation_pipeline.crops.report_charts import world_chart

    return world_chart(totals)


def _backtest_chart(scores: pd.DataFrame) -> "Figure":
    from imputation_pipeline.reporting.charts import backtest_chart

    return backtest_chart(scores)


def _commodities(
    step: Step[Settings], cells: pd.DataFrame, yields: pd.DataFrame, drivers: pd.DataFrame | None
) -> list[str]:
    wanted = set(cells["item"][items.chosen(cells, step.config.items)])
    before = step.stored("fits") if wanted else None
    fitted = {} if before is None else dict(zip(before["item"], before.checksum, strict=True))
    return [
        item for item, rows in cells.groupby("item") if item in wanted or fitted.get(item) != estimation.checksum(rows)
    ]


def _with_the_others(step: Step[Settings], made: Tables) -> Tables:
    """Joins the commodities just fitted to those that keep their fit."""
    new = estimation.Fitted(**made)
    parts = [new]
    before = [step.stored(name) for name in new._fields] if step.config.items else [None]
    cells = step.stored("cells", columns=["item"])
    if before[0] is not None and cells is not None:
        others = set(cells["item"].unique()) - set(new.fits["item"])
        parts.append(estimation.Fitted(*before).of(others))
    return estimation.joined(parts)._asdict()


@DOMAIN.stage(tables.RAW, DRIVERS, REJECTED, NOTES, optional=["drivers"])
def raw(step: Step[Settings]) -> Tables:
    inputs = reading.read(step.files, step.settings)
    names = inputs.raw.file.str.removeprefix(f"{step.project.root}/")
    return inputs._replace(raw=inputs.raw.assign(file=names))._asdict()


@DOMAIN.stage(tables.CELLS, REJECTED, NOTES)
def cells(step: Step[Settings], raw: pd.DataFrame) -> Tables:
    return cleaning.clean(raw, step.settings)._asdict()


@DOMAIN.stage(tables.YIELDS)
def yields(step: Step[Settings], cells: pd.DataFrame) -> pd.DataFrame:
    return cleaning.observed_yields(cells, step.settings)


@DOMAIN.stage(
    tables.MODEL, tables.SURPRISES, tables.FITS, NOTES, config=Commodities, groups=_commodities, finish=_with_the_others
)
def model(step: Step[Settings], cells: pd.DataFrame, yields: pd.DataFrame, drivers: pd.DataFrame | None) -> Tables:
    return estimation.fit(cells[cells["item"].isin(step.groups)], yields, step.settings, drivers)._asdict()


@DOMAIN.stage(tables.ESTIMATES)
def estimates(step: Step[Settings], model: pd.DataFrame, surprises: pd.DataFrame) -> pd.DataFrame:
    return estimation.pool(model, surprises, step.settings)


@DOMAIN.stage(tables.COMPLETED, NOTES, checks={"reported_figures_untouched": "Every kept figure is as it was given."})
def completed(
    step: Step[Settings], cells: pd.DataFrame, estimates: pd.DataFrame, drivers: pd.DataFrame | None
) -> Tables:
    table = balancing.balance(cells, estimates)
    changed = tables.changed_figures(cells, table)
    step.verdicts["reported_figures_untouched"] = (not changed, f"{changed:,} kept figures differ from the input.")
    return {"completed": table, "notes": closing_notes(table, drivers, step.settings)}


@DOMAIN.stage(tables.TOTALS, charts={"totals": _world_chart})
def totals(step: Step[Settings], completed: pd.DataFrame) -> pd.DataFrame:
    return summing.totals(completed)


@DOMAIN.stage(tables.FAOSTAT)
def faostat(step: Step[Settings], cells: pd.DataFrame, completed: pd.DataFrame) -> pd.DataFrame:
    return export.faostat_table(cells, completed)


@DOMAIN.stage(BACKTEST, charts={"backtest": _backtest_chart})
def backtest(step: Step[Settings], cells: pd.DataFrame, drivers: pd.DataFrame | None) -> pd.DataFrame:
    return backtesting.backtest_cells(cells, step.settings, drivers)


@DOMAIN.report
def report(
    step: Step[Settings],
    cells: pd.DataFrame,
    yields: pd.DataFrame,
    drivers: pd.DataFrame | None,
    fits: pd.DataFrame,
    estimates: pd.DataFrame,
    completed: pd.DataFrame,
    totals: pd.DataFrame,
    faostat: pd.DataFrame,
    rejected: pd.DataFrame,
    notes: pd.DataFrame,
) -> str:
    result = crops.Result(
        cells=cells, yields=yields, drivers=drivers, fits=fits, estimates=estimates, completed=completed,
        totals=totals, faostat=faostat, rejected=rejected, notes=notes, settings=step.settings,
    )  # fmt: skip
    return crops.report(result)
