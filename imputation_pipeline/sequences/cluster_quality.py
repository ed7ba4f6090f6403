"""ASWw, HG, PBC and HC (Studer 2013), over all ordered pairs with each item's pair with itself, weighted wᵢ·wⱼ."""

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline import progress


class Quality:
    """One pass over whole-number distances serves every partition that merges clusters of the `finest`."""

    def __init__(self, distances: NDArray, weights: NDArray, finest: NDArray) -> None:
        self.weights, self.finest = weights, finest
        clusters, self.values = finest.max() + 1, np.arange(int(distances.max()) + 1)
        self.pairs = np.zeros((clusters, clusters, len(self.values)))
        self.sums = np.empty((len(weights), clusters))
        offsets = finest.astype(np.intp) * len(self.values)
        for item in progress.track(range(len(weights)), "Scoring clusters"):
            found = np.bincount(offsets + distances[item], weights, self.pairs[0].size).reshape(clusters, -1)
            self.pairs[finest[item]] += weights[item] * found
            self.sums[item] = found @ self.values

    def mean_distances(self, labels: NDArray) -> NDArray:
        """(items, clusters): each item's mean distance to a cluster's members."""
        return self.sums @ self._merging(labels) / np.bincount(labels, self.weights)

    def of(self, labels: NDArray) -> dict[str, float]:
        merging = self._merging(labels)
        together = merging @ merging.T > 0
        within, between = self.pairs[together].sum(axis=0), self.pairs[~together].sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                "asw_w": self._silhouette(labels),
                "hg": _gamma(within, between),
                "pbc": _point_biserial(within, between, self.values),
                "hc": _c_index(within, between, self.values),
            }

    def _merging(self, labels: NDArray) -> NDArray:
        merging = np.zeros((len(self.pairs), labels.max() + 1))
        merging[self.finest, labels] = 1
        return merging

    def _silhouette(self, labels: NDArray) -> float:
        """The mean of (b − a)/max(a, b), with a the mean distance to the own cluster and b to the nearest other."""
        means, items = self.mean_distances(labels), np.arange(len(labels))
        own = means[items, labels]
        means[items, labels] = np.inf
        other = means.min(axis=1)
        return float(np.average(np.nan_to_num((other - own) / np.maximum(own, other)), weights=self.weights))


def _gamma(within: NDArray, between: NDArray) -> float:
    """(C − D)/(C + D), where a distance within a cluster is smaller (C) or larger (D) than one between clusters."""
    concordant, discordant = within @ (between.sum() - between.cumsum()), within @ (between.cumsum() - between)
    return float((concordant - discordant) / (concordant + discordant))


def _point_biserial(within: NDArray, between: NDArray, values: NDArray) -> float:
    """Minus the correlation of distance with being in one cluster."""
    pairs = within + between
    share, mean = within.sum() / pairs.sum(), values @ pairs / pairs.sum()
    variance = (values - mean) ** 2 @ pairs / pairs.sum()
    return float((mean - values) @ within / pairs.sum() / np.sqrt(variance * share * (1 - share)))


def _c_index(within: NDArray, between: NDArray, values: NDArray) -> float:
    """(S − least)/(most − least): the sum of distances within clusters, against sums of as many extreme ones."""

    def sum_of_first(pairs: NDArray, distances: NDArray) -> float:
        return np.diff(np.minimum(pairs.cumsum(), within.sum()), prepend=0) @ distances

    pairs = within + between
    least, most = sum_of_first(pairs, values), sum_of_first(pairs[::-1], values[::-1])
    return float((values @ within - least) / (most - least))
