"""External drivers of yield, such as rainfall: the fixed effects of the mixed model."""

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops import areas, layouts
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column

KEY = ["area_code", "year"]
COLUMNS = (Column("area_code", "code", required=True), Column("area", "code"), Column("year", "integer", required=True))
DRIVERS = schemas.table(
    "drivers",
    "A row per country and year, and a further column of numbers per driver.",
    {"area_code": schemas.text("As in `cells`."), "year": schemas.integer("Calendar year.")},
    key=KEY,
    strict=False,
)


def read_drivers(source: layouts.Source, raw: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The drivers of the countries in `raw`, which the table names by their area code or ISO3 code."""
    table = layouts.read_source(source, COLUMNS, settings, others=True)
    rows = table.strict().drop(columns="area", errors="ignore")
    if len(rows.columns) == len(KEY):
        raise InputError(
            "the table of drivers has no column besides area_code and year",
            file=table.name,
            remedy="Add a column of numbers, such as rainfall.",
        )
    for problem, cause in {"empty": rows[KEY].isna().any(axis=1), "repeated": rows.duplicated(KEY)}.items():
        if cause.any():
            remedy = "Give one row per country and year."
            raise InputError(f"area code or year is {problem}", file=table.name, row=int(cause.idxmax()), remedy=remedy)
    known = raw[["area_code", "iso3"]].drop_duplicates()
    codes = {areas.plain(label): code for code, iso3 in known.to_numpy() for label in (iso3, code)}
    rows["area_code"] = rows.area_code.map(areas.plain).map(codes)
    if rows.area_code.isna().all():
        remedy = "Use the area codes of the output, or ISO3 codes."
        raise InputError(
            "no area code matches a country of the input", file=table.name, column="area_code", remedy=remedy
        )
    rows = rows.dropna(subset="area_code").astype({"area_code": "str", "year": "int64"})
    return schemas.checked(rows.sort_values(KEY, ignore_index=True), DRIVERS)


def design(drivers: pd.DataFrame, rows: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """The standardised drivers of `rows`, as (rows, drivers), and a message for each fallback.

    A missing value takes its country's mean, or else the mean of all. A driver that adds nothing is left out.
    """
    values = rows[KEY].merge(drivers, on=KEY, how="left").drop(columns=KEY)
    kept, messages = np.empty((len(rows), 0)), []
    for name, given in values.items():
        filled = given.fillna(given.groupby(rows.area_code.to_numpy()).transform("mean")).fillna(given.mean())
        wider = (
            np.column_stack([kept, (filled - filled.mean()) / (filled.std() or 1.0)]) if filled.nunique() > 1 else kept
        )
        if wider is kept or np.linalg.matrix_rank(wider) == kept.shape[1]:
            messages.append(
                f"The driver '{name}' was left out, because it is empty, is constant or follows from the other drivers."
            )
            continue
        kept = wider
        if given.isna().any():
            messages.append(f"The driver '{name}' is missing in {given.isna().sum():,} cells. Its mean was used there.")
    return kept, messages
