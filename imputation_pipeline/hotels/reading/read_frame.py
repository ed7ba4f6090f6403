"""Turn the tables of establishments, closures and neighbours into a checked `Frame`."""

import pandas as pd

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.files import Column, InputTable
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.reading.read_events import listed_events
from imputation_pipeline.hotels.reading.weights import weight_notes
from imputation_pipeline.results import Note
from imputation_pipeline.schemas import checked, empty, typed

ESTABLISHMENT_COLUMNS = (
    Column("establishment_id", "code", required=True),
    Column("stratum", "code", required=True),
    Column("beds", "count", required=True),
    Column("territory", "code"),
    Column("municipality", "text"),
    Column("category", "text"),
    Column("rooms", "count"),
    Column("weight", "number", aliases=("sampling_weight", "sample_weight", "design_weight")),
    Column("valid_from", "date"),
    Column("valid_to", "date"),
    Column("reporting", "text"),
    Column("registration_number", "text"),
    Column("tax_number", "text"),
    Column("contact", "text"),
)
CLOSURE_COLUMNS = (
    Column("establishment_id", "code", required=True),
    Column("first_day", "date", required=True),
    Column("last_day", "date", required=True),
)
NEIGHBOUR_COLUMNS = (
    Column("municipality", "text", required=True, aliases=("municipality_a",)),
    Column("neighbour", "text", required=True, aliases=("neighbor", "municipality_b")),
)


def build_frame(
    establishments: InputTable, closures: InputTable | None, neighbours: InputTable | None, events: InputTable | None
) -> tuple[Frame, list[Note]]:
    """A fault in the frame stops the run, since every figure depends on it."""
    listed = _establishments(establishments)
    closed, notes = (empty(schemas.CLOSURES), []) if closures is None else _closures(closures, listed)
    pairs = empty(schemas.NEIGHBOURS) if neighbours is None else _neighbours(neighbours)
    if len(pairs):
        for name in sorted(set(listed.municipality.dropna()) - set(pairs.municipality) - set(pairs.neighbour)):
            message = (
                "The municipality is not in the table of neighbours. An establishment there that has few reports "
                "therefore finds its donors only in the same municipality."
            )
            notes.append(Note("warning", "municipality without neighbours", name, message))
    special, unused = (empty(schemas.EVENTS), []) if events is None else listed_events(events, listed)
    return Frame(listed, closed, pairs, special), notes + unused + weight_notes(listed)


def refuse(table: InputTable, rows: pd.DataFrame, bad: pd.Series, column: str, cause: str, remedy: str) -> None:
    """Stop at the first of the rows that is `bad`."""
    if bad.any():
        row = bad.index[bad][0]
        value = rows.at[row, column]
        shown = value.date() if isinstance(value, pd.Timestamp) else f"{value:g}" if isinstance(value, float) else value
        found = "" if pd.isna(value) else f" ({shown})"
        raise InputError(cause + found, file=table.name, row=int(row), column=column, remedy=remedy)


def _establishments(table: InputTable) -> pd.DataFrame:
    rows = typed(table.strict(), schemas.ESTABLISHMENTS).set_axis(table.frame.index)
    if rows.empty:
        raise InputError("lists no establishment", file=table.name)
    for name in ("establishment_id", "stratum", "beds"):
        refuse(table, rows, rows[name].isna(), name, "the cell is empty", "Every establishment needs one.")
    for name in ("beds", "rooms"):
        remedy = "List a period without capacity among the closures, and leave unknown rooms empty."
        refuse(table, rows, rows[name] < 1, name, "a capacity must be at least 1", remedy)
    remedy = "Give the number of establishments that this one stands for, or leave it empty for 1."
    refuse(table, rows, rows.weight <= 0, "weight", "a weight must be above 0", remedy)
    rows["reporting"] = rows.reporting.str.lower()
    unknown = rows.reporting.notna() & ~rows.reporting.isin(["daily", "weekly"])
    refuse(table, rows, unknown, "reporting", "unknown way of reporting", "Write daily or weekly, or leave it empty.")
    backwards = rows.valid_to < rows.valid_from
    refuse(table, rows, backwards, "valid_to", "the period ends before it starts", "Correct one of its dates.")

    rows = rows.sort_values(["establishment_id", "valid_from"], na_position="first", kind="stable")
    overlaps = rows.establishment_id.duplicated() & ~(rows.valid_from > rows.valid_to.shift())
    remedy = "Give each of its rows a valid_from and valid_to, so that no day is in two of them."
    refuse(table, rows, overlaps, "establishment_id", "two rows describe this establishment on the same day", remedy)
    return checked(rows.reset_index(drop=True), schemas.ESTABLISHMENTS)


def _closures(table: InputTable, establishments: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    rows = typed(table.strict(), schemas.CLOSURES).set_axis(table.frame.index)
    for name in ("establishment_id", "first_day"):
        refuse(table, rows, rows[name].isna(), name, "the cell is empty", "Every closure needs one.")
    backwards = rows.last_day < rows.first_day
    refuse(table, rows, backwards, "last_day", "the closure ends before it starts", "Correct one of its dates.")
    known = rows.establishment_id.isin(establishments.establishment_id)
    notes: list[Note] = []
    for row, name in rows.establishment_id[~known].drop_duplicates().items():
        hint = suggestion(name, establishments.establishment_id) if len(notes) < 20 else None
        message = f"{table.name}, row {row}: this establishment is unknown, so its closures are unused. {hint or ''}"
        notes.append(Note("warning", "closure of an unknown establishment", name, message.strip()))
    ordered = rows[known].sort_values(list(rows.columns), ignore_index=True)
    return checked(ordered, schemas.CLOSURES), notes


def _neighbours(table: InputTable) -> pd.DataFrame:
    rows = typed(table.strict(), schemas.NEIGHBOURS).set_axis(table.frame.index)
    for name in rows.columns:
        refuse(table, rows, rows[name].isna(), name, "the cell is empty", "Each row names two municipalities.")
    return checked(rows.drop_duplicates().sort_values(list(rows.columns), ignore_index=True), schemas.NEIGHBOURS)
