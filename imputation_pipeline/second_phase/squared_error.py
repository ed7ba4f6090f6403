"""A sample's expected squared error where the formula is not quite right, as sums over its units.

With the `departures` of the response, least squares on a sample misses the fit to the whole first phase by
B θ + noise, where B = M⁻¹ A − Ā. Its mean squared error is then σ² times

    Q = M⁻¹ S M⁻¹ + B E[θθ'] B'.

M, S and A are the sample's sums of M_i, of Var(ε | x_i) M_i, and of E[w v' | x_i] ⊗ f(x_i); Ā is the first phase's
mean of the last. They are held side by side as one matrix [M S A], so that `exchange` can add and subtract units.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imputation_pipeline.second_phase.departures import Departures
from imputation_pipeline.second_phase.information import RIDGE, Information, unpacked

CAUTION = 2
"""How many times the squared bias counts when a sample is chosen. The search seeks out the units whose drift was
underestimated, and a wrong coefficient costs more than a slightly less precise one."""


@dataclass(frozen=True)
class Contributions:
    """Each unit's part of [M S A]. It can stand in for `Information`."""

    information: Information
    departures: Departures

    def __len__(self) -> int:
        return len(self.information)

    @cached_property
    def average(self) -> np.ndarray:
        return self.total(np.arange(len(self))) / len(self)

    def expected_total(self, certain: np.ndarray, size: int) -> np.ndarray:
        """The mean [M S A] of a sample of this size that has the `certain` units, and others drawn at random."""
        chance = (size - len(certain)) / max(len(self) - len(certain), 1)
        return (1 - chance) * self.total(certain) + chance * len(self) * self.average

    def of(self, units: np.ndarray) -> "Contributions":
        features, variances = self.departures.features[units], self.departures.variances[units]
        own = replace(self.departures, features=features, variances=variances)
        return Contributions(self.information.of(units), own)

    def total(self, units: np.ndarray | list[int]) -> np.ndarray:
        """(p, 2p + (1 + q) F): [M S A] for these units."""
        information, features = self.information, self.departures.features[units]
        means, covariances = information.means[units], information.covariances[units]
        drift = np.stack([(means * column[:, None]).T @ features for column in self._drifting[units].T], axis=1)
        by_feature = unpacked(features.T @ covariances, len(self._corner)) / self.departures.deviations
        drift[:, 1:] += (self._corner.T @ by_feature).transpose(1, 2, 0)
        noise = information.total(units, self.departures.variances[units])
        return np.hstack([information.total(units), noise, drift.reshape(len(noise), -1)])

    def scores(self, gradient: np.ndarray) -> np.ndarray:
        """(units,): the inner product of `gradient` with each unit's part."""
        information, features = self.information, self.departures.features
        by_information, by_noise, by_drift = _parts(gradient)
        scores = information.scores(by_information) + self.departures.variances * information.scores(by_noise)
        by_drift = by_drift.reshape(len(gradient), -1, features.shape[1]).transpose(1, 0, 2)
        for column, weights in zip(self._drifting.T, by_drift, strict=True):
            scores += column * np.einsum("ip,ip->i", information.means, features @ weights.T)
        by_pair = self._corner @ by_drift[1:] / self.departures.deviations[:, None, None]
        left, right = np.triu_indices(len(by_pair))
        weights = by_pair[left, right] + (left != right)[:, None] * by_pair[right, left]
        return scores + np.einsum("if,if->i", information.covariances @ weights, features)

    @cached_property
    def _corner(self) -> np.ndarray:
        return self.information.basis[self.information.is_expensive]

    @cached_property
    def _drifting(self) -> np.ndarray:
        """(units, 1 + q): the expected v."""
        information = self.information
        expensive = information.means @ np.linalg.inv(information.basis)[:, information.is_expensive]
        scores = (expensive - self.departures.centres) / self.departures.deviations
        return np.column_stack([np.ones(len(self)), scores])


@dataclass(frozen=True)
class SquaredError:
    """Q for any [M S A], in the basis of the information."""

    whole: np.ndarray
    """Ā."""
    second_moment: np.ndarray
    slopes: np.ndarray
    """(slopes, p): each in the basis, over its root mean squared error under random sampling."""

    @classmethod
    def of(cls, contributions: Contributions, size: int) -> "SquaredError":
        information, (_, noise, whole) = contributions.information, _parts(contributions.average)
        slopes = information.basis[information.is_slope]
        under_random = (slopes @ noise * slopes).sum(axis=1) / size
        return cls(whole, contributions.departures.second_moment, slopes / np.sqrt(under_random)[:, None])

    def ratios(self, totals: np.ndarray) -> np.ndarray:
        """Each slope's squared error over that of a random sample."""
        return np.abs((self.slopes @ self.matrix(totals) * self.slopes).sum(axis=-1))

    def leaning(self, totals: np.ndarray) -> np.ndarray:
        """B: how far each drift moves each coefficient."""
        return _inverse(totals) @ _parts(totals)[2] - self.whole

    def matrix(self, totals: np.ndarray) -> np.ndarray:
        """Q, for one [M S A] or a stack of them."""
        inverse, leaning = _inverse(totals), self.leaning(totals)
        noise = _parts(totals)[1] + RIDGE * np.eye(inverse.shape[-1])
        return inverse @ noise @ inverse + leaning @ self.second_moment @ leaning.swapaxes(-1, -2)

    def descent(self, totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Minus the derivative of tr(W Q) by [M S A]."""
        inverse, (_, noise, drift) = _inverse(totals), _parts(totals)
        by_noise = inverse @ weights @ inverse
        by_drift = 2 * inverse @ weights @ self.leaning(totals) @ self.second_moment
        by_information = (2 * by_noise @ (noise + RIDGE * np.eye(len(noise))) + by_drift @ drift.T) @ inverse
        return np.hstack([(by_information + by_information.T) / 2, -by_noise, -by_drift])


@dataclass(frozen=True)
class ErrorCriterion:
    """The criteria A and D with squared errors in place of variances. It can stand in for `Criterion`.

    A is the root mean square of the slopes' ratios, so that no slope is given up for the sake of the others.
    """

    letter: str
    error: SquaredError
    least_gain: float = 1e-4
    """A swap must lower the loss by this much. Finer gains are lost in the noise of the estimated drifts."""

    @classmethod
    def named(cls, letter: str, error: SquaredError) -> "ErrorCriterion":
        return cls(letter, replace(error, second_moment=CAUTION * error.second_moment))

    def loss(self, totals: np.ndarray) -> np.ndarray:
        if self.letter == "D":
            return np.linalg.slogdet(self.error.matrix(totals))[1] / totals.shape[-2]
        return np.log(np.mean(self.error.ratios(totals) ** 2, axis=-1)) / 2

    def gradient(self, totals: np.ndarray) -> np.ndarray:
        error = self.error
        if self.letter == "D":
            return error.descent(totals, np.linalg.pinv(error.matrix(totals), hermitian=True))
        return error.descent(totals, error.slopes.T * error.ratios(totals) @ error.slopes)


def _parts(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    terms = totals.shape[-2]
    return totals[..., :terms], totals[..., terms : 2 * terms], totals[..., 2 * terms :]


def _inverse(totals: np.ndarray) -> np.ndarray:
    return np.linalg.inv(_parts(totals)[0] + RIDGE * np.eye(totals.shape[-2]))
