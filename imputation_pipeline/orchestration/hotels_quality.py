"""The quality gate: months whose figures deserve a look before anybody quotes them."""

from collections.abc import Iterator

import pandas as pd

from imputation_pipeline.orchestration.options import Quality
from imputation_pipeline.storage import Alert

CHECKS = {
    "has_returns": "Somebody reported in every month.",
    "imputation_rate": "No month has more of its nights imputed than `max_imputed_share` in `[quality]`.",
    "rejections": "No month has more of its rows rejected than `max_rejected_share` in `[quality]`.",
    "revision": "No published month's nights move by more than `max_revision` in `[quality]`.",
}


def gate(
    overall: pd.DataFrame, published: pd.DataFrame | None, months: pd.DataFrame, limits: Quality
) -> Iterator[Alert]:
    """Judge the months of `overall` against the limits and against their figures as last published."""
    earlier = {} if published is None else dict(zip(published.month, published.overnight_stays, strict=True))
    for row in overall.merge(months, on="month").itertuples():
        found, nights, was = {}, row.overnight_stays, earlier.get(row.month, float("nan"))
        rejected = row.rejected_rows / max(1, row.accepted_rows + row.rejected_rows)
        if not row.accepted_rows:
            outcome = "it has no figures" if pd.isna(nights) else "its figures come from the other months"
            found["has_returns"] = f"Nobody reported, and {outcome}."
        if row.imputed_share > limits.max_imputed_share:
            found["imputation_rate"] = _past(row.imputed_share, "of the nights are imputed", limits.max_imputed_share)
        if rejected > limits.max_rejected_share:
            found["rejections"] = _past(rejected, "of the rows are rejected", limits.max_rejected_share)
        if abs(nights - was) > limits.max_revision * was + 1e-6:
            found["revision"] = (
                f"The nights went from {was:,.0f} to {nights:,.0f}; the limit is {100 * limits.max_revision:g}%."
            )
        yield from (Alert(check=check, month=row.month, message=message) for check, message in found.items())


def _past(share: float, what: str, limit: float) -> str:
    return f"{share:.1%} {what}; the limit is {100 * limit:g}%."
