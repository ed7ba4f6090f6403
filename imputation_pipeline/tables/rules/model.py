"""What a plausible record looks like. The model ranks repairs by their density, and predicts the gaps.

Amounts enter as asinh(x / s), which is a logarithm that allows for zeros and signs. Last period's values, the class and
the columns that no rule names are further coordinates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules import mixture
from imputation_pipeline.tables.rules.records import Records
from imputation_pipeline.tables.rules.solving import Guess
from imputation_pipeline.tables.rules.system import System

MOST_FITTED_RECORDS = 10_000
MOST_INDICATORS, MOST_FURTHER_COORDINATES = 15, 40
LIKELIEST_COMPONENTS = 3
COMMON_ZEROS = 0.02
TAIL, T90 = 0.05, 1.8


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


@dataclass(frozen=True)
class Scale:
    """From the amounts of some columns to coordinates, and back."""

    unit: Floats
    zero_below: Floats
    """Where zeros are common, a coordinate nearer to 0 than this stands for an exact zero."""

    @classmethod
    def of(cls, amounts: Floats) -> "Scale":
        unit, zero_below = np.ones(amounts.shape[1]), np.zeros(amounts.shape[1])
        for j, cells in enumerate(amounts.T):
            cells = cells[~np.isnan(cells)]
            if len(sizes := np.abs(cells[cells != 0])):
                both_signs = min(np.mean(cells < 0), np.mean(cells > 0)) > 0.02
                unit[j] = np.median(sizes) * (0.5 if both_signs else 0.01)
                if np.mean(cells == 0) >= COMMON_ZEROS:
                    zero_below[j] = np.arcsinh(np.quantile(sizes, 0.25) / unit[j]) / 2
        return cls(unit, zero_below)

    def forward(self, amounts: Floats) -> Floats:
        return np.arcsinh(amounts / self.unit)

    def back(self, coordinates: Floats) -> Floats:
        return np.sinh(coordinates.clip(-50, 50)) * self.unit

    def slope(self, coordinates: Floats) -> Floats:
        return np.cosh(coordinates.clip(-50, 50)) * self.unit


class RecordModel:
    """Fitted to the `trusted` rows of `values`, (records, fields). Its methods take variants of the records `rows`."""

    def __init__(self, system: System, records: Records, values: Floats, trusted: Indices, seed: int) -> None:
        self.system, rng = system, np.random.default_rng(seed)
        self.amounts = np.flatnonzero(~system.discrete[: len(system.fields)])
        self.codes = [
            (j, code) for j, code in system.levels if j < len(system.fields) and code in _commonest(values[:, j])
        ]
        self.scale = Scale.of(values[:, self.amounts])
        self.context, is_amount = self._context(records)
        fitted = rng.permutation(trusted)[:MOST_FITTED_RECORDS]
        points = self._points(values[fitted], fitted)
        is_amount = np.concatenate([np.ones(len(self.amounts), bool), np.zeros(len(self.codes), bool), is_amount])
        floors = np.where(is_amount, 0.02**2, 0.02)
        zeros = (values[fitted][:, self.amounts] == 0) * (self.scale.zero_below > 0) * 1.0
        weights = (records.weights[fitted] / records.weights[fitted].mean()) ** 0.5
        self.members = [mixture.fit(points, zeros, weights / weights.mean(), floors, rng) for _ in range(1)]

    def surprise(self, values: Floats, rows: Indices) -> Floats:
        """Minus the log density of records, up to a constant."""
        points = self._points(values, rows)
        return -np.mean([member.log_density(points) for member in self.members[:1]], axis=0)

    def predict(self, values: Floats, rows: Indices, *, quick: bool = False) -> Prediction:
        points, leading = self._points(values, rows), len(self.amounts) + len(self.codes)
        chances, means, variances = [], [], []
        for member in self.members[: 1 if quick else None]:
            logs, stretch = member.weigh(points)
            likeliest = np.argsort(-logs, axis=1)[:, : 1 if quick else LIKELIEST_COMPONENTS]
            chances.append(softmax(np.take_along_axis(logs, likeliest, axis=1) * 1, axis=1).T)
            for chosen in likeliest.T:
                filled, variance = member.expect(points, chosen, leading)
                means.append(filled[:, :leading])
                variances.append(variance * stretch[np.arange(len(points)), chosen, None])
        shares = np.vstack(chances)[..., None] / len(chances)
        return self._in_units(values, shares, np.array(means), np.array(variances))

    def _in_units(self, values: Floats, shares: Floats, means: Floats, variances: Floats) -> Prediction:
        """From (components, records, coordinates). An amount is exactly 0 if that is likelier than not."""
        count, scale = len(self.amounts), self.scale
        own, variances = means[..., :count], variances[..., :count]
        not_zero = shares * (np.abs(own) >= scale.zero_below)
        chance = not_zero.sum(axis=0)
        middle = (not_zero * own).sum(axis=0) / np.maximum(chance, 1e-300)
        variance = (not_zero * (variances + (own - middle) ** 2)).sum(axis=0) / np.maximum(chance, 1e-300)
        size = scale.back(middle)
        centre, spread = np.zeros(values.shape), np.ones(values.shape)
        centre[:, self.amounts] = np.where(chance > 0.5, size, 0)
        squares = chance * variance * scale.slope(middle) ** 2 + chance * (1 - chance).clip(0) * size**2
        spread[:, self.amounts] = np.sqrt(
            squares + (shares * variances).sum(axis=0) * scale.unit**2 * (1 - chance).clip(0)
        )
        indicators = dict(zip(self.codes, (shares * means[..., count:]).sum(axis=0).T.clip(0.01, 1), strict=True))
        chances = np.zeros((len(values), len(self.system.levels)))
        for at, (j, code) in enumerate(self.system.levels):
            chances[:, at] = indicators.get((j, code), 0.001 if j < len(self.system.fields) and code >= 0 else 1)
        low, high = np.full((2, *values.shape), np.nan)
        for end, sign in ((low, -1), (high, 1)):
            edge = scale.back(middle + sign * T90 * np.sqrt(variance))
            edge = np.where(chance < 1 - TAIL, sign * np.maximum(sign * edge, 0), edge)
            end[:, self.amounts] = np.where(chance < TAIL, 0, edge)
        return Prediction(Guess.of(self.system, centre, spread, chances), low, high)

    def _points(self, values: Floats, rows: Indices) -> Floats:
        indicators = [np.where(np.isnan(values[:, j]), np.nan, values[:, j] == code) for j, code in self.codes]
        return np.column_stack([self.scale.forward(values[:, self.amounts]), *indicators, self.context[rows]])

    def _context(self, records: Records) -> tuple[Floats, Mask]:
        """The coordinates that editing leaves alone, and which of them are amounts."""
        previous = self.scale.forward(records.previous[:, self.amounts])
        previous = previous[:, (~np.isnan(previous)).sum(axis=0) >= 5]
        numbers = Scale.of(records.numbers).forward(records.numbers)[:, :MOST_FURTHER_COORDINATES]
        indicators = [
            np.where(np.isnan(codes), np.nan, codes == code)
            for codes in (records.classes, *records.categories.T)
            for code in _commonest(codes)[1:]
        ][:MOST_FURTHER_COORDINATES]
        context = np.column_stack([previous, numbers, *indicators])
        return context, np.arange(context.shape[1]) < context.shape[1] - len(indicators)


def _commonest(codes: np.ndarray) -> list[float]:
    distinct, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    return list(distinct[np.argsort(-counts, kind="stable")][:MOST_INDICATORS])
