"""A release as a page for the public: the key figures, two charts, the standing tables, and any revisions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from imputation_pipeline.hotels.questions.database import CONFIDENTIAL
from imputation_pipeline.hotels.questions.wording import INDICATORS, group_label, signed
from imputation_pipeline.hotels.release.edition import Edition
from imputation_pipeline.hotels.release.moving_days import month_name
from imputation_pipeline.hotels.release.standing import MONTH, OFFERED
from imputation_pipeline.reporting import Page, charts

KEY_FIGURES = ("overnight_stays", "arrivals", "bed_occupancy", "room_occupancy", "mean_stay")
MOST_GROUPS_CHARTED = 12
"""Of each breakdown; the largest are taken."""
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def release_page(edition: Edition) -> str:
    page = Page(edition.title, f"{edition.subtitle} Source: {edition.source}.")
    rows = edition.rows
    page.headline(key_figures(rows))
    for remark in edition.remarks:
        page.text(remark, warning=True)
    _charts(page, edition)
    for breakdown, part in rows.groupby("breakdown", sort=False):
        page.section("The whole survey" if breakdown == "total" else f"By {breakdown}")
        for period, figures in part.groupby("period", sort=False):
            caption = f"{edition.period_label(period)}. Under each figure is its change; 90% intervals are in brackets."
            _table(page, figures, caption)
    if len(edition.revisions):
        _revisions(page, edition.revisions)
    page.section("Notes")
    page.items(edition.footnotes)
    page.terms({one.label: one.meaning for one in edition.indicators.values()})
    return page.html()


def key_figures(rows: pd.DataFrame) -> dict[str, tuple[str, ...]]:
    """For `Page.headline`, from one month's rows of `RELEASE`: each main total with its interval and its change."""
    totals = rows[(rows.breakdown == "total") & (rows.period == MONTH)].set_index("indicator", drop=False)
    return {
        INDICATORS[name].heading: _cell(totals.loc[name], " on last year")
        for name in KEY_FIGURES
        if name in totals.index
    }


def _cell(row: Any, on: str = "") -> tuple[str, ...]:
    """A figure, and lines for its interval and its change."""
    if row.status == CONFIDENTIAL:
        return (CONFIDENTIAL,)
    indicator = INDICATORS[row.indicator]
    lines = [indicator.written(row.value)]
    if row.low < row.high:
        lines.append(f"({indicator.written(row.low)} to {indicator.written(row.high)})")
    if not np.isnan(row.change):
        lines.append(indicator.change(row.change) + on)
    if row.change_low < row.change_high:
        lines.append(f"({signed(row.change_low)} to {signed(row.change_high)})")
    return tuple(lines)


def _table(page: Page, rows: pd.DataFrame, caption: str) -> None:
    names, breakdown = list(rows.indicator.unique()), rows.breakdown.iloc[0]
    cells = {(row.group, row.indicator): _cell(row) for row in rows.itertuples()}
    lines = [
        [group_label(breakdown, group), *(cells.get((group, name), "") for name in names)]
        for group in rows.group.unique()
    ]
    page.figures(
        ["" if breakdown == "total" else breakdown.capitalize(), *(INDICATORS[name].heading for name in names)],
        lines,
        caption,
    )


def _revisions(page: Page, revisions: pd.DataFrame) -> None:
    page.section("Revisions", f"{len(revisions):,} figures differ from the released ones. The workbook lists them all.")
    totals = revisions[
        (revisions.breakdown == "total") & (revisions.period == MONTH) & ~revisions.indicator.isin(OFFERED)
    ]
    lines = [
        [
            f"{month_name(row.month)}: {INDICATORS[row.indicator].heading}",
            *map(INDICATORS[row.indicator].written, (row.earlier, row.value)),
            "" if np.isnan(row.revision) else INDICATORS[row.indicator].change(row.revision),
        ]
        for row in totals.itertuples()
    ]
    if lines:
        page.figures(["Figure", "As released", "Now", "Revision"], lines, "The revised totals of the whole survey.")


def _charts(page: Page, edition: Edition) -> None:
    nights = edition.table.query("indicator == 'overnight_stays' and period == @MONTH")
    last_year = str(int(edition.month[:4]) - 1)
    _show_years(page, nights[(nights.breakdown == "total") & (nights.month >= last_year)].dropna(subset="value"))
    _show_changes(page, nights[nights.month == edition.month].dropna(subset="change"))


def _show_years(page: Page, totals: pd.DataFrame) -> None:
    if totals.empty:
        return
    values = "; ".join(f"{month_name(row.month)}: {row.value:,.0f}" for row in totals.itertuples())
    caption = "Overnight stays by month, this year and last, with any 90% intervals."
    page.chart(_years_chart(totals), caption, f"Bar chart of overnight stays. {values}.")


def _show_changes(page: Page, groups: pd.DataFrame) -> None:
    groups = groups[groups.groupby("breakdown").value.rank(method="first", ascending=False) <= MOST_GROUPS_CHARTED]
    if groups.empty:
        return
    labels = [group_label(row.breakdown, row.group) for row in groups.itertuples()]
    values = "; ".join(f"{label}: {signed(change)}%" for label, change in zip(labels, groups.change, strict=True))
    caption = (
        "The change in overnight stays on the year before. If an interval crosses zero, the direction is uncertain."
    )
    page.chart(_changes_chart(groups, labels), caption, f"Bar chart of the change in overnight stays. {values}.")


@charts.styled()
def _years_chart(nights: pd.DataFrame) -> Figure:
    drawing, (axes,) = charts.figure(height=3)
    years = list(nights.groupby(nights.month.str[:4]))
    for (year, rows), colour, offset in zip(years[::-1], (charts.REPORTED, charts.MISSING), (0.2, -0.2), strict=False):
        places = rows.month.str[5:].astype(int) + offset * (len(years) > 1)
        axes.bar(places, rows.value, 0.4, color=colour, label=year)
        axes.vlines(places, rows.low, rows.high, "black", linewidth=1)
    axes.set_xticks(range(1, 13), MONTHS)
    axes.set(ylabel="Overnight stays", xlim=(0.4, 12.6))
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), reverse=True)
    charts.thousands(axes.yaxis)
    return drawing


@charts.styled()
def _changes_chart(groups: pd.DataFrame, labels: list[str]) -> Figure:
    drawing, (axes,) = charts.figure(height=1.1 + 0.24 * len(groups))
    kind, breakdowns = pd.factorize(groups.breakdown)
    places = np.arange(len(groups)) + 0.5 * kind
    for at, (breakdown, colour) in enumerate(zip(breakdowns, charts.colours(len(breakdowns)), strict=True)):
        axes.barh(places[kind == at], groups.change[kind == at], color=colour, label=breakdown)
    axes.hlines(places, groups.change_low, groups.change_high, "black", linewidth=1)
    axes.axvline(0, color="#777777", linewidth=0.8)
    axes.set_yticks(places, [label[:40] for label in labels])
    axes.set(xlabel="Change in overnight stays on the year before, %", ylim=(places[-1] + 0.7, -0.7))
    axes.legend(ncols=len(breakdowns), loc="lower left", bbox_to_anchor=(0, 1))
    return drawing
