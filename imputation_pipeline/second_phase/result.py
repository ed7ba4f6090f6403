"""What a selection gives."""

from dataclasses import dataclass, field

import pandas as pd

from imputation_pipeline.results import BaseResult, internal
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.second_phase.waves import Waves


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(BaseResult):
    """A second-phase sample, with what it gains and what it risks."""

    selected: pd.DataFrame = field(repr=False)
    """The chosen rows of the first phase, with `inclusion_probability` where the method has one."""
    units: pd.DataFrame = field(repr=False)
    """Every unit that could be chosen: whether and how it was, its probability and its score."""
    variances: pd.DataFrame = field(repr=False)
    """Each coefficient's expected variance against simple random sampling, and the units that this saves."""
    risks: pd.DataFrame = field(repr=False)
    """How large an omitted term may be before the gain is lost."""
    bias: pd.DataFrame | None = field(default=None, repr=False)
    """Each coefficient's expected bias and squared error; None unless the previous wave has the response."""
    settings: Settings
    waves: Waves = internal()
