"""Joining freshly filled months to stored ones, so that the identity holds across the boundary."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import or_else, positions
from imputation_pipeline.hotels.survey import DAY, Survey
from imputation_pipeline.hotels.vocabulary import TOLERANCE, UNKNOWN_ORIGIN


@dataclass(frozen=True, eq=False)
class Neighbour:
    """The stored tables of the month before or after those being filled. Only the adjoining day is used."""

    days: pd.DataFrame
    origins: pd.DataFrame | None = None
    draws: pd.DataFrame | None = None

    def last_night(self, survey: Survey, month: pd.Period) -> np.ndarray:
        """Its guests on the night before `month`, establishments × origins; NaN where it has no figures."""
        return self._guests(survey, month.start_time - DAY, "overnight_stays")

    def expected_night(self, survey: Survey, month: pd.Period) -> np.ndarray:
        """The guests that its first day implies for the last night of `month`: N − A + D."""
        first = (month + 1).start_time
        nights, arrivals, departures = (
            self._guests(survey, first, name) for name in ("overnight_stays", "arrivals", "departures")
        )
        expected = nights - arrivals + departures
        if "reclassified" in self._rows(first):
            expected -= or_else(self._guests(survey, first, "reclassified"), 0)
        return np.where(expected < TOLERANCE / 100, 0, expected)

    def fits(self, survey: Survey, date: pd.Timestamp) -> bool:
        """Whether the survey still has every establishment and origin with guests on that stored day."""
        rows = self._rows(date)
        rows = rows[(rows.overnight_stays > 0) | (rows.departures > 0)]
        if not rows.establishment_id.isin(survey.ids).all():
            return False
        if "origin" in rows:
            return bool(rows.origin.isin(survey.origins).all())
        return rows.empty or not survey.has_origins or UNKNOWN_ORIGIN in survey.origins

    def _rows(self, date: pd.Timestamp) -> pd.DataFrame:
        table = self.days if self.origins is None or self.origins.empty else self.origins
        return table[table.date == date]

    def _guests(self, survey: Survey, date: pd.Timestamp, name: str) -> np.ndarray:
        guests = np.zeros((len(survey.ids), max(1, len(survey.origins))))
        if name in self.days and len(self.days) and self.days[name].isna().all():
            return guests * np.nan
        rows = self._rows(date)
        origin = rows.origin if "origin" in rows else pd.Series(UNKNOWN_ORIGIN, rows.index, dtype="str")
        unit = positions(rows.establishment_id, survey.ids)
        column = positions(origin, survey.origins) if survey.has_origins else np.zeros_like(unit)
        known = (unit >= 0) & (column >= 0)
        np.add.at(guests, (unit[known], column[known]), rows[name].to_numpy()[known])
        return guests


def _breaks_total(survey: Survey, month: pd.Period, last_night: np.ndarray) -> np.ndarray:
    """Per establishment: whether the month's total cannot be met if its unreported last night has these guests."""
    totals, days = survey.totals_of(month), survey.rows_of(month)
    if totals is None:
        return np.zeros(len(survey.ids), bool)
    least, most = survey.night_bounds(days)
    least[-1] = most[-1] = last_night
    too_few, too_many = (totals.beyond(bound.sum(axis=0)) for bound in (least, most))
    return survey.whole.missing[days.stop - 1] & ((too_few < -TOLERANCE) | (too_many > TOLERANCE)).any(axis=1)


def conflicts(survey: Survey, month: pd.Period, neighbour: Neighbour, *, is_before: bool) -> pd.DataFrame:
    """The days on the edge of `month` that cannot be joined to the stored month before or after it.

    Columns: `establishment_id`, `date`, and `reported`, which is true where a report is the cause, so that
    `Survey.without` would settle it. Otherwise the frame has changed, and the stored month must be filled again.
    """
    days = survey.rows_of(month)
    edge = days.start if is_before else days.stop - 1
    flows, reported = survey.flows(slice(edge, edge + 1)), survey.whole.reported[edge]
    if not survey.has_flows:
        clash = np.zeros_like(reported)
    elif not neighbour.fits(survey, survey.dates[edge - 1 if is_before else edge + 1]):
        clash, reported = np.ones_like(reported), np.zeros_like(reported)
    elif is_before:
        stored, (least, most) = neighbour.last_night(survey, month), flows.night_before()
        clash = ((stored < least[0] - TOLERANCE) | (stored > most[0] + TOLERANCE)).any(axis=1)
        clash &= ~(survey.recoded[edge] & (np.abs((stored - least[0]).sum(axis=1)) <= TOLERANCE))
    else:
        differs = np.abs(neighbour.expected_night(survey, month) - or_else(flows.nights[0], 0)) > TOLERANCE
        clash = differs.any(axis=1) & ~survey.whole.missing[edge]
        clash |= _breaks_total(survey, month, neighbour.expected_night(survey, month))
        reported = reported & survey.whole.is_open[edge]
    return pd.DataFrame(
        {"establishment_id": survey.ids[clash], "date": survey.dates[edge], "reported": reported[clash]}
    )
