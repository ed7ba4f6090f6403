"""The members of `auto` that learn one column at a time, and find curves and interactions.

Each takes features (rows, terms) and a response (rows, outputs), and keeps as `held_out` its prediction of every row
made without that row.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from imputation_pipeline.tables.methods.base import Floats

TREES = 60
ROWS_PER_TREE = 5000
LANDMARKS = 400
LENGTHS = (0.7, 2.5)
"""Of the kernel, in root mean square distances between rows."""
NOISES = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30])


class Trees:
    """Extremely randomised trees on bootstrap samples, so that each row is judged by the trees that lack it."""

    def __init__(self, features: Floats, response: Floats, rng: np.random.Generator) -> None:
        from sklearn.ensemble import ExtraTreesRegressor  # slow to load, and the other methods do without it

        self.forest = ExtraTreesRegressor(
            TREES,
            min_samples_leaf=2,
            max_features=0.5,
            bootstrap=True,
            max_samples=min(len(features), ROWS_PER_TREE),
            oob_score=True,
            random_state=rng.integers(2**31),
        ).fit(features, response if response.shape[1] > 1 else response[:, 0])
        self.held_out = self.forest.oob_prediction_.reshape(response.shape)
        self.importances: Floats = self.forest.feature_importances_

    def predict(self, features: Floats) -> Floats:
        return self.forest.predict(features).reshape(len(features), -1)


class Kernel:
    """Gaussian-process regression with a Matérn 3/2 kernel, averaged over lengths and noises by their evidence.

    The kernel is spanned by at most `LANDMARKS` rows (Nyström), so cost grows linearly. With features B, orthogonal
    with squared norms s, the fit is B·B'y/(s + noise), and a row's residual without itself is e/(1 − h).
    """

    def __init__(self, features: Floats, response: Floats, relevance: Floats, rng: np.random.Generator) -> None:
        rows, outputs = response.shape
        self.mean = response.mean(axis=0)
        self.stretch = relevance / np.sqrt(2 * (features * relevance).var(axis=0).sum() + 1e-12)
        self.landmarks = features[rng.permutation(rows)[:LANDMARKS]] * self.stretch
        centred, distances = response - self.mean, cdist(features * self.stretch, self.landmarks)
        evidence, weights, residuals = [], [], []
        for length in LENGTHS:
            eigenvalues, vectors = np.linalg.eigh(_matern(cdist(self.landmarks, self.landmarks) / length))
            kept = eigenvalues > 1e-10 * eigenvalues[-1]
            basis, norms = vectors[:, kept] / np.sqrt(eigenvalues[kept]), eigenvalues[kept]
            spanned = _matern(distances / length) @ basis
            if rows > LANDMARKS:
                norms, rotation = np.linalg.eigh(spanned.T @ spanned)
                spanned, basis = spanned @ rotation, basis @ rotation
            products = spanned.T @ centred
            leverages = spanned**2 @ (1 / (norms[:, None] + NOISES))
            for noise, leverage in zip(NOISES, leverages.T, strict=True):
                slopes = products / (norms + noise)[:, None]
                unexplained = max((centred**2).sum() - (slopes * products).sum(), 1e-12)
                evidence.append(-outputs / 2 * (rows * np.log(unexplained) + np.log1p(norms / noise).sum()))
                weights.append(basis @ slopes)
                residuals.append((centred - spanned @ slopes) / (1 - leverage[:, None]))
        shares = softmax(evidence)
        self.held_out = response - np.tensordot(shares, residuals, 1)
        self.weights = (shares[:, None, None] * weights).reshape(len(LENGTHS), len(NOISES), -1, outputs).sum(axis=1)

    def predict(self, features: Floats) -> Floats:
        parts = []
        for batch in np.array_split(features, 1 + len(features) // 10_000):
            distances = cdist(batch * self.stretch, self.landmarks)
            parts.append(sum(_matern(distances / length) @ w for length, w in zip(LENGTHS, self.weights, strict=True)))
        return self.mean + np.vstack(parts)


def _matern(distances: Floats) -> Floats:
    scaled = np.sqrt(3) * distances
    return (1 + scaled) * np.exp(-scaled)
