"""What a run on sequences gives."""

from dataclasses import dataclass, field

import pandas as pd

from imputation_pipeline.results import BaseResult, internal
from imputation_pipeline.sequences.encoding import Sequences
from imputation_pipeline.sequences.settings import Settings


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(BaseResult):
    """The tables of a run. Those of the typology and of the sensitivity analysis are None unless the settings ask."""

    gaps: pd.DataFrame = field(repr=False)
    imputations: pd.DataFrame = field(repr=False)
    filled: pd.DataFrame = field(repr=False)
    typology: pd.DataFrame | None = field(default=None, repr=False)
    clusters: pd.DataFrame | None = field(default=None, repr=False)
    cluster_quality: pd.DataFrame | None = field(default=None, repr=False)
    consensus: pd.DataFrame | None = field(default=None, repr=False)
    pooled: pd.DataFrame | None = field(default=None, repr=False)
    sensitivity: pd.DataFrame | None = field(default=None, repr=False)
    turning_points: pd.DataFrame | None = field(default=None, repr=False)
    mids: pd.DataFrame | None = field(default=None, repr=False)
    settings: Settings
    sequences: Sequences = internal()
