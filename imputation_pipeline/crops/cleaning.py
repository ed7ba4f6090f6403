"""From raw figures to cells: one row per commodity, country and year, under the flag and zero rules."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops import areas
from imputation_pipeline.crops.ledger import Ledger
from imputation_pipeline.crops.reading import Data, Table, read
from imputation_pipeline.crops.schemas import (
    ABSENT,
    CELLS,
    ESTIMATE,
    FALSE_ZERO,
    GAPS,
    KEPT,
    KEY,
    NO_COUNTRY,
    OUT_OF_REACH,
    VARIABLES,
    YIELDS,
)
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.errors import InputError

SERIES = ["item", "area_code"]
OTHER = {"area": "production", "production": "area"}


class Cleaned(NamedTuple):
    cells: pd.DataFrame
    rejected: pd.DataFrame
    notes: pd.DataFrame


def read_cells(
    data: Data, settings: Settings, drivers: Table | None = None, regions: Table | None = None
) -> tuple[Cleaned, pd.DataFrame | None]:
    """`read` and `clean` in one: the cells with the rejected rows and notes of both, and the drivers."""
    inputs = read(data, settings, drivers, regions)
    cells, rejected, notes = clean(inputs.raw, settings)
    rejected, notes = (
        pd.concat(both, ignore_index=True) for both in ([inputs.rejected, rejected], [inputs.notes, notes])
    )
    return Cleaned(cells, rejected, notes), inputs.drivers


def clean(raw: pd.DataFrame, settings: Settings) -> Cleaned:
    """The `cells` table, sorted by commodity, country and year."""
    ledger = Ledger()
    raw = _one_figure_per_cell(raw, ledger)
    cells = _grid(raw)
    for variable in VARIABLES:
        given = raw.loc[raw.variable == variable, [*KEY, "status", "value", "flag", "file", "row"]]
        given = given.rename(columns={"value": "given"}).set_index(KEY).add_prefix(f"{variable}_").reset_index()
        cells = cells.merge(given, on=KEY, how="left").fillna({f"{variable}_status": ABSENT})
    exists = areas.exists(cells.fao, cells.year)
    cells = cells[exists | (cells.area_status != ABSENT) | (cells.production_status != ABSENT)]
    cells = _within_bounds(_without_false_zeros(cells, ledger), settings, ledger)
    return Cleaned(schemas.checked(schemas.typed(cells, CELLS), CELLS), ledger.rejected(), ledger.notes())


def observed_yields(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The `yields` table: Y = P / A wherever both are kept and positive."""
    rows = cells.loc[(cells.area_harvested > 0) & (cells.production > 0), [*KEY, "area", *VARIABLES.values()]]
    rows = rows.assign(**{"yield": rows.production / rows.area_harvested}).sort_values(KEY)
    rows[["previous_year", "previous_yield"]] = rows.groupby(SERIES)[["year", "yield"]].shift()
    rows["suspicious"] = np.abs(np.log(rows["yield"] / rows.previous_yield)) >= np.log(settings.jump)
    return schemas.checked(schemas.typed(rows, YIELDS), YIELDS)


def _one_figure_per_cell(raw: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """A later file revises an earlier one. Within one file nothing says which of two figures is right."""
    cell = [*KEY, "variable"]
    repeated = raw[raw.duplicated(cell, keep=False)]
    if repeated.empty:
        return raw
    distinct = repeated.drop_duplicates(["file", *cell, "value", "status"])
    clashing = distinct[distinct.duplicated(["file", *cell], keep=False)].sort_values(["file", *cell, "row"])
    if len(clashing):
        first, second = clashing.iloc[0], clashing.iloc[1]
        cause = f"a second, different {first.variable} of {first['item']} for {first.area} in {first.year}"
        cause += f"; the first is in row {first.row}"
        raise InputError(
            cause, file=second.file, row=int(second.row), column=VARIABLES[first.variable], remedy="Keep one of them."
        )
    # An empty cell does not revise a figure.
    repeated = repeated.iloc[np.argsort(repeated.status.ne("missing").to_numpy(), kind="stable")]
    losing = repeated.duplicated(cell, keep="last")
    differs = repeated.value.fillna(-1) != repeated.fillna({"value": -1}).groupby(cell).value.transform("last")
    remedy = "Nothing, if the later file is the newer release; otherwise change their order."
    ledger.reject(repeated[losing & differs], "another file revises the figure", remedy, "value")
    ledger.reject(repeated[losing & ~differs], "the figure is given twice", "Nothing: it counts once.", "value")
    return raw.drop(index=repeated.index[losing])


def _grid(raw: pd.DataFrame) -> pd.DataFrame:
    """Each country of a commodity, over every year from that commodity's first to its last."""
    series = raw.groupby(SERIES, as_index=False)[["area", "region", "iso3", "m49", "fao", "item_code"]].first()
    spans = raw.groupby("item").agg(first=("year", "min"), last=("year", "max"), area_element=("area_element", "max"))
    series = series.join(spans, on="item")
    grid = series.loc[series.index.repeat(series["last"] - series["first"] + 1)]
    return grid.assign(year=grid["first"] + grid.groupby(level=0).cumcount()).reset_index(drop=True)


def _without_false_zeros(cells: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """A zero beside a positive figure is missing, even if that figure is a discarded estimate.

    In a series that writes zero for "not collected" in this way, so is a zero that stands alone.
    """
    series = cells.groupby(SERIES).ngroup()
    false = {}
    for variable, other in OTHER.items():
        zero = cells[f"{variable}_status"].isin(KEPT) & (cells[f"{variable}_given"] == 0)
        beside = cells[f"{other}_given"].where(cells[f"{other}_status"].isin([*KEPT, ESTIMATE]))
        contradicted = zero & (beside > 0)
        false[variable] = contradicted | (zero & beside.isna() & contradicted.groupby(series).transform("any"))
    for item, count in (false["area"] | false["production"]).groupby(cells["item"]).sum().items():
        if count:
            message = f"{count:,} zeros were taken as missing, since area and production are zero only together."
            ledger.note("info", "placeholder zeros", item, message)
    return cells.assign(**{f"{name}_status": cells[f"{name}_status"].mask(false[name], FALSE_ZERO) for name in false})


def _within_bounds(cells: pd.DataFrame, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """Adds the kept figures, and closes the gaps outside a country's years of existence or beyond `reach`."""
    outside = ~areas.exists(cells.fao, cells.year)
    for variable, name in VARIABLES.items():
        status, given = cells[f"{variable}_status"], cells[f"{variable}_given"]
        status = status.mask(outside & ~(status.isin(KEPT) & (given > 0)), NO_COUNTRY)
        cells = cells.assign(**{f"{variable}_status": status, name: given.where(status.isin(KEPT))})
    has_figure = cells.area_harvested.notna() | cells.production.notna()
    for area, years in cells.year[outside & has_figure].groupby(cells.area):
        message = (
            f"{len(years):,} rows from {years.min()} to {years.max()} lie outside its years of existence. Their figures"
            " stay, but are left out of a total that has its predecessor or successor."
        )
        ledger.note("info", "years of existence", area, message)
    if settings.reach is not None:
        years = cells.year.where(has_figure).groupby([cells["item"], cells.area_code])
        far = (cells.year < years.transform("min") - settings.reach) | (
            cells.year > years.transform("max") + settings.reach
        )
        for variable in VARIABLES:
            cells.loc[far & cells[f"{variable}_status"].isin(GAPS), f"{variable}_status"] = OUT_OF_REACH
    return cells
