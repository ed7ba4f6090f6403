"""The cheap columns as the terms of a flexible regression: lines, bends, levels and products."""

from itertools import combinations

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from imputation_pipeline.stats.formula import label

DECILES = np.linspace(0, 1, 11)
MOST_CROSSED = 6
LINE, BEND, LEVEL, PRODUCT = 1.0, 0.35, 0.7, 0.1
"""Prior deviations of a coefficient: per standard deviation, per step between knots, per category, per product."""


def features(
    previous: pd.DataFrame, first_phase: pd.DataFrame, labelled: set[str], quantiles: np.ndarray = DECILES
) -> np.ndarray:
    """(rows of both waves, features), each scaled by its prior deviation.

    A measurement bends at these `quantiles` of the previous wave, and stays level beyond that wave's range.
    """
    columns, scores = [np.zeros(len(previous) + len(first_phase))], []
    for name, earlier in previous.items():
        if name in labelled or not (is_numeric_dtype(earlier) and is_numeric_dtype(first_phase[name])):
            labels = np.concatenate([earlier.map(label), first_phase[name].map(label)])
            codes = pd.factorize(labels)[0]
            columns += [LEVEL * (codes == code) for code in np.unique(codes[: len(previous)])]
        elif earlier.nunique() > 1:
            known = earlier.to_numpy(float)
            both = np.concatenate([known, first_phase[name].to_numpy(float)]).clip(known.min(), known.max())
            knots = np.unique(np.quantile(known, quantiles))
            scores.append((both - known.mean()) / known.std())
            columns.append(LINE * scores[-1])
            columns += [BEND * np.interp(both, knots[step : step + 2], [0, 1]) for step in range(len(knots) - 1)]
    columns += [PRODUCT * one.clip(-3, 3) * other.clip(-3, 3) for one, other in combinations(scores[:MOST_CROSSED], 2)]
    return np.array(columns).T
