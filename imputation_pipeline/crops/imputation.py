"""The crops job from input to result."""

from dataclasses import dataclass, field

import pandas as pd

from imputation_pipeline.crops import estimation
from imputation_pipeline.crops.balancing import balance
from imputation_pipeline.crops.cleaning import observed_yields, read_cells
from imputation_pipeline.crops.export import faostat_table
from imputation_pipeline.crops.reading import Data, Table
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.crops.summing import is_unfilled, totals
from imputation_pipeline.results import BaseResult, Note, internal, notes_table


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(BaseResult):
    """The tables of the crops job."""

    completed: pd.DataFrame = field(repr=False)
    """Area, yield and production for every commodity, country and year, with sources and intervals."""
    totals: pd.DataFrame = field(repr=False)
    """Sums by region and for the world."""
    faostat: pd.DataFrame = field(repr=False)
    """`completed` in FAOSTAT's long layout."""
    cells: pd.DataFrame = field(repr=False)
    """The input as understood: each figure's file, row, flag and status."""
    yields: pd.DataFrame = field(repr=False)
    """Reported yields, with suspicious jumps marked."""
    estimates: pd.DataFrame = field(repr=False)
    """The method's estimate for each gap, and its parts."""
    fits: pd.DataFrame = field(repr=False)
    """How the method ended for each commodity."""
    drivers: pd.DataFrame | None = internal()
    settings: Settings


def impute(
    data: Data, settings: Settings | None = None, *, drivers: Table | None = None, regions: Table | None = None
) -> Result:
    """Complete area, yield and production for every commodity, country and year in `data`.

    `data` is a data frame or the path of a file, archive or folder, or a list of them: FAOSTAT downloads, extracts
    from FAO's working system, or tidy tables. `drivers` has area_code, year and a column per external driver of
    yield, for the method `mixed`. `regions` has area_code and region, and overrides the M49 sub-regions.

    >>> from imputation_pipeline import crops
    >>> crops.impute(crops.simulate().reported).completed.production.isna().sum().item()
    0
    """
    settings = settings or Settings()
    cleaned, drivers = read_cells(data, settings, drivers, regions)
    yields = observed_yields(cleaned.cells, settings)
    fitted = estimation.fit(cleaned.cells, yields, settings, drivers)
    estimates = estimation.pool(fitted.model, fitted.surprises, settings)
    completed = balance(cleaned.cells, estimates)
    closing = closing_notes(completed, drivers, settings)
    return Result(
        completed=completed,
        totals=totals(completed),
        faostat=faostat_table(cleaned.cells, completed),
        cells=cleaned.cells,
        yields=yields,
        estimates=estimates,
        fits=fitted.fits,
        drivers=drivers,
        settings=settings,
        rejected=cleaned.rejected,
        notes=pd.concat([cleaned.notes, fitted.notes, closing], ignore_index=True),
    )


def closing_notes(completed: pd.DataFrame, drivers: pd.DataFrame | None, settings: Settings) -> pd.DataFrame:
    """What is left undone: cells that stay empty, and drivers that the method has no use for."""
    notes = []
    rows = completed[completed.counted]
    unfilled = pd.DataFrame({"area": is_unfilled(rows.area_source), "production": is_unfilled(rows.production_source)})
    for item, area, production in unfilled.groupby(rows["item"]).sum().itertuples():
        if area or production:
            message = f"{production:,} cells of production and {area:,} of area stay empty; their source says why."
            notes.append(Note("warning", "cells left empty", item, message))
    if drivers is not None and settings.method != "mixed":
        notes.append(
            Note("warning", "drivers", None, f"Only `mixed` uses drivers; `{settings.method}` passed over them.")
        )
    return notes_table(notes)
