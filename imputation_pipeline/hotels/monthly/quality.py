"""The quality gate: months whose figures deserve a look before anybody quotes them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.monthly.limits import Limits
from imputation_pipeline.hotels.vocabulary import Source
from imputation_pipeline.storage import Alert
from imputation_pipeline.storage.view import MonthPlan

CHECKS = {
    "has_returns": "Somebody reported in every month.",
    "imputation_rate": "No month has more of its nights imputed than `max_imputed_share` in `[quality]`.",
    "rejections": "No month has more of its rows rejected than `max_rejected_share` in `[quality]`.",
    "revision": "No published month's nights move by more than `max_revision` in `[quality]`.",
}
JUDGED = {
    "has_returns": "accepted_rows",
    "imputation_rate": "imputed_share",
    "rejections": "rejected_share",
    "revision": "revision",
}
"""For each check, the value that it judges."""

ByMonth = dict[str, dict[str, float]]


def measure(overall: pd.DataFrame, published: pd.DataFrame | None, months: pd.DataFrame) -> pd.DataFrame:
    """A row for each month of `overall`, with the values that the checks judge and its nights as last published."""
    earlier = {} if published is None else dict(zip(published.month, published.overnight_stays, strict=True))
    rows = overall[["month", "overnight_stays", "imputed_share"]].merge(months, on="month")
    was = rows.month.map(earlier).astype(float)
    return rows.assign(
        rejected_share=rows.rejected_rows / (rows.accepted_rows + rows.rejected_rows).clip(lower=1),
        published=was,
        revision=(rows.overnight_stays - was).abs() / was.where(was > 0),
    )


def gate(measured: pd.DataFrame, limits: Limits) -> Iterator[Alert]:
    """Judge each month against the limits."""
    for row in measured.itertuples():
        found, nights, was = {}, row.overnight_stays, row.published
        if not row.accepted_rows:
            outcome = "it has no figures" if pd.isna(nights) else "its figures come from the other months"
            found["has_returns"] = f"Nobody reported, and {outcome}."
        if row.imputed_share > limits.max_imputed_share:
            found["imputation_rate"] = _past(row.imputed_share, "of the nights are imputed", limits.max_imputed_share)
        if row.rejected_share > limits.max_rejected_share:
            found["rejections"] = _past(row.rejected_share, "of the rows are rejected", limits.max_rejected_share)
        if abs(nights - was) > limits.max_revision * was + 1e-6:
            found["revision"] = (
                f"The nights went from {was:,.0f} to {nights:,.0f}; the limit is {100 * limits.max_revision:g}%."
            )
        yield from (Alert(check=check, month=row.month, message=message) for check, message in found.items())


def plotted(measured: pd.DataFrame) -> ByMonth:
    """Each month's nights and the value of each check, for the plots on an asset's page."""
    return _known(measured.set_index("month")[["overnight_stays", *JUDGED.values()]].fillna({"revision": 0}))


def worst(measured: pd.DataFrame) -> dict[str, float]:
    """Each check's worst value over the months."""
    extremes = measured[list(JUDGED.values())].max().fillna(0).to_dict() | {
        "accepted_rows": measured.accepted_rows.min()
    }
    return {check: float(extremes[value]) for check, value in JUDGED.items()} if len(measured) else {}


def of_days(days: pd.DataFrame | None, plan: MonthPlan) -> ByMonth:
    """Each planned month's nights and the share of them that is imputed, for the plots on an asset's page."""
    if days is None:
        return {}
    codes, dates = pd.factorize(days.date)
    nights = days.overnight_stays.to_numpy()
    imputed = nights * (days.source != Source.observed.name).to_numpy()
    daily = pd.DataFrame({"overnight_stays": np.bincount(codes, nights), "imputed": np.bincount(codes, imputed)})
    monthly = daily.groupby(dates.strftime("%Y-%m")).sum(skipna=False).reindex(list(plan.replaced))
    return _known(monthly.assign(imputed_share=monthly.imputed / monthly.overnight_stays).drop(columns="imputed"))


def _known(values: pd.DataFrame) -> ByMonth:
    rows = values.astype(float).to_dict("index")
    return {month: {name: value for name, value in row.items() if np.isfinite(value)} for month, row in rows.items()}


def _past(share: float, what: str, limit: float) -> str:
    return f"{share:.1%} {what}; the limit is {100 * limit:g}%."
