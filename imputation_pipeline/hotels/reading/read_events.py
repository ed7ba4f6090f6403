"""Turn the user's list of events into the checked table `EVENTS`."""

import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import Column, InputTable
from imputation_pipeline.hotels import schemas
from imputation_pipeline.results import Note
from imputation_pipeline.schemas import checked, typed

EVENT_COLUMNS = (
    Column("event", "text", required=True),
    Column("first_day", "date", required=True),
    Column("last_day", "date", required=True),
    Column("municipality", "text"),
)
LONGEST_EVENT = pd.Timedelta(days=200)


def listed_events(table: InputTable, establishments: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """A faulty row stops the run, as one among the closures does. An empty `last_day` means one night."""
    rows = typed(table.strict(), schemas.EVENTS).set_axis(table.frame.index)
    rows["last_day"] = rows.last_day.fillna(rows.first_day)
    for bad, column, cause, remedy in (
        (rows.event.isna(), "event", "the cell is empty", "Give every event a name."),
        (rows.first_day.isna(), "first_day", "the cell is empty", "Every event needs one."),
        (rows.last_day < rows.first_day, "last_day", "the event ends before it starts", "Correct one of its dates."),
        (
            rows.last_day - rows.first_day > LONGEST_EVENT,
            "last_day",
            f"the event lasts more than {LONGEST_EVENT.days} days",
            "Correct the year, and give each year of a recurring event its own row.",
        ),
    ):
        if bad.any():
            raise InputError(cause, file=table.name, row=int(bad.idxmax()), column=column, remedy=remedy)

    towns = establishments.municipality.dropna().unique()
    notes = []
    for row, town in rows.municipality[~rows.municipality.isin(towns)].dropna().drop_duplicates().items():
        hint = suggestion(town, towns) or ""
        message = f"{table.name}, row {row}: no establishment lies there, so its events are unused. {hint}"
        notes.append(Note("warning", "event in an unknown municipality", town, message.strip()))
    return checked(rows.drop_duplicates().sort_values(list(rows.columns), ignore_index=True), schemas.EVENTS), notes
