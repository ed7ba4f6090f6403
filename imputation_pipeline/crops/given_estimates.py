"""Which of the input's own estimates are replaced. An estimate may rest on knowledge that no model has.

A stretch is the years of one series between two reported figures, or beyond the first or the last of them. Its
estimates are replaced or kept together, so that a series never switches from one source to the other midway.
"""

import numpy as np
import pandas as pd

from imputation_pipeline.crops.ledger import Ledger
from imputation_pipeline.crops.schemas import (
    CALCULATED,
    CANNOT_EXIST,
    ESTIMATE,
    GAPS,
    KEPT,
    KEPT_ESTIMATE,
    REPORTED,
    VARIABLES,
    has_status,
)
from imputation_pipeline.crops.settings import Settings

LONGEST_BETWEEN, LONGEST_BEYOND = 5, 3
"""The longest stretch, in years, that reported figures support: between two of them, and beyond the first or last."""


def keep_zeros(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """An estimated zero says that nothing was grown, so it stays."""
    if settings.reimpute is not None:
        return cells
    return _kept(cells, {variable: cells[f"{variable}_given"] == 0 for variable in VARIABLES})


def keep_unsupported(cells: pd.DataFrame, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """Keeps each estimate for which reported figures support nothing better. `cells` is in order of year."""
    if settings.reimpute is not None:
        return cells
    series = cells.groupby(["item", "area_code"]).ngroup()
    beyond = LONGEST_BEYOND if settings.reach is None else min(LONGEST_BEYOND, settings.reach)
    cells = _kept(cells, {variable: ~_is_supported(cells, variable, series, beyond) for variable in VARIABLES})
    if settings.method == "mixed":  # it can fill nothing in a series without a yield
        has_yield = np.all([cells[f"{v}_status"].isin(KEPT) & (cells[f"{v}_given"] > 0) for v in VARIABLES], axis=0)
        lacks_yield = ~pd.Series(has_yield, index=cells.index).groupby(series).transform("any")
        cells = _kept(cells, dict.fromkeys(VARIABLES, lacks_yield))
    _note_counts(cells, ledger)
    return cells


def _is_supported(cells: pd.DataFrame, variable: str, series: pd.Series, beyond: int) -> pd.Series:
    """Whether each cell's stretch is short and has no zero, and its series has at least two reported figures."""
    status, given = cells[f"{variable}_status"], cells[f"{variable}_given"]
    reported = status.isin([*REPORTED, CALCULATED]) & (given > 0)
    earlier, in_all = reported.groupby(series).cumsum(), reported.groupby(series).transform("sum")
    stretch = [series, earlier]
    length = status.isin(GAPS).groupby(stretch).transform("sum")
    longest = np.where((earlier > 0) & (earlier < in_all), LONGEST_BETWEEN, beyond)
    stops = (status.isin(KEPT) & (given == 0)) | has_status(cells, [CANNOT_EXIST])
    return (in_all >= 2) & (length <= longest) & ~stops.groupby(stretch).transform("any")


def _kept(cells: pd.DataFrame, where: dict[str, pd.Series]) -> pd.DataFrame:
    statuses = {variable: cells[f"{variable}_status"] for variable in VARIABLES}
    return cells.assign(
        **{f"{v}_status": status.mask(where[v] & (status == ESTIMATE), KEPT_ESTIMATE) for v, status in statuses.items()}
    )


def _note_counts(cells: pd.DataFrame, ledger: Ledger) -> None:
    statuses = cells[[f"{variable}_status" for variable in VARIABLES]]
    counts = pd.DataFrame({status: (statuses == status).sum(axis=1) for status in (KEPT_ESTIMATE, ESTIMATE)})
    for item, kept, replaced in counts.groupby(cells["item"]).sum().itertuples():
        if kept:
            message = (
                f"{kept:,} of the input's {kept + replaced:,} estimates of area and production were kept, because too "
                "few reported figures lie near them to make a better estimate. To replace them anyway, list their "
                "flags in `reimpute`."
            )
            ledger.note("info", "estimates kept", item, message)
