"""The chosen method beside the published donor method and expansion factors, as in section 3 of the hotel paper."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import day_numbers, or_else, positions, ratio
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.schemas import number, table, text, typed

MEASURES = ("overnight_stays", "arrivals")
OTHER_METHODS = ("donor", "expansion")
COMPARED_COLUMNS = ("establishment_id", "date", *MEASURES)
"""The columns of `days` and `donor_days` that `compare` reads."""

COMPARISON = table(
    "comparison",
    "Monthly totals by stratum from the chosen method, the published donor method and expansion factors.",
    {
        "stratum": text("The stratum."),
        "month": text("YYYY-MM."),
        "method": text("The method that filled `days` in this month; empty if it is not known.", nullable=True),
        "overnight_stays": number("Nights in `days`.", nullable=True, minimum=0),
        "overnight_stays_donor": number("Nights in `donor_days`.", nullable=True, minimum=0),
        "overnight_stays_expansion": number(
            "Reported nights times the bed-days on offer over the bed-days reported. The method `expansion` publishes "
            "the same, except where a day is capped at its beds or bounded by the next day's report.",
            nullable=True,
            minimum=0,
        ),
        "overnight_stays_donor_difference": number("Per cent by which donors exceed `days` in nights.", nullable=True),
        "overnight_stays_expansion_difference": number(
            "Per cent by which expansion factors exceed `days` in nights.", nullable=True
        ),
        "arrivals": number("Arrivals in `days`.", nullable=True, minimum=0),
        "arrivals_donor": number("Arrivals in `donor_days`.", nullable=True, minimum=0),
        "arrivals_expansion": number(
            "Reported arrivals times the same kind of factor. The method `expansion` publishes slightly different "
            "arrivals, because it also makes every day's arrivals and departures agree with the nights.",
            nullable=True,
            minimum=0,
        ),
        "arrivals_donor_difference": number("Per cent by which donors exceed `days` in arrivals.", nullable=True),
        "arrivals_expansion_difference": number(
            "Per cent by which expansion factors exceed `days` in arrivals.", nullable=True
        ),
    },
    key=["stratum", "month"],
)


def compare(survey: Survey, days: pd.DataFrame, donor_days: pd.DataFrame, methods: Mapping[str, str]) -> pd.DataFrame:
    """The table `COMPARISON` for the whole months that `days` holds. A month that `donor_days` lacks has no donors."""
    cells = _Cells(survey)
    chosen, donors = cells.sums(days), cells.sums(donor_days)
    held = np.flatnonzero(chosen["days"])
    columns = {}
    for name, variable in zip(MEASURES, ("nights", "arrivals"), strict=True):
        columns[name] = chosen[name]
        columns[f"{name}_donor"] = np.where(donors["days"] > 0, donors[name], np.nan)
        columns[f"{name}_expansion"] = cells.expanded(variable, np.unique(held // len(cells.strata)))

    compared = pd.DataFrame(columns).iloc[held]
    compared["stratum"] = cells.strata[held % len(cells.strata)]
    compared["month"] = survey.months.astype("str")[held // len(cells.strata)]
    compared["method"] = compared.month.map(dict(methods))
    return typed(with_differences(compared).sort_values(["stratum", "month"]), COMPARISON)


def with_differences(totals: pd.DataFrame) -> pd.DataFrame:
    """`totals` with each other method's difference from the chosen one, in per cent."""
    differences = {
        f"{name}_{other}_difference": 100 * (ratio(totals[f"{name}_{other}"].to_numpy(), totals[name].to_numpy()) - 1)
        for name in MEASURES
        for other in OTHER_METHODS
    }
    return totals.assign(**differences)


class _Cells:
    """Sums by month and stratum, as flat arrays of the survey's months × strata. They are made month by month."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.stratum, self.strata = survey.frame.groups("stratum", np.arange(len(survey.frame.establishments)))
        self.shape = len(survey.months), len(self.strata)

    def sums(self, days: pd.DataFrame) -> dict[str, np.ndarray]:
        """The number of open `days`, and their measures. A total is empty if any of its days is empty."""
        survey = self.survey
        days = days if days.date.is_monotonic_increasing else days.sort_values("date", kind="stable")
        day, unit = day_numbers(days.date) - survey.first_day, positions(days.establishment_id, survey.ids)
        values = {"days": np.ones(len(days))} | {name: days[name].to_numpy() for name in MEASURES}
        sums = {name: np.zeros(self.shape) for name in values}
        for index, span in enumerate(map(survey.rows_of, survey.months)):
            rows = slice(*np.searchsorted(day, [span.start, span.stop]))
            if rows.stop > rows.start:
                period = survey.panel(span).open_period.take((day[rows] - span.start) * len(survey.ids) + unit[rows])
                for name in values:
                    sums[name][index] = self._by_stratum(self._by_period(period, values[name][rows]))
        return {name: grid.ravel() for name, grid in sums.items()}

    def expanded(self, variable: str, months: np.ndarray) -> np.ndarray:
        """Reported counts and monthly totals, and the other open days at the stratum's reported rate per bed.

        `variable` is `nights` or `arrivals`. A stratum without any report in the month takes the whole survey's rate,
        and a month without any takes the rates in its totals, as the method `expansion` does.
        """
        totals, beds = np.full(self.shape, np.nan), self.survey.frame.establishments.beds.to_numpy()
        for index in months:
            month = self.survey.months[index]
            panel = self.survey.panel(self.survey.rows_of(month))
            period, counts = panel.open_period.ravel(), getattr(panel, variable).ravel()
            rate = self._rate(period, counts)
            if given := self.survey.totals_of(month):
                spread = (ratio(getattr(given, variable), panel.is_open.sum(axis=0)) * panel.is_open).ravel()
                rate, counts = or_else(rate, self._rate(period, spread)), or_else(spread, counts)
            known = ~np.isnan(counts)
            other_beds = self._by_stratum(beds * self._by_period(period[~known]))
            totals[index] = self._by_stratum(self._by_period(period[known], counts[known])) + rate * other_beds
        return totals.ravel()

    def _rate(self, period: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """For each stratum, the known counts per bed-day."""
        known, beds = ~np.isnan(counts), self.survey.frame.establishments.beds.to_numpy()
        counted = self._by_stratum(self._by_period(period[known], counts[known]))
        surveyed = self._by_stratum(beds * self._by_period(period[known]))
        return or_else(ratio(counted, surveyed), ratio(counted.sum(), surveyed.sum()))

    def _by_period(self, period: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """Sums for each row of the frame, times its weight. Closed days, whose period is −1, are left out."""
        return np.bincount(period + 1, values, len(self.stratum) + 1)[1:] * self.survey.frame.weights

    def _by_stratum(self, by_period: np.ndarray) -> np.ndarray:
        return np.bincount(self.stratum, by_period, len(self.strata))
