"""Saves one small hotel survey in the layouts that offices keep. It shares no code with the reader."""

import csv
import datetime
import io
import random
from dataclasses import dataclass
from itertools import groupby, product

import openpyxl

HOTELS = ("001", "H07", "120")
ORIGINS = ("ESP", "FRA", "DEU")
WORDS = {
    "English": "establishment_id date origin overnight_stays arrivals year month day",
    "Spanish": "Establecimiento Fecha Procedencia Pernoctaciones Entradas Año Mes Día",
    "French": "Établissement Date Pays Nuitées Arrivées Année Mois Jour",
    "German": "Betrieb Datum Herkunftsland Übernachtungen Ankünfte Jahr Monat Tag",
    "Italian": "Struttura Data Provenienza Presenze Arrivi Anno Mese Giorno",
    "Portuguese": "Estabelecimento Data Origem Dormidas Chegadas Ano Mês Dia",
    "Basque": "Establezimendua Data Jatorria Gaualdiak Sarrerak Urtea Hilabetea Eguna",
}
FIGURES = ("nights", "arrivals")


def survey(seed):
    """(hotel, day, origin) with its nights and arrivals."""
    rng = random.Random(seed)
    days = [datetime.date(2024, month, day) for month in (3, 4) for day in (11, 12, 13, 14)]
    return {key: (rng.randint(30, 1500), rng.randint(0, 29)) for key in product(HOTELS, days, ORIGINS)}


@dataclass(frozen=True)
class Layout:
    language: str = "English"
    form: str = "csv"
    """csv, xlsx or html."""
    split: tuple = ()
    """What each sheet or file holds one of: hotel, month."""
    stated_in: str = "columns"
    """Where those are stated: columns, lines or name."""
    across: str | None = None
    """day or origin."""
    date: str | None = "{0:%Y-%m-%d}"
    """None for three columns."""
    total: str | None = None
    total_first: bool = False
    grand_total: bool = False
    merged: bool = False
    two_rows: bool = False
    careless_ids: bool = False
    thousands: bool = False
    title: bool = False

    def save(self, counts, folder):
        (folder / "returns").mkdir(parents=True)
        frame = "".join(f"{hotel},coast,9000\n" for hotel in HOTELS)
        (folder / "establishments.csv").write_text("establishment_id,stratum,beds\n" + frame)
        pages = {}
        for record in self._records(counts):
            pages.setdefault(tuple(record[key] for key in self.split), []).append(record)
        named = {
            " ".join(key) if self.stated_in == "name" and key else f"part {'abcdef'[number] * 2}": self._page(key, page)
            for number, (key, page) in enumerate(pages.items())
        }
        if self.form == "xlsx":
            _save_workbook(named, folder / "returns" / "book.xlsx")
        for name, (rows, merged) in named.items() if self.form != "xlsx" else []:
            text = _as_html(rows, merged) if self.form == "html" else _as_csv(rows)
            (folder / "returns" / f"{name}.{'xls' if self.form == 'html' else 'csv'}").write_text(text, "cp1252")

    @property
    def words(self):
        keys = ("hotel", "date", "origin", *FIGURES, "year", "month", "day")
        return dict(zip(keys, WORDS[self.language].split(), strict=True))

    def _records(self, counts):
        for (hotel, day), keys in groupby(counts, lambda key: key[:2]):
            parts = [(origin, counts[hotel, day, origin]) for *_, origin in keys]
            if self.total is not None:
                total = self.total, tuple(map(sum, zip(*(figures for _, figures in parts), strict=True)))
                parts.insert(0 if self.total_first else len(parts), total)
            for origin, figures in parts:
                yield {
                    "hotel": hotel.lstrip("0").lower() if self.careless_ids else hotel,
                    "date": (self.date or "").format(day),
                    "month": f"{day:%Y-%m}" if self.date else f"{day:%B}",
                    **{"year": day.year, "day": day.day, "origin": origin},
                    **dict(zip(FIGURES, figures, strict=True)),
                }

    def _page(self, stated, records):
        """The rows of one sheet or file, and its merged cells as (first row, last row)."""
        outside = self.split if self.stated_in != "columns" else ()
        in_full = self.date and "month" not in outside and self.across != "day"
        calendar = ["date"] if in_full else ["month", "day"] if self.date else ["year", "month", "day"]
        labels = [key for key in ("hotel", *calendar, "origin") if key not in (*outside, self.across)]
        keys = list(dict.fromkeys(record.get(self.across) for record in records))
        header = [[self.words[key] for key in labels]]
        columns = list(product(FIGURES, keys))
        if self.across and self.two_rows:
            header[0] += [self.words[figure] if key == keys[0] else "" for figure, key in columns]
            header.append([""] * len(labels) + [key for _, key in columns])
        else:
            header[0] += [f"{self.words[figure]} {key or ''}".strip() for figure, key in columns]

        cells = {}
        for record in records:
            row = cells.setdefault(tuple(record[key] for key in labels), {})
            row |= {(figure, record.get(self.across)): record[figure] for figure in FIGURES}
        body = [[*key, *(row[column] for column in columns)] for key, row in cells.items()]
        above = [["Tourist accommodation survey"], []] if self.title else []
        if self.stated_in == "lines":
            above += [[f"{self.words[key]}:", value] for key, value in zip(self.split, stated, strict=True)]
        merged = _merge_first_column(body, len(above + header)) if self.merged and len(labels) > 1 else []
        if self.grand_total and labels:
            parts = [row for row in body if self.across == "origin" or row[len(labels) - 1] != self.total]
            sums = [sum(row[at] for row in parts) for at in range(len(labels), len(body[0]))]
            body.append(["Total", *[""] * (len(labels) - 1), *sums])
        if self.thousands:
            body = [row[: len(labels)] + [f"{cell:,}".replace(",", ".") for cell in row[len(labels) :]] for row in body]
        return above + header + body, merged


def _merge_first_column(body, offset):
    merged, start = [], 0
    for _, rows in groupby([row[0] for row in body]):
        size = len(list(rows))
        for row in body[start + 1 : start + size]:
            row[0] = ""
        merged += [(offset + start, offset + start + size - 1)] * (size > 1)
        start += size
    return merged


def _as_csv(rows):
    text = io.StringIO()
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(rows)
    return text.getvalue()


def _as_html(rows, merged):
    spans = {first: last - first + 1 for first, last in merged}
    covered = {row for first, last in merged for row in range(first + 1, last + 1)}
    lines = []
    for number, row in enumerate(rows):
        first = [f'<td rowspan="{spans.get(number, 1)}">{cell}' for cell in row[:1] if number not in covered]
        lines.append("<tr>" + "".join(first) + "".join(f"<td>{cell}</td>" for cell in row[1:]))
    return "<html><table>" + "\n".join(lines) + "</table></html>"


def _save_workbook(pages, path):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, (rows, merged) in pages.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
        for first, last in merged:
            sheet.merge_cells(f"A{first + 1}:A{last + 1}")
    book.save(path)
