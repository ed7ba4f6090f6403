"""Keep the release's monthly sums up to date, without summing again the months that have not changed."""

import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.release.leaves import DAY_COLUMNS, FilledMonth
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.release.sums import RELEASE_SUMS, joined, sum_month
from imputation_pipeline.schemas import empty
from imputation_pipeline.stats.threads import made_ahead, thread_count
from imputation_pipeline.storage import Vintage, sources
from imputation_pipeline.storage.view import View, checksum_of

SUMS = "hotels.release_sums"
MONTHS_AT_ONCE = 2
FILLED = ("days", "origins", "draws")
"""The tables that are read a month at a time."""
_READ = {f"hotels.{name}": DAY_COLUMNS if name == "days" else None for name in FILLED}


def updated_sums(
    view: View, published: Vintage, frame: Frame, months: list[str], settings: ReleaseSettings
) -> pd.DataFrame:
    """The table `RELEASE_SUMS` for `months`, as the run's `view` has them.

    A month's `published` sums are kept if the run has not changed its days, and the settings and code are the same.
    """
    filled_with = view.settings("hotels.days")
    months = sorted(set(months) & set(filled_with))
    residents = max(view.settings("hotels.aggregates").items())[1]["resident_origins"]
    code = sources.code_version("hotels")
    bases = {drawn: checksum_of([drawn, residents, settings.table_rules, code]) for drawn in (False, True)}
    stored = view.table(SUMS)
    stored = empty(RELEASE_SUMS) if stored is None else stored
    stored_basis = dict(zip(stored.month, stored.basis, strict=True))

    def draws_origins(month: str) -> bool:
        is_recent = int(months[-1][:4]) - int(month[:4]) < settings.years_of_origin_intervals
        return is_recent or stored_basis.get(month) == bases[True]

    def is_kept(month: str) -> bool:
        return stored_basis.get(month) == bases[draws_origins(month)] and _is_as_summed(month, view.vintage, published)

    def summed(month: str) -> pd.DataFrame:
        days, origins, draws = (view.table(name, [month], columns) for name, columns in _READ.items())
        filled = FilledMonth(month, days, origins, draws, filled_with[month]["seed"] if draws_origins(month) else None)
        with progress.reported_to(lambda *_: None):  # a month's own steps are too short to show
            return sum_month(frame, filled, residents, settings).assign(basis=bases[draws_origins(month)])

    kept = list(filter(is_kept, months))
    changed = [month for month in months if month not in kept]
    ahead = MONTHS_AT_ONCE if thread_count(max(filled_with.items())[1].get("cores")) > 1 else 0
    made = progress.track(made_ahead(summed, changed, ahead), "Summing the release", len(changed))
    return joined([stored[stored.month.isin(kept)], *made])


def _is_as_summed(month: str, now: Vintage, published: Vintage) -> bool:
    """A part's file is named by its content, and its basis covers the month's frame."""

    def parts(vintage: Vintage) -> list[object]:
        return [part and (part.file, part.basis) for part in (vintage.parts(name).get(month) for name in _READ)]

    return parts(now) == parts(published) and not any(mark.table == SUMS for mark in published.outdated)
