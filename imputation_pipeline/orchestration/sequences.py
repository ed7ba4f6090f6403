"""The assets of categorical sequences: raw → gaps → imputations → typology → pooled estimates."""

import pandas as pd

from imputation_pipeline import schemas, sequences
from imputation_pipeline.files import InputTable
from imputation_pipeline.orchestration.domain import Domain, Step, Tables
from imputation_pipeline.reporting.charts import backtest_chart
from imputation_pipeline.results import BACKTEST, NOTES, REJECTED, notes_table
from imputation_pipeline.sequences import Settings, plots, tables
from imputation_pipeline.sequences.clustering import Clustering, cluster
from imputation_pipeline.sequences.edits import edit
from imputation_pipeline.sequences.encoding import Sequences, encode
from imputation_pipeline.sequences.filling import Filling, fill
from imputation_pipeline.sequences.regression import Regression, regress
from imputation_pipeline.sequences.steps import mids_table

DOMAIN = Domain("sequences", Settings)


@DOMAIN.stage(tables.RAW, REJECTED, NOTES)
def raw(step: Step[Settings]) -> Tables:
    """Read the file, and check it against the settings."""
    table = sequences.read(step.folder, step.settings)
    encoded = encode(table, step.settings)
    return {"raw": table.frame, "rejected": encoded.rejected, "notes": notes_table(edit(encoded, step.settings))}


@DOMAIN.stage(tables.GAPS)
def gaps(step: Step[Settings], raw: pd.DataFrame) -> pd.DataFrame:
    """Count the gaps of each type."""
    return sequences.gap_table(_as_read(step, raw), step.settings)


@DOMAIN.stage(tables.IMPUTATIONS, tables.FILLED, NOTES, after=["gaps"])
def imputations(step: Step[Settings], raw: pd.DataFrame) -> Tables:
    """Fill the gaps, several times over."""
    return _by_name(fill(_encoded(step, raw), step.settings))


@DOMAIN.stage(
    tables.TYPOLOGY,
    tables.CLUSTERS,
    tables.CLUSTER_QUALITY,
    NOTES,
    optional=["typology", "clusters", "cluster_quality"],
    charts={"cluster_quality": plots.cluster_quality},
)
def typology(step: Step[Settings], raw: pd.DataFrame, imputations: pd.DataFrame) -> Tables:
    """Cluster the stacked imputations, if `clusters` or `formula` is set."""
    return _by_name(cluster(_encoded(step, raw), imputations, step.settings)) if step.settings.builds_typology else {}


@DOMAIN.stage(tables.POOLED, NOTES, optional=["pooled"], charts={"pooled": plots.pooled})
def pooled(step: Step[Settings], raw: pd.DataFrame, typology: pd.DataFrame | None) -> Tables:
    """Fit the regression on each imputation's clusters, and pool it by Rubin's rules."""
    return {} if typology is None else _by_name(regress(_encoded(step, raw), typology, step.settings))


@DOMAIN.stage(tables.MIDS, optional=["mids"])
def mids(step: Step[Settings], raw: pd.DataFrame, imputations: pd.DataFrame, typology: pd.DataFrame | None) -> Tables:
    """Lay the imputations out for R's mice, if `mids` is set."""
    return {"mids": mids_table(_encoded(step, raw), imputations, typology)} if step.settings.mids else {}


@DOMAIN.stage(BACKTEST, charts={"backtest": backtest_chart})
def backtest(step: Step[Settings], raw: pd.DataFrame) -> pd.DataFrame:
    """Hide reported states, and score every method on them."""
    return sequences.backtest(_as_read(step, raw), step.settings)


@DOMAIN.report
def report(
    step: Step[Settings],
    raw: pd.DataFrame,
    gaps: pd.DataFrame,
    imputations: pd.DataFrame,
    filled: pd.DataFrame,
    typology: pd.DataFrame | None,
    clusters: pd.DataFrame | None,
    cluster_quality: pd.DataFrame | None,
    pooled: pd.DataFrame | None,
    backtest: pd.DataFrame,
    rejected: pd.DataFrame,
    notes: pd.DataFrame,
) -> str:
    result = sequences.Result(
        gaps=gaps,
        imputations=imputations,
        filled=filled,
        typology=typology,
        clusters=clusters,
        cluster_quality=cluster_quality,
        pooled=pooled,
        rejected=rejected,
        notes=notes,
        settings=step.settings,
        sequences=_encoded(step, raw),
    )
    return sequences.report(result, backtest)


def _as_read(step: Step[Settings], raw: pd.DataFrame) -> InputTable:
    name = step.files[0].name if step.files else "sequences"
    return InputTable(name, raw.set_axis(raw.index + 1), schemas.empty(REJECTED))


def _encoded(step: Step[Settings], raw: pd.DataFrame) -> Sequences:
    return encode(_as_read(step, raw), step.settings)


def _by_name(made: Filling | Clustering | Regression) -> Tables:
    return made._asdict() | {"notes": notes_table(made.notes)}
