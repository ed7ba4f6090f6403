"""Saves a clean table in the ways that people do. It shares no code with the reader."""

import csv
import datetime
import io
from dataclasses import dataclass

import openpyxl
import pandas as pd


@dataclass(frozen=True)
class Dialect:
    separator: str = ","
    encoding: str = "utf-8"
    line_end: str = "\n"
    decimal: str = "."
    thousands: str = ""
    date: str = "{0:%Y-%m-%d}"
    missing: str = ""
    quote_all: bool = False
    padded: bool = False
    shouting: bool = False
    title: bool = False
    margins: bool = False
    totals: bool = False
    workbook: bool = False

    def cell(self, value):
        if pd.isna(value):
            return self.missing
        if isinstance(value, str):
            return f" {value}  " if self.padded else value
        if self.workbook:
            return value
        if isinstance(value, datetime.date):
            return self.date.format(value)
        digits = f"{int(value):,}" if float(value).is_integer() else f"{value:,}"
        return digits.translate({ord(","): self.thousands, ord("."): self.decimal})

    def rows(self, frame):
        header = [name.upper().replace("_", " ") if self.shouting else name for name in frame.columns]
        rows = [header, *([self.cell(value) for value in row] for row in frame.itertuples(index=False))]
        if self.totals:
            numeric = frame.select_dtypes("number")
            sums = [self.cell(round(frame[name].sum(), 6)) if name in numeric else "" for name in frame.columns[1:]]
            rows.append(["Total", *sums])
        if self.margins:
            rows = [["", *row, ""] for row in rows]
            rows.insert(2, [])
            rows += [[""] * len(rows[0])] * 2
        return [["Encuesta de ocupación, año 2016"], [], *rows] if self.title else rows

    def save(self, frame, path):
        """Writes beside `path`, with the dialect's own ending."""
        if self.workbook:
            return save_workbook(path.with_suffix(".xlsx"), {"Datos": self.rows(frame)})
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if self.quote_all else csv.QUOTE_MINIMAL
        writer = csv.writer(text, delimiter=self.separator, lineterminator=self.line_end, quoting=quoting)
        writer.writerows(self.rows(frame))
        path.with_suffix(".csv").write_bytes(text.getvalue().encode(self.encoding))
        return path.with_suffix(".csv")


def save_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if isinstance(cell, str) and not cell else cell for cell in row])
    book.save(path)
    return path
