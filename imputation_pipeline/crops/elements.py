"""FAOSTAT's elements and units: which rows hold area, production or yield, and how to convert them."""

import numpy as np
import pandas as pd

from imputation_pipeline.crops.areas import plain
from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note

HECTARES, SLAUGHTERED, PRODUCTION = 5312, 5320, 5510
AREA_ELEMENTS = {5312: 5312, 5320: 5320, 5321: 5320, 5318: 5318, 5313: 5313, 5314: 5314, 5319: 5314}
"""Elements that production is divided by, each with the element that it becomes once thousands are multiplied out."""
ELEMENT_NAMES = {
    5312: "Area harvested",
    5320: "Producing Animals/Slaughtered",
    5318: "Milk Animals",
    5313: "Laying",
    5314: "Prod Popultn",
    5510: "Production",
}
UNITS = {
    "area": {"ha": 1, "1000ha": 1e3, "an": 1, "head": 1, "no": 1, "1000an": 1e3, "1000head": 1e3, "1000no": 1e3},
    "production": {"t": 1, "1000t": 1e3, "kg": 1e-3},
    "yield": {
        weight + per: tonnes
        for weight, tonnes in {
            "t": 1,
            "kg": 1e-3,
            "hg": 1e-4,
            "100g": 1e-4,
            "g": 1e-6,
            "0.1g": 1e-7,
            "100mg": 1e-7,
        }.items()
        for per in ("/ha", "/an", "/head", "")
    },
}
"""Hectares or head, tonnes, and tonnes per hectare or head, in each unit."""
USUAL_UNITS = {5321: "1000an", 5313: "1000an", 5312: "ha", 5510: "t"} | dict.fromkeys([5320, 5318, 5314, 5319], "an")
OTHER_NAMES = {
    5312: ("Harvested area", "Superficie récoltée", "Área cosechada", "Superficie cosechada"),
    5320: ("Animaux Producteurs/Abattus", "Animales en producción/sacrificados"),
    5318: ("Animaux laitiers", "Animales lecheros"),
    5313: ("Pondeuses", "Ponedoras"),
    5510: ("Producción",),
}
UNIT_WORDS = {
    r"tonne?s?|tonel[a-z]+": "t",
    r"hect[aá]re?a?s?": "ha",
    r"t[êe]tes?|cabezas?|heads": "head",
    r"nb|n[º°]": "no",
}
"""Other spellings of the words in UNITS."""


def code_by_name(names: pd.Series) -> pd.Series:
    """The code of each element of area or production, from its English, French or Spanish name."""
    known = {
        plain(name): code for code, english in ELEMENT_NAMES.items() for name in (english, *OTHER_NAMES.get(code, ()))
    }
    return names.map({name: known.get(plain(name)) for name in names.dropna().unique()}).astype("float64")


def is_yield(names: pd.Series) -> pd.Series:
    return names.str.contains("(?i)^(?:yield|rendement|rendimiento)", na=False)


def _plain_units(units: pd.Series) -> pd.Series:
    distinct = units.dropna().drop_duplicates()
    plain_units = distinct.map(lambda unit: "".join(unit.lower().split())).astype("str")
    for spelling, word in UNIT_WORDS.items():
        plain_units = plain_units.str.replace(spelling, word, regex=True)
    return units.map(dict(zip(distinct, plain_units, strict=True))).astype("str")


def of_rows(rows: pd.DataFrame, file: str) -> tuple[pd.DataFrame, list[Note]]:
    """The rows of area, production and yield, with `variable`, `element` and the `factor` of their unit.

    `element_code`, `element_name` and `unit` stay as the file gives them.
    """
    given = rows.reindex(columns=["element_code", "element", "unit"]).astype({"element": "str", "unit": "str"})
    unit = _plain_units(given.unit)
    by_name = code_by_name(given.element)
    by_name = by_name.mask((by_name == PRODUCTION) & unit.notna() & ~unit.isin(list(UNITS["production"])))
    code = given.element_code.astype("float64").fillna(by_name)
    unit = unit.fillna(code.map(USUAL_UNITS))
    of_yield = code.between(5400, 5499) | is_yield(given.element)
    kinds = [code.isin(list(AREA_ELEMENTS)), code == PRODUCTION, of_yield & unit.isin(list(UNITS["yield"]))]
    variable = pd.Series(np.select(kinds, list(UNITS), ""), index=rows.index)
    factor = pd.concat([unit[variable == name].map(factors) for name, factors in UNITS.items()]).astype("float64")
    if factor.isna().any():
        row = int(factor.index[factor.isna()].min())
        remedy = f"The units known are {', '.join(UNITS[variable[row]])}."
        raise InputError(f"unknown unit '{given.unit[row]}'", file=file, row=row, column="Unit", remedy=remedy)
    unused = given[variable == ""].astype("str").fillna("").groupby(["element", "element_code", "unit"]).size()
    notes = [
        Note(
            "info",
            "other elements",
            file,
            f"{count:,} rows of {name} ({number}, {of}) were not used, because the job needs only area and production.",
        )
        for (name, number, of), count in unused.items()
    ]
    element = code.map(AREA_ELEMENTS).fillna(HECTARES).astype("int64")
    as_given = {"element_code": code, "element_name": given.element}
    return rows.assign(**as_given, variable=variable, element=element, factor=factor)[variable != ""], notes
