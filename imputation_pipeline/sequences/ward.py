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
    """Follow a chain of nearest neighbours until two are each other's, and join them. Weights must be positive."""
    count = len(weights)
    cluster, members = np.arange(count), {item: [item] for item in range(count)}
    weight, within = weights.astype(float), np.zeros(count)
    # S_AA/(2·w_A²); −∞ for a cluster that has been joined to another, which so is nobody's neighbour.
    spread = np.zeros(count)
    cached: dict[int, NDArray] = {}
    cached_from = max(2, 8 * count**2 // _CACHE_BYTES)

    def to_items(own: int) -> NDArray:
        return cached[own] if own in cached else weights[members[own]] @ distances[members[own]]

    joins, chain = [], list[int]()
    for _ in progress.track(range(count - 1), "Clustering"):
        chain = chain or [0]
        while True:
            a = chain[-1]
            between = np.bincount(cluster, to_items(a) * weights, count)
            cost = 2 * (between - weight[a] * weight * (spread + spread[a])) / (weight + weight[a])
            cost[a] = np.inf
            b = int(cost.argmin())
            # A tie, which rounding may blur, goes to the chain's last link, so that the chain cannot circle.
            if len(chain) > 1 and (cost[chain[-2]] <= cost[b] + 1e-9 * abs(cost[b]) or b in chain):
                b = chain[-2]
                break
            chain.append(b)
        del chain[-2:]
        joins.append((a, b, cost[b]))
        kept, gone = min(a, b), max(a, b)
        if len(members[a]) + len(members[b]) >= cached_from:
            cached[kept] = to_items(a) + to_items(b)
        cached.pop(gone, None)
        cluster[members[gone]] = kept
        members[kept] += members.pop(gone)
        within[kept], weight[kept] = within[a] + within[b] + 2 * between[b], weight[a] + weight[b]
        spread[kept], spread[gone] = within[kept] / (2 * weight[kept] ** 2), -np.inf
    left, right, height = np.array(sorted(joins, key=lambda join: join[2])).reshape(-1, 3).T
    return Tree(left.astype(int), right.astype(int), height)
