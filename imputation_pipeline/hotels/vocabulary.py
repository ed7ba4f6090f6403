"""The words that the hotel tables use for variables, sources and adjustments."""

import functools
from enum import IntEnum, IntFlag, auto

import numpy as np
import pandas as pd

FLOWS = ("arrivals", "departures", "overnight_stays")
VARIABLES = (*FLOWS, "occupied_rooms")
ATTRIBUTES = ("stratum", "territory", "municipality", "category")
UNKNOWN_ORIGIN = "unknown"

TOLERANCE = 1e-6
"""Counts that differ by less than this many guests are equal."""


ACTIONS = ("set", "distrust", "confirm")
"""What a row of corrections.csv can do."""
DOUBTS = ("unusual_day", "zeros", "stuck", "copied", "level_change")
"""The kinds of item for which a report can be doubted."""
REVIEW_KINDS = (
    *("impossible", "rejected", *DOUBTS, "stale_beds", "stale_rooms"),
    *("seasonal_closure", "stopped_answering", "non_response", "few_reporters"),
)
TREATMENTS = {
    "rejected": "The figures are rejected, and the days are imputed.",
    "doubted": "The figures stay in the totals, but are not used to impute other days.",
    "kept": "The figures are used as they are.",
    "closed": "It is taken to be closed in those months.",
    "imputed": "The days are imputed.",
}
"""What was done about an item of `review`."""


class Source(IntEnum):
    """Where a day's overnight stays came from. Tables hold the names."""

    observed = 0
    deduced = auto()
    model = auto()
    model_from_others = auto()
    donor = auto()
    stratum_mean = auto()
    territory_mean = auto()
    survey_mean = auto()
    own_month_mean = auto()
    stratum_month_mean = auto()
    survey_month_mean = auto()
    history_mean = auto()
    expansion = auto()
    closing = auto()
    no_returns = auto()


SOURCES = {
    Source.observed: "reported by the establishment",
    Source.deduced: "implied by the next day's report: N(t−1) = N(t) − A(t) + D(t)",
    Source.model: "the model's estimate",
    Source.model_from_others: "estimated from similar establishments, as this one has no report in these years",
    Source.donor: "copied from the most similar establishment of the stratum that reported the day, scaled by capacity",
    Source.stratum_mean: "the stratum's mean rates on the day, as there was no donor",
    Source.territory_mean: "the territory's mean rates on the day, as nobody in the stratum reported it",
    Source.survey_mean: "the whole survey's mean rates on the day, as nobody in the territory reported it",
    Source.own_month_mean: "the establishment's own mean rates in the month, as nobody reported the day",
    Source.stratum_month_mean: "the stratum's mean rates in the month, as the day and the establishment lack reports",
    Source.survey_month_mean: "the whole survey's mean rates in the month, as nobody in the stratum reported in it",
    Source.history_mean: "the mean rates of the other months, as nobody reported in this month",
    Source.expansion: "the rates reported in the stratum and month",
    Source.closing: "a first closed day, on which the last guests leave",
    Source.no_returns: "nobody reported in this month, so it is left without figures",
}


class Adjustment(IntFlag):
    """What balancing did to a day. Tables hold the names, joined by semicolons."""

    nights_capped_at_beds = auto()
    nights_bounded_by_next_report = auto()
    nights_held_to_stored_month = auto()
    night_before_assumed = auto()
    arrivals_from_ratio = auto()
    arrivals_moved = auto()
    arrivals_derived = auto()
    departures_derived = auto()
    rooms_from_ratio = auto()
    rooms_moved = auto()
    rounded = auto()
    nights_fitted_to_total = auto()
    arrivals_fitted_to_total = auto()
    rooms_fitted_to_total = auto()


def source_labels(codes: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index([source.name for source in Source], dtype="str"), validate=False)


def adjustment_labels(flags: np.ndarray) -> pd.Categorical:
    """Text for each set of flags; empty where nothing was adjusted."""
    present = np.flatnonzero(np.bincount(flags[flags > 0], minlength=1)[1:]) + 1
    codes = np.full(1 << len(Adjustment), -1, np.int16)
    codes[present] = np.arange(len(present))
    names = ["; ".join(str(step.name) for step in Adjustment(int(value))) for value in present]
    return pd.Categorical.from_codes(codes.take(flags), pd.Index(names, dtype="str"), validate=False)


def adjustment_flags(labels: pd.Series) -> np.ndarray:
    """The reverse of `adjustment_labels`."""
    coded = labels.array if isinstance(labels.dtype, pd.CategoricalDtype) else pd.Categorical(labels)
    return np.array([*map(_flags_in, coded.categories.tolist()), 0], np.int16).take(coded.codes)


@functools.cache
def _flags_in(label: str) -> int:
    return sum(flag.value for name, flag in Adjustment.__members__.items() if name in label)
