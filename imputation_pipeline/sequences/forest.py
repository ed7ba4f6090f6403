"""A random forest on counted rows, whose shares of votes serve as probabilities."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline.stats.logit_designs import SparseDesign


class Forest(NamedTuple):
    trees: list[Any]
    state_count: int

    def probabilities(self, rows: SparseDesign) -> NDArray:
        features = _dense(rows)
        votes = np.eye(self.state_count)[[tree.predict(features) for tree in self.trees]]
        return votes.mean(axis=0)


def fit_forest(rows: SparseDesign, counts: NDArray, trees: int, random: np.random.Generator) -> Forest:
    """Each tree sees a bootstrap sample of the training cells, drawn as new counts for the distinct rows."""
    from sklearn.tree import DecisionTreeClassifier

    row, state = np.nonzero(counts)
    features, total = _dense(rows)[row], counts.sum()
    fitted = []
    for resampled in random.multinomial(total, counts[row, state] / total, size=trees):
        tree = DecisionTreeClassifier(max_features="sqrt", random_state=int(random.integers(2**31)))
        fitted.append(tree.fit(features, state, sample_weight=resampled))
    return Forest(fitted, counts.shape[1])


def _dense(rows: SparseDesign) -> NDArray:
    return rows.matrix.astype(np.float32).toarray()
