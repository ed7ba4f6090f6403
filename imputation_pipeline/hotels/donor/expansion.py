"""The method that the paper replaces: reported totals times an expansion factor, per stratum and month."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.arrays import group_rate, or_else
from imputation_pipeline.hotels.balancing.proposal import Proposal
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.hotels.vocabulary import Source


def propose(
    survey: Survey, trajectories: Trajectories, distances: pd.DataFrame, settings: Settings, months: Sequence[pd.Period]
) -> Iterator[Proposal]:
    """Unreported days at the stratum's reported rates, so that the month adds up to reported × factor.

    The factor is bed-nights offered over bed-nights surveyed. Nights that a next day's report fixes count towards
    that total, and the other days share the rest.
    """
    for month in months:
        days = survey.rows_of(month)
        panel = survey.panel(days)
        proposal, stratum = Proposal.blank(panel), panel.groups("stratum")
        proposal.fill_with_group_rates(panel, stratum, Source.expansion)
        expanded = proposal.source == Source.expansion

        least, most = (bound.sum(axis=2) for bound in survey.flows(slice(days.start + 1, days.stop + 1)).night_before())
        free = expanded & (least < most)
        owed = np.where(expanded, proposal.nights - np.where(free, 0, least), 0)
        proposal.nights[free] = (group_rate(owed, np.where(free, panel.beds, 0), stratum) * panel.beds)[free].clip(0)

        surveyed = np.where(panel.reported, or_else(panel.beds, 0), 0)
        proposal.parts["factor"] = np.where(expanded, group_rate(panel.beds, surveyed, stratum), np.nan)
        proposal.fill_with_group_rates(panel, np.array(0), Source.survey_month_mean)
        proposal.fill_without_days(panel, survey)
        yield proposal
