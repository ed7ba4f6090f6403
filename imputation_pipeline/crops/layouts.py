"""The four layouts of input, each brought to one: a row per figure of area or production."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from imputation_pipeline import files
from imputation_pipeline.crops import items
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, InputTable
from imputation_pipeline.results import Note

LAYOUTS = ("tidy table", "working-system extract", "long FAOSTAT file", "wide FAOSTAT file")
TIDY_TABLE, EXTRACT, LONG_FILE, WIDE_FILE = LAYOUTS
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
    "production": {"t": 1, "tonnes": 1, "1000t": 1e3, "1000tonnes": 1e3, "kg": 1e-3},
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
FIGURE = ["row", "area_code", "area", "region", *items.LABELS, "year", "variable", "element", "value", "flag"]

TIDY = (
    Column("area_code", "code", required=True),
    Column("area", "code"),
    Column("region", "code"),
    Column("item", "code", required=True),
    Column("year", "integer", required=True),
    Column("area_harvested", "number", required=True),
    Column("area_flag", "code"),
    Column("production", "number", required=True),
    Column("production_flag", "code"),
)
WORKING_SYSTEM = (
    Column("area_code", "code", required=True, aliases=("areaCode",)),
    Column("item_fao", "code", required=True, aliases=("itemCode", "Item Code")),
    Column("year", "integer", required=True),
    Column("area_harvested", "number", aliases=("areaHarvestedValue", "Area Harvested Value")),
    Column("area_flag", "code", aliases=("areaHarvestedSymb", "Area Harvested Symb")),
    Column("production", "number", required=True, aliases=("productionValue", "Production Value")),
    Column("production_flag", "code", required=True, aliases=("productionSymb", "Production Symb")),
)
FAOSTAT = (
    Column("area_code", "code", aliases=("Country Code",)),
    Column("fao", "code", aliases=("Area Code (FAO)",)),
    Column("m49", "code", aliases=("Area Code (M49)",)),
    Column("iso3", "code", aliases=("Area Code (ISO3)",)),
    Column("area", "code", aliases=("Country",)),
    Column("region", "code"),
    Column("item_fao", "code", aliases=("Item Code", "Item Code (FAO)")),
    Column("item_cpc", "code", aliases=("Item Code (CPC)",)),
    Column("item", "code"),
    Column("element_code", "integer"),
    Column("element", "code"),
    Column("unit", "code"),
)
LONG = (
    Column("year", "integer", required=True),
    Column("value", "number", required=True),
    Column("flag", "code"),
    Column("flag_description", "code"),
)
DOWNLOAD = "Download the elements 'Area harvested' (5312; for livestock, the producing animals) and 'Production' (5510)"


@dataclass(frozen=True)
class Frame:
    """A caller's data frame, and what it is called in messages."""

    name: str
    frame: pd.DataFrame

    def __str__(self) -> str:
        return self.name


Source = Frame | files.Member | Path


@dataclass(frozen=True)
class Laid:
    """One input as a row per figure."""

    table: InputTable
    layout: str
    figures: pd.DataFrame
    """The columns FIGURE. `variable` is area, production or yield; a blank flag is ""."""
    eras: tuple[str, ...]
    """The eras that its flags can belong to."""
    area_codes: str | None
    """The kind of area code, where the layout tells."""
    notes: list[Note] = field(default_factory=list)


def read_source(source: Source, columns: tuple[Column, ...], settings: Settings, others: bool = False) -> InputTable:
    if isinstance(source, Frame):
        return files.conform(source.frame, source.name, columns, settings, others="number" if others else None)
    return files.read_table(source, columns, settings, others="number" if others else None)


def laid_out(source: Source, settings: Settings) -> Laid:
    """Read one input, in the layout that its headers show."""
    known = (*TIDY, *WORKING_SYSTEM[1:], *FAOSTAT[1:], *LONG)
    headers = source.frame.columns if isinstance(source, Frame) else files.headers(source, settings, known)
    keys = {files.header_key(settings.rename.get(str(header), str(header))) for header in headers}
    if keys & {"element", "element_code"}:
        return _faostat(source, sorted(key for key in keys if re.fullmatch(r"y\d{4}", key)), settings)
    if keys & {files.header_key("productionValue"), "production_value"}:
        table = read_source(source, WORKING_SYSTEM, settings)
        figures = _stacked(table.frame)
        code = pd.to_numeric(figures.item_fao, errors="coerce")
        figures.loc[code.between(items.FIRST_ANIMAL_PRODUCT, items.LAST_ANIMAL_PRODUCT), "element"] = SLAUGHTERED
        return Laid(table, EXTRACT, figures, ("sws",), "fao")
    table = read_source(source, TIDY, settings)
    figures = _stacked(table.frame)
    return Laid(table, TIDY_TABLE, figures, ("current", "sws", "legacy"), None)


def _stacked(rows: pd.DataFrame) -> pd.DataFrame:
    """A row with area and production side by side gives two figures."""
    parts = [
        rows.assign(row=rows.index, variable=variable, value=rows[name], flag=rows.get(f"{variable}_flag"))
        for variable, name in {"area": "area_harvested", "production": "production"}.items()
        if name in rows
    ]
    return _figures(pd.concat(parts, ignore_index=True).assign(element=HECTARES))


def _figures(rows: pd.DataFrame) -> pd.DataFrame:
    texts = ["area_code", "area", "region", *items.LABELS, "variable", "flag"]
    figures = rows.reindex(columns=FIGURE).astype(dict.fromkeys(texts, "str") | {"value": "float64"})
    for code in ("area_code", "item_cpc"):
        figures[code] = figures[code].str.removeprefix("'")
    for code in ("area_code", "item_fao"):  # a program that held whole numbers as floats writes 68.0
        figures[code] = figures[code].str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    return figures.fillna({"flag": ""})


def _faostat(source: Source, years: list[str], settings: Settings) -> Laid:
    wide = [column for year in years for column in (Column(year, "number"), Column(f"{year}f", "code"))]
    table = read_source(source, (*FAOSTAT, *(wide or LONG)), settings)
    rows = table.frame.assign(row=table.frame.index)
    code = next((name for name in ("fao", "area_code", "m49", "iso3") if name in rows), None)
    if code is None or not {"element_code", "unit"} & set(rows) or not set(items.LABELS) & set(rows):
        held = f" (its elements: {', '.join(sorted(rows.element.dropna().unique()))})" if "element" in rows else ""
        remedy = f"{DOWNLOAD}, with codes (FAO, M49 or ISO3), units and flags switched on."
        raise InputError(f"this FAOSTAT download lacks its codes or units{held}", file=table.name, remedy=remedy)
    rows, notes = _elements(rows.assign(area_code=rows[code]), table.name)
    if years:
        labels = rows[[name for name in (*FIGURE, "factor") if name in rows]]
        by_year = [labels.assign(year=int(y[1:]), value=rows[y], flag=rows.get(f"{y}f")) for y in years]
        flagged = f"{years[0]}f" in rows
        rows = pd.concat([part.dropna(subset=["value", "flag"], how="all") for part in by_year], ignore_index=True)
    else:
        flagged = "flag" in rows
    eras: tuple[str, ...] = ("current", "legacy")
    if not flagged:
        message = "It has no flags, so FAO's estimates are taken as reported. Download it with flags to re-impute them."
        notes.append(Note("warning", "no flags", table.name, message))
    elif "flag_description" in rows:
        meaning = rows.flag_description[rows.flag == "A"].dropna().head(1)
        if len(meaning):
            eras = ("legacy",) if meaning.str.contains("(?i)^a[g]+r[eé]ga").any() else ("current",)
    figures = _figures(rows.assign(value=rows.value * rows.factor))
    return Laid(table, WIDE_FILE if years else LONG_FILE, figures, eras, None if code == "area_code" else code, notes)


def _elements(rows: pd.DataFrame, file: str) -> tuple[pd.DataFrame, list[Note]]:
    """The rows of area, production and yield, with `variable`, `element` and the `factor` of their unit."""
    given = rows.reindex(columns=["element_code", "element", "unit"]).astype({"element": "str", "unit": "str"})
    unit = given.unit.str.lower().str.replace(" ", "")
    by_name = given.element.str.lower().map({name.lower(): code for code, name in ELEMENT_NAMES.items()})
    by_name = by_name.mask((by_name == PRODUCTION) & ~unit.isin(list(UNITS["production"])))
    code = given.element_code.astype("float64").fillna(by_name)
    unit = unit.fillna(code.map(USUAL_UNITS))
    is_yield = code.between(5400, 5499) | given.element.str.contains("(?i)^yield", na=False)
    kinds = [code.isin(list(AREA_ELEMENTS)), code == PRODUCTION, is_yield & unit.isin(list(UNITS["yield"]))]
    variable = pd.Series(np.select(kinds, list(UNITS), ""), index=rows.index)
    factor = pd.concat([unit[variable == name].map(factors) for name, factors in UNITS.items()]).astype("float64")
    if factor.isna().any():
        row = int(factor.index[factor.isna()].min())
        remedy = f"The units known are {', '.join(UNITS[variable[row]])}."
        raise InputError(f"unknown unit '{given.unit[row]}'", file=file, row=row, column="Unit", remedy=remedy)
    unused = given[variable == ""].astype("str").fillna("").groupby(["element", "element_code", "unit"]).size()
    notes = [
        Note(
            "info", "other elements", file, f"{count:,} rows of {name} ({number}, {of}) play no part and were not used."
        )
        for (name, number, of), count in unused.items()
    ]
    element = code.map(AREA_ELEMENTS).fillna(HECTARES).astype("int64")
    return rows.assign(variable=variable, element=element, factor=factor)[variable != ""], notes
