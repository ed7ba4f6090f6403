"""Dates, times and periods as numbers of days, so that methods can use their order."""

import re
import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|(\d\d?[- /])?[A-Za-z]{3,9}[- /](\d\d?, )?\d{4})"
    r"([T ]\d\d?:\d\d.{0,20})?"
)
_PERIOD = r"^(\d{4})[- ]?([QMW])(\d\d?)$"
_DAYS_IN = {"Q": 365.25 / 4, "M": 365.25 / 12, "W": 7}
_EPOCH, _DAY = pd.Timestamp("1970-01-01", tz="UTC"), pd.Timedelta(days=1)


def as_days(cells: pd.Series, date_order: str | None = None) -> NDArray | None:
    """Days since 1970, NaN in the gaps. None unless every reported cell is a date, a time or a period like 2024-Q1."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    if cells.dtype.kind in "biufm":
        return None
    codes, distinct = pd.factorize(cells)
    if not len(distinct):
        return None
    days: NDArray | None
    if pd.api.types.infer_dtype(distinct) in ("date", "datetime", "datetime64"):
        days = _since_epoch(pd.to_datetime(distinct, utc=True))
    else:
        days = _from_text(pd.Series(distinct.astype(str)).str.strip(), date_order)
    return None if days is None else np.append(days, np.nan)[codes]


def _from_text(texts: pd.Series, date_order: str | None) -> NDArray | None:
    if re.match(_PERIOD, texts[0]):
        year, unit, count = (part for _, part in texts.str.extract(_PERIOD).items())
        days = (year.astype(float) - 1970) * 365.25 + (count.astype(float) - 1) * unit.map(_DAYS_IN).astype(float)
        return None if days.isna().any() else days.to_numpy()
    if not _DATE.fullmatch(texts[0]):
        return None
    for layout in _layouts(texts[0], date_order):
        moments = pd.to_datetime(texts, format=layout, errors="coerce", utc=True)
        if moments.notna().all():
            return _since_epoch(pd.DatetimeIndex(moments))
    return None


def _layouts(example: str, date_order: str | None) -> list[str]:
    """The ways to read a column, in the order in which they are tried. Unless told, the day comes first."""
    order = "ymd" if example[:4].isdecimal() else date_order
    orders = [order == "dmy"] if order else [True, False]
    with warnings.catch_warnings(action="ignore"):  # pandas warns when only the other order fits
        guessed = [guess_datetime_format(example, dayfirst=is_day_first) for is_day_first in orders]
    short = [sign.join(["%d", "%m", "%y"] if first else ["%m", "%d", "%y"]) for first in orders for sign in "/.-"]
    return ["ISO8601", *filter(None, guessed), *short, "%b %Y", "%B %Y", "%b-%Y"]


def _since_epoch(moments: pd.DatetimeIndex) -> NDArray:
    return np.asarray((moments - _EPOCH) / _DAY, dtype=float)
