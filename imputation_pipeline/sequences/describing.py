"""Looking at the gaps before filling them."""

import numpy as np
import pandas as pd

from imputation_pipeline.sequences.encoding import Sequences, encode
from imputation_pipeline.sequences.gaps import TYPES, find_gaps
from imputation_pipeline.sequences.panel import MISSING, Panel
from imputation_pipeline.sequences.reading import Data
from imputation_pipeline.sequences.schemas import GAPS, finished
from imputation_pipeline.sequences.settings import Settings
from imputation_pipeline.sequences.transitions import parse_transition


def gap_table(data: Data, settings: Settings | None = None) -> pd.DataFrame:
    """The number and lengths of the gaps of each type, for the windows `past` and `future`."""
    settings = settings or Settings()
    return count_gaps(encode(data, settings).panel, settings)


def count_gaps(panel: Panel, settings: Settings) -> pd.DataFrame:
    gaps = find_gaps(panel, settings)
    lengths = [gaps.length[gaps.type == kind] for kind in range(len(TYPES))]
    columns: dict[str, object] = {
        "type": TYPES,
        "gaps": [len(own) for own in lengths],
        "cells": [own.sum() for own in lengths],
        "shortest": [own.min() if len(own) else 0 for own in lengths],
        "longest": [own.max(initial=0) for own in lengths],
    }
    return finished(columns, GAPS)


def complete_cases(data: Data, settings: Settings | None = None) -> pd.DataFrame:
    """The rows of the units without a gap."""
    return _cases(encode(data, settings or Settings()), with_gaps=False)


def incomplete_cases(data: Data, settings: Settings | None = None) -> pd.DataFrame:
    """The rows of the units with a gap."""
    return _cases(encode(data, settings or Settings()), with_gaps=True)


def _cases(sequences: Sequences, *, with_gaps: bool) -> pd.DataFrame:
    rows = sequences.sheet.rows[(sequences.panel.codes == MISSING).any(axis=1) == with_gaps]
    rows = np.unique(rows[rows >= 0])
    return sequences.sheet.as_given(sequences.sheet.frame.iloc[rows].reset_index(drop=True), rows)


def find_transitions(data: Data, transitions: str | list[str], settings: Settings | None = None) -> pd.DataFrame:
    """Where transitions such as "yes->no" occur between successive periods.

    Columns: transition, unit, row (the unit's number in the input, from 1), and the period in which the transition
    starts, with its position from 1.
    """
    sequences = encode(data, settings or Settings())
    panel, order = sequences.panel, sequences.input_order
    codes, found = panel.codes[order], []
    for text in [transitions] if isinstance(transitions, str) else transitions:
        origin, destination = parse_transition(text, panel.states)
        for row, at in np.argwhere((codes[:, :-1] == origin) & (codes[:, 1:] == destination)).tolist():
            found.append((text, str(panel.units[order[row]]), row + 1, panel.periods[at], at + 1))
    return pd.DataFrame(found, columns=["transition", "unit", "row", "period", "position"])


def implication(data: Data, settings: Settings | None = None) -> pd.DataFrame:
    """The implicative statistic: how typical each state is of incomplete and of complete units, period by period.

    Columns: group, state, period and statistic. Below −1.645, the state is typical of the group at the 5% level. The
    statistic is empty where nobody, or everybody, is in the state or the group.
    """
    panel = encode(data, settings or Settings()).panel
    index = pd.MultiIndex.from_product([["incomplete", "complete"], panel.states, panel.periods])
    statistic = pd.Series(implicative_statistic(panel).ravel(), index.set_names(["group", "state", "period"]))
    return statistic.reset_index(name="statistic")


def implicative_statistic(panel: Panel) -> np.ndarray:
    """(incomplete and complete, states, periods).

    Of n units reported in a period, g are in the group and s in the state. c members of the group are not in the
    state, against E = g·(n − s)/n expected. I = (c + 0.5 − E) / √(E · s/n · (1 − g/n)).
    """
    incomplete = (panel.codes == MISSING).any(axis=1)
    groups = np.stack([incomplete, ~incomplete]) * panel.weights
    both = np.stack([groups @ (panel.codes == state) for state in range(len(panel.states))], axis=1)
    group, state, everyone = both.sum(axis=1, keepdims=True), both.sum(axis=0), both.sum(axis=(0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = group * (everyone - state) / everyone
        variance = expected * state / everyone * (1 - group / everyone)
        return np.where(variance > 1e-12, (group - both + 0.5 - expected) / np.sqrt(variance), np.nan)
