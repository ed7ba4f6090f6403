"""Hide reported states in the data's own pattern, and score each method on them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imputation_pipeline import progress, schemas
from imputation_pipeline.results import BACKTEST
from imputation_pipeline.sequences.encoding import encode
from imputation_pipeline.sequences.filling import sampler
from imputation_pipeline.sequences.input_checks import check_input
from imputation_pipeline.sequences.panel import MISSING, Panel
from imputation_pipeline.sequences.reading import Data
from imputation_pipeline.sequences.schemas import finished
from imputation_pipeline.sequences.settings import Method, Settings
from imputation_pipeline.sequences.simulation import GapPattern, hidden_cells
from imputation_pipeline.sequences.transitions import allowed_transitions

MOST_UNITS, IMPUTATIONS = 5_000, 20
_LEAST_HIDDEN_SHARE = 0.02


def backtest(data: Data, settings: Settings | None = None) -> pd.DataFrame:
    """Each method's error on hidden states, from 20 imputations of up to 5,000 units.

    Each unit takes on the gaps of another. Where that hides under 2% of the cells, simulated gaps are added. Data too
    small to hide anything give a table without rows.
    """
    settings = settings or Settings()
    sequences = encode(data, settings)
    check_input(sequences, settings)
    random = np.random.default_rng([settings.seed, 1])
    panel = sequences.panel.subset(np.sort(random.permutation(len(sequences.panel.units))[:MOST_UNITS]))
    hidden = _hide(panel, settings, random)
    if not hidden.any() or not ((panel.codes >= 0) & ~hidden).any():
        return schemas.empty(BACKTEST)
    masked = replace(panel, codes=np.where(hidden, MISSING, panel.codes).astype(np.int16))
    every_gap = {"terminal_past": settings.terminal_past or 1, "initial_future": settings.initial_future or 1}

    rows: list[dict[str, object]] = []
    for method in progress.track(get_args(Method), "Scoring the methods"):
        plain = {} if method == "semi-markov" else {"weight": None, "forbidden": (), "absorbing": ()}
        own = settings.replace(method=method, imputations=IMPUTATIONS, **every_gap, **plain)
        rows += [{"method": method} | score for score in _scores(sampler(masked, own)(None).codes, panel, hidden)]
    return finished(rows, BACKTEST)


def _hide(panel: Panel, settings: Settings, random: np.random.Generator) -> NDArray:
    codes, reported = panel.codes, panel.codes >= 0
    hidden = (codes == MISSING)[random.permutation(len(codes))] & reported
    if hidden.sum() < _LEAST_HIDDEN_SHARE * reported.sum():
        hidden |= hidden_cells(codes, panel.states, GapPattern(start=0.03), random) & reported
    # A reported move that the settings rule out could not be drawn again.
    ruled_out = ~allowed_transitions(panel, settings)[codes[:, :-1].clip(0), codes[:, 1:].clip(0)]
    hidden[(ruled_out & reported[:, :-1] & reported[:, 1:]).any(axis=1)] = False
    return hidden


def _scores(draws: NDArray, panel: Panel, hidden: NDArray) -> Iterator[dict[str, object]]:
    truth, states = panel.codes, np.arange(len(panel.states))
    shares = np.stack([(draws[:, hidden] == state).mean(axis=0) for state in states], axis=1)
    # The second term takes out the noise of a finite number of draws.
    brier = ((shares - (truth[hidden][:, None] == states)) ** 2 - shares * (1 - shares) / (len(draws) - 1)).sum(axis=1)
    yield {"target": "state", "measure": "Brier score", "scored": len(brier), "error": max(brier.mean(), 0)}

    def units_in_states(codes: NDArray) -> NDArray:
        return np.stack([((codes == state) & hidden).sum(axis=-2) for state in states], axis=-1)

    scored = hidden.any(axis=0)
    drawn, true = units_in_states(draws)[:, scored], units_in_states(truth)[scored]
    error = 100 * np.abs(drawn.mean(axis=0) - true) / (truth >= 0).sum(axis=0)[scored, None]
    yield _score("share of a state in a period", "mean absolute error, percentage points", error.mean(), drawn, true)

    pairs = (hidden[:, :-1] | hidden[:, 1:]) & (truth[:, :-1] >= 0) & (truth[:, 1:] >= 0)

    def changes(codes: NDArray) -> NDArray:
        return ((codes[..., :-1] != codes[..., 1:]) & pairs).sum(axis=-2)[..., pairs.any(axis=0)]

    if pairs.any():
        drawn, true = changes(draws), changes(truth)
        error = np.abs(drawn.mean(axis=0) - true).mean()
        yield _score("changes of state in a period", "mean absolute error, changes", error, drawn, true)


def _score(target: str, measure: str, error: float, drawn: NDArray, true: NDArray) -> dict[str, object]:
    """Coverage is that of Rubin's 90% interval for a count, over the counts that are not zero throughout."""
    from scipy.special import stdtrit

    margin = stdtrit(len(drawn) - 1, 0.95) * drawn.std(axis=0, ddof=1) * np.sqrt(1 + 1 / len(drawn))
    covered = (np.abs(drawn.mean(axis=0) - true) <= margin)[drawn.any(axis=0) | (true > 0)]
    coverage = covered.mean() if len(covered) else np.nan
    return {"target": target, "measure": measure, "scored": true.size, "error": error, "coverage": coverage}
