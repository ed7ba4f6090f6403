"""Give a column its kind. Each distinct value is read once, and a cell that cannot be read becomes a fault."""

import datetime
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import dates, numbers
from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.conventions import DATE_ORDER, DECIMAL, Readings, settle, successive_days, whole_counts
from imputation_pipeline.files.flags import without_flags
from imputation_pipeline.files.grid import Cells, Grid, distinct, listed
from imputation_pipeline.files.labels import (
    WORD_MARKS,
    as_categories,
    as_labels,
    is_missing_mark,
    label,
    note_marks,
)
from imputation_pipeline.files.words import words_of
from imputation_pipeline.settings import Reading

_MONTH = "a month and not a day, so these look like monthly totals"
_UNIVERSAL_TIME = "a full hour in universal time, which may be midnight of the next day"
_OTHER_WEEKDAY = "a date that does not fall on the weekday beside it"
_REMEDIES = {
    "not a number": "Correct it, or list it under `missing` (--missing) if it marks a gap.",
    "not a whole number": "Correct it.",
    "not a date": "Write it as 2016-03-01.",
    _MONTH: "This table needs a row for each day. Totals of whole months belong in monthly_totals.csv.",
    _UNIVERSAL_TIME: "Give the local day alone.",
    _OTHER_WEEKDAY: "Correct the date or the weekday.",
    "a decimal mark unlike the rest of its column": "Write all numbers of a column in one way.",
    "day and month in another order than the rest of its column": "Write all dates of a column in one way.",
}
_IDENTIFIER = r"^(0\d+(\.\d+)?|[+-]?\d{16,})$"
"""Digits that a number would not keep: a leading zero, or more than a float holds."""
_WITH_UNIT = re.compile(r"-?[$€£]\s?[\d.,]+|-?\d[\d.,]*(\s?[%$€£]|\s[A-Za-z]{1,3})")
_EXACT = 1e15
_MEASURED = 10
"""A column with this many different numbers holds measurements, not codes."""


class Fault(NamedTuple):
    positions: np.ndarray
    values: list[str]
    reason: str
    remedy: str


@dataclass
class Converter:
    """Reads one column of a grid."""

    grid: Grid
    position: int
    column: Column
    reading: Reading
    faults: list[Fault] = field(default_factory=list)

    @property
    def cells(self) -> Cells:
        return self.grid.columns[self.position]

    @property
    def header(self) -> str:
        return self.grid.headers[self.position]

    def convert(self) -> Any:
        """An array that may be written to, or else the caller's own column, which pandas copies on a write."""
        values, cells = self._converted(), self.cells
        if isinstance(cells, pd.Series) and values.dtype == cells.dtype:
            is_view = isinstance(values, np.ndarray) and np.may_share_memory(values, cells.to_numpy())
            if is_view or values is cells.array:
                return cells.set_axis(self.grid.rows)
        return values.copy() if isinstance(values, np.ndarray) and not values.flags.writeable else values

    def _converted(self) -> Any:
        kind = self.column.kind
        if kind == "date":
            return self._dates()
        if kind == "integer":
            return self._integers()
        values = self._numbers(or_text=kind == "auto") if kind in ("number", "count", "auto") else None
        if values is None:
            if kind == "auto":
                self._note_units()
            further = None if kind == "code" else self.reading.missing
            labelled = as_categories if self.column.role in ("unit", "part") else as_labels
            return labelled(self.cells, self.header, further, self.grid.account)
        return values

    def _numbers(self, or_text: bool) -> np.ndarray | None:
        """Floats, or None if `or_text` and the column is one of labels."""
        cells = self.cells
        if not isinstance(cells, pd.Series):
            return self._numbers_in_text(cells, or_text)
        if or_text and (isinstance(cells.dtype, pd.CategoricalDtype) or cells.dtype.kind in "mM"):
            return None
        return self._stored_numbers(cells, or_text) if cells.dtype.kind in "biuf" else self._written_numbers(or_text)

    def _numbers_in_text(self, cells: pa.ChunkedArray, or_text: bool) -> np.ndarray | None:
        """All at once if every cell is a plain number, and otherwise value by value."""
        given = self.reading.decimal
        point_is_decimal = self.grid.point_is_decimal and given != "," and self.column.kind != "count"
        plain = numbers.plain_numbers(cells, point_is_decimal)
        if plain is None or (given and plain[1] not in (given, None)):
            return None if or_text and self._starts_with_words() else self._written_numbers(or_text)
        values, mark = plain
        if or_text and self._holds_identifiers(values):
            return None
        if mark:
            self.grid.account.fact(DECIMAL.names[mark])
        return self._without_declared(values)

    def _stored_numbers(self, cells: pd.Series, or_text: bool) -> np.ndarray | None:
        """Whole numbers that are too long for a float are identifiers."""
        values = cells.to_numpy(float, na_value=np.nan) if cells.dtype != float else cells.to_numpy()
        if or_text and cells.dtype.kind in "iu" and (np.abs(values) >= _EXACT).any():
            return None
        return self._without_declared(self._without(values, np.isinf(values), "not a number"))

    def _note_units(self) -> None:
        head = self.cells.iloc[:500] if isinstance(self.cells, pd.Series) else self.cells[:500]
        first = {cell.strip() for cell in distinct(head)[0] if isinstance(cell, str)}
        if len(amounts := sorted(filter(_WITH_UNIT.fullmatch, first))) >= _MEASURED:
            message = f"Column {self.header} was read as text, because of units as in '{amounts[0]}'. Remove them."
            self.grid.account.note("numbers read as text", message, "warning")

    def _starts_with_words(self) -> bool:
        first = [cell for cell in self.cells[:500].to_pylist() if cell and not self._is_missing(cell, words=True)]
        return len(first) > 20 and not any(numbers.readings(cell.split()[0]) for cell in set(first) if cell.strip())

    def _holds_identifiers(self, values: np.ndarray) -> bool:
        if max(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0)) >= _EXACT:
            return bool(pc.any(pc.match_substring_regex(self.cells, _IDENTIFIER)).as_py())
        return any(map(_has_leading_zero, self.cells.chunks))

    def _written_numbers(self, or_text: bool) -> np.ndarray | None:
        written, codes = distinct(self.cells)
        values, flags = without_flags(written, is_sure=not or_text)
        read = [{} if self._is_declared(value) else numbers.readings(value) for value in values]
        words = not or_text or sum(map(bool, read)) >= _MEASURED
        missing = np.array([not ways and self._is_missing(v, words) for v, ways in zip(values, read, strict=True)])
        if or_text and self._is_text(values, read, missing, codes):
            return None
        customary = "." if self.grid.point_is_decimal and not any("," in str(value) for value in values) else None
        likely = whole_counts(read, self.grid.point_is_decimal) if self.column.kind == "count" else None
        mark = settle(
            DECIMAL,
            values,
            read,
            codes,
            self.grid,
            self.position,
            given=self.reading.decimal,
            customary=customary,
            likely=likely,
        )
        if flags:
            message = f"Column {self.header}: the values were read without their flags ({listed(sorted(flags), 12)})."
            self.grid.account.fact("Eurostat's flags")
            self.grid.account.note("flags taken off", message)
        self._report(values, read, missing, codes, mark, "not a number", "a decimal mark unlike the rest of its column")
        return self._without_declared(np.array([ways.get(mark, np.nan) for ways in read])[codes])

    def _is_text(self, values: list[Any], read: list[Readings], missing: np.ndarray, codes: np.ndarray) -> bool:
        """Labels, unless all are numbers but for a stray cell or two among measurements."""
        readable = np.array([bool(ways) for ways in read])
        if any(isinstance(value, bool) for value in values) or any(
            re.search(_IDENTIFIER, label(value).strip()) for value in values if not isinstance(value, float)
        ):
            return True
        stray = ~readable & ~missing
        strays, figures = stray[codes].sum(), readable[codes].sum()
        if not strays or (readable.sum() >= _MEASURED and strays <= max(1, figures / 50)):
            return False
        if figures > strays and (readable.sum() >= _MEASURED or strays == 1):
            examples = listed([repr(label(values[at])) for at in np.flatnonzero(stray)[:3]])
            self.grid.account.note(
                "numbers read as text",
                f"Column {self.header} is mostly numbers but was read as text, because of {examples} (first in row "
                f"{self.grid.rows[np.argmax(stray[codes])]}). Correct such cells, or list them under `missing`.",
                "warning",
            )
        return True

    def _integers(self) -> Any:
        cells = self.cells
        if isinstance(cells, pd.Series) and cells.dtype in (np.int64, "Int64") and not self.reading.missing:
            return cells.array if cells.dtype == "Int64" else pd.array(cells.to_numpy(), "Int64")
        values = np.asarray(self._numbers(or_text=False))
        values = self._without(values, (values % 1 > 0) | (np.abs(values) > 2**53), "not a whole number")
        empty = np.isnan(values)
        return pd.arrays.IntegerArray(np.where(empty, 0, values).astype(np.int64), empty)

    def _dates(self) -> np.ndarray:
        cells = self.cells
        if not (isinstance(cells, pd.Series) and pd.api.types.is_datetime64_any_dtype(cells.dtype)):
            return self._written_dates()
        moments = (cells.dt.tz_localize(None) if cells.dt.tz else cells).to_numpy()
        ticks = np.datetime64(1, "D").astype(moments.dtype).view(np.int64)  # in a day
        if ((moments.view(np.int64) % ticks != 0) & ~np.isnat(moments)).any():
            moments = self._days_of(moments, is_universal=str(cells.dt.tz) == "UTC")
        return moments.astype("datetime64[s]", copy=cells.dt.tz is not None)

    def _written_dates(self) -> np.ndarray:
        values, codes = distinct(self.cells)
        words = words_of(self.reading.words)
        read = [{} if self._is_declared(value) else dates.readings(value, words) for value in values]
        if timed := [value for value, ways in zip(values, read, strict=True) if ways and dates.has_time(value)]:
            self._note_time(timed[0])
        missing = np.array([not ways and self._is_missing(v, words=True) for v, ways in zip(values, read, strict=True)])
        self._check_not_half_converted(values, read, codes)
        order = self._date_order(values, read, codes)
        self._note_serials(values, read, order)
        other_order = "day and month in another order than the rest of its column"
        self._report(values, read, missing, codes, order, "not a date", other_order)
        return np.array([ways.get(order) for ways in read], "datetime64[D]").astype("datetime64[s]").take(codes)

    def _date_order(self, values: list[Any], read: list[Readings], codes: np.ndarray) -> str:
        doubtful = [str(value) for value, ways in zip(values, read, strict=True) if len(set(ways.values())) > 1]
        have_points = all("." in text[:3] for text in doubtful)
        return settle(
            DATE_ORDER,
            values,
            read,
            codes,
            self.grid,
            self.position,
            given=self.reading.date_order,
            customary="dmy" if have_points else None,
            likely=successive_days(read) if self.column.role == "period" and not have_points else None,
        )

    def _note_serials(self, values: list[Any], read: list[Readings], order: str) -> None:
        serial = next((at for at, value in enumerate(values) if read[at] and dates.is_serial(value)), None)
        if serial is not None:
            number, day = label(values[serial]), read[serial][order]
            message = f"Column {self.header}: {number} was read as Excel's number for the date {day}."
            self.grid.account.note("numbers read as dates", message)

    def _days_of(self, moments: np.ndarray, is_universal: bool) -> np.ndarray:
        days = moments.astype("datetime64[D]")
        hours = (moments - days) / np.timedelta64(1, "h")
        self._note_time(pd.Timestamp(moments[np.argmax(hours > 0)]))
        return self._without(days, (hours >= 12) & (hours % 1 == 0) & is_universal, _UNIVERSAL_TIME)

    def _note_time(self, example: object) -> None:
        self.grid.account.note(
            "time of day passed over", f"Column {self.header}: times of day, as in '{example}', were left out."
        )

    def _why_no_date(self, text: str) -> str:
        words = words_of(self.reading.words)
        if dates.has_time(text) and dates.readings(re.split(r"T|\s", text.strip())[0], words):
            return _UNIVERSAL_TIME if re.search(r"(Z|UTC|GMT|\+00:?00)$", text) else "not a date"
        if any(dates.readings(part, words) for part in text.split()) and any(map(words.weekdays, text.split())):
            return _OTHER_WEEKDAY
        period = dates.period_within(text[:60], words)
        is_month = period.year and period.month and not period.rest.strip(" -/.")
        return _MONTH if is_month and self.column.role == "period" else "not a date"

    def _check_not_half_converted(self, values: list[Any], read: list[Readings], codes: np.ndarray) -> None:
        """A spreadsheet that expects the other order makes wrong dates of days up to the 12th, and leaves the rest."""
        stored = [value for value in values if isinstance(value, datetime.date)]
        written = [at for at, value in enumerate(values) if isinstance(value, str) and read[at]]
        if written and _look_swapped(stored, [read[at] for at in written]):
            raise InputError(
                f"days up to the 12th are stored as dates and later ones, like '{values[written[0]]}', as text: "
                "the spreadsheet has probably swapped day and month",
                file=self.grid.account.file,
                row=int(self.grid.rows[np.argmax(codes == written[0])]),
                column=self.header,
                remedy="Give the file from which the workbook was made, or type the dates anew.",
            )

    def _is_declared(self, value: Any) -> bool:
        return bool(self.reading.missing) and label(value).strip() in self.reading.missing

    def _is_missing(self, value: Any, words: bool) -> bool:
        text = label(value).strip()
        return is_missing_mark(text) or text in self.reading.missing or (words and text.lower() in WORD_MARKS)

    def _without_declared(self, values: np.ndarray) -> np.ndarray:
        """A mark such as -99 also stands for -99.0."""
        marks = [
            ways.get(self.reading.decimal or ".", next(iter(ways.values())))
            for ways in map(numbers.readings, self.reading.missing)
            if ways
        ]
        return np.where(np.isin(values, marks), np.nan, values) if marks else values

    def _without(self, values: np.ndarray, bad: np.ndarray, reason: str) -> np.ndarray:
        if not bad.any():
            return values
        self.faults.append(Fault(np.flatnonzero(bad), values[bad].astype(str).tolist(), reason, _REMEDIES[reason]))
        return np.where(bad, np.array("NaT" if values.dtype.kind == "M" else "nan", values.dtype), values)

    def _report(
        self,
        values: list[Any],
        read: list[Readings],
        missing: np.ndarray,
        codes: np.ndarray,
        way: str,
        unreadable: str,
        other_way: str,
    ) -> None:
        """Note the marks that were met, and make a fault of each cell that `way` cannot read."""
        marks = {label(values[at]).strip() for at in np.flatnonzero(missing)} - set(self.reading.missing)
        note_marks(marks, self.header, self.grid.account)
        faulty: dict[str, list[int]] = {}
        for at, ways in enumerate(read):
            if way not in ways and not missing[at]:
                cause = self._why_no_date(label(values[at])) if unreadable == "not a date" else unreadable
                reason = other_way if ways else cause
                faulty.setdefault(reason, []).append(at)
        for reason, places in faulty.items():
            positions = np.flatnonzero(np.isin(codes, places))
            self.faults.append(
                Fault(positions, [label(values[at]) for at in codes[positions]], reason, _REMEDIES[reason])
            )


def _look_swapped(stored: list[datetime.date], written: list[Readings]) -> bool:
    """Whether the stored dates, with day and month swapped, fit the months of the written dates at least as well."""
    can_be_swapped = all(day.day <= 12 for day in stored) and any(day.day != day.month for day in stored)
    if not can_be_swapped or any(len(ways) != 1 for ways in written):
        return False
    months = {(day.year, day.month) for ways in written for day in ways.values()}
    swapped = sum((day.year, day.day) in months for day in stored)
    return swapped >= sum((day.year, day.month) in months for day in stored)


def _has_leading_zero(cells: pa.Array) -> bool:
    """Whether a cell starts with a zero and a digit. Looking at the bytes is several times quicker than a pattern."""
    _, offsets, text = cells.buffers()
    if text is None or not text.size:
        return False
    width = "int32" if cells.type == pa.string() else "int64"
    starts = np.frombuffer(offsets, width)[cells.offset : cells.offset + len(cells) + 1]
    codes = np.frombuffer(text, np.uint8)
    zeros = np.flatnonzero(codes.take(starts[:-1], mode="clip") == ord("0"))
    second = codes[starts[zeros[starts[zeros + 1] - starts[zeros] > 1]] + 1]
    return bool(((second >= ord("0")) & (second <= ord("9"))).any())
