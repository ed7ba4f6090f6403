"""Put a date together from a day, a month and a year that stand in several columns or outside the table."""

import re

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import dates
from imputation_pipeline.files.context import Context
from imputation_pipeline.files.grid import Grid, as_objects, distinct, from_objects, listed, sample
from imputation_pipeline.files.labels import is_missing_mark, label
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.numbers import readings

DAY = "day"
_NUMBER = r"(?P<day>0?[1-9]|[12]\d|3[01])"
_DAY_NUMBER = [
    re.compile(rf"(?:(?P<word>[^\W\d_]+)[\W_]*)?{_NUMBER}(?:\.|st|nd|rd|th)?"),
    re.compile(rf"{_NUMBER}[\W_]+(?:de )?(?P<word>[^\W\d_]+)\W*"),
    re.compile(rf"(?P<word>.*\d{{4}}\S*) {_NUMBER}"),
]
_WITHOUT_YEAR = re.compile(r"(\d\d?)([-/.])(\d\d?)\.?")


def is_day(text: str, wanted: Wanted) -> bool:
    """Whether a header or cell names a day, in full or in part: 13, d13, Wed 13, 13 March, 13/03."""
    is_date = bool(dates.readings(text, wanted.words)) and not (text.isdecimal() and len(text) < 5)
    return is_date or bool(_WITHOUT_YEAR.fullmatch(text)) or _day_and_word(text, wanted) is not None


def holds_days(grid: Grid, position: int, wanted: Wanted) -> bool:
    texts = [label(value).strip().removesuffix(".0") for value in sample(grid.columns[position], 12)]
    return not texts or any(is_day(text, wanted) for text in texts)


def _day_and_word(text: str, wanted: Wanted) -> tuple[int, str] | None:
    """The day of the month, and the weekday or month beside it."""
    for pattern in _DAY_NUMBER if len(text) < 40 else []:
        if found := pattern.fullmatch(text):
            word = found["word"] or ""
            if not word or word.lower() == "x" or wanted.means(word, DAY):
                return int(found["day"]), ""
            if wanted.words.weekdays(word) or dates.year_and_month(word, wanted.words)[1]:
                return int(found["day"]), word
    return None


def complete_dates(grid: Grid, wanted: Wanted, context: Context) -> None:
    """Leaves a grid alone if it has a column of whole dates, or no days at all."""
    assert wanted.period is not None
    if (found := _date_columns(grid, wanted)) is None:
        return
    used = [position for position in found if position is not None]
    written = _Dates(wanted, context).of(*(_texts(grid, position) for position in found))

    headers = listed([grid.headers[position] for position in used])
    grid.account.fact(f"date from {headers}")
    if len(used) > 1:
        grid.account.note("date put together", f"The date was made of {headers}.")
    grid.remove(used)
    grid.put(wanted.period.name, from_objects(written))
    _drop_days_past_the_month(grid, written, wanted)


def _date_columns(grid: Grid, wanted: Wanted) -> tuple[int | None, int | None, int] | None:
    """The positions of the year, the month and the day, unless the dates are whole or no column holds days."""
    assert wanted.period is not None
    dated = wanted.places(grid.headers).get(wanted.period, [])
    if len(dated) > 1 or any(_holds_whole_dates(grid, at, wanted) for at in dated):
        return None
    day = next((at for at in (*_meaning(grid, DAY, wanted), *dated) if holds_days(grid, at, wanted)), None)
    if day is None or not sample(grid.columns[day]):
        return None
    month = next((at for at in (*_meaning(grid, "month", wanted), *dated) if at != day), None)
    return next(iter(_meaning(grid, "year", wanted)), None), month, day


def _holds_whole_dates(grid: Grid, position: int, wanted: Wanted) -> bool:
    return any(dates.readings(value, wanted.words) for value in sample(grid.columns[position]))


def _meaning(grid: Grid, name: str, wanted: Wanted) -> list[int]:
    return [position for position, header in enumerate(grid.headers) if wanted.means(header, name)]


def _texts(grid: Grid, position: int | None) -> np.ndarray:
    if position is None:
        return np.full(len(grid.rows), None, object)
    values, codes = distinct(grid.columns[position])
    return np.array([label(value).strip().removesuffix(".0") for value in values], object)[codes]


class _Dates:
    """Writes each day out in full. What makes no date is left as text, to be reported with its row."""

    def __init__(self, wanted: Wanted, context: Context) -> None:
        self._wanted, self._context = wanted, context
        self._outside: dict[str, int] = {}

    def of(self, years: np.ndarray, months: np.ndarray, days: np.ndarray) -> np.ndarray:
        codes, triples = pd.factorize(np.fromiter(zip(years, months, days, strict=True), object, len(days)))
        return np.array([self._written(*triple) for triple in triples], object)[codes]

    def _written(self, year_cell: str | None, month_cell: str | None, day_cell: str) -> str | None:
        if found := _WITHOUT_YEAR.fullmatch(day_cell):
            written = self._with_year(found[1], found[2], found[3], year_cell, month_cell)
        elif parts := _day_and_word(day_cell, self._wanted):
            written = self._with_year_and_month(*parts, year_cell, month_cell)
        else:
            written = None
        return written or " ".join(filter(None, (year_cell, month_cell, day_cell))) or None

    def _with_year(
        self, first: str, mark: str, second: str, year_cell: str | None, month_cell: str | None
    ) -> str | None:
        """A cell such as 13/03. The order of its day and month is settled later."""
        year, _ = self._in_cells(year_cell, month_cell)
        if not year and year_cell is None:
            year = self._from_outside("year")
        return f"{first}{mark}{second}{mark}{year}" if year else None

    def _with_year_and_month(self, day: int, word: str, year_cell: str | None, month_cell: str | None) -> str | None:
        """A cell such as 13, Wed 13 or 13 March."""
        year, month = self._in_cells(year_cell, month_cell)
        if word and not self._is_weekday(word, has_month=month_cell is not None):
            own_year, month = dates.year_and_month(word, self._wanted.words)
            year = own_year or year
        if not month and month_cell is None:
            month = self._from_outside("month")
        if month and not year and year_cell is None:
            year = self._from_outside("year")
        return f"{year}-{month:02}-{day:02}" if year and month else None

    def _in_cells(self, year_cell: str | None, month_cell: str | None) -> tuple[int | None, int | None]:
        """The year and the month that the row gives. A cell is None if the table has no such column."""
        year, month = dates.year_and_month(month_cell or "", self._wanted.words)
        if not year and year_cell is not None:
            year, _ = dates.year_and_month(f"20{year_cell}" if len(year_cell) == 2 else year_cell, self._wanted.words)
        return year, month

    def _is_weekday(self, word: str, has_month: bool) -> bool:
        """'Mar 13' is a Tuesday in Spanish, if something else gives the month."""
        if not self._wanted.words.weekdays(word):
            return False
        return has_month or not self._wanted.words.month(word) or self._context.states("month")

    def _from_outside(self, name: str) -> int:
        if name not in self._outside:
            if (stated := self._context.fact(name)) is None:
                raise InputError(
                    f"has days of the month, but nothing gives their {name}",
                    file=self._context.grid.account.file,
                    remedy="Add the columns year and month, or a line 'Month: 2024-03' above the table, or put "
                    "2024-03 in the name of the file or sheet.",
                )
            self._outside[name] = int(stated)
        return self._outside[name]


def _drop_days_past_the_month(grid: Grid, written: np.ndarray, wanted: Wanted) -> None:
    """A form has 31 days. Those that the month lacks are no fault if they hold nothing, or zero."""
    codes, texts = pd.factorize(written)
    beyond = [bool(re.fullmatch(r"\d{4}-\d\d-(29|30|31)", text)) and not dates.readings(text) for text in texts]
    unused = np.array([*beyond, False])[codes]
    for header, cells in zip(grid.headers, grid.columns, strict=True) if unused.any() else []:
        if wanted.figure_named(header):
            unused[unused] = [_says_nothing(label(cell).strip()) for cell in as_objects(cells)[unused]]
    if unused.any():
        grid.keep(~unused)


def _says_nothing(text: str) -> bool:
    return is_missing_mark(text) or text.lower() == "x" or 0 in readings(text).values()
