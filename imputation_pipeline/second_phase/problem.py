"""What every method is given, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imputation_pipeline.results import Note
from imputation_pipeline.second_phase import departures, donors, information
from imputation_pipeline.second_phase.squared_error import Contributions
from imputation_pipeline.second_phase.waves import Waves


@dataclass(frozen=True)
class Problem:
    waves: Waves
    donors: donors.Donors
    information: information.Information
    contributions: Contributions | None = None
    """Each unit's part in a sample's squared error, if the previous wave has the response."""

    @classmethod
    def of(cls, waves: Waves, rng: np.random.Generator) -> "Problem":
        information.check_size(waves)
        fitted = donors.fit(waves, rng)
        expected, found = information.expected(waves, fitted), departures.fit(waves, rng)
        return cls(waves, fitted, expected, None if found is None else Contributions(expected, found))

    def possible_design(self, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(units, p): the design as it might turn out once these units are measured."""
        cheap, expensive = self._factors
        return cheap[units] * expensive[self.donors.draw(units, rng)]

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        return information.factors(self.waves, self.donors)


@dataclass(frozen=True)
class Sample:
    """Units are positions in the first phase."""

    optimised: np.ndarray
    """The units chosen for their information."""
    drawn: np.ndarray
    """The units drawn at random."""
    probabilities: np.ndarray | None = None
    """Every unit's inclusion probability, where all are known and positive."""
    notes: tuple[Note, ...] = ()
    set_aside: np.ndarray | None = None
    """The optimised units of the most precise sample, if that was given up because of its bias."""

    @property
    def members(self) -> np.ndarray:
        return np.sort(np.concatenate([self.optimised, self.drawn]))


NOBODY = np.empty(0, int)
