"""The story of one cell, told from the stored tables."""

import pandas as pd

from imputation_pipeline.crops import items
from imputation_pipeline.crops.areas import plain
from imputation_pipeline.crops.balancing import FROM_AREA, FROM_IMPUTED_AREA, FROM_PRODUCTION
from imputation_pipeline.crops.elements import HECTARES
from imputation_pipeline.crops.schemas import ABSENT, EMPTY, GAPS, INTERPOLATED, KEPT, VARIABLES
from imputation_pipeline.errors import InputError, suggestion

Line = tuple[str, str]
_FATES = dict.fromkeys(GAPS, ", so it is imputed") | dict.fromkeys(KEPT, ", so it stays")


def explain_cell(
    cells: pd.DataFrame,
    estimates: pd.DataFrame,
    completed: pd.DataFrame,
    *,
    area: str | int,
    item: str | None,
    year: int,
) -> list[Line]:
    """Where one cell's figures came from, as (step, detail): the input, the model's parts, and each balancing step.

    `area` is a code or name, and `item` a name or code, or None where there is only one commodity.
    """
    cell = _in_year(find_series(cells, str(area), item), int(year))
    result, model = (_same_cell(table, cell) for table in (completed, estimates))
    if result is None:
        raise InputError("the table `completed` lacks this cell", remedy="Run the crops job again.")
    units = {"area": "ha" if cell.area_element == HECTARES else "head", "production": "t"}
    units["yield"] = f"t/{units['area']}"
    lines = [("Cell", f"{cell['item']}, {cell.area} ({cell.area_code}), {cell.year}; region {cell.region}")]
    lines += [(f"Input: {name}", _input(cell, name, units[name])) for name in VARIABLES]
    if model is not None:
        lines += _model(cell, model, units) + _balancing(cell, model, result, units)
    for name, column in VARIABLES.items():
        source, low, high = (result[f"{name}_{part}"] for part in ("source", "low", "high"))
        interval = f"; 90% interval {_shown(low)} to {_shown(high)}" if low < high else ""
        value = source if pd.isna(result[column]) else f"{_shown(result[column])} {units[name]} ({source}){interval}"
        lines.append((f"Result: {name}", value))
    no_yield = "empty, since area or production is zero or empty"
    lines.append(
        (
            "Result: yield",
            no_yield if pd.isna(result["yield"]) else f"{_shown(result['yield'])} {units['yield']} = production / area",
        )
    )
    if not result.counted:
        lines.append(("Totals", "not counted: the year lies outside the country's years of existence"))
    return lines


def find_series(cells: pd.DataFrame, area: str, item: str | None) -> pd.DataFrame:
    """The rows of one country and commodity. `cells` needs only area_code, iso3, area, item and item_code."""
    if item is not None:
        cells = cells[items.chosen(cells, [str(item)])]
    elif cells["item"].nunique() > 1:
        raise InputError("there are several commodities", remedy=f"Name one, such as '{cells['item'].iloc[0]}'.")
    countries = cells.drop_duplicates("area_code", keep="last")
    for label in ("area_code", "iso3", "area"):
        found = countries[countries[label].astype("str").map(plain, na_action="ignore") == plain(area)]
        if len(found):
            break
    else:
        remedy = suggestion(area, countries.area) or "Give its area code, ISO3 code or name."
        raise InputError(f"there is no area '{area}' for {cells['item'].iloc[0]}", remedy=remedy)
    if len(found) > 1:
        raise InputError(
            f"several areas are called '{area}'",
            remedy=f"Give one of the codes {', '.join(map(str, found.area_code))}.",
        )
    return cells[cells.area_code == found.area_code.iloc[0]]


def _in_year(series: pd.DataFrame, year: int) -> pd.Series:
    if year not in set(series.year):
        raise InputError(
            f"{series.area.iloc[-1]} has no cell for {year}",
            remedy=f"Its years run from {series.year.min()} to {series.year.max()}.",
        )
    return series[series.year == year].iloc[0]


def _same_cell(table: pd.DataFrame, cell: pd.Series) -> pd.Series | None:
    rows = table[(table.area_code == cell.area_code) & (table["item"] == cell["item"]) & (table.year == cell.year)]
    return rows.iloc[0] if len(rows) else None


def _input(cell: pd.Series, name: str, unit: str) -> str:
    status, given, flag, file, row = (cell[f"{name}_{part}"] for part in ("status", "given", "flag", "file", "row"))
    if pd.isna(file):
        return "the input has no row for it" + ("" if status == ABSENT else f"; {status}")
    value = "no value" if pd.isna(given) else f"{given:,.10g} {unit}"
    fate = _FATES.get(status, "")
    return f"{file}, row {int(row)}: {value}, {'no flag' if pd.isna(flag) else f'flag {flag}'}; {status}{fate}"


def _model(cell: pd.Series, model: pd.Series, units: dict[str, str]) -> list[Line]:
    lines = []
    if model.method == "mixed" and pd.notna(model.yield_fixed):
        lines.append(("Model: yield", f"{_shown(model.yield_estimate)} {units['yield']} from {_mixed_parts(model)}"))
    for name in VARIABLES:
        estimate = model[f"{name}_estimate"]
        if cell[f"{name}_status"] in GAPS and pd.notna(estimate):
            lines.append((f"Model: {name}", f"{_shown(estimate)} {units[name]} by {_basis(model, name)}"))
    if model.method == "joint" and pd.notna(model.yield_estimate):
        lines.append(("Model: yield", f"{_shown(model.yield_estimate)} {units['yield']}"))
    return lines


def _mixed_parts(model: pd.Series) -> str:
    names = {"fixed": "mean and drivers", "country": "country", "trend": "trend", "region": "region's year"}
    parts = ", ".join(f"{label} {model[f'yield_{name}']:+.4g}" for name, label in names.items())
    if model.yield_basis == INTERPOLATED:
        return f"{parts}; their sum is not a usable yield, so it was interpolated"
    return parts


def _basis(model: pd.Series, name: str) -> str:
    """What the estimate of area or production rests on, with the factors that made it."""
    basis, own, rate = (model[f"{name}_{part}"] for part in ("basis", "own", "rate"))
    if pd.notna(own):
        factors = {"other countries": model[f"{name}_neighbours"], "other crops": model[f"{name}_other_crops"]}
        if model.presence < 1:
            factors["nearness to a reported zero"] = model.presence
        moved = "".join(f" × {factor:.4f} for {label}" for label, factor in factors.items() if pd.notna(factor))
        return f"{basis}, as {_shown(own)} from the country's own figures{moved}"
    if pd.notna(rate):
        return f"{basis}, as the adjacent year's value × {rate:.4f}"
    return str(basis)


def _balancing(cell: pd.Series, model: pd.Series, result: pd.Series, units: dict[str, str]) -> list[Line]:
    area, production, yields = (
        _shown(value) for value in (result.area_harvested, result.production, model.yield_estimate)
    )
    equations = {
        FROM_PRODUCTION: f"{production} / {yields} = {area}",
        FROM_AREA: f"{area} × {yields} = {production}",
        FROM_IMPUTED_AREA: f"{area} × {yields} = {production}",
    }
    lines = []
    for name, column in VARIABLES.items():
        source = result[f"{name}_source"]
        if cell[f"{name}_status"] in GAPS and not source.startswith(EMPTY):
            step = source.partition(": ")[2]
            equation = equations.get(step.partition(" (")[0], _shown(result[column]))
            lines.append((f"Balancing: {name}", f"{step}: {equation} {units[name]}"))
    return lines


def _shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:,.5g}"
