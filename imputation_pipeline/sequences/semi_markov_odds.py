"""The odds of leaving a state, as a product of shrunken factors, and their fit to complete paths.

Each factor is a table over some traits of the chain (period, state, previous state, age of the spell, a covariate),
with or without the destination. Its entries have a Gamma(a, a) prior around 1. Given the other factors, an entry with
N moves where E were expected without it becomes (a + N) / (a + E). A factor's own a maximises its marginal
likelihood, so that one which the data do not support stays near 1.
"""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from imputation_pipeline.sequences.semi_markov_paths import expected_moves, multiply

AGE_BANDS = np.searchsorted([1, 2, 3, 5, 8, 11, 12, 17, 23, 24], np.arange(25), side="right")
"""The band of a spell that has lasted 1, 2, … periods. A year and two years of months have bands of their own."""

_STRENGTHS = 2.0 ** np.arange(-2, 5)
"""Residuals after the other factors understate the spread, so stronger shrinkage than 16 predicts worse."""
_PAIR_STRENGTHS = (0.25, 0.05)
"""Fixed and weak, since many moves never happen: one that was never reported should hardly ever be drawn."""
_CYCLES = 2

# Traits, and whether the factor also depends on the destination. Broad factors come before those that refine them.
_Kinds = list[tuple[tuple[str, ...], bool]]
_PAIR_FACTORS: _Kinds = [(("state",), False), (("state",), True)]
_PERIOD_FACTORS: _Kinds = [
    (("started", "period"), False),
    (("state", "era"), False),
    (("started", "era"), True),
    (("state", "era"), True),
    (("state", "period"), False),
    (("started", "period"), True),
    (("state", "period"), True),
]
_HISTORY_FACTORS: _Kinds = [
    (("first_spell", "band"), False),
    (("state", "first_spell"), False),
    (("state", "first_spell", "stage"), False),
    (("state", "first_spell", "band"), False),
    (("state", "first_spell", "stage"), True),
    (("previous",), True),
    (("state", "previous"), True),
]
_ERAS = 6


class Moves(NamedTuple):
    """The distinct situations in some complete paths, and what followed each."""

    period: NDArray
    state: NDArray
    previous: NDArray
    band: NDArray
    levels: NDArray
    """(situations, covariates)."""
    counts: NDArray
    """(situations, states): the weight that went to each state, staying included."""


class OddsArrays(NamedTuple):
    """The factors multiplied out, as `semi_markov_paths` takes them."""

    by_period: NDArray
    by_history: NDArray
    by_level: NDArray


@dataclass
class _Factor:
    traits: tuple[str, ...]
    by_destination: bool
    values: NDArray
    """(combinations of the traits, states)."""
    strength: float = 8.0


class Odds:
    """`allowed` is (states, states), and `level_counts` has each covariate's number of levels."""

    def __init__(self, allowed: NDArray, periods: int, level_counts: list[int]) -> None:
        self.none, self.periods, self.level_counts = len(allowed), periods, level_counts
        self.possible = np.vstack([allowed & ~np.eye(self.none, dtype=bool), np.ones(self.none, bool)]).astype(float)
        bands = int(AGE_BANDS[-1]) + 1
        self.sizes = {"state": self.none + 1, "previous": self.none + 1, "period": periods, "era": _ERAS}
        self.sizes |= {"band": bands, "stage": bands, "started": 2, "first_spell": 2}
        self.sizes |= {f"covariate {index}": count for index, count in enumerate(level_counts)}
        self.period_factors = self._neutral(_PAIR_FACTORS + _PERIOD_FACTORS)
        self.history_factors = self._neutral(_HISTORY_FACTORS)
        self.covariate_factors = [
            self._neutral([((by, f"covariate {index}"), to) for to in (False, True) for by in ("started", "state")])
            for index in range(len(level_counts))
        ]
        for factor, strength in zip(self.period_factors, _PAIR_STRENGTHS, strict=False):
            factor.strength = strength

    def copy(self) -> Self:
        return copy.deepcopy(self)

    def fit(self, moves: Moves, *, tune: bool = False) -> None:
        """Move every factor towards its best value. With `tune`, also choose how strongly each is shrunk."""
        traits = self._traits(moves.state, moves.period, moves.previous, moves.band)
        traits |= {f"covariate {index}": column for index, column in enumerate(moves.levels.T)}
        factors = [*self.period_factors, *self.history_factors, *(f for own in self.covariate_factors for f in own)]
        odds, stay = self.possible[moves.state], (moves.state < self.none).astype(float)
        row, destination = np.nonzero(moves.counts * odds)
        moved = moves.counts[row, destination]
        totals = moves.counts.sum(axis=1)
        levels, observed = [self._level(factor, traits).astype(np.int32) for factor in factors], []
        for factor, level in zip(factors, levels, strict=True):
            multiply(odds, level, factor.values)
            found = np.bincount(level[row] * self.none + destination, moved, factor.values.size)
            observed.append(_margin(found.reshape(factor.values.shape), factor))
        for _ in range(_CYCLES):
            for index, (factor, level, found) in enumerate(zip(factors, levels, observed, strict=True)):
                expected = np.zeros(factor.values.shape)
                expected_moves(odds, stay, totals, level, expected)
                exposure = _margin(expected / factor.values, factor)
                if tune and index >= len(_PAIR_FACTORS):
                    factor.strength = _best_strength(found, exposure)
                change = (factor.strength + found) / (factor.strength + exposure) / factor.values
                factor.values = factor.values * change
                multiply(odds, level, change)

    def multiplied_out(self) -> OddsArrays:
        states = np.arange(self.none + 1)
        period, state = np.ix_(np.arange(self.periods), states)
        by_period = self.possible * self._product(self.period_factors, self._traits(state, period, state, 0 * state))
        state, previous, band = np.ix_(states, states, AGE_BANDS)
        by_history = self._product(self.history_factors, self._traits(state, 0 * state, previous, band))
        by_period[:, self.none] *= by_history[self.none, self.none, 0]
        by_level = [np.empty((0, self.none + 1, self.none))]
        for index, (count, factors) in enumerate(zip(self.level_counts, self.covariate_factors, strict=True)):
            level, state = np.ix_(np.arange(count), states)
            traits = {"state": state, "started": state < self.none, f"covariate {index}": level}
            by_level.append(self._product(factors, traits))
        return OddsArrays(by_period, np.ascontiguousarray(by_history), np.concatenate(by_level))

    def _traits(self, state: NDArray, period: NDArray, previous: NDArray, band: NDArray) -> dict[str, NDArray]:
        return {
            "state": state,
            "started": state < self.none,
            "period": period,
            "era": period * _ERAS // self.periods,
            "previous": previous,
            "first_spell": previous == self.none,
            "band": band,
            "stage": (band + 1) // 3,
        }

    def _neutral(self, kinds: _Kinds) -> list[_Factor]:
        return [
            _Factor(traits, by_destination, np.ones((math.prod(self.sizes[name] for name in traits), self.none)))
            for traits, by_destination in kinds
        ]

    def _level(self, factor: _Factor, traits: dict[str, NDArray]) -> NDArray:
        level = np.zeros(1, np.intp)
        for name in factor.traits:
            level = level * self.sizes[name] + traits[name]
        return level

    def _product(self, factors: list[_Factor], traits: dict[str, NDArray]) -> NDArray:
        return math.prod((factor.values[self._level(factor, traits)] for factor in factors), start=np.ones(1))


def _margin(moves: NDArray, factor: _Factor) -> NDArray:
    return moves if factor.by_destination else moves.sum(axis=1, keepdims=True)


def _best_strength(found: NDArray, exposure: NDArray) -> float:
    """The a that maximises the negative binomial likelihood of the moves found."""
    moves, expected, a = found[exposure > 0], exposure[exposure > 0], _STRENGTHS[:, None]
    likelihood = gammaln(a + moves) - gammaln(a) + a * np.log(a) - (a + moves) * np.log(a + expected)
    return float(_STRENGTHS[likelihood.sum(axis=1).argmax()])
