"""Days as they are written. A date has a reading for each order of day and month that makes it a real day."""

import datetime
import functools
import re
from typing import Any

import numpy as np

from imputation_pipeline.files.naming import header_key

ORDERS = ("dmy", "mdy")

# English, Spanish, French, German, Portuguese and Italian. Three letters or more that start one month stand for it.
_MONTHS = (
    "january enero janvier januar janeiro gennaio",
    "february febrero fevrier februar fevereiro febbraio",
    "march marzo mars marz marco maerz mrz",
    "april abril avril aprile",
    "may mayo mai maio maggio",
    "june junio juin juni junho giugno",
    "july julio juillet juli julho luglio",
    "august agosto aout",
    "september septiembre septembre setembro settembre",
    "october octubre octobre oktober outubro ottobre",
    "november noviembre novembre novembro",
    "december diciembre decembre dezember dezembro dicembre",
)
_TIME = re.compile(
    r"(?:T|,?\s+)(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[ap]\.?\s?m\.?)?"
    r"\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)(?:[-/]|\. ?)(\d\d?)(?:[-/]|\. ?)(\d{4}|\d\d)\.?")
_DAY_NAME = re.compile(
    r"(?:[a-z]+_)?(?P<day>\d\d?)(?:st|nd|rd|th|er)?_?(?:de_)?(?P<month>[a-z]+)_?(?:de_)?(?P<year>\d+)"
)
_NAME_DAY = re.compile(r"(?:[a-z]+_)?(?P<month>[a-z]+)_(?P<day>\d\d?)(?:st|nd|rd|th)?_(?P<year>\d{4})")
_SERIAL = re.compile(r"\d{5}(?:[.,]0*)?")
_SERIALS = range(18_264, 73_051)  # 1950 to 2099
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_FIRST_YEAR = 1800


def readings(cell: Any) -> dict[str, datetime.date]:
    """The cell's day under each order that can read it: 13/03/2016 has one reading, 03/04/2016 has two that differ."""
    if isinstance(cell, datetime.datetime):
        return dict.fromkeys(ORDERS, cell.date()) if cell.time() == datetime.time() else {}
    if isinstance(cell, datetime.date):
        return dict.fromkeys(ORDERS, cell)
    if isinstance(cell, int | float | np.number) and float(cell).is_integer():
        cell = str(int(cell))
    return _written(cell.strip()) if isinstance(cell, str) else {}


def has_time(cell: Any) -> bool:
    return isinstance(cell, datetime.datetime) or (isinstance(cell, str) and bool(_TIME.search(cell.strip())))


def is_serial(cell: Any) -> bool:
    return bool(_SERIAL.fullmatch(str(cell).strip()))


@functools.lru_cache(maxsize=8192)
def _written(text: str) -> dict[str, datetime.date]:
    if time := _TIME.search(text):
        half = (time["half"] or "")[:1].lower()
        if int(time["hour"]) != (12 if half else 0) or half == "p" or time["rest"].strip("0:.,"):
            return {}
        text = text[: time.start()]
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = found.groups()
        days = {"dmy": _day(year, second, first), "mdy": _day(year, first, second)}
        return {order: day for order, day in days.items() if day}
    day = None
    if found := _YEAR_FIRST.fullmatch(text):
        day = _day(*filter(None, found.groups()))
    elif _SERIAL.fullmatch(text):
        day = _SERIAL_ZERO + datetime.timedelta(int(text[:5])) if int(text[:5]) in _SERIALS else None
    elif found := _DAY_NAME.fullmatch(header_key(text)) or _NAME_DAY.fullmatch(header_key(text)):
        months = [
            number
            for number, names in enumerate(_MONTHS, 1)
            if len(found["month"]) > 2 and any(name.startswith(found["month"]) for name in names.split())
        ]
        day = _day(found["year"], months[0], found["day"]) if len(months) == 1 else None
    return dict.fromkeys(ORDERS, day) if day else {}


def _day(year: str, month: str | int, day: str) -> datetime.date | None:
    full = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
    try:
        return datetime.date(full, int(month), int(day)) if full >= _FIRST_YEAR else None
    except (ValueError, OverflowError):
        return None
