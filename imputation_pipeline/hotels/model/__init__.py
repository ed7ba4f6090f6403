"""The default method: a Gaussian process for each establishment, tied to the others by what they reported that day."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import groupby

import numpy as np
import pandas as pd

from imputation_pipeline.hotels.balancing.proposal import Proposal
from imputation_pipeline.hotels.donor.trajectories import Trajectories
from imputation_pipeline.hotels.model.block import PARTS, SPREAD_DRAWS, Block, part_names
from imputation_pipeline.hotels.model.window import block_of, open_window, similarity
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.stats.threads import made_ahead, one_thread, thread_count

__all__ = ["PARTS", "propose"]

SERIES_AHEAD = 60_000
"""The blocks that are fitted ahead hold at most this many establishments × draws, which take about 1 GB."""


def propose(
    survey: Survey, trajectories: Trajectories, distances: pd.DataFrame, settings: Settings, months: Sequence[pd.Period]
) -> Iterator[Proposal]:
    """Fit each block of years that holds one of the months, and propose those months from it."""
    similar, effects = similarity(distances, survey.ids), trajectories.effects()
    months_of = {first_year: list(in_block) for first_year, in_block in groupby(months, block_of)}

    def fitted(first_year: int) -> Block | None:
        window = open_window(survey, first_year, similar)
        return None if window is None else Block(survey, first_year, window, effects, settings)

    with one_thread(), closing(made_ahead(fitted, list(months_of), _blocks_ahead(survey, settings))) as blocks:
        for in_block in months_of.values():
            block = next(blocks)
            for month in in_block:
                yield _from_history(survey, month, settings) if block is None else block.proposal(month)
            del block  # before the next is made, since each is large


def _blocks_ahead(survey: Survey, settings: Settings) -> int:
    """How many blocks to fit while the months of an earlier one are balanced. Each needs memory of its own."""
    threads = thread_count(settings.cores)
    series = len(survey.ids) * max(settings.imputations, SPREAD_DRAWS)
    return min(threads, SERIES_AHEAD // series) if threads > 1 else 0


def _from_history(survey: Survey, month: pd.Period, settings: Settings) -> Proposal:
    """For a month that is years away from any report."""
    panel = survey.panel(survey.rows_of(month))
    proposal = Proposal.blank(panel)
    proposal.fill_without_days(panel, survey)
    proposal.parts = {name: np.full(proposal.nights.shape, np.nan) for name in part_names(survey, settings)}
    return proposal
