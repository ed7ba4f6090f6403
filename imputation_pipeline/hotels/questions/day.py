"""What the tables hold about one establishment and day, and the words for it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import SupportsFloat

import pandas as pd

from imputation_pipeline.hotels.questions.database import SurveyDatabase

Line = tuple[str, str]


@dataclass(frozen=True, eq=False)
class StoredDay:
    database: SurveyDatabase
    establishment: str
    date: pd.Timestamp

    def of(self, establishment: str) -> "StoredDay":
        return replace(self, establishment=establishment)

    def shifted(self, days: int) -> "StoredDay":
        return replace(self, date=self.date + pd.Timedelta(days=days))

    def rows(self, table: str) -> pd.DataFrame:
        """Its rows in a table; none if there is no such table."""
        if table not in self.database.names:
            return pd.DataFrame(columns=pd.Index(["file", "row"]))
        sql = f"FROM {table} WHERE establishment_id = ? AND date = ?"
        return self.database.read(sql, self.establishment, self.date.date())

    def spanning(self, table: str) -> pd.DataFrame:
        """The establishment's rows whose `first_day` to `last_day` hold this day; none if there is no such table."""
        if table not in self.database.names:
            return pd.DataFrame(columns=pd.Index(["file", "row"]))
        sql = f"FROM {table} WHERE establishment_id = ? AND ? BETWEEN first_day AND last_day"
        return self.database.read(sql, self.establishment, self.date.date())

    @cached_property
    def filled(self) -> pd.Series | None:
        """Its row in `days`."""
        return _first(self.rows("days"))

    @cached_property
    def proposal(self) -> pd.Series | None:
        return _first(self.rows("proposals"))

    @cached_property
    def listed(self) -> pd.Series | None:
        """The row of the frame that is in force."""
        row, _ = self._calendar
        return None if row < 0 else self.database.frame.establishments.iloc[row]

    @property
    def is_open(self) -> bool:
        return self._calendar[1]

    @cached_property
    def _calendar(self) -> tuple[int, bool]:
        frame = self.database.frame
        period, is_open = frame.calendar(pd.DatetimeIndex([self.date]))
        unit = frame.ids.get_loc(self.establishment)
        return int(period[0, unit]), bool(is_open[0, unit])


def _first(rows: pd.DataFrame) -> pd.Series | None:
    return rows.iloc[0] if len(rows) else None


def shown(value: SupportsFloat) -> str:
    """A count, to two decimals at most."""
    return f"{round(float(value), 2) + 0:,.2f}".rstrip("0").rstrip(".")


def counts(row: pd.Series) -> str:
    names = {"overnight_stays": "nights", "arrivals": "arrivals", "departures": "departures", "occupied_rooms": "rooms"}
    return ", ".join(f"{word} {shown(row[name])}" for name, word in names.items() if pd.notna(row.get(name)))


def origin_of(row: pd.Series) -> str:
    """The words that go before a row's figures, if it has an origin."""
    return "" if pd.isna(row.origin) else f"origin {row.origin}, "


def place(row: pd.Series, numbers: pd.Series | None = None) -> str:
    """The file of an input row, with its number or those of several."""
    given = (pd.Series([row.row]) if numbers is None else numbers).dropna().astype(int).unique()
    return f"{row.file}, row{'s' * (len(given) > 1)} {', '.join(map(str, given))}" if len(given) else str(row.file)
