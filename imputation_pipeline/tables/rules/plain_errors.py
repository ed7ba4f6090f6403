"""Errors that are plain without a model: a wrong sign, and amounts that are 1,000 times too large.

They are looked for before any model is fitted, because a record in the wrong unit passes every sum, and a model would
learn such records as a kind of their own.
"""

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules.ratios import THOUSAND, log_ratios, median
from imputation_pipeline.tables.rules.records import Records
from imputation_pipeline.tables.rules.system import System

LEAST_BLOCK_RATIO = 200
LEAST_LOG_ODDS = 5.5
"""How much likelier a single cell must be after the division, under Student's t with 3 degrees of freedom."""


def wrong_signs(system: System, values: Floats) -> Mask:
    """The negative cells in columns that must not be negative, where the opposite sign breaks no more rules."""
    wrong, values = np.zeros(values.shape, dtype=bool), values.copy()
    for atom in system.certain:
        [(j, factor), *others] = atom.terms
        if not others and not system.discrete[j] and (atom.high <= 0 if factor < 0 else atom.low >= 0):
            rows = np.flatnonzero(values[:, j] < 0)
            trial = values[rows]
            trial[:, j] *= -1
            rows = rows[system.failures(trial) <= system.failures(values[rows])]
            wrong[rows, j], values[rows, j] = True, -values[rows, j]
    return wrong


def wrong_units(system: System, records: Records, values: Floats) -> Mask:
    """The cells that are 1,000 times too large: whole blocks of columns that sums link, and then single cells."""
    amounts = ~system.discrete[: len(system.fields)]
    wrong, values = np.zeros(values.shape, dtype=bool), values.copy()
    ratios = log_ratios(np.where(amounts, values, np.nan), records)
    for block in np.flatnonzero(np.bincount(system.blocks, amounts) > 1):
        columns = np.flatnonzero(system.blocks == block)
        cells = ratios.residuals[:, columns]
        rows = np.flatnonzero((cells > np.log(LEAST_BLOCK_RATIO)).sum(axis=1) > 1)
        rows = rows[median(cells[rows], axis=1) > np.log(LEAST_BLOCK_RATIO)]
        _divide(system, values, wrong, rows, columns)
    suspect = ratios.log_odds > LEAST_LOG_ODDS
    suspect |= (ratios.log_odds > LEAST_LOG_ODDS / 2) & (wrong | suspect).any(axis=1, keepdims=True)
    for j in np.flatnonzero(amounts):
        _divide(system, values, wrong, np.flatnonzero(suspect[:, j] & ~wrong[:, j]), np.array([j]))
    return wrong


def _divide(system: System, values: Floats, wrong: Mask, rows: Indices, columns: Indices) -> None:
    trial = values[rows]
    trial[:, columns] /= THOUSAND
    better = system.failures(trial) <= system.failures(values[rows])
    wrong[rows[better]] |= np.abs(trial[better]) < np.abs(values[rows[better]])
    values[rows[better]] = trial[better]
