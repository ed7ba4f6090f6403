"""The table `review`: what a clerk should look at, ranked by its likely effect on the totals (selective editing)."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import day_numbers, or_else
from imputation_pipeline.hotels.editing.corrections import covered
from imputation_pipeline.hotels.editing.edit_rules import DISTRUSTED, IMPOSSIBLE, causes_first
from imputation_pipeline.hotels.editing.findings import Finding, runs, span
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import TREATMENTS
from imputation_pipeline.results import Note
from imputation_pipeline.schemas import checked, empty, typed

FEW_REPORTERS = 2
IMPUTED_RISK = 0.05
"""The share of an imputed night that is at stake, where the only doubt is that it was imputed."""
STALE_RISK = 0.25
"""The share of the nights above a stale capacity that is at stake, now that they are imputed too."""
TOTAL_RISK = 0.25
"""The share of a month that is at stake where its total was rejected."""
WARNED = {
    "unusual_day": "unusual day",
    "zeros": "no guests",
    "stuck": "stuck figure",
    "copied": "copied figures",
    "level_change": "sudden change of level",
    "stale_beds": "stale beds",
    "stale_rooms": "stale rooms",
    "seasonal_closure": "seasonal closure assumed",
    "stopped_answering": "stopped answering",
}
"""The kinds that also give a warning, with its topic. Rejections have their own table, and non-response is normal."""


def items(findings: Iterable[Finding], survey: Survey) -> pd.DataFrame:
    """Findings as rows of `review`, grossed up by the frame's weights."""
    found = list(findings)
    if not found:
        return empty(schemas.REVIEW)
    frame, period = survey.frame, survey.whole.period
    unit, first, last = np.array([(each.unit, each.first, each.last) for each in found]).T
    latest = np.zeros(len(frame.ids), int)
    latest[frame.units] = np.arange(len(frame.units))
    listed = np.maximum(period[first, unit], period[last, unit])
    listed = np.where(listed < 0, latest[unit], listed)
    contact = frame.establishments.reindex(columns=["contact"]).contact.groupby(frame.units).last()
    table = {
        "establishment_id": survey.ids[unit],
        "first_day": survey.dates[first],
        "last_day": survey.dates[last],
        "kind": [each.kind for each in found],
        "message": [f"{each.what} {TREATMENTS[each.treatment]} {each.advice}".strip() for each in found],
        "effect": frame.weights[listed] * [each.effect for each in found],
        "treatment": [each.treatment for each in found],
        "stratum": frame.establishments.stratum.to_numpy()[listed],
        "contact": contact.to_numpy()[unit],
    }
    return typed(pd.DataFrame(table), schemas.REVIEW)


def review_table(
    survey: Survey, judged: pd.DataFrame, rejected_days: pd.DataFrame, rejected_totals: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table `REVIEW` from the `judged` items and those that the final survey shows, and what a clerk settled."""
    lost = items(_broken_totals(rejected_totals, survey), survey)
    if len(lost):
        judged = _in_place_of_kept(judged, lost)
    further = items([*_stale_capacity(survey), *_broken_days(rejected_days, survey)], survey)
    table = pd.concat([judged, further, _few_reporters(survey.trusted)], ignore_index=True)
    confirmed, distrusted = (covered(table, survey.frame.corrections, action) for action in ("confirm", "distrust"))
    is_settled = confirmed & (table.treatment != "rejected") | distrusted & ~table.kind.str.startswith("stale")
    return _ranked(table[~is_settled].copy()), table[is_settled]


def _in_place_of_kept(judged: pd.DataFrame, lost: pd.DataFrame) -> pd.DataFrame:
    """A total that was judged odd, and rejected afterwards, is one item with the larger effect."""
    days, is_kept = ["establishment_id", "first_day", "last_day"], judged.treatment == "kept"
    both = pd.concat([lost, judged[is_kept]], ignore_index=True)
    both["effect"] = both.groupby(days).effect.transform("max")
    return pd.concat([both.drop_duplicates(days), judged[~is_kept]])


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    table["effect"] = table.effect.round(1)
    order = ["effect", "establishment_id", "first_day", "kind", "stratum"]
    table = table.sort_values(order, ascending=[False, True, True, True, True], ignore_index=True)
    return checked(table, schemas.REVIEW)


def of_month(review: pd.DataFrame, month: str | pd.Period) -> pd.DataFrame:
    """The items that touch a month, largest first. The effect of a longer item is cut to the month's share of it."""
    share = share_in_month(review, month)
    cut = review.assign(effect=review.effect * share)[share > 0]
    return cut.sort_values("effect", ascending=False, kind="stable", ignore_index=True)


def share_in_month(review: pd.DataFrame, month: str | pd.Period) -> np.ndarray:
    """For each item, the share of its days that lie in a month."""
    first, last = day_numbers(review.first_day), day_numbers(review.last_day)
    ordinal = pd.Period(month, "M").ordinal
    start, stop = day_numbers(np.array([ordinal, ordinal + 1], "datetime64[M]").astype("datetime64[D]"))
    return (np.minimum(last + 1, stop) - np.maximum(first, start)).clip(0) / (last + 1 - first)


def first_calls(review: pd.DataFrame, month: str | pd.Period, count: int = 5) -> list[str]:
    """Lines for the terminal on whom to call about a month; none if there is nobody."""
    calls = of_month(review, month).dropna(subset="establishment_id")
    if calls.empty:
        return []
    which = f" ({count} of the {len(calls):,} items in `review`)" if len(calls) > count else ""
    lines = [f"To review for {month}, largest effect first{which}:"]
    for item in calls.head(count).itertuples():
        contact = "" if pd.isna(item.contact) else f" ({item.contact})"
        lines.append(f"  {item.establishment_id}{contact}, {item.effect:,.0f} nights at stake: {item.message}")
    return ["".join(char if char.isprintable() else " " for char in line) for line in lines]


def review_notes(review: pd.DataFrame) -> list[Note]:
    """A warning for each establishment and kind, in the words of its largest item."""
    is_mild = review.kind.isin(["level_change", "stuck"]) & (review.treatment == "kept")
    warned = review[review.kind.isin(list(WARNED)) & ~is_mild]
    further = warned.groupby(["establishment_id", "kind"]).kind.transform("size") - 1
    return [
        Note(
            "warning",
            WARNED[item.kind],
            item.establishment_id,
            item.message + (f" `review` lists {item.further:,} more like this one." if item.further else ""),
        )
        for item in warned.assign(further=further).drop_duplicates(["establishment_id", "kind"]).itertuples()
    ]


def _stale_capacity(survey: Survey) -> Iterator[Finding]:
    whole = survey.whole
    for name, counts in (("beds", whole.nights), ("rooms", whole.occupied_rooms)):
        for unit, _, days, listed, in_use in whole.outgrown[name]:
            given, nights = counts[days, unit], whole.nights[days, unit]
            above = (nights * (1 - listed / given.clip(listed)))[~np.isnan(given)]
            what = (
                f"The establishment is listed with {listed:,g} {name}, but its reports exceed them on "
                f"{np.count_nonzero(above):,} of {len(above):,} days. Its imputed days may therefore fill up to "
                f"{in_use:,g} {name}."
            )
            advice = f"Occupancy rates still use the listed {name}, so correct them in establishments.csv."
            first, last = max(days.start, 1), min(days.stop - 1, len(survey.dates) - 2)
            effect = STALE_RISK * above.mean() * whole.is_open[days, unit].sum()
            yield Finding(unit, first, last, f"stale_{name}", "kept", effect, what, advice)


def _placed(rejected: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """The rejections within the survey that are the edit rules' own, with `unit`, `day` and `month`, causes first."""
    unit, day = survey.ids.get_indexer(rejected.establishment_id), day_numbers(rejected.date) - survey.first_day
    wanted = (unit >= 0) & (day > 0) & (day < len(survey.dates) - 1)
    wanted &= ~rejected.reason.isin([IMPOSSIBLE.reason, DISTRUSTED.reason]).to_numpy()
    return causes_first(rejected.assign(unit=unit, day=day, month=rejected.date.dt.to_period("M"))[wanted])


def _broken_days(rejected: pd.DataFrame, survey: Survey) -> Iterator[Finding]:
    """A finding for each establishment and month with days that broke an edit rule."""
    placed = _placed(rejected, survey)
    placed = placed[~survey.whole.reported[placed.day, placed.unit]]
    if placed.empty:
        return
    night = _usual_night(survey)
    months = placed.groupby(["unit", "month"]).agg(
        first=("day", "min"), last=("day", "max"), days=("day", "nunique"), reason=("reason", "first")
    )
    for (unit, _), first, last, days, reason in months.itertuples():
        when = span(survey.dates[first], survey.dates[last])
        what = f"The return breaks an edit rule ({reason}) {f'on {days} days ' * (days > 1)}{when}."
        yield Finding(unit, first, last, "rejected", "rejected", IMPUTED_RISK * days * night[unit], what)


def _broken_totals(rejected: pd.DataFrame, survey: Survey) -> Iterator[Finding]:
    placed = _placed(rejected, survey).drop_duplicates(["unit", "month"])
    if placed.empty:
        return
    night = _usual_night(survey)
    for total in placed.itertuples():
        if survey.has_total[survey.months.get_loc(total.month), total.unit]:
            continue  # only its arrivals or rooms were set aside
        days = survey.rows_of(total.month)
        what = f"The total for {total.month} breaks an edit rule ({total.reason})."
        effect = TOTAL_RISK * night[total.unit] * (days.stop - days.start)
        yield Finding(total.unit, days.start, days.stop - 1, "rejected", "rejected", effect, what)


def _usual_night(survey: Survey) -> np.ndarray:
    return or_else(survey.rates.nights_per_bed, 0) * survey.frame.latest.beds.to_numpy()


def _few_reporters(survey: Survey) -> pd.DataFrame:
    """Items for each run of days, within a month, on which a stratum's imputed nights rest on very few reports."""
    frame, whole, rows = survey.frame, survey.whole, []
    day, unit = np.nonzero(whole.reported & whole.is_open)
    codes, strata = frame.groups("stratum", whole.period[day, unit])
    everywhere = np.bincount(codes * len(survey.dates) + day, minlength=len(strata) * len(survey.dates))
    night = _usual_night(survey)
    for month in filter(survey.has_returns, survey.months) if len(day) else ():
        reporters = everywhere.reshape(len(strata), -1)[:, survey.rows_of(month)].ravel()
        if (reporters > FEW_REPORTERS).all():
            continue
        panel, size = survey.panel(survey.rows_of(month)), len(reporters)
        cell = frame.groups("stratum", panel.period)[0] * len(panel.dates) + np.arange(len(panel.dates))[:, None]
        imputed = np.bincount(cell[panel.missing], (night * frame.weights[panel.period])[panel.missing], size)
        for run in runs((reporters <= FEW_REPORTERS) & (imputed > 0), np.arange(size) % len(panel.dates) > 0):
            stratum, first = divmod(run.start, len(panel.dates))
            days, most = panel.dates[[first, first + run.stop - run.start - 1]], reporters[run].max()
            who = ("no reporter", "at most one reporter", "at most two reporters")[most]
            message = f"Stratum {strata[stratum]} has {who} a day {span(*days)}, so its daily figures are uncertain."
            rows.append((strata[stratum], *days, message, IMPUTED_RISK * imputed[run].sum()))
    table = pd.DataFrame(rows, columns=["stratum", "first_day", "last_day", "message", "effect"])
    return typed(table.assign(kind="few_reporters", treatment="imputed"), schemas.REVIEW)
