"""Read the totals that establishments give for whole months, and set aside the rows that cannot be right."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, InputTable, conform
from imputation_pipeline.files.dates import year_and_month
from imputation_pipeline.files.words import words_of
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.monthly_totals import TOTALLED
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.results import REJECTED
from imputation_pipeline.schemas import typed

TOTAL_COLUMNS = (
    Column("establishment_id", "code", required=True, role="unit"),
    Column("month", "text", required=True, role="period"),
    Column("overnight_stays", "count", required=True, role="by_part"),
    Column("year", "text", role="period"),
    Column("origin", "code", role="part"),
    Column("arrivals", "count", role="by_part"),
    Column("occupied_rooms", "count", role="of_whole"),
)
_YEAR, _MONTH = r"(?P<year>(?:19|20|21)\d\d)", r"(?P<month>0?[1-9]|1[0-2])"
_FORMS = (rf"{_YEAR}(?:[-/_ ]|-?M|\.(?=\d\d)|(?=\d\d)){_MONTH}", rf"{_MONTH}[-/._ ]{_YEAR}")


class GivenTotals(NamedTuple):
    rows: pd.DataFrame
    """In the columns of `MONTHLY_TOTALS`, but not yet judged."""
    unreadable: pd.DataFrame
    """A rejection for each row with a cell that could not be read."""


def given_totals(table: InputTable, name: str, settings: Settings) -> GivenTotals:
    """Rows without any figure are left out, as they are among the returns."""
    given = table.frame[table.frame.reindex(columns=TOTALLED).notna().any(axis=1) | _at_fault(table)]
    written = given.month.astype("str")
    if "year" in given:
        written = (given.year.astype("str") + "-" + written).where(written.str.fullmatch(rf"{_MONTH}|\D+"), written)
    month = _months(written, table.name, settings)
    rows = typed(given.assign(month=month, file=name, row=given.index), schemas.MONTHLY_TOTALS)
    no_month = written[written.notna() & month.isna()]
    faults = pd.DataFrame({"row": no_month.index, "column": "month", "value": no_month.array})
    faults = faults.assign(reason="not a month", remedy="Write it as 2024-03.")
    unreadable = pd.concat([table.problems, faults]).drop_duplicates("row").assign(file=name)
    return GivenTotals(rows, typed(unreadable, REJECTED))


def _at_fault(table: InputTable) -> np.ndarray:
    return table.frame.index.isin(table.problems.row)


def _months(written: pd.Series, file: str, settings: Settings) -> pd.Series:
    """YYYY-MM from 2024-03, 2024M03, 202403, 03/2024, March 2024, or the date of any day in the month."""
    texts = pd.Series(written.dropna().unique(), dtype="str")
    starts = pd.Series(pd.NaT, texts.index, "datetime64[s]")
    for form in _FORMS:
        parts = texts.str.extract(f"^{form}$")
        starts = starts.fillna(pd.to_datetime(parts.year + "-" + parts.month, format="%Y-%m"))
    for at, text in texts[starts.isna() & texts.str.contains(r"[^\W\d]")].items():
        year, month = year_and_month(text, words_of(settings.words))
        starts[at] = pd.Timestamp(year, month, 1) if year and month else pd.NaT
    if len(dates := texts[starts.isna() & texts.str.fullmatch(r"\d+[-/.]\d+[-/.]\d+.*")]):
        starts[dates.index] = _dates(dates, file, settings)
    return written.map(dict(zip(texts, starts.dt.strftime("%Y-%m"), strict=True))).astype("str")


def _dates(texts: pd.Series, file: str, settings: Settings) -> np.ndarray:
    try:
        table = conform(texts.to_frame("month"), file, [Column("month", "date")], settings.replace(rename={}))
    except InputError as error:
        raise InputError(error.cause, file=file, column="month", remedy="Write each month as 2024-03.") from None
    return table.frame.month.to_numpy("datetime64[s]")
