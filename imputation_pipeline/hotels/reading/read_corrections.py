"""Turn corrections.csv into a checked table. A fault in it stops the run, or a clerk's decision would be lost."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from imputation_pipeline.errors import suggestion
from imputation_pipeline.files import Column, InputTable, header_key
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.reading.read_frame import refuse
from imputation_pipeline.hotels.vocabulary import ACTIONS, VARIABLES
from imputation_pipeline.schemas import checked, typed

CORRECTION_COLUMNS = (
    Column("establishment_id", "code", required=True),
    Column("first_day", "date", required=True, aliases=("date",)),
    Column("action", "text", required=True),
    Column("last_day", "date"),
    Column("origin", "code"),
    Column("variable", "text"),
    Column("value", "number"),
    Column("by", "text"),
    Column("reason", "text"),
)
LONGEST_SET = pd.Timedelta(days=366)


def with_corrections(frame: Frame, table: InputTable) -> Frame:
    """The frame with the table `CORRECTIONS`, in the order of the file and without old values."""
    if table.frame.empty:
        return frame
    rows = typed(table.strict().assign(file=Path(table.name).name, row=table.frame.index), schemas.CORRECTIONS)
    rows = rows.set_axis(table.frame.index)

    def check(bad: pd.Series, column: str, cause: str, remedy: str) -> None:
        refuse(table, rows, bad, column, cause, remedy)

    for column in ("establishment_id", "first_day", "action"):
        check(rows[column].isna(), column, "the cell is empty", "Every correction needs one.")
    unknown = ~rows.establishment_id.isin(frame.ids)
    hint = suggestion(rows.establishment_id[unknown].iloc[0], frame.ids) if unknown.any() else None
    check(unknown, "establishment_id", "unknown establishment", hint or "Write it as establishments.csv does.")
    rows["action"] = rows.action.str.strip().str.lower()
    check(~rows.action.isin(ACTIONS), "action", "unknown action", "Write set, distrust or confirm.")
    rows["last_day"] = rows.last_day.fillna(rows.first_day)
    check(rows.last_day < rows.first_day, "last_day", "the correction ends before it starts", "Correct its dates.")

    is_set = rows.action == "set"
    variable = rows.variable.map(header_key, na_action="ignore").astype("str").replace("nights", "overnight_stays")
    rows["variable"] = variable.fillna("overnight_stays").where(is_set)
    remedy = f"Write one of {', '.join(VARIABLES)}."
    check(is_set & ~rows.variable.isin(VARIABLES), "variable", "unknown variable", remedy)
    remedy = "Give the right figure. To have the day imputed instead, write distrust."
    check(is_set & rows.value.isna(), "value", "the cell is empty", remedy)
    check(is_set & (rows.value < 0), "value", "a count cannot be negative", remedy)
    remedy = "To change the figure, write set. Otherwise leave the value empty."
    check(~is_set & rows.value.notna(), "value", "only the action set takes a value", remedy)
    too_long = is_set & (rows.last_day - rows.first_day > LONGEST_SET)
    check(too_long, "last_day", "one figure is set for more than a year", "Correct its dates.")
    return replace(frame, corrections=checked(rows.reset_index(drop=True), schemas.CORRECTIONS))
