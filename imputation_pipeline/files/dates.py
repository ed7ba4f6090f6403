"""Days as they are written. A date has a reading for each order of day and month that makes it a real day."""

import datetime
import functools
import re
from typing import Any, NamedTuple

import numpy as np

from imputation_pipeline.files.words import Words, header_key, words_of

ORDERS = ("dmy", "mdy")

_TIME = re.compile(
    r"(?:T|,?\s)(?P<hour>[01]?\d|2[0-4])[:h](?P<rest>[0-5]\d(?::\d\d(?:[.,]\d+)?)?)\s?(?P<half>[ap]\.?\s?m\.?|h|uhr)?"
    r"\s?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = r"(?P<weekday>[^\W\d_]+(?:-feira)?)"
_WEEKDAY_FIRST = re.compile(rf"{_WEEKDAY}[\s.,]+(?P<date>\d+[-/.] ?\d+[-/.] ?\d+\.?)")
_WEEKDAY_LAST = re.compile(rf"(?P<date>\d+[-/.] ?\d+[-/.] ?\d+\.?)[\s,(]+{_WEEKDAY}[.)]*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)(?:[-/]|\. ?)(\d\d?)(?:[-/]|\. ?)(\d{4}|\d\d)\.?")
_WITH_MONTH_NAME = [
    re.compile(pattern)
    for pattern in (
        r"(?:[a-z]+_){0,2}(?P<day>\d\d?)(?:st|nd|rd|th|er|o)?_?(?:de_)?(?P<month>[a-z]+)_?(?:de_)?(?P<year>\d+)",
        r"(?:[a-z]+_)?(?P<month>[a-z]+)_(?P<day>\d\d?)(?:st|nd|rd|th)?_(?P<year>\d{4})",
        r"(?P<year>\d{4})(?:e?ko)?_(?P<month>[a-z]+?)(?:ren|k)?_(?P<day>\d\d?)a?",
    )
]
_YEAR = r"(?:19|20)\d\d"
_FULL_DATE = re.compile(rf"(?<!\d)({_YEAR}([-/.])\d\d\2\d\d|\d\d?([-/.])\d\d?\3{_YEAR}|{_YEAR}[01]\d[0-3]\d)(?!\d)")
_MONTH_IN_FIGURES = re.compile(
    rf"(?<![^\W_])(?:({_YEAR})(?:[-/._ mM]?(0[1-9]|1[0-2])|[-/]([1-9]))"
    rf"|(0[1-9]|1[0-2]|[1-9](?=/))[-/._]({_YEAR}))(?!\d)"
)
_SERIAL = re.compile(r"\d{5}(?:[.,]\d*)?")
_SERIALS = range(18_264, 73_051)  # 1950 to 2099
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_FIRST_YEAR = 1800
_LONGEST = 60


def readings(cell: Any, words: Words | None = None) -> dict[str, datetime.date]:
    """The cell's day under each order that can read it: 13/03/2016 has one reading, 03/04/2016 has two that differ."""
    if isinstance(cell, datetime.date):
        return dict.fromkeys(ORDERS, cell.date() if isinstance(cell, datetime.datetime) else cell)
    if isinstance(cell, int | float | np.number):
        cell = str(int(cell) if float(cell).is_integer() else cell)
    if not isinstance(cell, str) or len(cell.strip()) > _LONGEST:
        return {}
    return _written(" ".join(cell.split()), words or words_of())


def has_time(cell: Any) -> bool:
    """Whether the cell holds a time of day other than midnight."""
    if isinstance(cell, datetime.datetime):
        return cell.time() != datetime.time()
    time = _TIME.search(cell.strip()[-_LONGEST:]) if isinstance(cell, str) else None
    return time is not None and not _is_midnight(time)


def is_serial(cell: Any) -> bool:
    return bool(_SERIAL.fullmatch(str(cell).strip()))


def _is_midnight(time: re.Match[str]) -> bool:
    half = (time["half"] or "")[:1].lower()
    return int(time["hour"]) == (12 if half == "a" else 0) and half != "p" and not time["rest"].strip("0:.,")


@functools.lru_cache(maxsize=8192)
def _written(text: str, words: Words) -> dict[str, datetime.date]:
    if time := _TIME.search(text):
        is_universal = time["zone"] and not time["zone"].upper().strip("ZUTCGM+-0:")
        if is_universal and int(time["hour"]) >= 12 and not time["rest"].strip("0:.,"):
            return {}  # midnight further east, where it is already the next day
        text = text[: time.start()]
    if found := _WEEKDAY_FIRST.fullmatch(text) or _WEEKDAY_LAST.fullmatch(text):
        weekdays = words.weekdays(found["weekday"])
        return {order: day for order, day in _in_figures(found["date"]).items() if day.isoweekday() in weekdays}
    return _in_figures(text) or _with_month_name(text, words)


def _in_figures(text: str) -> dict[str, datetime.date]:
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = found.groups()
        days = {"dmy": _day(year, second, first), "mdy": _day(year, first, second)}
        return {order: day for order, day in days.items() if day}
    day = None
    if found := _YEAR_FIRST.fullmatch(text):
        day = _day(*filter(None, found.groups()))
    elif _SERIAL.fullmatch(text) and int(text[:5]) in _SERIALS:
        day = _SERIAL_ZERO + datetime.timedelta(int(text[:5]))
    return dict.fromkeys(ORDERS, day) if day else {}


def _with_month_name(text: str, words: Words) -> dict[str, datetime.date]:
    for pattern in _WITH_MONTH_NAME:
        if (found := pattern.fullmatch(header_key(text))) and (month := words.month(found["month"])):
            day = _day(found["year"], month, found["day"])
            return dict.fromkeys(ORDERS, day) if day else {}
    return {}


def _day(year: str, month: str | int, day: str) -> datetime.date | None:
    full = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
    try:
        return datetime.date(full, int(month), int(day)) if full >= _FIRST_YEAR else None
    except (ValueError, OverflowError):
        return None


class Period(NamedTuple):
    day: str | None
    year: int | None
    month: int | None
    rest: str
    """The text without them."""


def period_within(text: str, words: Words) -> Period:
    """A day, or a month and year, somewhere in a title or name. A month's name may be cut short only if it is alone."""
    if found := _FULL_DATE.search(text):
        return Period(found[0], None, None, text.replace(found[0], " "))
    if found := _MONTH_IN_FIGURES.search(text):
        month, year = sorted(int(number) for number in found.groups() if number)
        return Period(None, year, month, text.replace(found[0], " "))
    years = set(re.findall(rf"(?<!\d){_YEAR}(?!\d)", text))
    names = re.findall(r"[^\W\d_]+", text)
    months = {name: number for name in names if (number := words.month(name, in_full=len(names) > 1))}
    rest = re.sub("|".join(map(re.escape, (*years, *months))), " ", text) if years or months else text
    only_month = next(iter(months.values())) if len(set(months.values())) == 1 else None
    return Period(None, int(years.pop()) if len(years) == 1 else None, only_month, rest)


def year_and_month(text: str, words: Words) -> tuple[int | None, int | None]:
    """Of a cell that is known to name a month or a year: 2024-03, March 2024, Mar-24, 3, 2024, or a day."""
    if days := set(readings(text, words).values()):
        day = min(days, key=lambda day: day.day)  # of 01/03/2024, the first of March
        return (day.year, day.month) if len(days) == 1 or day.day == 1 else (None, None)
    if re.fullmatch(r"[mM]?(0?[1-9]|1[0-2])", text):
        return None, int(text.lstrip("mM"))
    short = re.fullmatch(r"([^\W\d_]+)\W+(\d\d)", text)
    found = period_within(f"{short[1]} 20{short[2]}" if short else re.sub(r"^(\d)[., ](\d{3})$", r"\1\2", text), words)
    return found.year, found.month
