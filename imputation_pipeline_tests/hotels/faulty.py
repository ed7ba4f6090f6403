"""One simulated survey, and ways to spoil it, for the tests of editing."""

from functools import cache

import pandas as pd

from imputation_pipeline import hotels
from imputation_pipeline.hotels.editing.edits import edit
from imputation_pipeline.hotels.reading.read import from_frames

NIGHTS = "overnight_stays"
SURVEY = hotels.simulate(establishments=30, months=24, origins=0)
FRAME = SURVEY.establishments
FULL = SURVEY.returns.astype({"establishment_id": "str", NIGHTS: float})
PLAIN = FULL[["establishment_id", "date", NIGHTS]]
WEEKLY, BEDS = "H001", 58
"""A hotel that reports one week a month, and is never closed."""


def of(name, first=None, last=None):
    """Which rows of the returns are this establishment's, in the months or days `first` to `last`."""
    rows = FULL.establishment_id == name
    if first is None:
        return rows
    return rows & FULL.date.between(pd.Period(first).start_time, pd.Period(last or first).end_time)


WEEK = FULL.index[of(WEEKLY, "2024-03")]


def spoilt(rows, nights, returns=PLAIN):
    returns = returns.copy()
    returns.loc[rows, NIGHTS] = nights
    return returns


def corrections(*rows):
    """From (establishment, first day, last day, action, further cells) tuples."""
    names = ["establishment_id", "first_day", "last_day", "action"]
    return pd.DataFrame([dict(zip(names, row, strict=False)) | (row[4] if len(row) > 4 else {}) for row in rows])


def edited(returns, establishments=FRAME, corrections=None, **settings):
    settings = hotels.Settings(**settings)
    return edit(
        from_frames(establishments, returns, SURVEY.closures, None, settings, corrections=corrections), settings
    )


def imputed(returns, method="expansion", establishments=FRAME, corrections=None, **settings):
    settings = hotels.Settings(method=method, imputations=0, cores=1, **settings)
    return hotels.impute(establishments, returns, SURVEY.closures, None, settings, corrections=corrections)


@cache
def clean(method="expansion"):
    return imputed(PLAIN, method)


def suspects(result):
    """The items of `review`, without those that any survey has."""
    return result.review[~result.review.kind.isin(["non_response", "few_reporters"])]


def nights_of(result, name):
    return result.days[result.days.establishment_id == name].set_index("date")[NIGHTS]
