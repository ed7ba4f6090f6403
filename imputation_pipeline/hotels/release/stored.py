"""Keep the release's monthly sums up to date, without summing again the months that have not changed."""

import pandas as pd

from imputation_pipeline import __version__, progress
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.release.leaves import DAY_COLUMNS, FilledMonth
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.release.sums import RELEASE_SUMS, joined, sum_month
from imputation_pipeline.schemas import empty
from imputation_pipeline.storage.view import View, checksum_of

FILLED = {"days": DAY_COLUMNS, "origins": None, "draws": None}
"""The tables that are read a month at a time, each with its columns."""


def updated_sums(view: View, frame: Frame, months: list[str], settings: ReleaseSettings) -> pd.DataFrame:
    """The table `RELEASE_SUMS` for `months`. A stored month is kept while its days and the settings stay the same."""
    filled_with = view.settings("hotels.days")
    months = sorted(set(months) & set(filled_with))
    residents = max(view.settings("hotels.aggregates").items())[1]["resident_origins"]
    stored = view.table("hotels.release_sums")
    stored = empty(RELEASE_SUMS) if stored is None else stored
    known = set(stored.basis)

    def basis(month: str, draws_origins: bool) -> str:
        """A stage file is named by its content, and a part's own basis covers the month's frame."""
        parts = [view.vintage.parts(f"hotels.{name}").get(month) for name in FILLED]
        files = [part and (part.file, part.basis) for part in parts]
        return checksum_of([month, files, draws_origins, residents, settings.table_rules, __version__])

    kept, made = [], []
    for month in progress.track(months, "Summing the release"):
        is_recent = int(months[-1][:4]) - int(month[:4]) < settings.years_of_origin_intervals
        if good_enough := known & {basis(month, True), basis(month, is_recent)}:
            kept += good_enough
            continue
        days, origins, draws = (view.table(f"hotels.{name}", [month], columns) for name, columns in FILLED.items())
        filled = FilledMonth(month, days, origins, draws, filled_with[month]["seed"] if is_recent else None)
        made.append(sum_month(frame, filled, residents, settings).assign(basis=basis(month, is_recent)))
    return joined([stored[stored.basis.isin(kept)], *made])
