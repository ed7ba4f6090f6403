"""One month's release as it goes out: its figures, what they revise, and the words around them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.questions import wording
from imputation_pipeline.hotels.questions.database import CONFIDENTIAL, FINAL, PROVISIONAL
from imputation_pipeline.hotels.release.moving_days import month_name
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.release.standing import CHANGES, KEY, LEVELS, MONTH, in_order
from imputation_pipeline.months import described, shifted

REVISED_MONTHS = 12
"""A release shows how the figures of so many months before it have moved since they were released."""
CELL = ["breakdown", "group", "indicator"]


@dataclass(frozen=True, eq=False)
class Edition:
    month: str
    table: pd.DataFrame
    """The rows of `RELEASE` up to the month."""
    released: Mapping[str, pd.DataFrame]
    """For each month that has been released, the rows that its files hold."""
    number: int
    """1 for the month's first release."""
    vintage: int
    date: str
    """The day of release, as YYYY-MM-DD."""
    settings: ReleaseSettings

    @cached_property
    def rows(self) -> pd.DataFrame:
        return in_order(self.table[self.table.month == self.month])

    @cached_property
    def revisions(self) -> pd.DataFrame:
        """The figures that differ from the released ones: `KEY`, `earlier`, `value`, and `revision` as a change is."""
        months = [month for month in self.released if shifted(self.month, -REVISED_MONTHS) <= month <= self.month]
        earlier = pd.concat([self.rows[:0], *(self.released[month] for month in months)])
        earlier = earlier[(earlier.period == MONTH) | (earlier.month == self.month)]
        both = earlier[[*KEY, "value"]].rename(columns={"value": "earlier"}).merge(self.table[[*KEY, "value"]]).dropna()
        both = both[~np.isclose(both.earlier, both.value, rtol=0, atol=1e-6)]
        relative = 100 * (both.value / both.earlier.where(both.earlier > 0) - 1)
        in_points = both.indicator.map(lambda name: wording.INDICATORS[name].unit == "%").astype(bool)
        return in_order(both.assign(revision=relative.mask(in_points, both.value - both.earlier).round(2)))

    @property
    def title(self) -> str:
        return f"{self.settings.title}, {month_name(self.month)}"

    @property
    def status(self) -> str:
        return FINAL if (self.rows.status == FINAL).any() else PROVISIONAL

    @property
    def subtitle(self) -> str:
        edition = f" Revised edition {self.number}." if self.number > 1 else ""
        return f"{self.status.capitalize()} figures. Released on {self.date} from vintage {self.vintage}.{edition}"

    @property
    def source(self) -> str:
        return ", ".join(filter(None, (self.settings.publisher, self.settings.title)))

    def period_label(self, period: str) -> str:
        if period == MONTH:
            return month_name(self.month)
        return "Year to date" if self.month.endswith("-01") else f"January to {month_name(self.month)}"

    @property
    def remarks(self) -> list[str]:
        """What is special about this release."""
        remarks = list(self.rows.sort_values("period").note.dropna().head(1))
        if len(self.revisions):
            remarks.append(f"Figures released earlier for {described(self.revisions.month)} have been revised.")
        if (self.rows.period == MONTH).all():
            remarks.append("There is no year to date, because an earlier month of the year has no figures.")
        return remarks

    @property
    def footnotes(self) -> list[str]:
        """How to read the figures."""
        has_intervals, has_changes = (self.rows[name].notna().any() for name in ("low", "change"))
        notes = [
            wording.CHANGE if has_changes else "No changes are given, because the year before has no figures.",
            wording.INTERVAL if has_intervals else "Days that an establishment did not report are estimated (imputed).",
            wording.STATUS,
            "Counts are rounded so that groups add up to their total, and months to the year to date. "
            "The establishments of a year to date are the mean of its months.",
        ]
        if (self.rows.status == CONFIDENTIAL).any():
            notes.append(wording.CONFIDENTIALITY)
        return notes

    @property
    def indicators(self) -> dict[str, wording.Indicator]:
        return {name: wording.INDICATORS[name] for name in self.rows.indicator.unique()}


def still_confidential(table: pd.DataFrame, released: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """`table`, with all that a release has hidden still hidden, and the years to date and changes that would tell it.

    Revised returns can move the choice of cells that protect a sensitive one. Two releases that hid different cells
    would together give it away.
    """
    hidden = pd.concat([table[:0], *released.values()]).query("status == @CONFIDENTIAL and period == @MONTH")
    hidden = hidden[["month", *CELL]].rename(columns={"month": "hidden"})
    pairs = table[KEY].reset_index().merge(hidden, on=CELL)

    def holding(month: pd.Series) -> pd.Series:
        in_year_to_date = (pairs.period != MONTH) & (pairs.hidden <= month) & (pairs.hidden >= month.str[:4])
        return pairs["index"][(pairs.hidden == month) | in_year_to_date]

    table = table.copy()
    table.loc[holding(pairs.month.map(lambda month: shifted(month, -12)).astype("str")), CHANGES] = np.nan
    table.loc[holding(pairs.month), LEVELS + CHANGES] = np.nan
    table.loc[holding(pairs.month), "status"] = CONFIDENTIAL
    return table
