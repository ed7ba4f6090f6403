"""Sum and compare some months among stored ones."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import Settings
from imputation_pipeline.hotels.monthly import months
from imputation_pipeline.hotels.results.aggregates import Aggregates, aggregate
from imputation_pipeline.hotels.results.comparison import compare
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.months import described
from imputation_pipeline.storage.view import MonthPlan, View


def plan_sums(view: View, known: pd.DataFrame, asked: Collection[str], table: str = "overall") -> MonthPlan:
    """The months to sum. Their days must have been filled from the input that the table `known` describes."""
    current = months.checksums(known)
    plan = months.plan(view.vintage, current, table, asked)
    if behind := plan.replaced.keys() & set(months.outdated(view.vintage, current, ("days",))):
        cause = f"the days of {described(behind)} have not been filled from the present input"
        raise InputError(cause, remedy="Run hotels/days for those months too.")
    return plan


def sum_months(
    survey: Survey,
    days: pd.DataFrame,
    origins: pd.DataFrame | None,
    draws: pd.DataFrame | None,
    plan: MonthPlan,
    settings: Settings,
) -> Aggregates:
    return aggregate(survey, _planned(days, plan), origins, draws, settings)


def plan_comparison(view: View, known: pd.DataFrame, asked: Collection[str]) -> MonthPlan:
    """Compare the months asked for in which both tables of days follow the present input.

    A month without donor days is dropped, so the comparison goes when the setting `comparison` is switched off.
    """
    current, vintage = months.checksums(known), view.vintage
    ready = set(asked) - set(months.outdated(vintage, current, ("days", "donor_days")))
    plan = months.plan(vintage, current, "comparison", ready)
    donors = vintage.parts("hotels.donor_days")
    unwanted = [m for m in months.withdrawal(vintage, "comparison").dropped if m not in donors or m in {*asked} - ready]
    return MonthPlan(plan.replaced, sorted({*plan.dropped, *unwanted}))


def compare_months(
    survey: Survey, days: pd.DataFrame, donor_days: pd.DataFrame | None, plan: MonthPlan, view: View
) -> pd.DataFrame | None:
    if donor_days is None or not plan.replaced:
        return None
    methods = {month: settings["method"] for month, settings in view.settings("hotels.days").items()}
    return compare(survey, _planned(days, plan), _planned(donor_days, plan), methods)


def _planned(days: pd.DataFrame, plan: MonthPlan) -> pd.DataFrame:
    """The rows of the plan's months. A frozen month is left out, as it may no longer fit the frame."""
    dates = days.date.unique()
    others = dates[~np.isin(dates.to_numpy().astype("datetime64[M]").astype(str), list(plan.replaced))]
    return days[~days.date.isin(others)] if len(others) else days
