"""Simulated sequences, and simulated gaps in real ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from imputation_pipeline.errors import InputError
from imputation_pipeline.sequences.encoding import encode
from imputation_pipeline.sequences.panel import MISSING, PADDING
from imputation_pipeline.sequences.reading import Data
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.transitions import state_number
from imputation_pipeline.settings import CheckedSettings

_STATES = ("school", "training", "university", "employed", "jobless")
_SCHOOL, _TRAINING, _UNIVERSITY, _EMPLOYED, _JOBLESS = range(5)
_MONTHLY_ODDS = np.array(
    [
        [0, 0.004, 0.001, 0.004, 0.003],
        [0, 0, 0.001, 0.020, 0.012],
        [0, 0.001, 0, 0.005, 0.002],
        [0, 0.004, 0.002, 0, 0.012],
        [0, 0.020, 0.002, 0.050, 0],
    ]
)
_ROUTES = np.array(
    [
        [0.34, _SCHOOL, _EMPLOYED, 4, 4],
        [0.20, _SCHOOL, _UNIVERSITY, 23, 2],
        [0.30, _TRAINING, _EMPLOYED, 23, 4],
        [0.12, _TRAINING, _JOBLESS, 7, 5],
    ]
)
"""Each route's odds, its two states, and the mean and deviation of the month in which the second begins."""
_MOST_REDRAWS = 1_000


class GapPattern(CheckedSettings):
    """How `add_gaps` hides states. The defaults are those of seqimpute's seqaddNA."""

    risky_states: tuple[str, ...] = ()
    """States after which a gap is more likely to start."""
    start_after_risky: float = Field(default=0.1, ge=0, le=1)
    """Probability that a gap starts after one of them."""
    start: float = Field(default=0.005, ge=0, le=1)
    """Probability that a gap starts anywhere else."""
    carry_on: float = Field(default=0.66, ge=0, le=1)
    """Probability that a gap takes in the next period too."""
    longest: int = Field(default=3, ge=1)
    """A gap of this many periods ends."""
    share_of_units: float = Field(default=1, ge=0, le=1)
    """Share of the units that can get gaps."""
    most_hidden: float = Field(default=0.75, gt=0, le=1)
    """A unit that would lose more than this share of its periods is drawn again."""


class Simulated(NamedTuple):
    reported: pd.DataFrame
    truth: pd.DataFrame


def simulate(
    units: int = 400, periods: int = 36, *, pattern: GapPattern | None = None, seed: int = 1, routes: bool = False
) -> Simulated:
    """Invented monthly careers of school leavers, with and without gaps.

    The careers drift from state to state, and form no clear types. With `routes`, each follows one of four typical
    routes instead, which a typology should find. By default, gaps follow joblessness most often.
    """
    if units < 1 or periods < 2:
        raise InputError("a simulation needs at least one unit and two periods")
    random = np.random.default_rng(seed)
    woman, jobless_parent = random.random(units) < 0.5, random.random(units) < 0.25
    codes = (_along_routes if routes else _drifting)(woman, jobless_parent, periods, random)
    pattern = pattern or GapPattern(risky_states=("jobless",), start_after_risky=0.12, start=0.025, longest=6)
    own = {
        "id": np.arange(units) + 1,
        "sex": np.where(woman, "woman", "man"),
        "jobless_parent": np.where(jobless_parent, "yes", "no"),
    }

    def table(cells: NDArray) -> pd.DataFrame:
        labels = pd.array(_STATES, dtype="str")
        months = {f"m{at + 1:02}": labels.take(cells[:, at], allow_fill=True) for at in range(periods)}
        return pd.DataFrame(own | months)

    return Simulated(table(np.where(hidden_cells(codes, _STATES, pattern, random), MISSING, codes)), table(codes))


def _drifting(woman: NDArray, jobless_parent: NDArray, periods: int, random: np.random.Generator) -> NDArray:
    """Most moves fall at the end of a school year, spells grow stickier with age, and a jobless parent costs work."""
    units = len(woman)
    codes = np.empty((units, periods), np.int16)
    codes[:, 0], age = random.choice(5, units, p=[0.45, 0.27, 0, 0.2, 0.08]), np.zeros(units)
    for period in range(1, periods):
        state = codes[:, period - 1]
        odds = _MONTHLY_ODDS[state] * np.where(state >= _EMPLOYED, 3 / np.sqrt(1 + age), 1)[:, None]
        if period % 12 == 0:
            odds[state == _SCHOOL] += [0, 0.1, 0.6 * (period // 12), 0.25, 0.08]
            odds[state == _TRAINING] += [0, 0, 0.03, 0.5, 0.1]
        odds[jobless_parent, _JOBLESS] *= 2.5
        odds[jobless_parent, _EMPLOYED] *= 0.6
        odds[woman, _UNIVERSITY] *= 1.5
        odds[np.arange(units), state] = 1
        cumulative = odds.cumsum(axis=1)
        codes[:, period] = (cumulative <= random.random((units, 1)) * cumulative[:, -1:]).sum(axis=1)
        age = np.where(codes[:, period] == state, age + 1, 0)
    return codes


def _along_routes(woman: NDArray, jobless_parent: NDArray, periods: int, random: np.random.Generator) -> NDArray:
    """A route leads from one state to another at a month that varies. Short jobless spells and jobs interrupt it."""
    odds = np.tile(_ROUTES[:, 0], (len(woman), 1))
    odds[woman, 1] *= 2.2
    odds[jobless_parent, 3] *= 2.5
    route = (np.log(odds) + random.gumbel(size=odds.shape)).argmax(axis=1)
    _, first, then, month, spread = _ROUTES[route].T[:, :, None]
    months = np.arange(periods)
    codes = np.where(months < np.round(random.normal(month, spread)), first, then).astype(np.int16)
    for _ in range(2):
        start, length = random.integers(periods, size=month.shape), random.geometric(0.3, month.shape)
        interrupted = (months >= start) & (months < start + length) & (codes >= _EMPLOYED)
        codes[interrupted] = _EMPLOYED + _JOBLESS - codes[interrupted]
    return codes


def add_gaps(data: Data, pattern: GapPattern | None = None, settings: Settings | None = None) -> pd.DataFrame:
    """A copy of the data with some states hidden. `settings` gives the layout and the seed."""
    settings = settings or Settings()
    sequences = encode(data, settings)
    panel, random = sequences.panel, np.random.default_rng(settings.seed)
    hidden = hidden_cells(panel.codes, panel.states, pattern or GapPattern(), random)
    return sequences.stacked(np.where(hidden, MISSING, panel.codes)[None])


def hidden_cells(codes: NDArray, states: Sequence[str], pattern: GapPattern, random: np.random.Generator) -> NDArray:
    risky = np.isin(codes, [state_number(label, states) for label in pattern.risky_states])
    hidden, inside = np.zeros(codes.shape, bool), codes != PADDING
    units = random.permutation(len(codes))[: round(pattern.share_of_units * len(codes))]
    for _ in range(_MOST_REDRAWS):
        length, chance = np.zeros(len(units), int), np.full(len(units), pattern.start)
        for period in range(codes.shape[1]):
            hide = (random.random(len(units)) < chance) & inside[units, period]
            hidden[units, period], length = hide, np.where(hide, length + 1, 0)
            after_state = np.where(risky[units, period], pattern.start_after_risky, pattern.start)
            chance = np.where(hide, pattern.carry_on * (length < pattern.longest), after_state)
        units = units[hidden[units].sum(axis=1) > pattern.most_hidden * inside[units].sum(axis=1)]
        if not len(units):
            return hidden
    remedy = "Lower the probabilities, or raise `most_hidden`."
    raise InputError(f"these gaps nearly always hide more than {pattern.most_hidden:.0%} of a unit", remedy=remedy)
