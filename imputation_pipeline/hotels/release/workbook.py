"""A release as a workbook: a summary, a sheet for each breakdown, the intervals, and any revisions."""

import pandas as pd

from imputation_pipeline.hotels.questions.database import CONFIDENTIAL
from imputation_pipeline.hotels.questions.wording import INDICATORS, group_label
from imputation_pipeline.hotels.release.edition import Edition
from imputation_pipeline.hotels.release.moving_days import month_name
from imputation_pipeline.hotels.release.standing import CHANGES, LEVELS, MONTH
from imputation_pipeline.reporting.workbook import SIGNED, Column, Sheet, workbook

HIDDEN = "c"
FIGURES = [
    Column("Value", ""),
    Column("90% interval from", ""),
    Column("90% interval to", ""),
    Column("Change on the year before", SIGNED),
    Column("Change, 90% interval from", SIGNED),
    Column("Change, 90% interval to", SIGNED),
    Column("Unit of the change"),
    Column("Status"),
]


def release_workbook(edition: Edition) -> bytes:
    rows = edition.rows.assign(
        value=edition.rows.value.astype(object).mask(edition.rows.status == CONFIDENTIAL, HIDDEN)
    )
    is_total = rows.breakdown == "total"
    breakdowns = rows.breakdown[~is_total].unique()
    sheets = [_in_full(edition, rows[is_total], "Summary", "the whole survey", ["Period", "Indicator"])]
    sheets += [_by_group(edition, rows[is_total | (rows.breakdown == name)], name) for name in breakdowns]
    if len(breakdowns):
        labels = ["Period", "Breakdown", "Group", "Indicator"]
        sheets.append(_in_full(edition, rows[~is_total], "Intervals", "all groups with their intervals", labels))
    return workbook(sheets + ([_revisions(edition)] if len(edition.revisions) else []))


def _in_full(edition: Edition, rows: pd.DataFrame, name: str, what: str, labels: list[str]) -> Sheet:
    """A row for each figure."""
    units = [INDICATORS[indicator].change_unit for indicator in rows.indicator]
    figures = rows[LEVELS + CHANGES].assign(unit=units, status=rows.status)
    return Sheet(
        name,
        [*map(Column, labels), *FIGURES],
        pd.concat([_labels(edition, rows)[labels], figures], axis=1),
        f"{edition.title}: {what}",
        edition.subtitle,
        _footnotes(edition, rows),
        forms=[INDICATORS[indicator].excel_format for indicator in rows.indicator],
        labels=len(labels),
    )


def _by_group(edition: Edition, rows: pd.DataFrame, breakdown: str) -> Sheet:
    """A row for each period and group, and two columns for each indicator: its value and its change."""
    rows = rows[rows.indicator.isin(rows.indicator[rows.breakdown == breakdown])]
    keys = ["period", "breakdown", "group"]
    firsts = rows.drop_duplicates(keys)
    columns, cells = [Column("Period"), Column(breakdown.capitalize())], _labels(edition, firsts)[["Period", "Group"]]
    for name, figures in rows.groupby("indicator", sort=False):
        indicator, aligned = INDICATORS[name], firsts[keys].merge(figures, how="left").set_axis(firsts.index)
        columns.append(Column(indicator.heading, indicator.excel_format))
        cells[name] = aligned.value
        if rows.change.notna().any():
            columns.append(Column(f"{indicator.label}, change ({indicator.change_unit})", SIGNED))
            cells[f"{name}_change"] = aligned.change
    return Sheet(
        breakdown.capitalize(),
        [*columns, Column("Status")],
        cells.assign(status=firsts.status),
        f"{edition.title}: by {breakdown}",
        edition.subtitle,
        [*_footnotes(edition, rows), "The sheet Intervals gives the interval of each figure and of its change."],
        bold=list(firsts.breakdown == "total"),
        labels=2,
    )


def _revisions(edition: Edition) -> Sheet:
    rows = edition.revisions
    units = [INDICATORS[indicator].change_unit for indicator in rows.indicator]
    labels = _labels(edition, rows)
    figures = [Column("As released", ""), Column("Now", ""), Column("Revision", SIGNED), Column("Unit of the revision")]
    return Sheet(
        "Revisions",
        [*map(Column, labels), *figures],
        pd.concat([labels, rows[["earlier", "value", "revision"]].assign(unit=units)], axis=1),
        f"{edition.title}: revisions",
        edition.subtitle,
        [f"Source: {edition.source}.", "Each figure is set against the last release of its own month."],
        forms=[INDICATORS[indicator].excel_format for indicator in rows.indicator],
        labels=4,
    )


def _labels(edition: Edition, rows: pd.DataFrame) -> pd.DataFrame:
    labels = [
        (
            month_name(row.month) if row.period == MONTH else edition.period_label(row.period),
            row.breakdown.capitalize(),
            group_label(row.breakdown, row.group),
            INDICATORS[row.indicator].heading,
        )
        for row in rows.itertuples()
    ]
    return pd.DataFrame(labels, rows.index, ["Period", "Breakdown", "Group", "Indicator"])


def _footnotes(edition: Edition, rows: pd.DataFrame) -> list[str]:
    hidden = [f"{HIDDEN}: confidential."] if (rows.status == CONFIDENTIAL).any() else []
    meanings = [f"{INDICATORS[name].label}: {INDICATORS[name].meaning}" for name in rows.indicator.unique()]
    return [f"Source: {edition.source}.", *edition.remarks, *hidden, *edition.footnotes, *meanings]
