"""Ward's clustering of weighted items on unsquared distances, which R calls ward.D.

SciPy's version takes no weights and works on a copy of the matrix in doubles. This one only reads the matrix. With S
the weighted sum of distances between two clusters and w their weights, joining A and B costs
2·w_A·w_B/(w_A + w_B) · (S_AB/(w_A·w_B) − S_AA/(2·w_A²) − S_BB/(2·w_B²)), which is what Ward's update formula gives.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline import progress

_CACHE_BYTES = 400_000_000


class Tree(NamedTuple):
    """The joins by rising height. Each names one item of either cluster."""

    left: NDArray
    right: NDArray
    height: NDArray

    def cut(self, clusters: int) -> NDArray:
        """Each item's cluster, from 0."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        count = len(self.height) + 1
        joins = slice(count - clusters)
        links = coo_array((np.ones(count - clusters), (self.left[joins], self.right[joins])), shape=(count, count))
        return connected_components(links, directed=False)[1]


def ward(distances: NDArray, weights: NDArray) -> Tree:
    """Always join the cheapest pair, and of equally cheap ones that which starts latest. Weights must be positive.

    Each cluster remembers its nearest later neighbour. A join never brings clusters nearer, so a neighbour that has
    been joined to another need only be looked for again when its old cost comes up.
    """
    count = len(weights)
    clusters = _Clusters(distances, weights)
    # Costs are compared in single precision, so that rounding does not decide a tie.
    neighbour, cheapest, outdated = np.zeros(count, int), np.full(count, -np.inf, np.float32), np.ones(count, bool)
    joins = []
    for _ in progress.track(range(count - 1), "Clustering"):
        while outdated[a := count - 1 - int(cheapest[::-1].argmin())]:
            costs = clusters.costs(a).astype(np.float32)
            costs[: a + 1] = np.inf
            neighbour[a], cheapest[a], outdated[a] = costs.argmin(), costs.min(), False
        b = int(neighbour[a])
        joins.append((a, b, clusters.join(a, b)))
        outdated |= (neighbour == a) | (neighbour == b)
        cheapest[b] = np.inf
    left, right, height = np.array(joins).reshape(-1, 3).T
    return Tree(left.astype(int), right.astype(int), height)


class _Clusters:
    """A cluster goes by the number of its earliest item."""

    def __init__(self, distances: NDArray, weights: NDArray) -> None:
        count = len(weights)
        self.distances, self.item_weights = distances, weights
        self.of_item, self.members = np.arange(count), {item: [item] for item in range(count)}
        self.weight = weights.astype(float)
        self.spread = np.zeros(count)
        """S_AA/(2·w_A²); −∞ once a cluster has been joined to an earlier one, which makes its costs infinite."""
        self.cached: dict[int, NDArray] = {}
        self.cached_from = max(2, 8 * count**2 // _CACHE_BYTES)

    def costs(self, a: int) -> NDArray:
        between = np.bincount(self.of_item, self._to_items(a) * self.item_weights, len(self.weight))
        inner = self.weight[a] * self.weight * (self.spread + self.spread[a])
        return 2 * (between - inner) / (self.weight + self.weight[a])

    def join(self, a: int, b: int) -> float:
        """Merge b into a, and give the cost."""
        from_a, added = self._to_items(a), self.members[b]
        between = from_a[added] @ self.item_weights[added]
        if len(self.members[a]) + len(added) >= self.cached_from:
            self.cached[a] = from_a + self._to_items(b)
        self.cached.pop(b, None)
        self.of_item[added] = a
        self.members[a] += self.members.pop(b)
        weight, spread = self.weight[[a, b]], self.spread[[a, b]]
        self.weight[a] = weight.sum()
        self.spread[a], self.spread[b] = (spread @ weight**2 + between) / weight.sum() ** 2, -np.inf
        return float(2 * (between - weight.prod() * spread.sum()) / weight.sum())

    def _to_items(self, a: int) -> NDArray:
        """The weighted sum of a cluster's distances to each item. Those of large clusters are kept."""
        if a in self.cached:
            return self.cached[a]
        return self.item_weights[self.members[a]] @ self.distances[self.members[a]]
