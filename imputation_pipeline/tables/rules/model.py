"""What a plausible record looks like. The model ranks repairs by their density, and predicts the gaps.

Last period's values, the class and the columns that no rule names are further coordinates of a record.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from imputation_pipeline.tables.methods.base import Floats, Indices
from imputation_pipeline.tables.rules import mixture
from imputation_pipeline.tables.rules.coordinates import Scale, commonest, indicator, record_sizes
from imputation_pipeline.tables.rules.records import Records
from imputation_pipeline.tables.rules.solving import Guess
from imputation_pipeline.tables.rules.system import System

MOST_FITTED_RECORDS = 6000
MOST_INDICATORS, MOST_FURTHER_COORDINATES = 15, 40
MEMBERS, LIKELIEST_COMPONENTS = 3, 2
"""A prediction is averaged over this many fits from different starts, and over this many components of each."""
LEAST_AMOUNT_VARIANCE, LEAST_INDICATOR_VARIANCE = 0.00002, 0.01
START_WEIGHT = 0.15
"""When records are first grouped, the size of an amount counts this much against whether it is zero."""
WEIGHT_POWER = 0.5
"""Survey weights enter the fit by their square root, so that the few large units, whose weights are 1, still count."""
TAIL, T90 = 0.05, 1.94
"""Each tail of a 90% interval, and its quantile of t with 6 degrees of freedom."""


class Prediction(NamedTuple):
    guess: Guess
    low: Floats
    high: Floats
    """The ends of 90% intervals, (records, fields)."""

    def likeliest(self, system: System) -> tuple[Floats, Floats]:
        """(records, fields): each cell's likeliest value, and its probability if it is a category."""
        values = self.guess.centre[:, : len(system.fields)].copy()
        probability = np.full(values.shape, np.nan)
        for j in np.flatnonzero(system.discrete[: len(system.fields)]):
            own = [at for at, (column, code) in enumerate(system.levels) if column == j and code >= 0]
            chances = softmax(-self.guess.surprise[:, own] / 2, axis=1)
            values[:, j], probability[:, j] = chances.argmax(axis=1), chances.max(axis=1)
        return values, probability


class Scenarios(NamedTuple):
    """What some components expect of some records. The arrays are (components, records, …)."""

    shares: Floats
    magnitudes: Floats
    variances: Floats
    presences: Floats
    """By amount: the chance that it is not zero."""
    indicators: Floats


class RecordModel:
    """Fitted to the `trusted` rows of `values`, (records, fields). Its methods take variants of the records `rows`."""

    def __init__(self, system: System, records: Records, values: Floats, trusted: Indices, seed: int) -> None:
        self.system, rng, count = system, np.random.default_rng(seed), len(system.fields)
        self.amounts = np.flatnonzero(~system.discrete[:count])
        discrete = np.flatnonzero(system.discrete[:count]).tolist()
        self.codes = [(j, code) for j in discrete for code in commonest(values[:, j], MOST_INDICATORS)]
        self.scale = Scale.of(values[:, self.amounts])
        self.sizes = record_sizes(np.hstack([values[:, self.amounts], records.previous[:, self.amounts]]))
        self.context = self._context(records)
        fitted = rng.permutation(trusted)[:MOST_FITTED_RECORDS]
        points = self._points(values[fitted], fitted)
        is_indicator = ((points == 0) | (points == 1) | np.isnan(points)).all(axis=0)
        floors = np.where(is_indicator, LEAST_INDICATOR_VARIANCE, LEAST_AMOUNT_VARIANCE)
        traits = np.zeros(points.shape[1])
        traits[: len(self.amounts)], traits[len(self.amounts) : len(self.amounts) + self.scale.has_zeros.sum()] = (
            START_WEIGHT,
            1,
        )
        weights = records.weights[fitted] ** WEIGHT_POWER
        self.members = [mixture.fit(points, traits, weights / weights.mean(), floors, rng) for _ in range(MEMBERS)]

    def surprise(self, values: Floats, rows: Indices) -> Floats:
        """Minus the log density of records."""
        return -self.members[0].log_density(self._points(values, rows))

    def first_guess(self, values: Floats, rows: Indices) -> Guess:
        """From each record's likeliest component alone."""
        return self._combined(self._scenarios(values, rows, self.members[:1], 1), rows).guess

    def predict(self, values: Floats, rows: Indices) -> Prediction:
        """From the likeliest components of every member."""
        return self._combined(self._scenarios(values, rows, self.members, LIKELIEST_COMPONENTS), rows)

    def _scenarios(self, values: Floats, rows: Indices, members: list[mixture.Mixture], most: int) -> Scenarios:
        points, count = self._points(values, rows), len(self.amounts)
        shares, means, variances = [], [], []
        for member in members:
            logs, stretch = member.weigh(points)
            likeliest = np.argsort(-logs, axis=1)[:, :most]
            shares.append(softmax(np.take_along_axis(logs, likeliest, axis=1), axis=1).T / len(members))
            for chosen in likeliest.T:
                filled, variance = member.expect(points, chosen, count)
                means.append(filled[:, : points.shape[1] - self.context.shape[1]])
                variances.append(variance * stretch[np.arange(len(points)), chosen, None])
        magnitudes, zeros, indicators = np.split(np.array(means), [count, count + self.scale.has_zeros.sum()], axis=2)
        presences = np.ones(magnitudes.shape)
        presences[..., self.scale.has_zeros] = zeros.clip(0.002, 0.998)
        return Scenarios(np.vstack(shares)[..., None], magnitudes, np.array(variances), presences, indicators)

    def _combined(self, scenarios: Scenarios, rows: Indices) -> Prediction:
        """An amount is predicted to be exactly 0 if that is likelier than not."""
        present = scenarios.shares * scenarios.presences
        chance, units = present.sum(axis=0).clip(0, 1), self.scale.units(self.sizes[rows])
        middle = ((present * scenarios.magnitudes).sum(axis=0) / chance).clip(-40, 40)
        variance = (present * (scenarios.variances + (scenarios.magnitudes - middle) ** 2)).sum(axis=0) / chance
        size, slope = np.sinh(middle) * units, np.cosh(middle) * units
        centre, spread, low, high = np.full((4, len(rows), len(self.system.fields)), np.nan)
        centre[:, self.amounts] = np.where(chance > 0.5, size, 0)
        # A predicted zero is held so tightly that it moves only if it must, and then the least certain one does.
        spread[:, self.amounts] = np.where(chance > 0.5, np.sqrt(variance) * slope, 0.004 * chance**2 * slope)
        for end, sign in ((low, -1), (high, 1)):
            edge = np.sinh((middle + sign * T90 * np.sqrt(variance)).clip(-40, 40)) * units
            edge = np.where(chance < 1 - TAIL, sign * np.maximum(sign * edge, 0), edge)
            end[:, self.amounts] = np.where(chance < TAIL, 0, edge)
        return Prediction(Guess.of(self.system, centre, spread, self._chances(scenarios)), low, high)

    def _chances(self, scenarios: Scenarios) -> Floats:
        """(records, levels). Whether a cell is empty is for the rules to say, so the model has no opinion on it."""
        expected = (scenarios.shares * scenarios.indicators).sum(axis=0).clip(0.01, 1)
        chances = np.ones((len(expected), len(self.system.levels)))
        for at, (j, code) in enumerate(self.system.levels):
            if j < len(self.system.fields) and code >= 0:
                chances[:, at] = expected[:, self.codes.index((j, code))] if (j, code) in self.codes else 0.001
        return chances

    def _points(self, values: Floats, rows: Indices) -> Floats:
        amounts = values[:, self.amounts]
        own = self.scale.magnitudes(amounts, self.sizes[rows]), self.scale.presences(amounts)
        return np.column_stack([*own, *(indicator(values[:, j], code) for j, code in self.codes), self.context[rows]])

    def _context(self, records: Records) -> Floats:
        """The coordinates that editing leaves alone."""
        previous, numbers = records.previous[:, self.amounts], records.numbers[:, :MOST_FURTHER_COORDINATES]
        others, unsized = Scale.of(numbers), np.ones(len(numbers))
        indicators = [
            indicator(codes, code)
            for codes in (records.classes, *records.categories.T)
            for code in commonest(codes, MOST_INDICATORS)[1:]
        ]
        context = np.column_stack(
            [
                self.scale.magnitudes(previous, self.sizes),
                self.scale.presences(previous),
                others.magnitudes(numbers, unsized),
                others.presences(numbers),
                *indicators[:MOST_FURTHER_COORDINATES],
            ]
        )
        return context[:, (~np.isnan(context)).sum(axis=0) >= 5]
