"""Check the completed days against the monthly totals."""

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import positions
from imputation_pipeline.hotels.monthly_totals import TOTALLED, month_ordinals
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.results import Note

LARGEST_DIFFERENCE = 1e-3


def unmet_totals(survey: Survey, days: pd.DataFrame) -> pd.DataFrame:
    """The totals that the months in `days` do not add up to: establishment_id, month, variable, given and filled.

    Nights can always be met. Arrivals and rooms cannot where the nights need more, or have room for fewer.
    """
    totals = survey.frame.monthly_totals
    if totals.empty or days.empty:
        return pd.DataFrame(columns=["establishment_id", "month", "variable", "given", "filled"])

    def by_month(rows: pd.DataFrame, month: np.ndarray) -> pd.Series:
        sums = rows[list(TOTALLED)].groupby([month, positions(rows.establishment_id, survey.ids)]).sum(min_count=1)
        return sums.stack().dropna()

    filled = by_month(days, days.date.to_numpy().astype("datetime64[M]").view(np.int64))
    both = pd.concat({"given": by_month(totals, month_ordinals(totals)), "filled": filled}, axis=1, join="inner")
    both = both[(both.given - both.filled).abs() > LARGEST_DIFFERENCE].rename_axis(["month", "unit", "variable"])
    both = both.reset_index()
    month = both.month.to_numpy(np.int64).astype("datetime64[M]").astype(str)
    return both.assign(month=month, establishment_id=survey.ids[both.pop("unit").to_numpy(int)])


def unmet_notes(survey: Survey, days: pd.DataFrame) -> list[Note]:
    """A warning for each month with such a total, which names the largest difference."""
    notes = []
    for month, rows in unmet_totals(survey, days).groupby("month"):
        worst = rows.loc[(rows.given - rows.filled).abs().idxmax()]
        others = f" {len(rows) - 1:,} further totals of the month are missed, none by more." if len(rows) > 1 else ""
        message = (
            f"The {worst.variable.replace('_', ' ')} of {worst.establishment_id} add up to {worst.filled:,.1f} instead "
            f"of the {worst.given:,g} given, because that total does not fit its filled nights.{others}"
        )
        notes.append(Note("warning", "total not met", str(month), message))
    return notes
