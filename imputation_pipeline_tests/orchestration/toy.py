"""A tiny domain that uses every part of the framework, under the name of a real one."""

import dagster as dg
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.files import read_table
from imputation_pipeline.orchestration.domain import Domain
from imputation_pipeline.reporting import charts
from imputation_pipeline.results import NOTES, Note, notes_table
from imputation_pipeline.settings import JobSettings


class Settings(JobSettings):
    factor: float = 2
    extra: bool = False


class Chosen(dg.Config):
    shops: list[str] = []  # noqa: RUF012


COLUMNS = {"shop": schemas.text("The shop."), "sales": schemas.number("Its sales.")}
READ = schemas.table("read", "As read.", COLUMNS, strict=False)
POSITIVE = schemas.rule("sales are positive", lambda table: table.sales > 0)
SCALED = schemas.table("scaled", "Scaled.", COLUMNS, key=["shop"], rules=[POSITIVE], strict=False)
EXTRA = schemas.table("extra", "Made on request.", COLUMNS, strict=False)


def bars(table):
    drawing, [axes] = charts.figure()
    axes.bar(table.shop, table.sales)
    return drawing


def shops(step, read):
    return step.config.shops or sorted(read.shop)


def with_the_others(step, tables):
    old = step.stored("scaled") if step.config.shops else None
    kept = [] if old is None else [old[~old.shop.isin(step.config.shops)]]
    return {**tables, "scaled": pd.concat([*kept, tables["scaled"]]).sort_values("shop")}


def toy(name="tables"):
    domain = Domain(name, Settings)

    @domain.stage(READ, NOTES)
    def read(step):
        frame = read_table(step.files[0]).strict()
        return {"read": frame, "notes": notes_table([Note("info", "read", str(step.files[0]), "It was read.")])}

    @domain.stage(
        SCALED, EXTRA, NOTES, optional=["extra"], charts={"scaled": bars}, config=Chosen, groups=shops,
        finish=with_the_others,
    )  # fmt: skip
    def scaled(step, read):
        own = read[read.shop.isin(step.groups)]
        return {
            "scaled": own.assign(sales=own.sales * step.settings.factor),
            "extra": own if step.settings.extra else None,
            "notes": notes_table([Note("info", "scaled", None, f"By {step.settings.factor:g}.")]),
        }

    @domain.report
    def report(step, scaled, extra, notes):
        return f"<p>{scaled.sales.sum():g}, {len(notes)} notes, extra {extra is not None}</p>"

    return domain
