"""A completed hotel survey."""

from dataclasses import dataclass, field

import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.balancing import draws_tables
from imputation_pipeline.hotels.balancing.draws import draw_count
from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.hotels.survey import Survey
from imputation_pipeline.results import BaseResult, internal
from imputation_pipeline.schemas import empty


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(BaseResult):
    """The tables are described in docs/hotels.md. Label columns of the large ones are categorical."""

    days: pd.DataFrame
    origins: pd.DataFrame | None
    proposals: pd.DataFrame
    draws: pd.DataFrame | None
    aggregates: pd.DataFrame
    territories: pd.DataFrame
    overall: pd.DataFrame
    trajectories: pd.DataFrame
    fits: pd.DataFrame
    distances: pd.DataFrame
    review: pd.DataFrame = field(default_factory=lambda: empty(schemas.REVIEW))
    corrections_applied: pd.DataFrame | None = None
    settings: Settings
    frame: Frame = internal()
    returns: pd.DataFrame = internal()

    def imputation(self, number: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """The whole tables `days` and `origins` as they are in one draw, counted from 1."""
        count = draw_count(self.draws)
        if self.draws is None:
            raise InputError("this result has no draws", remedy="Use the method model with at least one imputation.")
        if number not in range(1, count + 1):
            raise InputError(f"there is no imputation {number}", remedy=f"Choose one from 1 to {count}.")
        survey = Survey(self.frame, self.returns)
        return draws_tables.imputation(survey, self.days, self.origins, self.draws, self.settings, int(number))
