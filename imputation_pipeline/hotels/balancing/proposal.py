"""What every hotel method is given, and what it hands to balancing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import group_rate, or_else, ratio
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Panel, Survey
from imputation_pipeline.hotels.vocabulary import Source


class Scatter(NamedTuple):
    """How far a count strays from its expected share of the guests."""

    dispersion: np.ndarray
    """Per establishment: the variance of one day's count, per guest."""
    lasting: float
    """The relative variance of the error that stays the same through a month."""


class Uncertainty(NamedTuple):
    """What a method with draws knows of its errors in one month."""

    nights: np.ndarray
    """Draws around the proposal, days × establishments × draws, still to be cut off at 0 and `most`."""
    most: np.ndarray
    """Days × establishments: the beds, with any extra beds that the establishment's reports show."""
    turnover: Scatter | None
    """Of the arrivals that replace departing guests."""
    rooms: Scatter | None


@dataclass(eq=False)
class Proposal:
    """One month's values for the unreported days, before any identity is enforced. Arrays are days × establishments.

    Arrivals and rooms may stay NaN; balancing then takes them from the establishment's usual ratio to its nights.
    """

    nights: np.ndarray
    arrivals: np.ndarray
    occupied_rooms: np.ndarray
    source: np.ndarray
    donor: np.ndarray
    """The donor's position among the establishments, or −1."""
    parts: dict[str, np.ndarray] = field(default_factory=dict)
    """What the values were made from; further columns of the table `proposals`."""
    uncertainty: Uncertainty | None = None

    @classmethod
    def blank(cls, panel: Panel) -> "Proposal":
        shape = panel.reported.shape
        nights, arrivals, rooms = np.full((3, *shape), np.nan)
        return cls(nights, arrivals, rooms, np.zeros(shape, np.int8), np.full(shape, -1, np.int32))

    def withdraw(self, doubted: np.ndarray) -> None:
        """Propose nothing for these days. The method did not see their reports, which stand all the same."""
        self.arrivals[doubted] = self.occupied_rooms[doubted] = np.nan
        self.donor[doubted] = -1

    def unfilled(self, panel: Panel) -> np.ndarray:
        return panel.missing & np.isnan(self.nights)

    def fill_with_group_rates(self, panel: Panel, groups: np.ndarray, source: Source) -> None:
        """Give each unfilled day its capacity times the rates reported in its group, if any were."""
        nights = group_rate(panel.nights, panel.beds, groups) * panel.beds
        at = self.unfilled(panel) & ~np.isnan(nights)
        by_rooms = group_rate(panel.occupied_rooms, panel.rooms, groups) * panel.rooms
        self.nights[at], self.source[at] = nights[at], source
        self.arrivals[at] = (group_rate(panel.arrivals, panel.beds, groups) * panel.beds)[at]
        self.occupied_rooms[at] = or_else(by_rooms, group_rate(panel.occupied_rooms, panel.beds, groups) * panel.beds)[
            at
        ]

    def fill_without_days(self, panel: Panel, survey: Survey) -> None:
        """For a month without daily reports: the occupancy in its totals, or else each establishment's own mean."""
        if totals := survey.totals_of(panel.dates[0].to_period("M")):
            spread = ratio(totals.nights, np.nansum(panel.beds, axis=0)) * panel.beds
            for source, groups in (
                (Source.own_month_mean, np.arange(len(survey.ids))),
                (Source.stratum_month_mean, panel.groups("stratum")),
                (Source.survey_month_mean, np.array(0)),
            ):
                self.fill_with_group_rates(replace(panel, nights=spread), groups, source)
        at, usual = self.unfilled(panel), or_else(survey.rates.nights_per_bed, 0)
        self.nights[at], self.source[at] = (usual * panel.beds)[at], Source.history_mean


Method = Callable[[Survey, Trajectories, pd.DataFrame, Settings, Sequence[pd.Period]], Iterator[Proposal]]
"""From the survey, its trajectories and distances, a proposal for each of the months, in order.

A month's proposal does not depend on which other months are asked for, so a rerun gives the same figures.
"""
