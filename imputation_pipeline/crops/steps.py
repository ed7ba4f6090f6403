"""The crops job from input to result."""

import pandas as pd

from imputation_pipeline.crops import diagnostics, estimation, items, review
from imputation_pipeline.crops.balancing import balance
from imputation_pipeline.crops.cleaning import observed_yields, read_cells
from imputation_pipeline.crops.export import faostat_table
from imputation_pipeline.crops.ledger import Ledger
from imputation_pipeline.crops.reading import Data, Table
from imputation_pipeline.crops.result import Result
from imputation_pipeline.crops.schemas import OBSERVED
from imputation_pipeline.crops.settings import Settings
from imputation_pipeline.crops.summing import is_unfilled, totals
from imputation_pipeline.files import check_room
from imputation_pipeline.results import NO_GAP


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
    cleaned, inputs = read_cells(data, settings, drivers, regions)
    cells, drivers = cleaned.cells, inputs.drivers
    check_room("completed", len(cells))
    yields = observed_yields(cells, settings)
    fitted = estimation.fit(cells, yields, settings, drivers)
    estimates = estimation.pool(cells, fitted.model, fitted.surprises, settings)
    completed = balance(cells, estimates)
    closing = closing_notes(cells, completed, drivers, settings)
    return Result(
        completed=completed,
        totals=totals(cells, completed, fitted.margins),
        faostat=faostat_table(cells, completed, inputs.labels),
        cells=cells,
        yields=yields,
        estimates=estimates,
        fits=fitted.fits,
        review=review.departures(cells, completed),
        fitted=fitted.fitted,
        residuals=diagnostics.residuals(fitted.fitted),
        missingness=diagnostics.missingness(cells),
        flag_counts=diagnostics.flag_counts(cells),
        drivers=drivers,
        settings=settings,
        rejected=cleaned.rejected,
        notes=pd.concat([cleaned.notes, fitted.notes, closing], ignore_index=True),
    )


def closing_notes(
    cells: pd.DataFrame, completed: pd.DataFrame, drivers: pd.DataFrame | None, settings: Settings
) -> pd.DataFrame:
    """Cells that stay empty, fills far from the estimates that they replace, and input that the method cannot use."""
    ledger = Ledger()
    rows = completed[completed.counted]
    unfilled = pd.DataFrame({"area": is_unfilled(rows.area_source), "production": is_unfilled(rows.production_source)})
    for item, area, production in unfilled.groupby(rows["item"]).sum().itertuples():
        if area or production:
            message = (
                f"{production:,} cells of production and {area:,} cells of area stay empty. The source columns of "
                "`completed` say why."
            )
            ledger.note("warning", "cells left empty", item, message)
    if rows.area_source.eq(OBSERVED).all() and rows.production_source.eq(OBSERVED).all():
        ledger.note(*NO_GAP)
    review.warn_of_several_fold(cells, completed, ledger)
    if drivers is not None and settings.method != "mixed":
        ledger.note(
            "warning",
            "drivers",
            None,
            f"The drivers were not used, because the method is `{settings.method}`. Only `mixed` uses drivers.",
        )
    if settings.method == "growth" and settings.growth_by == "group":
        known = cells.drop_duplicates("item")
        group = items.groups(known, settings.groups)
        for item in known["item"][group.isna() | ~group.duplicated(keep=False)]:
            message = (
                "The input has no other commodity of this commodity's group, so the growth of the region was used "
                "instead. To put the commodity in another group, set `groups`."
            )
            ledger.note("warning", "no commodity group", item, message)
    return ledger.notes()
