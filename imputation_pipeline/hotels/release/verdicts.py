"""A verdict on each month: `ready` to be released, worth a `look` first, or on `hold`."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.editing.review import share_in_month
from imputation_pipeline.hotels.monthly import quality
from imputation_pipeline.hotels.monthly.limits import Limits
from imputation_pipeline.hotels.release.moving_days import calendar_note
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.schemas import REVIEW
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.months import shifted
from imputation_pipeline.results import is_whole_file
from imputation_pipeline.schemas import empty, number, table, text, typed
from imputation_pipeline.storage.view import View

READY, LOOK, HOLD = "ready", "look", "hold"
COVERED_ELSEWHERE = ("non_response", "few_reporters")
"""The kinds of `review` that the response rate and the interval already measure."""
MOST_FILES_NAMED = 3
BEHIND = "The month's input has changed since it was filled. Run the month again."

VERDICTS = table(
    "verdicts",
    "Whether each month can be released.",
    {
        "month": text("YYYY-MM."),
        "verdict": text("`hold` after a failed quality check or an unread file.", values=[READY, LOOK, HOLD]),
        "reasons": text("A sentence on each line, those for a hold first; empty if the month is ready.", nullable=True),
        "overnight_stays": number("The month's nights, as they were judged.", nullable=True, minimum=0),
        "revised_from": number(
            "The nights before the last run that changed any month, if it changed this one.", nullable=True, minimum=0
        ),
        "response_rate": number("Share of the days asked for that was reported.", nullable=True, minimum=0),
    },
    key=["month"],
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Grounds:
    """What a verdict draws on besides the figures. A project of an earlier release may lack the optional tables."""

    months: pd.DataFrame
    rejected: pd.DataFrame
    review: pd.DataFrame | None = None
    monthly_totals: pd.DataFrame | None = None
    final: Collection[str] = ()
    """The frozen months."""
    behind: Collection[str] = ()
    """The months whose input has changed since they were filled and summed."""


def last_judged(published: View) -> pd.DataFrame | None:
    """The published verdicts. A project that has none yet has only its published months to go by."""
    verdicts = published.table("hotels.verdicts")
    return published.table("hotels.overall") if verdicts is None else verdicts


def with_revisions(overall: pd.DataFrame, judged: pd.DataFrame | None) -> pd.DataFrame:
    """`overall` with the column `revised_from`, given the months and nights that were `judged` last.

    A run that changes no month keeps the last revisions, so that running again does not lift a hold.
    """
    overall = overall.sort_values("month", ignore_index=True)
    if judged is None:
        return overall.assign(revised_from=np.nan)
    last = judged.set_index("month").reindex(index=overall.month, columns=["overnight_stays", "revised_from"])
    was = last.overnight_stays.to_numpy()
    changed = ~np.isclose(was, overall.overnight_stays, rtol=1e-9, equal_nan=True)
    return overall.assign(
        revised_from=np.where(changed, was, np.nan) if changed.any() else last.revised_from.to_numpy()
    )


def judge(
    overall: pd.DataFrame, given: Grounds, limits: Limits, settings: ReleaseSettings, filled_with: Settings
) -> pd.DataFrame:
    """The table `VERDICTS`. `overall` comes from `with_revisions`."""
    failed, unread = _failed_checks(overall, given.months, given.final, limits), _unread_files(given.rejected)
    nights = dict(zip(overall.month, overall.overnight_stays, strict=True))
    rows = overall.assign(response_rate=_response_rate(overall, given.monthly_totals))
    review = empty(REVIEW) if given.review is None else given.review
    to_settle = review[~review.kind.isin(COVERED_ELSEWHERE)]

    verdicts, reasons = [], []
    for row in rows.itertuples():
        holds = failed.get(row.month, []) + _input_lacking(row.month, unread, given)
        doubts = [
            *_low_response(row, settings),
            *_unresolved(row, to_settle, settings),
            *_unusual_change(row, nights.get(shifted(row.month, -12), np.nan), settings, filled_with),
            *_wide_interval(row, settings),
        ]
        verdicts.append(HOLD if holds else LOOK if doubts else READY)
        reasons.append("\n".join(holds + doubts) or None)
    return typed(rows.assign(verdict=verdicts, reasons=reasons), VERDICTS)


def _input_lacking(month: str, unread: list[str], given: Grounds) -> list[str]:
    """An unread file may hold returns of any month. No input can change a frozen month any more."""
    if month in given.final:
        return []
    return [*unread, BEHIND] if month in given.behind else unread


def _response_rate(overall: pd.DataFrame, totals: pd.DataFrame | None) -> pd.Series:
    """Monthly totals report no single day, so a month that has any counts its reported share of the nights instead."""
    has_totals = overall.month.isin([] if totals is None else totals.month)
    answered = 1 - overall.imputed_days_share.mask(has_totals, overall.imputed_share)
    asked = answered + overall.nonresponse_share
    return (answered / asked.where(asked > 0)).clip(0, 1)


def _failed_checks(
    overall: pd.DataFrame, months: pd.DataFrame, final: Collection[str], limits: Limits
) -> dict[str, list[str]]:
    """Freezing a month accepts its last revision."""
    published = overall[["month"]].assign(overnight_stays=overall.revised_from)[~overall.month.isin(list(final))]
    failed: dict[str, list[str]] = {}
    for alert in quality.gate(quality.measure(overall, published, months), limits):
        failed.setdefault(alert.month, []).append(f"The check `{alert.check}` failed. {alert.message}")
    return failed


def _unread_files(rejected: pd.DataFrame) -> list[str]:
    files = list(rejected.file[is_whole_file(rejected)].unique())
    more = f" and {len(files) - MOST_FILES_NAMED:,} more" if len(files) > MOST_FILES_NAMED else ""
    named = " ".join(f"{', '.join(files[:MOST_FILES_NAMED])}{more}".split())
    return [f"Not every input file could be read: {named}. The table `rejected` says why."] if files else []


def _low_response(row: Any, settings: ReleaseSettings) -> Iterator[str]:
    if (rate := row.response_rate) < settings.min_response_rate:
        yield f"The response rate is {rate:.0%} of the days asked for; {_limit(settings.min_response_rate)}."


def _unresolved(row: Any, items: pd.DataFrame, settings: ReleaseSettings) -> Iterator[str]:
    share = share_in_month(items, row.month)
    at_stake, touching = items.effect.to_numpy() @ share, np.count_nonzero(share)
    if at_stake > settings.max_review_share * row.overnight_stays:
        count = (
            f"{touching:,} unresolved items of `review` put" if touching > 1 else "An unresolved item of `review` puts"
        )
        yield f"{count} {at_stake:,.0f} nights at stake; {_limit(settings.max_review_share)} of the month's nights."


def _unusual_change(row: Any, year_before: float, settings: ReleaseSettings, filled_with: Settings) -> Iterator[str]:
    if year_before > 0 and abs(change := row.overnight_stays / year_before - 1) > settings.max_change:
        moved = (
            f"The nights are {abs(change):.1%} {'above' if change > 0 else 'below'} those of the same month last year"
        )
        yield f"{moved}; {_limit(settings.max_change)}. {calendar_note(row.month, False, filled_with)}".strip()


def _wide_interval(row: Any, settings: ReleaseSettings) -> Iterator[str]:
    margin = max(row.overnight_stays_high - row.overnight_stays, row.overnight_stays - row.overnight_stays_low)
    if row.overnight_stays > 0 and (share := margin / row.overnight_stays) > settings.max_margin:
        yield f"The 90% interval reaches {share:.1%} above or below the nights; {_limit(settings.max_margin)}."


def _limit(share: float) -> str:
    return f"the limit is {100 * share:g}%"
