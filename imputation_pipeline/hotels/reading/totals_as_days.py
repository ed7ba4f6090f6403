"""Recognise a month's total that was entered among the daily returns."""

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.arrays import day_numbers, positions
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.results import Note
from imputation_pipeline.schemas import typed

GUESTS_PER_BED = 2
"""More than this in one night is too many for extra beds."""


def totals_among_days(rows: pd.DataFrame, frame: Frame) -> np.ndarray:
    """Which raw returns hold a month's total. Raises `InputError` if most of the survey does.

    Such a day is its establishment's only one in the month, is dated on the month's first or last day, and has far
    more guests than beds. Where an establishment mostly reports like that, its quiet months count too.
    """
    unit = positions(rows.establishment_id, frame.ids)
    usable = np.flatnonzero((unit >= 0) & rows.date.notna().to_numpy() & (rows.overnight_stays.to_numpy() >= 0))
    months = _establishment_months(rows, usable, unit[usable], frame)
    too_full = months.is_lone & (months.nights > GUESTS_PER_BED * months.beds)
    if too_full.sum() > len(months) / 2:
        raise _all_are_totals(rows, usable, months[too_full])

    day_of_month = months.first_day.dt.day
    on_edge = months.is_lone & ((day_of_month == 1) | months.first_day.dt.is_month_end) & ~_continues(months)
    as_a_rule = (on_edge & too_full).groupby(months.unit).transform("mean") > 0.5
    chosen = months[on_edge & (too_full | as_a_rule)]
    found = np.zeros(len(rows), bool)
    if len(chosen):
        days = pd.MultiIndex.from_arrays([unit, rows.date])
        found = days.isin(pd.MultiIndex.from_frame(chosen[["unit", "first_day"]]))
    return found & ~rows.unreadable.to_numpy()


def as_totals(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """Those raw returns in the columns of `MONTHLY_TOTALS`, with a warning for each establishment."""
    totals = typed(rows.assign(month=rows.date.dt.strftime("%Y-%m")), schemas.MONTHLY_TOTALS)
    notes = []
    for name, own in totals.groupby("establishment_id"):
        first, more = own.iloc[0], own.month.nunique() - 1
        message = (
            f"Its only day in {first.month} ({first.file}, row {first.row}) is taken for the month's total"
            f"{f', and likewise in {more} more of its months' if more else ''}, since no night has so many guests. "
            "Give such figures in monthly_totals.csv."
        )
        notes.append(Note("warning", "monthly total given as a day", str(name), message))
    return totals, notes


def _establishment_months(rows: pd.DataFrame, usable: np.ndarray, unit: np.ndarray, frame: Frame) -> pd.DataFrame:
    """A row for each establishment and month with a return, in that order."""
    dates = rows.date.to_numpy()[usable]
    days = pd.DataFrame(
        {
            "key": unit.astype(np.int64) * 2**20 + dates.astype("datetime64[M]").view(np.int64),
            "unit": unit,
            "date": dates,
            "nights": rows.overnight_stays.to_numpy()[usable],
            "position": np.arange(len(usable)),
        },
        copy=False,
    )
    months = days.groupby("key").agg(
        unit=("unit", "first"),
        first_day=("date", "min"),
        last_day=("date", "max"),
        nights=("nights", "sum"),
        position=("position", "first"),
    )
    beds = frame.establishments.beds.groupby(frame.units).max().to_numpy()
    return months.assign(beds=beds[months.unit], is_lone=months.first_day == months.last_day)


def _continues(months: pd.DataFrame) -> np.ndarray:
    """Whether the month's reports join a run of days in the month before or after, as a week across its end does."""
    first, last, unit = day_numbers(months.first_day), day_numbers(months.last_day), months.unit.to_numpy()
    joined = (unit[1:] == unit[:-1]) & (first[1:] == last[:-1] + 1)
    continues = np.zeros(len(months), bool)
    continues[1:] |= joined
    continues[:-1] |= joined
    return continues


def _all_are_totals(rows: pd.DataFrame, usable: np.ndarray, months: pd.DataFrame) -> InputError:
    example = months.iloc[0]
    row = rows.iloc[usable[example.position]]
    return InputError(
        f"these look like monthly totals: '{row.establishment_id}' has one day in {example.first_day:%Y-%m}, with "
        f"{example.nights:,.0f} guests in {example.beds:g} beds, and most other returns are like it",
        file=row.file,
        row=None if pd.isna(row.row) else int(row.row),
        column="overnight_stays",
        remedy="Give them in monthly_totals.csv, with the columns establishment_id, month and overnight_stays.",
    )
