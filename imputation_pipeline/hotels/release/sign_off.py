"""The report's first screen: can the latest month be released, what does it say, what was revised, and whom to call."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.editing.review import of_month
from imputation_pipeline.hotels.questions.figures import RATES
from imputation_pipeline.hotels.release.moving_days import calendar_note, month_name
from imputation_pipeline.hotels.release.standing import DECIMALS, MONTH
from imputation_pipeline.hotels.release.verdicts import HOLD, LOOK, READY
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.months import described, shifted

if TYPE_CHECKING:
    from imputation_pipeline.reporting import Page

HEADINGS = {
    READY: "{} is ready for release",
    LOOK: "{} can be released, but deserves a look first",
    HOLD: "{} is on hold, and cannot be released as it stands",
}
MOST_REVISIONS, MOST_CALLS = 4, 5


def sign_off(
    page: "Page",
    overall: pd.DataFrame,
    review: pd.DataFrame | None,
    verdicts: pd.DataFrame | None,
    release: pd.DataFrame | None,
    settings: Settings,
) -> None:
    """Only a project has `verdicts` and `release`, so the report of a single run shows the figures and the calls."""
    from imputation_pipeline.hotels.release.page import key_figures

    month = overall.month.max() if verdicts is not None else overall.month[overall.overnight_stays.notna()].max()
    page.month = month
    if verdicts is not None:
        _verdict(page, verdicts, month)
    else:
        page.items([], f"The latest month, {month_name(month)}")
    figures = _totals(overall, month, release)
    if len(figures):
        page.headline(key_figures(figures))
        page.text(_basis(overall, verdicts, month, figures.change.notna().any(), settings))
    if verdicts is not None:
        page.items(_revisions(verdicts), "What was revised")
    if review is not None:
        page.items(_calls(review, month), "Whom to call")


def _verdict(page: "Page", verdicts: pd.DataFrame, month: str) -> None:
    is_latest = verdicts.month == month
    if not is_latest.any():
        page.verdict(HOLD, f"{month_name(month)} has no verdict yet", ["Run `impute run --select hotels`."])
        return
    latest, others = verdicts[is_latest].iloc[0], verdicts.month[~is_latest & (verdicts.verdict == HOLD)]
    reasons = [] if pd.isna(latest.reasons) else latest.reasons.split("\n")
    if len(others):
        reasons.append(f"Earlier months on hold: {described(others)}. The table `verdicts` has their reasons.")
    page.state = HEADINGS[latest.verdict].format(month_name(month)) + "."
    page.verdict(latest.verdict, page.state[:-1], reasons)


def _totals(overall: pd.DataFrame, month: str, release: pd.DataFrame | None) -> pd.DataFrame:
    """The month's totals as rows of `RELEASE`. Any that the release lacks or hides come from `overall`."""
    from imputation_pipeline.hotels.release.page import KEY_FIGURES

    by_month = overall.set_index("month").reindex([month, shifted(month, -12)])
    now, before = (by_month[list(KEY_FIGURES)].iloc[at] for at in (0, 1))
    change = (100 * (now / before.where(before > 0) - 1)).mask(now.index.isin(RATES), now - before)
    rows = pd.DataFrame({"value": now, "change": change.round(DECIMALS)}).dropna(subset="value")
    rows = rows.assign(low=np.nan, high=np.nan, change_low=np.nan, change_high=np.nan)
    if len(rows):
        rows.loc["overnight_stays", ["low", "high"]] = (
            by_month[["overnight_stays_low", "overnight_stays_high"]].iloc[0].to_numpy()
        )
    if release is not None:
        shown = release[(release.month == month) & (release.period == MONTH) & (release.breakdown == "total")]
        rows.update(shown.set_index("indicator")[rows.columns])
    return rows.assign(indicator=rows.index, breakdown="total", period=MONTH, status="")


def _basis(
    overall: pd.DataFrame, verdicts: pd.DataFrame | None, month: str, has_change: bool, settings: Settings
) -> str:
    """What the figures rest on."""
    row = overall[overall.month == month].iloc[0]
    sentences = [f"{row.imputed_share:.0%} of the nights are imputed."]
    if verdicts is not None and len(rate := verdicts.response_rate[verdicts.month == month].dropna()):
        sentences.append(f"The response rate is {rate.iloc[0]:.0%} of the days asked for.")
    if row.overnight_stays_low < row.overnight_stays_high:
        sentences.append("The figures in brackets are 90% intervals.")
    sentences.append(
        calendar_note(month, False, settings)
        if has_change
        else "No change is shown, because the year before has no figures."
    )
    return " ".join(sentences).strip()


def _revisions(verdicts: pd.DataFrame) -> list[str]:
    revised = verdicts.assign(moved=verdicts.overnight_stays - verdicts.revised_from)
    revised = revised[revised.moved.abs() >= 0.5].sort_values("moved", key=abs, ascending=False)
    if revised.empty:
        return ["No earlier figure for the nights was revised."]
    lines = [
        f"{month_name(row.month)}: the nights went from {row.revised_from:,.0f} to {row.overnight_stays:,.0f}"
        + (f" ({row.moved / row.revised_from:+.1%})." if row.revised_from else ".")
        for row in revised.head(MOST_REVISIONS).itertuples()
    ]
    if more := len(revised) - len(lines):
        lines[-1] += f" `impute revisions` lists the smaller revisions of {more} more of the months."
    return lines


def _calls(review: pd.DataFrame, month: str) -> list[str]:
    """Each establishment with its largest item, by the nights at stake in all its items."""
    items = of_month(review, month).dropna(subset="establishment_id")
    if items.empty:
        return ["Nobody. No item of `review` is unresolved in this month."]
    items = items.assign(effect=items.groupby("establishment_id").effect.transform("sum"))
    calls = items.drop_duplicates("establishment_id").sort_values("effect", ascending=False, kind="stable")
    lines = [
        f"{call.establishment_id}{'' if pd.isna(call.contact) else f' ({call.contact})'}, "
        f"{call.effect:,.0f} nights at stake: {call.message.partition('. ')[0].rstrip('.')}."
        for call in calls.head(MOST_CALLS).itertuples()
    ]
    if more := len(calls) - len(lines):
        lines[-1] += f" The table `review` has {more:,} more to call."
    return lines
