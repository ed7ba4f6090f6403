"""The assets of categorical sequences: raw → gaps, and raw → imputations → typology → pooled estimates."""

from collections.abc import Iterator
from typing import Any

import dagster as dg
import pandas as pd

from imputation_pipeline import sequences
from imputation_pipeline.files import InputTable
from imputation_pipeline.orchestration.defs.remarks import gathered
from imputation_pipeline.orchestration.publishing import Work, WorkResource
from imputation_pipeline.orchestration.types import READ_FIRST, inputs, page, table, tables
from imputation_pipeline.reporting.charts import backtest_chart
from imputation_pipeline.results import BACKTEST, REJECTED, notes_table
from imputation_pipeline.schemas import empty
from imputation_pipeline.sequences import Settings, plots, schemas
from imputation_pipeline.sequences.clustering import cluster
from imputation_pipeline.sequences.encoding import Sequences, encode
from imputation_pipeline.sequences.filling import fill
from imputation_pipeline.sequences.input_checks import check_input
from imputation_pipeline.sequences.pooled_regression import regress
from imputation_pipeline.sequences.sensitivity import analyse
from imputation_pipeline.sequences.steps import mids_table

DOMAIN = "sequences"
FILES, SETTINGS = dg.AssetKey([DOMAIN, "input_files"]), dg.AssetKey([DOMAIN, "settings"])


@dg.multi_asset(
    name="sequences__raw",
    outs=tables(DOMAIN, "input", schemas.RAW),
    deps=[FILES, SETTINGS],
    can_subset=True,
    op_tags=READ_FIRST,
)
def raw(context: dg.AssetExecutionContext, work: WorkResource) -> Iterator[Any]:
    """Read the file, and check it against the settings."""
    if work.has_input(DOMAIN):
        with work.reading(context, DOMAIN):
            settings = work.settings(DOMAIN, Settings)
            read = sequences.read(work.project.data(DOMAIN), settings)
            encoded = encode(read, settings)
            notes = notes_table(check_input(encoded, settings))
        work.remark(context, "01-raw", encoded.rejected, notes)
        yield from work.outputs(context, {"raw": read.frame})


@dg.asset(**table(DOMAIN, "diagnostics", schemas.GAPS), ins=inputs(DOMAIN, "raw"), deps=[SETTINGS])
def gaps(work: WorkResource, raw: pd.DataFrame) -> pd.DataFrame:
    """Count the gaps of each type."""
    return sequences.gap_table(_as_read(work, raw), work.settings(DOMAIN, Settings))


@dg.multi_asset(
    name="sequences__imputations",
    ins=inputs(DOMAIN, "raw"),
    outs=tables(DOMAIN, "method", schemas.IMPUTATIONS) | tables(DOMAIN, "method/more", schemas.FILLED),
    deps=[SETTINGS],
    can_subset=True,
)
def imputations(context: dg.AssetExecutionContext, work: WorkResource, raw: pd.DataFrame) -> Iterator[Any]:
    """Fill the gaps, several times over."""
    made = fill(_encoded(work, raw), work.settings(DOMAIN, Settings))
    work.remark(context, "03-imputations", notes=notes_table(made.notes))
    yield from work.outputs(context, made._asdict())


@dg.multi_asset(
    name="sequences__typology",
    ins=inputs(DOMAIN, "raw", "imputations"),
    outs=tables(DOMAIN, "results", schemas.TYPOLOGY, optional=True)
    | tables(DOMAIN, "results/more", schemas.CLUSTERS, schemas.CONSENSUS, optional=True)
    | tables(DOMAIN, "diagnostics", schemas.CLUSTER_QUALITY, optional=True, chart=plots.cluster_quality),
    deps=[SETTINGS],
    can_subset=True,
)
def typology(
    context: dg.AssetExecutionContext, work: WorkResource, raw: pd.DataFrame, imputations: pd.DataFrame
) -> Iterator[Any]:
    """Cluster the imputations, if `clusters` or `formula` is set."""
    settings = work.settings(DOMAIN, Settings)
    made = cluster(_encoded(work, raw), imputations, settings)._asdict() if settings.builds_typology else {}
    work.remark(context, "04-typology", notes=notes_table(made.get("notes", [])))
    yield from work.outputs(context, made)


@dg.asset(
    **table(DOMAIN, "results", schemas.POOLED, optional=True, chart=plots.pooled),
    ins=inputs(DOMAIN, "raw", "typology"),
    deps=[SETTINGS],
)
def pooled(
    context: dg.AssetExecutionContext, work: WorkResource, raw: pd.DataFrame, typology: pd.DataFrame | None
) -> pd.DataFrame | None:
    """Fit the regression on each imputation's clusters, and pool it by Rubin's rules."""
    settings = work.settings(DOMAIN, Settings)
    estimates, notes = (None, []) if typology is None else regress(_encoded(work, raw), typology, settings)
    work.remark(context, "05-pooled", notes=notes_table(notes))
    return estimates


@dg.multi_asset(
    name="sequences__sensitivity",
    ins=inputs(DOMAIN, "raw", "typology"),
    outs=tables(DOMAIN, "diagnostics", schemas.SENSITIVITY, optional=True, chart=plots.sensitivity)
    | tables(DOMAIN, "diagnostics", schemas.TURNING_POINTS, optional=True),
    deps=[SETTINGS],
    can_subset=True,
)
def sensitivity(
    context: dg.AssetExecutionContext, work: WorkResource, raw: pd.DataFrame, typology: pd.DataFrame | None
) -> Iterator[Any]:
    """Shift the odds of a state in the gaps, if `sensitivity` names one, and find where each conclusion turns."""
    made = analyse(_encoded(work, raw), typology, work.settings(DOMAIN, Settings))
    work.remark(context, "06-sensitivity", notes=notes_table(made.notes))
    yield from work.outputs(context, made._asdict())


@dg.asset(
    **table(DOMAIN, "results/more", schemas.MIDS, optional=True),
    ins=inputs(DOMAIN, "raw", "imputations", "typology"),
    deps=[SETTINGS],
)
def mids(
    work: WorkResource, raw: pd.DataFrame, imputations: pd.DataFrame, typology: pd.DataFrame | None
) -> pd.DataFrame | None:
    """Lay the imputations out for R's mice, if `mids` is set."""
    return mids_table(_encoded(work, raw), imputations, typology) if work.settings(DOMAIN, Settings).mids else None


@dg.asset(**table(DOMAIN, "diagnostics", BACKTEST, chart=backtest_chart), ins=inputs(DOMAIN, "raw"), deps=[SETTINGS])
def backtest(work: WorkResource, raw: pd.DataFrame) -> pd.DataFrame:
    """Hide reported states, and score every method on them."""
    return sequences.backtest(_as_read(work, raw), work.settings(DOMAIN, Settings))


remarks = gathered(DOMAIN, rejecting=["raw"], noting=["raw", "imputations", "typology", "pooled", "sensitivity"])
SHOWN = (
    "gaps",
    "imputations",
    "filled",
    "typology",
    "clusters",
    "cluster_quality",
    "consensus",
    "pooled",
    "sensitivity",
    "turning_points",
    "rejected",
    "notes",
)


@dg.asset(**page(DOMAIN), ins=inputs(DOMAIN, "raw", "backtest", *SHOWN), deps=[SETTINGS])
def report(work: WorkResource, raw: pd.DataFrame, backtest: pd.DataFrame, **shown: pd.DataFrame | None) -> str:
    result = sequences.Result(**shown, settings=work.settings(DOMAIN, Settings), sequences=_encoded(work, raw))
    return sequences.report(result, backtest)


def _as_read(work: Work, raw: pd.DataFrame) -> InputTable:
    files = work.project.input_files(DOMAIN)
    return InputTable(files[0].name if files else DOMAIN, raw.set_axis(raw.index + 1), empty(REJECTED))


def _encoded(work: Work, raw: pd.DataFrame) -> Sequences:
    return encode(_as_read(work, raw), work.settings(DOMAIN, Settings))
