"""From raw figures to cells: one row per commodity, country and year, under the flag and zero rules."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline import schemas
from imputation_pipeline.crops import areas, given_estimates, spans
from imputation_pipeline.crops.ledger import Ledger
from imputation_pipeline.crops.reading import Data, Inputs, Table, read
from imputation_pipeline.crops.schemas import (
    ABSENT,
    CELLS,
    ESTIMATE,
    FALSE_ZERO,
    KEPT,
    KEPT_ESTIMATE,
    KEY,
    MISSING,
    NO_COUNTRY,
    VARIABLES,
    YIELDS,
    has_status,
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
) -> tuple[Cleaned, Inputs]:
    """`read` and `clean` in one: the cells with the rejected rows and notes of both, and what was read."""
    inputs = read(data, settings, drivers, regions)
    cells, rejected, notes = clean(inputs.raw, settings)
    rejected, notes = (
        pd.concat(both, ignore_index=True) for both in ([inputs.rejected, rejected], [inputs.notes, notes])
    )
    return Cleaned(cells, rejected, notes), inputs


def clean(raw: pd.DataFrame, settings: Settings) -> Cleaned:
    """The `cells` table, sorted by commodity, country and year."""
    ledger = Ledger()
    raw = _one_figure_per_cell(raw, ledger)
    cells = _grid(raw)
    for variable in VARIABLES:
        given = raw.loc[raw.variable == variable, [*KEY, "status", "value", "flag", "file", "row"]]
        given = given.rename(columns={"value": "given"}).set_index(KEY).add_prefix(f"{variable}_").reset_index()
        cells = cells.merge(given, on=KEY, how="left").fillna({f"{variable}_status": ABSENT})
    cells = _without_false_zeros(given_estimates.keep_zeros(cells, settings), ledger)
    cells = _within_existence(cells, ledger)
    cells = spans.within_spans(cells, settings, ledger)
    cells = given_estimates.keep_unsupported(cells, settings, ledger)
    cells = spans.within_reach(cells, settings.reach)
    for variable, name in VARIABLES.items():
        cells[name] = cells[f"{variable}_given"].where(cells[f"{variable}_status"].isin(KEPT))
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
    remedy = "No action is needed if the later file is the newer release. Otherwise change the order of the files."
    ledger.reject(repeated[losing & differs], "another file revises the figure", remedy, "value")
    ledger.reject(
        repeated[losing & ~differs],
        "the figure is given twice",
        "No action is needed. The figure counts once.",
        "value",
    )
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

    In a series that writes zero for "not collected" in this way, so is a reported zero that stands alone.
    """
    series = cells.groupby(SERIES).ngroup()
    false = {}
    for variable, other in OTHER.items():
        zero = cells[f"{variable}_status"].isin(KEPT) & (cells[f"{variable}_given"] == 0)
        beside = cells[f"{other}_given"].where(cells[f"{other}_status"].isin([*KEPT, ESTIMATE]))
        contradicted = zero & (beside > 0)
        alone = zero & beside.isna() & (cells[f"{variable}_status"] != KEPT_ESTIMATE)
        false[variable] = contradicted | (alone & contradicted.groupby(series).transform("any"))
    for item, count in (false["area"] | false["production"]).groupby(cells["item"]).sum().items():
        if count:
            message = f"{count:,} zeros were taken as missing, since area and production are zero only together."
            ledger.note("info", "placeholder zeros", item, message)
    return cells.assign(**{f"{name}_status": cells[f"{name}_status"].mask(false[name], FALSE_ZERO) for name in false})


def _within_existence(cells: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Closes the gaps outside a country's years of existence. A positive figure reported there stays."""
    stands_in = _stands_in(cells)
    outside = ~areas.exists(cells.fao, cells.year) & ~stands_in
    has_row = (cells.area_status != ABSENT) | (cells.production_status != ABSENT)
    cells = _under_former_names(cells, stands_in, ledger)
    for variable in VARIABLES:
        status, given = cells[f"{variable}_status"], cells[f"{variable}_given"]
        cells[f"{variable}_status"] = status.mask(outside & ~(status.isin(KEPT) & (given > 0)), NO_COUNTRY)
    for area, years in cells.year[outside & has_status(cells, KEPT)].groupby(cells.area):
        message = (
            f"{len(years):,} rows from {years.min()} to {years.max()} lie outside the years in which this country "
            "existed. Their figures stay, but are left out of any total that includes the country's predecessor or "
            "successor state."
        )
        ledger.note("info", "years of existence", area, message)
    return cells[~outside | has_row]


def _stands_in(cells: pd.DataFrame) -> pd.Series:
    """The years in which a series runs before its country became a state, unless the predecessor has figures."""
    has_figure = has_status(cells, [*KEPT, ESTIMATE])
    has_row = (cells.area_given > 0) | (cells.production_given > 0)
    has_row |= (cells.production_status == MISSING) & cells.production_flag.isna()
    begun = has_row.groupby([cells["item"], cells.area_code]).cummax()
    is_predecessor = areas.is_former(cells.fao) & areas.exists(cells.fao, cells.year)
    is_predecessor &= has_figure.groupby([cells["item"], cells.area_code]).transform("any")
    family = [cells["item"], cells.year, areas.fact(cells.fao, "family").fillna(0)]
    return areas.before_existence(cells.fao, cells.year) & begun & ~is_predecessor.groupby(family).transform("any")


def _under_former_names(cells: pd.DataFrame, stands_in: pd.Series, ledger: Ledger) -> pd.DataFrame:
    """Labels the years in which an ISO code stands for a former state, unless the part that left has rows too."""
    family = [cells["item"], cells.year, areas.fact(cells.fao, "family").fillna(0)]
    former = areas.as_it_was(cells.fao, cells.year)
    renamed = stands_in & (stands_in.groupby(family).transform("sum") == 1) & (cells.area_code == cells.iso3)
    renamed &= cells.fao.isin(list(areas.CONTINUED))
    labels = {"fao": former, "m49": areas.fact(former, "m49"), "area": areas.fact(former, "name")}
    cells = cells.assign(**{name: cells[name].mask(renamed, label) for name, label in labels.items()})
    for (code, name), years in cells.year[renamed].groupby([cells.area_code, cells.area]):
        ledger.note("info", "years of existence", code, f"Up to {years.max()}, this code was taken as {name}.")
    return cells
