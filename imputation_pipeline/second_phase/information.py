"""Each unit's expected information M_i = E[w w' | x_i], and the criteria by which a sum of them is judged.

With m_i the unit's expected design row and C_i its covariance, M_i = m_i m_i' + C_i. Only the expensive columns have
a covariance, so only that corner is stored. All matrices are in a basis in which the first phase's mean M_i is the
identity: a year beside its square would otherwise leave few correct digits.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from imputation_pipeline import progress
from imputation_pipeline.errors import InputError
from imputation_pipeline.second_phase.donors import Donors
from imputation_pipeline.second_phase.waves import Waves

MOST_NUMBERS, BLOCK = 300_000_000, 4096
RIDGE = 1e-8
"""Keeps a sample that misses a rare category invertible, and makes the units of that category its best additions."""


@dataclass(frozen=True)
class Information:
    means: np.ndarray
    """(units, p): m_i, in the basis."""
    covariances: np.ndarray
    """(units, q (q + 1) / 2): the upper triangle of C_i for the q expensive columns, in their own units."""
    basis: np.ndarray
    """(p, p): design rows times this are in the basis; it also turns coefficients in the basis into the user's."""
    is_expensive: np.ndarray
    is_slope: np.ndarray

    def __len__(self) -> int:
        return len(self.means)

    @property
    def average(self) -> np.ndarray:
        """The first phase's mean M_i."""
        return np.eye(len(self.basis))

    def of(self, units: np.ndarray) -> "Information":
        return replace(self, means=self.means[units], covariances=self.covariances[units])

    def total(self, units: np.ndarray | list[int], weights: np.ndarray | None = None) -> np.ndarray:
        """(p, p): the sum of M_i over `units`, each times its weight if there are any."""
        means, covariances, corner = self.means[units], self.covariances[units], self.basis[self.is_expensive]
        weighted = means if weights is None else means * weights[:, None]
        covariance = covariances.sum(axis=0) if weights is None else weights @ covariances
        return weighted.T @ means + corner.T @ unpacked(covariance, len(corner)) @ corner

    def scores(self, gradient: np.ndarray) -> np.ndarray:
        """(units,): tr(G M_i)."""
        corner = self.basis[self.is_expensive]
        weights = (corner @ gradient @ corner.T) * (2 - np.eye(len(corner)))
        certain = np.einsum("ij,ij->i", self.means @ gradient, self.means)
        return certain + self.covariances @ weights[np.triu_indices(len(corner))]


@dataclass(frozen=True)
class Criterion:
    """tr(L M⁻¹) for A, where L weighs each slope by its inverse variance under random sampling; −log det M for D."""

    weights: np.ndarray | None
    """L in the basis, or None for D."""
    least_gain: float = 1e-7
    """A swap must lower the loss by this much."""

    @classmethod
    def named(cls, letter: str, information: Information) -> "Criterion":
        if letter == "D":
            return cls(None)
        slopes = information.basis[information.is_slope]
        slopes = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
        return cls(slopes.T @ slopes)

    def loss(self, matrices: np.ndarray) -> np.ndarray:
        """For one M or a stack of them, on a log scale, so that a difference is a relative gain."""
        matrices = matrices + RIDGE * np.eye(matrices.shape[-1])
        if self.weights is None:
            return -np.linalg.slogdet(matrices)[1] / matrices.shape[-1]
        return np.log(np.abs((np.linalg.inv(matrices) * self.weights).sum(axis=(-2, -1))))

    def gradient(self, matrix: np.ndarray) -> np.ndarray:
        """G, such that adding a little of M_i lowers the loss in proportion to tr(G M_i)."""
        inverse = np.linalg.inv(matrix + RIDGE * np.eye(len(matrix)))
        return inverse if self.weights is None else inverse @ self.weights @ inverse

    def first_scores(self, information: Information) -> np.ndarray:
        """(units,): the scores in a sample that weighs all units equally, scaled to a mean of 1."""
        scores = information.scores(self.gradient(np.eye(len(information.basis)))).clip(0)
        return scores / scores.mean()


def factors(waves: Waves, donors: Donors) -> tuple[np.ndarray, np.ndarray]:
    """The cheap factor of each design column, (units, p), and the expensive one, (donors, p)."""
    cheap = waves.part(expensive=False).matrix(waves.first_phase)
    return cheap, waves.part(expensive=True).matrix(waves.previous.iloc[donors.rows])


def expected(waves: Waves, donors: Donors) -> Information:
    """Average each unit's w w' over its donors."""
    costly = waves.is_expensive
    left, right = np.triu_indices(costly.sum())
    means, given = factors(waves, donors)
    centre = given[:, costly].mean(axis=0)
    given = given[:, costly] - centre
    by_pattern = np.split(given, donors.counts.cumsum()[:-1])
    first = donors.pattern_means(given)
    second = np.array([(rows.T @ rows)[left, right] / len(rows) for rows in by_pattern])

    covariances = np.empty((len(means), len(left)))
    for start in progress.track(range(0, len(means), BLOCK), "Computing the units' expected information"):
        block = slice(start, start + BLOCK)
        chances, cheap = donors.chances(block), means[block, costly]
        mean = chances @ first
        covariances[block] = (chances @ second - mean[:, left] * mean[:, right]) * cheap[:, left] * cheap[:, right]
        means[block, costly] = cheap * (mean + centre)
    basis = _basis(means, unpacked(covariances.sum(axis=0), costly.sum()), waves)
    return Information(means @ basis, covariances, basis, costly, waves.is_slope)


def check_size(waves: Waves) -> None:
    """Refuse, before any work, a plan whose information would not fit in a few gigabytes."""
    units, terms, costly = len(waves.first_phase), len(waves.is_expensive), int(waves.is_expensive.sum())
    numbers = (units + 512) * (3 * terms + costly * (costly + 1) // 2)
    if numbers > MOST_NUMBERS:
        cause = f"{units:,} units and {terms:,} coefficients, {costly:,} of them expensive, are too many"
        sizes = f"they need {numbers * 8 / 1e9:.1f} GB, and the limit is {MOST_NUMBERS * 8 / 1e9:.1f} GB"
        raise InputError(f"{cause}: {sizes}", remedy="Merge categories, or select within each region separately.")


def unpacked(triangles: np.ndarray, size: int) -> np.ndarray:
    """(…, size, size): symmetric matrices from their upper triangles."""
    left, right = np.triu_indices(size)
    matrices = np.empty((*triangles.shape[:-1], size, size))
    matrices[..., left, right] = matrices[..., right, left] = triangles
    return matrices


def _basis(means: np.ndarray, covariance: np.ndarray, waves: Waves) -> np.ndarray:
    """T with T' (Σ M_i / n) T = I, by a QR decomposition, which also shows a column that the others determine."""
    spread = np.sqrt(covariance.diagonal().clip(1e-300))
    variances, directions = np.linalg.eigh(covariance / spread / spread[:, None])
    root = np.zeros((len(covariance), means.shape[1]))
    root[:, waves.is_expensive] = np.sqrt(variances.clip(0))[:, None] * directions.T * spread
    upper = np.asarray(np.linalg.qr(np.vstack([np.linalg.qr(means, mode="r"), root]), mode="r"))
    noise = 1e-11 * np.linalg.norm(upper, axis=0) + 1e-6 * np.linalg.norm(root, axis=0) + 1e-100
    aliased = ~(np.abs(upper.diagonal()) > noise)
    if aliased.any():
        first = int(aliased.argmax())
        wave = "previous wave" if waves.is_expensive[first] else "first phase"
        cause = f"in the {wave}, the term {waves.design.names[first]} is constant or follows from the terms before it"
        raise InputError(f"{cause}, so no sample can estimate its coefficient", remedy="Leave it out of the formula.")
    return solve_triangular(upper, np.eye(len(upper))) * np.sqrt(len(means))
