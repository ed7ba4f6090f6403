"""What a statistician should know about the accepted returns, although no row is rejected for it."""

from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.results import Note


def is_resident(origins: pd.Index, settings: Settings) -> np.ndarray:
    patterns = [pattern.lower() for pattern in settings.resident_origins]
    return np.array([any(fnmatchcase(origin.lower(), pattern) for pattern in patterns) for origin in origins], bool)


def survey_notes(survey: Survey, settings: Settings) -> list[Note]:
    notes = _over_capacity(survey)
    done = "left without figures" if settings.empty_months == "leave" else "filled from the other months"
    for month in survey.months:
        if not survey.has_returns(month):
            message = f"Nobody reported, so the month is {done}. The setting `empty_months` decides this."
            notes.append(Note("warning", "month without returns", str(month), message))
    whole = survey.whole
    answered = whole.reported.any(axis=0) | survey.has_total.any(axis=0)
    for name in survey.ids[whole.is_open[1:-1].any(axis=0) & ~answered]:
        message = "The establishment is open but has no accepted return, so all its days are imputed."
        notes.append(Note("warning", "never reported", name, message))
    for day, unit in zip(*np.nonzero(survey.recoded), strict=True):
        message = (
            f"The establishment changes its codes for origins on {survey.dates[day].date()}. The totals agree. In the "
            "table `origins`, the column `reclassified` counts the guests who move from one code to another."
        )
        notes.append(Note("warning", "origins recoded", survey.ids[unit], message))
    if survey.has_origins and not is_resident(survey.origins, settings).any():
        message = "No origin matches `resident_origins`, so the figures for residents and non-residents are empty."
        notes.append(Note("info", "residents unknown", None, message))
    return notes


def _over_capacity(survey: Survey) -> list[Note]:
    """Nights above the beds in use, whether reported or implied by the next day's report. Extra beds allow them."""
    whole = survey.whole
    cells = np.flatnonzero(whole.reported)
    nights = whole.nights.reshape(-1)[cells]
    change = survey.returns.departures.to_numpy() - survey.returns.arrivals.to_numpy()
    row_cells = survey.day.astype(np.int64) * len(survey.ids) + survey.unit
    implied = nights + np.bincount(row_cells, change, whole.reported.size)[cells]
    unreported = ~whole.reported.reshape(-1)[cells - len(survey.ids)]
    cells = np.concatenate([cells, cells[unreported] - len(survey.ids)])
    nights = np.concatenate([nights, implied[unreported]])
    beds = survey.grid(lambda panel: panel.beds).reshape(-1)[cells]
    over = nights > beds
    day, unit = np.divmod(cells[over], len(survey.ids))
    found = pd.DataFrame({"unit": unit, "day": day, "nights": nights[over], "beds": beds[over]})
    counts = found.unit.value_counts()
    return [
        Note(
            "warning",
            "more guests than beds",
            survey.ids[worst.unit],
            f"The establishment has more guests than beds on {counts[worst.unit]:,} of its nights, at most "
            f"{worst.nights:g} in {worst.beds:g} beds on {survey.dates[worst.day].date()}. The figures are kept.",
        )
        for worst in found.loc[(found.nights / found.beds).groupby(found.unit).idxmax()].itertuples()
    ]
