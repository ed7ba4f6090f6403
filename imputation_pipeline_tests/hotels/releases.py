"""Small surveys and their standing tables, for the tests of the release."""

import functools

import pandas as pd

from imputation_pipeline import hotels
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.release.standing import RELEASE, standing_tables
from imputation_pipeline.hotels.release.sums import RELEASE_SUMS, sum_result
from imputation_pipeline.schemas import checked
from imputation_pipeline_tests.hotels.surveys import reports, run, run_simulated, steady


def summed(result, **settings):
    return checked(sum_result(result, ReleaseSettings(**settings)), RELEASE_SUMS)


def released(result, **settings):
    return checked(standing_tables(summed(result, **settings), [], result.settings), RELEASE)


@functools.cache
def modelled():
    """January 2023 to March 2024, with five draws, and its standing tables."""
    result = run_simulated(hotels.simulate(20, 3, 15), method="model", imputations=5)
    return result, released(result)


def towns(months):
    """For each month, the nights a day of each hotel by territory and category. Each is open for that month alone."""
    rows, days = [], []
    for month, places in months.items():
        first, last = pd.Period(month).start_time, pd.Period(month).end_time.normalize()
        for (territory, category), nights in places.items():
            for number, count in enumerate(nights):
                rows.append((f"{territory}-{category}-{number}-{month}", territory, category, first, last))
                days += steady(rows[-1][0], first, last, count, count)
    frame = pd.DataFrame(rows, columns=["establishment_id", "territory", "category", "valid_from", "valid_to"])
    return run(frame.assign(stratum="S", beds=100), reports(*days).drop(columns="departures"), method="expansion")
