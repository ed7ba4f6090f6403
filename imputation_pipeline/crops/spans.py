"""The years in which a country grew a commodity. Gaps outside that span are not filled."""

import pandas as pd

from imputation_pipeline.crops import areas
from imputation_pipeline.crops.ledger import Ledger
from imputation_pipeline.crops.schemas import (
    ABSENT,
    AFTER_END,
    BEFORE_START,
    CANNOT_EXIST,
    ESTIMATES_GIVEN,
    GAPS,
    KEPT,
    MISSING,
    NO_COUNTRY,
    OUT_OF_REACH,
    VARIABLES,
    has_estimates,
    has_status,
)
from imputation_pipeline.crops.settings import Settings

LATE_YEARS = 3
"""A series that stops this close to the table's end may only be late."""
LONGEST_PADDING = 5
"""More rows flagged M than this, at either end of a series, are FAO's padding for a crop that was not grown."""
FAR_YEARS = 10
"""A fill this far beyond a series' figures gets a warning."""


def within_spans(cells: pd.DataFrame, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """`cells` without gaps before a series' first row or after its last. The setting `reach` replaces this rule."""
    if settings.reach is not None:
        return cells
    series = _series(cells)
    has_row = ~_is_silent(cells, [ABSENT, CANNOT_EXIST, NO_COUNTRY]) & ~_is_padding(cells, series, settings)
    first, last = _first_and_last(cells.year, has_row, series)
    late = _is_late(cells, last, series)
    before, after = ~(cells.year >= first), (cells.year > last) & ~late
    closed = _closed(_closed(cells, before, BEFORE_START), after, AFTER_END)
    _note_spans(closed, first, last, late, ledger)
    _warn_of_far_fills(closed, series, ledger)
    return closed


def within_reach(cells: pd.DataFrame, reach: int | None) -> pd.DataFrame:
    """`cells` without gaps more than `reach` years before a series' first figure or after its last."""
    if reach is None:
        return cells
    series = cells.groupby(["item", "area_code"]).ngroup()
    first, last = _first_and_last(cells.year, has_status(cells, KEPT), series)
    return _closed(cells, (cells.year < first - reach) | (cells.year > last + reach), OUT_OF_REACH)


def _series(cells: pd.DataFrame) -> pd.Series:
    """A number for each series. A state that kept its name through a split continues its predecessor's."""
    predecessors = cells.fao.replace(areas.CONTINUED)
    country = cells.area_code.mask(predecessors.isin(list(areas.CONTINUED.values())), predecessors.astype("str"))
    return cells.groupby([cells["item"], country]).ngroup()


def _first_and_last(year: pd.Series, chosen: pd.Series, series: pd.Series) -> tuple[pd.Series, pd.Series]:
    years = year.where(chosen).groupby(series)
    return years.transform("min"), years.transform("max")


def _is_silent(cells: pd.DataFrame, statuses: list[str]) -> pd.Series:
    return cells.area_status.isin(statuses) & cells.production_status.isin(statuses)


def _is_padding(cells: pd.DataFrame, series: pd.Series, settings: Settings) -> pd.Series:
    """Long runs of M at the ends of a series, in a commodity whose compiler estimates what countries do not report."""
    flagged = (cells.area_flag == "M") | (cells.production_flag == "M")
    compiled = has_estimates(cells)
    empty = _is_silent(cells, [ABSENT, CANNOT_EXIST, NO_COUNTRY, MISSING])
    first, last = _first_and_last(cells.year, ~empty, series)
    padding = pd.Series(False, index=cells.index)
    if "M" not in (settings.reimpute or ()):
        for end in (cells.year < first, cells.year > last):
            run = end & flagged & compiled
            padding |= run & (run.groupby(series).transform("sum") > LONGEST_PADDING)
    return padding


def _is_late(cells: pd.DataFrame, last: pd.Series, series: pd.Series) -> pd.Series:
    """The last few years of a series that has no rows for them, unless others' gaps in them were already estimated."""
    _, end = _first_and_last(cells.year, ~_is_silent(cells, [NO_COUNTRY]), series)
    estimated = has_status(cells, ESTIMATES_GIVEN).groupby([cells["item"], cells.year]).transform("any")
    after = cells.year > last
    has_ended = after & (has_status(cells, [CANNOT_EXIST]) | (estimated & (cells.year == end)))
    return after & (end - last <= LATE_YEARS) & ~has_ended.groupby(series).transform("any")


def _closed(cells: pd.DataFrame, where: pd.Series, reason: str) -> pd.DataFrame:
    statuses = {f"{variable}_status": cells[f"{variable}_status"] for variable in VARIABLES}
    return cells.assign(**{name: status.mask(where & status.isin(GAPS), reason) for name, status in statuses.items()})


def _note_spans(cells: pd.DataFrame, first: pd.Series, last: pd.Series, late: pd.Series, ledger: Ledger) -> None:
    """Names the series that are shorter than the table. Without estimates to tell, rows may merely be lacking."""
    years = cells.year.groupby(cells["item"])
    begins, ends = cells.production_status == BEFORE_START, cells.production_status == AFTER_END
    compiled = has_estimates(cells)
    begins_in_doubt = begins & (first - years.transform("min") <= LATE_YEARS) & ~compiled
    ends_in_doubt = ends & ((years.transform("max") - last <= LATE_YEARS) | ~compiled)
    in_doubt = begins_in_doubt | ends_in_doubt
    message = "Years before a country's first row or after its last row were not imputed. This concerns {}."
    ledger.note_countries("info", "short series", cells[(begins | ends) & ~in_doubt], message)
    message += " If the crop was grown in those years, add rows with empty values, or set `reach`."
    ledger.note_countries("warning", "rows may be lacking", cells[in_doubt], message)
    message = (
        "The input has no rows in its latest years for {}. Those years were taken for late returns, and imputed. If "
        "the crop was no longer grown, give a row with zeros."
    )
    ledger.note_countries("warning", "late returns", cells[late & (cells.production_status == ABSENT)], message)


def _warn_of_far_fills(cells: pd.DataFrame, series: pd.Series, ledger: Ledger) -> None:
    first, last = _first_and_last(cells.year, has_status(cells, [*KEPT, *ESTIMATES_GIVEN]), series)
    far = (cells.year < first - FAR_YEARS) | (cells.year > last + FAR_YEARS)
    message = (
        f"Empty rows are imputed more than {FAR_YEARS} years beyond any figure of {{}}."
        " If the crop was not grown then, remove those rows or set `reach`."
    )
    ledger.note_countries("warning", "far from any figure", cells[far & cells.production_status.isin(GAPS)], message)
