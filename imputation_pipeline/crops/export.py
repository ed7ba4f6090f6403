"""The completed table in FAOSTAT's long layout."""

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops import schemas as tables
from imputation_pipeline.crops.layouts import ELEMENT_NAMES, HECTARES, PRODUCTION
from imputation_pipeline.crops.schemas import FAOSTAT, KEY, VARIABLES

FLAGS = {
    tables.OFFICIAL: "A",
    tables.UNOFFICIAL: "X",
    tables.CALCULATED: "E",
    tables.KEPT_ESTIMATE: "E",
    tables.CANNOT_EXIST: "M",
} | dict.fromkeys(tables.GAPS, "I")
WEAKEST_FIRST = "IEXA"
YIELD_ELEMENTS = {5312: 5412, 5320: 5417, 5318: 5420, 5313: 5410, 5314: 5422}
HEADERS = {"area_code": "Area Code", "m49": "Area Code (M49)", "area": "Area", "item": "Item", "year": "Year"}


def faostat_table(cells: pd.DataFrame, completed: pd.DataFrame) -> pd.DataFrame:
    """Rows of area, yield and production. Imputed values have the flag I, and a yield the weaker flag of its two."""
    status = completed[KEY].merge(cells[[*KEY, "area_status", "production_status"]], on=KEY, how="left")
    flag = {name: status[f"{name}_status"].map(FLAGS) for name in VARIABLES}
    note = {name: completed[f"{name}_source"].where(flag[name] == "I") for name in VARIABLES}
    either = [(flag["area"] == letter) | (flag["production"] == letter) for letter in WEAKEST_FIRST]
    element, in_hectares = completed.area_element, completed.area_element == HECTARES
    elements = [
        (
            element,
            element.map(ELEMENT_NAMES),
            np.where(in_hectares, "ha", "An"),
            completed.area_harvested,
            flag["area"],
            note["area"],
        ),
        (
            element.map(YIELD_ELEMENTS),
            "Yield",
            np.where(in_hectares, "kg/ha", "kg/An"),
            1000 * completed["yield"],
            np.select(either, list(WEAKEST_FIRST), ""),
            None,
        ),
        (PRODUCTION, ELEMENT_NAMES[PRODUCTION], "t", completed.production, flag["production"], note["production"]),
    ]
    labels = completed[list(HEADERS)].rename(columns=HEADERS)
    labels["Item Code"] = completed.item_code.mask(completed.item_code.str.startswith("CPC", na=False))
    labels = labels.astype(dict.fromkeys(labels.columns.drop("Year"), "category"))  # each is about to stand three times
    parts = []
    for columns in elements:
        part = pd.DataFrame(
            dict(zip(["Element Code", "Element", "Unit", "Value", "Flag", "Note"], columns, strict=True))
        )
        parts.append(part[part.Value.notna() | (part.Flag == "M")].astype({"Note": "str"}))
    rows = pd.concat(parts).astype(dict.fromkeys(["Element", "Unit", "Flag", "Note"], "category"))
    series = completed.groupby(["item", "area_code"]).ngroup()
    rows = rows.iloc[np.argsort(series[rows.index].to_numpy(), kind="stable")]
    rows = pd.concat([labels.loc[rows.index].reset_index(drop=True), rows.reset_index(drop=True)], axis=1)
    return schemas.checked(rows[list(FAOSTAT.columns)], FAOSTAT)
