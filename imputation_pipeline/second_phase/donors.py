"""What a unit's expensive values are likely to be, given its cheap ones.

Every row of the previous wave is a possible donor. Rows with like expensive values form a pattern k, with the mean
s_k of those values, and a unit with cheap features f falls into it with probability

    P(k | f) ∝ exp(α_k + f' B s_k).

For indicators, this is the joint law in which each is a logistic regression on f and the others; for a measurement, a
regression whose errors need not be normal. The α_k carry all that ties the expensive columns to one another.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import softmax

from imputation_pipeline.second_phase.features import features
from imputation_pipeline.second_phase.waves import Waves

MOST_PATTERNS, MOST_DONORS, MOST_STEPS = 512, 20_000, 500


@dataclass(frozen=True)
class Donors:
    rows: np.ndarray
    """The donors' positions in the previous wave, pattern by pattern."""
    counts: np.ndarray
    """(patterns,): donors in each."""
    intercepts: np.ndarray
    """(patterns,): α."""
    values: np.ndarray
    """(patterns, statistics): s."""
    tilts: np.ndarray
    """(first-phase units, statistics): f' B."""
    converged: bool

    def chances(self, units: np.ndarray | slice) -> np.ndarray:
        """(units, patterns), each row adding up to 1."""
        return softmax(self.intercepts + self.tilts[units] @ self.values.T, axis=1)

    def pattern_means(self, values: np.ndarray) -> np.ndarray:
        """(patterns, columns) from (donors, columns), the donors in the order of `rows`."""
        return np.add.reduceat(values, self.counts.cumsum() - self.counts) / self.counts[:, None]

    def draw(self, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A donor for each unit, as a position in `rows`."""
        blocks = np.array_split(units, 1 + len(units) // 4096)
        below = [(self.chances(part).cumsum(axis=1)[:, :-1] < rng.random((len(part), 1))).sum(1) for part in blocks]
        patterns = np.concatenate(below)
        return self.counts.cumsum()[patterns] - 1 - rng.integers(self.counts[patterns])


def fit(waves: Waves, rng: np.random.Generator) -> Donors:
    """Estimate α and B on the previous wave, at their posterior mode."""
    rows = np.sort(rng.permutation(len(waves.previous))[:MOST_DONORS])
    previous = waves.previous.iloc[rows]
    statistics = _statistics(previous[waves.expensive], waves.labelled)
    patterns = _patterns(statistics)
    counts = np.bincount(patterns)
    values = pd.DataFrame(statistics).groupby(patterns).mean().to_numpy()

    both = features(previous[waves.predictors], waves.first_phase, waves.labelled)
    known, wanted = np.split(both, [len(previous)])
    # Uncorrelated features have the same prior, and make the search many times shorter.
    centre = known.mean(axis=0)
    rotation = np.linalg.eigh((known - centre).T @ (known - centre))[1]
    intercepts, slopes, converged = _posterior_mode((known - centre) @ rotation, patterns, values)
    tilts = wanted @ (rotation @ slopes) - centre @ rotation @ slopes
    return Donors(rows[np.argsort(patterns, kind="stable")], counts, intercepts, values, tilts, converged)


def _statistics(expensive: pd.DataFrame, labelled: set[str]) -> np.ndarray:
    """(donors, statistics), centred: indicators, or a measurement's standard score and its size, for the spread."""
    columns = [np.zeros((len(expensive), 1))]
    for name, cells in expensive.items():
        if cells.nunique() <= 2:
            columns.append((cells == cells.iloc[0]).to_numpy(float)[:, None])
        elif name in labelled:
            columns.append(pd.get_dummies(cells).to_numpy(float))
        else:
            score = ((cells - cells.mean()) / cells.std()).to_numpy(float)
            columns.append(np.column_stack([2 * score, np.abs(score)]))
    statistics = np.hstack(columns)
    return statistics - statistics.mean(axis=0)


def _patterns(statistics: np.ndarray) -> np.ndarray:
    """A number per donor: one for each distinct row, or for each cell of a tree where there are too many."""
    patterns = np.unique(statistics, axis=0, return_inverse=True)[1]
    if patterns.max() < MOST_PATTERNS:
        return patterns
    from sklearn.tree import DecisionTreeRegressor

    leaves = DecisionTreeRegressor(max_leaf_nodes=MOST_PATTERNS, random_state=0).fit(statistics, statistics)
    return np.unique(leaves.apply(statistics), return_inverse=True)[1]


def _posterior_mode(
    features: np.ndarray, patterns: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """α, B and whether the search ended, under a flat prior on α and a standard normal one on B."""
    counts, observed = np.bincount(patterns), values[patterns]
    moments = features.T @ observed
    curvature = np.outer((features**2).sum(axis=0), observed.var(axis=0)) + 1
    scale = np.concatenate([counts, curvature.ravel()]) ** -0.5

    def unpacked(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shifts, slopes = np.split(point * scale, [len(counts)])
        return np.log(counts) + shifts, slopes.reshape(moments.shape)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        intercepts, slopes = unpacked(point)
        odds = features @ slopes @ values.T
        odds += intercepts
        peaks = odds.max(axis=1)
        odds -= peaks[:, None]
        totals = np.exp(odds, out=odds).sum(axis=1)
        value = (peaks + np.log(totals)).sum() - counts @ intercepts - (slopes * (moments - slopes / 2)).sum()
        by_slope = features.T @ (odds @ values / totals[:, None]) - moments + slopes
        return value, np.concatenate([(1 / totals) @ odds - counts, by_slope.ravel()]) * scale

    options = {"maxiter": MOST_STEPS, "gtol": 0.01, "ftol": 1e-7, "maxcor": 20}
    found = minimize(cost, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options=options)
    return *unpacked(found.x), bool(found.success)
