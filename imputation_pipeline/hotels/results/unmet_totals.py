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

    def by_month(rows: pd.DataFrame, month: np.ndarray) -> pd.Series:
        sums = rows[list(TOTALLED)].groupby([month, positions(rows.establishment_id, survey.ids)]).sum(min_count=1)
        return sums.stack().dropna()

    days = days if len(totals) else days[:0]
    filled = by_month(days, days.date.to_numpy().astype("datetime64[M]").view(np.int64))
    both = pd.concat({"given": by_month(totals, month_ordinals(totals)), "filled": filled}, axis=1, join="inner")
    both = both[(both.given - both.filled).abs() > LARGEST_DIFFERENCE].rename_axis(["month", "unit", "variable"])
    both = both.reset_index()
    month = both.month.to_numpy(np.int64).astype("datetime64[M]").astype(str)
    return both.assign(month=month, establishment_id=survey.ids[both.pop("unit").to_numpy(int)])


def unmet_notes(survey: Survey, days: pd.DataFrame) -> list[Note]:
    """A warning for each establishment with such a total."""
    notes = []
    for name, rows in unmet_totals(survey, days).groupby("establishment_id"):
        last, more = rows.iloc[-1], f" So it is with {len(rows) - 1} more of its totals." if len(rows) > 1 else ""
        message = (
            f"its {last.variable.replace('_', ' ')} in {last.month} add up to {last.filled:,.1f}, not to the "
            f"{last.given:,.0f} given, which do not fit the filled nights.{more}"
        )
        notes.append(Note("warning", "total not met", str(name), message))
    return notes
