"""What the story of a day says about its month's total and its events."""

from collections.abc import Iterator

import pandas as pd

from imputation_pipeline.hotels.questions.day import Line, StoredDay, counts, origin_of, place


def month_totals(day: StoredDay) -> pd.DataFrame:
    """The accepted rows of its establishment's total for the month."""
    if "monthly_totals" not in day.database.names:
        return pd.DataFrame(columns=pd.Index(["file", "row"]))
    sql = "FROM monthly_totals WHERE establishment_id = ? AND month = ? ORDER BY file, row"
    return day.database.read(sql, day.establishment, f"{day.date:%Y-%m}")


def totals_and_events(day: StoredDay) -> Iterator[Line]:
    for _, row in month_totals(day).iterrows():
        yield "Month's total", f"{place(row)}: {origin_of(row)}{counts(row)}"
    if "events" in day.database.names and day.listed is not None:
        town = None if pd.isna(day.listed.municipality) else day.listed.municipality
        sql = "FROM events WHERE ? BETWEEN first_day AND last_day AND (municipality IS NULL OR municipality = ?)"
        for event in day.database.read(sql, day.date.date(), town).itertuples():
            yield "Event", f"{event.event}, from {event.first_day.date()} to {event.last_day.date()}"
