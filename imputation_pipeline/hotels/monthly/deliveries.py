"""What has been delivered since the last run, as far as the changed files tell. The survey is not read or edited."""

from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import Settings
from imputation_pipeline.hotels.monthly import months
from imputation_pipeline.hotels.reading.read import read_folder
from imputation_pipeline.storage import Store, sources
from imputation_pipeline.storage.view import View


@dataclass(frozen=True)
class Delivery:
    months: list[str]
    """All months from the first return to the last."""
    news: list[str]
    """The months that a run is expected to fill. Only editing can settle which months have changed."""
    is_readable: bool = True


def latest(store: Store) -> Delivery:
    """The months of the published survey and of the files that have changed since."""
    vintage, changed = store.vintage(), sources.changed_files(store, "hotels")
    table = View(vintage, store.read).earlier("hotels.months")
    stored = [] if table is None else list(table.month)
    if not changed:
        return Delivery(stored, [] if table is None else months.to_fill(vintage, table))
    try:
        settings = store.project.settings("hotels", Settings)
        raw = read_folder(store.project.data("hotels"), settings, only=changed)
    except InputError:
        return Delivery(stored, stored[-1:], is_readable=False)
    dated = {f"{day:%Y-%m}" for day in raw.raw_returns.date.dropna().unique()}
    dated |= set(raw.totals.rows.month.dropna()) - set(stored) if raw.totals else set()
    known = _from_first_to_last({*stored, *dated}, settings.max_gap_months)
    if not known:
        return Delivery(stored, stored[-1:], is_readable=False)
    return Delivery(known, sorted({*known} - {*stored}) or [max(dated, default=known[-1])])


def _from_first_to_last(given: set[str], longest_gap: int) -> list[str]:
    """No months if a date lies far from the others. The run will name that date."""
    periods = sorted(pd.Period(month, "M") for month in given)
    if not periods or any((later - earlier).n - 1 > longest_gap for earlier, later in pairwise(periods)):
        return []
    return [str(month) for month in pd.period_range(periods[0], periods[-1])]
