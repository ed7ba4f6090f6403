"""The four layouts of input, each brought to one: a row per figure of area or production."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from imputation_pipeline import files
from imputation_pipeline.crops import areas, elements, headers, items
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Column, InputTable
from imputation_pipeline.results import Note

LAYOUTS = ("tidy table", "working-system extract", "long FAOSTAT file", "wide FAOSTAT file")
TIDY_TABLE, EXTRACT, LONG_FILE, WIDE_FILE = LAYOUTS
FIGURE = ["row", "area_code", "area", "region", *items.LABELS, "year", "variable", "element", "value", "flag"]

AS_GIVEN = ["element_code", "element_name", "unit", "factor"]
"""Further columns of the figures of a FAOSTAT file, which serve the export."""
ANY_ERA = ("current", "sws", "legacy")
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
    known = (*headers.TIDY, *headers.WORKING_SYSTEM[1:], *headers.FAOSTAT[1:], *headers.LONG)
    written = source.frame.columns if isinstance(source, Frame) else files.headers(source, settings, known)
    keys = {files.header_key(settings.rename.get(str(header), str(header))) for header in written}
    if keys & {files.header_key(name) for column in headers.ELEMENTS for name in (column.name, *column.aliases)}:
        return _by_element(source, sorted(k for k in keys if re.fullmatch(r"y?\d{4}", k) or _is_season(k)), settings)
    if keys & {files.header_key("productionValue"), "production_value"}:
        table = read_source(source, headers.WORKING_SYSTEM, settings)
        figures = _stacked(table.frame)
        code = pd.to_numeric(figures.item_fao, errors="coerce")
        is_animal = code.between(items.FIRST_ANIMAL_PRODUCT, items.LAST_ANIMAL_PRODUCT)
        figures.loc[is_animal, "element"] = elements.SLAUGHTERED
        return Laid(table, EXTRACT, figures, ("sws",), "fao")
    return _tidy(_with_seasons(read_source(source, headers.TIDY, settings)))


def _tidy(table: InputTable) -> Laid:
    if "area_code" in table.frame:
        return Laid(table, TIDY_TABLE, _stacked(table.frame), ANY_ERA, None)
    if "area" not in table.frame:
        remedy = "Name the column of countries `area_code` or `area`, or map it with --rename YOURS=area_code."
        raise InputError(
            "there is no column 'area_code', and none with names of countries", file=table.name, remedy=remedy
        )
    return Laid(table, TIDY_TABLE, _stacked(table.frame.assign(area_code=table.frame.area)), ANY_ERA, areas.BY_NAME)


def _stacked(rows: pd.DataFrame) -> pd.DataFrame:
    """A row with area and production side by side gives two figures."""
    parts = [
        rows.assign(row=rows.index, variable=variable, value=rows[name], flag=rows.get(f"{variable}_flag"))
        for variable, name in {"area": "area_harvested", "production": "production"}.items()
        if name in rows
    ]
    return _figures(pd.concat(parts, ignore_index=True).assign(element=elements.HECTARES))


def _figures(rows: pd.DataFrame) -> pd.DataFrame:
    texts = ["area_code", "area", "region", *items.LABELS, "variable", "flag"]
    figures = rows.reindex(columns=FIGURE).astype(dict.fromkeys(texts, "str") | {"value": "float64"})
    for code in ("area_code", "item_cpc"):
        figures[code] = figures[code].str.removeprefix("'")
    for code in ("area_code", "item_fao"):  # a program that held whole numbers as floats writes 68.0
        figures[code] = figures[code].str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    return figures.fillna({"flag": ""})


def _by_element(source: Source, years: list[str], settings: Settings) -> Laid:
    """A table with a row per element. `years` are the headers of its columns of years, if it has any."""
    wide = [column for year in years for column in (Column(year, "number"), Column(f"{year}f", "code"))]
    table = _with_seasons(read_source(source, (*headers.FAOSTAT, *(wide or headers.LONG)), settings))
    rows = table.frame.assign(row=table.frame.index)
    is_own = _is_own(rows, years)
    code = _area_column(rows, is_own, table.name)
    rows, notes = elements.of_rows(rows.assign(area_code=rows[code]), table.name)
    flagged = (f"{years[0]}f" if years else "flag") in rows
    if years:
        rows = _years_as_rows(rows, years, keep_empty=is_own)
    figures = _figures(rows.assign(value=rows.value * rows.factor))
    system = {"area_code": None, "area": areas.BY_NAME}.get(code, code)
    if is_own:
        if "unit" not in rows:
            notes.append(
                Note("info", "units", table.name, "The table names no units, so hectares and tonnes were assumed.")
            )
        return Laid(table, TIDY_TABLE, figures, ANY_ERA, system, notes)
    if not flagged:
        message = (
            "The file has no flags, so FAO's estimates were taken for reported figures. To have the estimates "
            "replaced, download the file with flags."
        )
        notes.append(Note("warning", "no flags", table.name, message))
    labels = rows.reindex(columns=AS_GIVEN).astype({"element_name": "str", "unit": "str"})
    return Laid(table, WIDE_FILE if years else LONG_FILE, figures.join(labels), _eras(rows), system, notes)


def _area_column(rows: pd.DataFrame, is_own: bool, file: str) -> str:
    """The column that best identifies the areas. A download is refused if its areas, items or units are unknown."""
    code = next((name for name in ("fao", "area_code", "m49", "iso3", "area") if name in rows), None)
    has_units = is_own or {"element_code", "unit"} & set(rows)
    has_items = set(items.LABELS) & set(rows)
    if code is not None and has_units and has_items:
        return code
    held = f" (its elements: {', '.join(sorted(rows.element.dropna().unique()))})" if "element" in rows else ""
    remedy = f"{DOWNLOAD}, with codes (FAO, M49 or ISO3), units and flags switched on."
    raise InputError(f"this FAOSTAT download lacks its codes or units{held}", file=file, remedy=remedy)


def _is_own(rows: pd.DataFrame, years: list[str]) -> bool:
    """Whether a table with a row per element is the user's own and not FAOSTAT's, which has codes and writes Y2018."""
    if {"element_code", "fao", "m49", "iso3", "item_fao", "item_cpc"} & set(rows):
        return False
    if "unit" in rows:
        return bool(years) and years[0].isdigit()
    # Without units, only a crop can be read: FAOSTAT counts some animals and eggs in thousands.
    named = elements.code_by_name(rows.element[~elements.is_yield(rows.element)].dropna())
    return bool(named.isin([elements.HECTARES, elements.PRODUCTION]).all() and len(named))


def _years_as_rows(rows: pd.DataFrame, years: list[str], keep_empty: bool) -> pd.DataFrame:
    """FAOSTAT leaves a cell empty where it has no row. In a user's own table, an empty cell is a gap."""
    labels = rows[[name for name in (*FIGURE, *AS_GIVEN) if name in rows]]
    by_year = [labels.assign(year=int(y.lstrip("y")[:4]), value=rows[y], flag=rows.get(f"{y}f")) for y in years]
    kept = by_year if keep_empty else [part.dropna(subset=["value", "flag"], how="all") for part in by_year]
    return pd.concat(kept, ignore_index=True)


def _eras(rows: pd.DataFrame) -> tuple[str, ...]:
    """The eras that a download can be of. Its description of the flag A, official or aggregate, settles it."""
    if {"flag", "flag_description"} <= set(rows):
        meaning = rows.flag_description[rows.flag == "A"].dropna().head(1)
        if len(meaning):
            return ("legacy",) if meaning.str.contains("(?i)^a[g]+r[eé]ga").any() else ("current",)
    return ("current", "legacy")


def _is_season(label: object) -> bool:
    """Whether it names two successive years, as 2018/19 and 2018-2019 do."""
    years = re.fullmatch(r"(\d{4}) ?[/_–-] ?(\d{4}|\d{2})", str(label).strip())
    return years is not None and str(int(years[1]) + 1).endswith(years[2])


def _with_seasons(table: InputTable) -> InputTable:
    """Takes a season, which the reader could not read as a year, as its first year."""
    problems = table.problems
    if "year" not in table.frame or problems.empty:
        return table
    lacks_year = problems.row.isin(table.frame.index[table.frame.year.isna()])
    seasons = problems[lacks_year & problems.value.map(_is_season).astype(bool)]
    if seasons.empty:
        return table
    frame, first_years = table.frame.copy(), seasons.value.str.strip().str[:4].astype(int)
    frame.loc[seasons.row, "year"] = first_years.to_numpy()
    message = f"A season counts under its first year: {seasons.value.iloc[0]} was read as {first_years.iloc[0]}."
    notes = (*table.notes, Note("info", "seasons", table.name, message))
    return replace(table, frame=frame, problems=problems.drop(index=seasons.index), notes=notes)
