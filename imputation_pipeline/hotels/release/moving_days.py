"""What the calendar does to a change on the year before."""

import calendar
from datetime import date, timedelta

from dateutil.easter import easter

from imputation_pipeline.hotels.settings import Settings


def calendar_note(month: str, to_date: bool, settings: Settings) -> str:
    """Say if the month, or the year up to its end, holds more or less of Easter or of February than a year before."""
    year, last = map(int, month.split("-"))
    months, notes = range(1 if to_date else last, last + 1), []

    def easter_days(year: int) -> int:
        holiday = range(-settings.easter_before, settings.easter_after + 1)
        return sum((easter(year) + timedelta(days)).month in months for days in holiday)

    if easter_days(year) != easter_days(year - 1):
        notes.append(
            f"Easter has moved: Easter Sunday fell on {_day(easter(year))} and on {_day(easter(year - 1))}, "
            "which affects the change on the year before."
        )
    leap_years = [one for one in (year, year - 1) if calendar.isleap(one)]
    if leap_years and last == 2:
        notes.append(f"February {leap_years[0]} had 29 days.")
    return " ".join(notes)


def _day(day: date) -> str:
    return f"{day.day} {month_name(f'{day:%Y-%m}')}"


def month_name(month: str) -> str:
    """2024-03 as "March 2024"."""
    return f"{calendar.month_name[int(month[5:])]} {month[:4]}"
