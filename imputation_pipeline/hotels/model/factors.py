"""Patterns that cut across strata, such as a holiday that fills some hotels and empties others.

    z(t, i) = loadings(i) · f(t) + noise(i),    f(t) ~ N(0, I)

is fitted to the known days by EM (Rubin and Thayer 1982), starting from principal components.
"""

from collections.abc import Iterator

import numpy as np

FACTORS, ROUNDS, PRIOR_REPORTS = 10, 10, 10


def factor_count(known: np.ndarray) -> int:
    return min(FACTORS, int(known.any(axis=0).sum()) // 3, len(known) // 3)


def common_factors(values: np.ndarray, known: np.ndarray) -> Iterator[np.ndarray]:
    """Each factor as days × establishments: its expected value, given the reports of the other establishments."""
    count, factors = known.sum(axis=0), factor_count(known)
    if not factors:
        return
    identity = np.eye(factors, dtype=np.float32)
    loadings, noise = _principal(values / np.sqrt(count.clip(1)), factors), np.full(len(count), 0.5, np.float32)

    def expected() -> tuple[np.ndarray, np.ndarray]:
        weighted = loadings / noise[:, None]
        covariance = np.linalg.inv(_summed(known, weighted[:, :, None] * loadings[:, None]) + identity)
        return np.matvec(covariance, values @ weighted), covariance

    squares = np.square(values).sum(axis=0)
    for _ in range(ROUNDS):
        scores, covariance = expected()
        moments, products = _summed(known.T, covariance + scores[:, :, None] * scores[:, None]), values.T @ scores
        loadings = np.linalg.solve(moments + PRIOR_REPORTS * noise[:, None, None] * identity, products[..., None])[
            ..., 0
        ]
        left = squares - (loadings * products).sum(axis=1)
        noise = ((left + PRIOR_REPORTS * left.sum() / count.sum()) / (count + PRIOR_REPORTS)).clip(1e-3)

    # Taking one report out of a day is an update of rank one.
    scores, covariance = expected()
    leverage = (
        covariance.reshape(len(values), -1) @ (loadings[:, :, None] * loadings[:, None]).reshape(len(count), -1).T
    )
    surprise = (values - scores @ loadings.T) * known / (noise - leverage).clip(1e-4)
    for factor in range(factors):
        yield scores[:, factor, None] - (covariance[:, factor] @ loadings.T) * surprise


def _summed(weights: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Weighted sums of symmetric matrices, of which only one triangle is added up."""
    rows, columns = np.triu_indices(matrices.shape[1])
    place = np.empty(matrices.shape[1:], int)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return (weights @ matrices[:, rows, columns]).take(place, axis=1)


def _principal(grid: np.ndarray, count: int) -> np.ndarray:
    """Establishments × `count` loadings, by subspace iteration from cosines, which is linear in the grid's size."""
    basis = np.cos(np.outer(np.arange(len(grid)), np.arange(1, count + 7) ** 1.5)).astype(np.float32)
    for _ in range(4):
        basis = np.linalg.qr(grid @ (grid.T @ basis))[0]
    directions, sizes, _ = np.linalg.svd(grid.T @ basis, full_matrices=False)
    return directions[:, :count] * sizes[:count]
