"""The default method: a Gaussian process for each establishment, tied to the others by what they reported that day."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.balancing.proposal import Proposal
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.model.block import PARTS, Block, part_names
from imputation_pipeline.hotels.model.window import block_of, open_window, similarity
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.stats.threads import one_thread

__all__ = ["PARTS", "propose"]


def propose(
    survey: Survey, trajectories: Trajectories, distances: pd.DataFrame, settings: Settings, months: Sequence[pd.Period]
) -> Iterator[Proposal]:
    """Fit each block of years that holds one of the months, and propose those months from it."""
    similar, effects = similarity(distances, survey.ids), trajectories.effects()
    for first_year, in_block in groupby(months, block_of):
        window = open_window(survey, first_year, similar)
        if window is None:
            yield from (_from_history(survey, month, settings) for month in in_block)
        else:
            with one_thread():
                block = Block(survey, first_year, window, effects, settings)
            yield from map(block.proposal, in_block)
            del block  # before the next is made, since each is large


def _from_history(survey: Survey, month: pd.Period, settings: Settings) -> Proposal:
    """For a month that is years away from any report."""
    panel = survey.panel(survey.rows_of(month))
    proposal = Proposal.blank(panel)
    proposal.fill_without_days(panel, survey)
    proposal.parts = {name: np.full(proposal.nights.shape, np.nan) for name in part_names(survey, settings)}
    return proposal
