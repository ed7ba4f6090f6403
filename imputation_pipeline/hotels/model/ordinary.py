"""A quick estimate of each day as if it were not special, against which special days are measured."""

import numpy as np

from imputation_pipeline.hotels.model.kalman import smooth
from imputation_pipeline.hotels.model.regressors import group_sums
from imputation_pipeline.hotels.model.window import Window

SURVEY_DAYS, TOWN_DAYS, OWN_DAYS = 7, 12, 45
PRIOR_REPORTS = 3


def ordinary_values(window: Window, usable: np.ndarray) -> np.ndarray:
    """Days × establishments, in standard units, from the `usable` reports.

    It adds up the establishment's weekday, the survey's season, that day in the other towns, the town's season and the
    establishment's own level in the months around.
    """
    weight, town = usable.astype(np.float32), window.groups["municipality"]
    expected = np.zeros(weight.shape, np.float32)

    def left() -> np.ndarray:
        return (window.values - expected) * weight

    def nearby(sums: np.ndarray, counts: np.ndarray, days: float) -> np.ndarray:
        return smooth(sums, days) / (smooth(counts, days) + PRIOR_REPORTS)

    weekday = np.eye(7, dtype=np.float32)[window.panel.dates.day_of_week]
    expected += weekday @ (weekday.T @ left() / (weekday.T @ weight + 1))
    reports, in_town = weight.sum(axis=1, keepdims=True), group_sums(weight, town)
    sums, town_sums = left().sum(axis=1, keepdims=True), group_sums(left(), town)
    season = nearby(sums, reports, SURVEY_DAYS)
    elsewhere = season + (sums - town_sums - season * (reports - in_town)) / (reports - in_town + PRIOR_REPORTS)
    expected += (elsewhere + nearby(town_sums - elsewhere * in_town, in_town, TOWN_DAYS)).take(town, axis=1)
    expected += nearby(left(), weight, OWN_DAYS)
    return expected
