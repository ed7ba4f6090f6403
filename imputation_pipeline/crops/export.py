"""The completed table in FAOSTAT's long layout."""

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops import schemas as tables
from imputation_pipeline.crops.elements import ELEMENT_NAMES, HECTARES, PRODUCTION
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
ELEMENT = {"element_code": "Element Code", "element_name": "Element", "unit": "Unit", "factor": "factor"}
HEADERS = {"area_code": "Area Code", "m49": "Area Code (M49)", "area": "Area", "item": "Item", "year": "Year"}


def faostat_table(cells: pd.DataFrame, completed: pd.DataFrame, labels: pd.DataFrame | None) -> pd.DataFrame:
    """Rows of area, yield and production, with the input's own elements and units.

    A figure that stays keeps its flag, in today's letters, and an imputed one has the flag I.
    """
    completed = completed.reset_index(drop=True)
    status = completed[KEY].merge(cells[[*KEY, "area_status", "production_status"]], on=KEY, how="left")
    parts = []
    for variable, part in _in_standard_form(completed, status).items():
        if labels is not None and len(given := labels[labels.variable == variable]):
            part = _labelled_as_given(part, completed[KEY], given)
        part = part.assign(Value=_in_units(part.Value, part.factor)).astype({"Note": "str"})
        parts.append(part[part.Value.notna() | part.cannot_exist].drop(columns=["factor", "stays", "cannot_exist"]))
    rows = pd.concat(parts).astype(
        dict.fromkeys(["Element", "Unit", "Flag", "Note"], "category") | {"Element Code": "int64"}
    )
    series = completed.groupby(["item", "area_code"]).ngroup()
    rows = rows.iloc[np.argsort(series[rows.index].to_numpy(), kind="stable")]
    rows = pd.concat([_places(completed).loc[rows.index].reset_index(drop=True), rows.reset_index(drop=True)], axis=1)
    return schemas.checked(rows[list(FAOSTAT.columns)], FAOSTAT)


def _in_standard_form(completed: pd.DataFrame, status: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each variable's rows in hectares or head, and tonnes. A yield has the weaker flag of its area and production."""
    element, in_hectares = completed.area_element, completed.area_element == HECTARES
    area, production = (_figures(completed, status[f"{variable}_status"], variable) for variable in VARIABLES)
    either = [(area.Flag == letter) | (production.Flag == letter) for letter in WEAKEST_FIRST]
    yields = completed[["yield"]].set_axis(["Value"], axis=1)
    yields = yields.assign(Flag=np.select(either, list(WEAKEST_FIRST), ""), Note=None, cannot_exist=False)
    yields["stays"] = area.stays & production.stays
    parts = {
        "area": (area, element, element.map(ELEMENT_NAMES), np.where(in_hectares, "ha", "An"), 1.0),
        "yield": (yields, element.map(YIELD_ELEMENTS), "Yield", np.where(in_hectares, "kg/ha", "kg/An"), 1e-3),
        "production": (production, PRODUCTION, ELEMENT_NAMES[PRODUCTION], "t", 1.0),
    }
    return {
        variable: rows.assign(**dict(zip(ELEMENT.values(), label, strict=True)))
        for variable, (rows, *label) in parts.items()
    }


def _figures(completed: pd.DataFrame, status: pd.Series, variable: str) -> pd.DataFrame:
    is_gap = status.isin(tables.GAPS)
    note = completed[f"{variable}_source"].where(is_gap).mask(status == tables.KEPT_ESTIMATE, tables.KEPT_ESTIMATE)
    columns = {"Value": completed[VARIABLES[variable]], "Flag": status.map(FLAGS), "Note": note}
    return pd.DataFrame(columns | {"stays": ~is_gap, "cannot_exist": status == tables.CANNOT_EXIST})


def _labelled_as_given(part: pd.DataFrame, keys: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """A row that the input lacks takes the element and unit of its series, or else of its commodity."""
    flag = keys.merge(given[[*KEY, "flag"]], on=KEY, how="left").flag
    part = part.assign(Flag=part.Flag.mask(part.stays & flag.notna(), flag))
    given = given.dropna(subset="factor")
    for key in (["item"], ["item", "area_code"], KEY):
        found = keys[key].merge(given.drop_duplicates(key, keep="last")[[*key, *ELEMENT]], on=key, how="left")
        part = part.assign(**{header: found[name].fillna(part[header]) for name, header in ELEMENT.items()})
    return part


def _in_units(values: pd.Series, factor: pd.Series) -> pd.Series:
    """Rounding undoes the last binary digit that a conversion to head and back can leave."""
    return (values / factor).mask(factor > 1, (values / factor).round(9))


def _places(completed: pd.DataFrame) -> pd.DataFrame:
    places = completed[list(HEADERS)].rename(columns=HEADERS)
    places["Item Code"] = completed.item_code.mask(completed.item_code.str.startswith("CPC", na=False))
    return places.astype(dict.fromkeys(places.columns.drop("Year"), "category"))  # each is about to stand three times
