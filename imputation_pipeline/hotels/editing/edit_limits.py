"""The points at which faulty returns stop a run instead of being set aside."""

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.editing.edit_rules import DISTRUSTED, IMPOSSIBLE
from imputation_pipeline.hotels.settings import Settings

MOST_YEARS = 60
MOST_CELLS = 150_000_000
"""Establishments × days: 40,000 establishments over ten years."""
ROWS_TO_JUDGE_A_MONTH = 100
MOST_IMPOSSIBLE = 0.5


def check_dates(rows: pd.DataFrame, stands: np.ndarray, establishments: int, settings: Settings) -> None:
    """Refuse dates that would make the table absurdly long, before anything of that length is allocated."""
    dates = rows.date.to_numpy()[stands]
    if not len(dates):
        return
    months = np.unique(pd.unique(dates).astype("datetime64[M]"))
    gaps = np.diff(months).astype(int) - 1
    too_long = (months[-1] - months[0]).astype(int) > 12 * MOST_YEARS
    if too_long or (gaps > settings.max_gap_months).any():
        later = dates >= months[gaps.argmax() + 1]
        stray = rows.iloc[np.flatnonzero(stands)[np.argmax(later if later.mean() <= 0.5 else ~later)]]
        cause = f"{stray.date.date()} lies {gaps.max():,} months from the other returns"
        remedy = "Correct the year. If the gap is real, raise `max_gap_months`."
        if too_long:
            cause, remedy = f"{cause}, and a table may span {MOST_YEARS} years at most", "Correct the year."
        raise InputError(cause, file=stray.file, row=_row(stray), column="date", remedy=remedy)
    days = int((dates.max() - dates.min()) / np.timedelta64(1, "D")) + 1
    if days * establishments > MOST_CELLS:
        raise InputError(
            f"{establishments:,} establishments over {days:,} days pass the limit of {MOST_CELLS:,} cells",
            remedy="Split the survey by territory or by years.",
        )


def check_rejections(rejected: pd.DataFrame, rows: pd.DataFrame, limit: float) -> None:
    """What a clerk distrusts does not count. Impossible figures count only in bulk, or one hotel could stop a run."""
    faults = rejected[rejected.reason != DISTRUSTED.reason]
    check_rejected_share(faults[faults.reason != IMPOSSIBLE.reason], rows, limit)
    check_rejected_share(faults, rows, max(limit, MOST_IMPOSSIBLE))


def check_rejected_share(rejected: pd.DataFrame, rows: pd.DataFrame, limit: float) -> None:
    """Refuse if more than `limit` of the rows are rejected, in all or in a month with enough rows to tell."""
    if rejected.empty:
        return
    lost_months = rejected.date.dt.to_period("M")
    per_day = rows.date.value_counts()
    sent = per_day.groupby(pd.DatetimeIndex(per_day.index).to_period("M")).sum()
    scopes = [("", rejected, max(len(rows), len(rejected)))]
    for month, lost in rejected.groupby(lost_months):
        if sent.get(month, 0) >= ROWS_TO_JUDGE_A_MONTH:
            scopes.append((f" for {month}", lost, sent[month]))
    for scope, lost, count in scopes:
        if len(lost) > limit * count:
            reasons = lost.reason.value_counts()
            causes = reasons.drop(index=[reason for reason in reasons.index if reason.startswith("another row")])
            commonest = (causes if len(causes) else reasons).index[0]
            example = lost[lost.reason == commonest].iloc[0]
            value = "" if pd.isna(example.value) else f" ({example.value})"
            raise InputError(
                f"{commonest}{value}. In all, {len(lost):,} of {count:,} rows{scope} were rejected "
                f"({len(lost) / count:.0%}), which is too many; {reasons[commonest]:,} of them have this fault",
                file=example.file,
                row=_row(example),
                column=None if pd.isna(example.column) else example.column,
                remedy=f"{'' if pd.isna(example.remedy) else example.remedy} `impute check` lists every fault; "
                "`max_rejected` sets the limit.".strip(),
            )


def _row(place: pd.Series) -> int | None:
    return None if pd.isna(place.row) else int(place.row)
