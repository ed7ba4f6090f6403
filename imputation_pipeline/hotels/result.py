"""A completed hotel survey."""

from dataclasses import dataclass

import pandas as pd

from imputation_pipeline.hotels.frame import Frame
from imputation_pipeline.hotels.settings import Settings
from imputation_pipeline.results import BaseResult, internal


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
    settings: Settings
    frame: Frame = internal()
    returns: pd.DataFrame = internal()
