"""Errors that are plain without a model: a wrong sign, and amounts that are 1,000 times too large.

They are looked for before any model is fitted, because a record in the wrong unit passes every sum, and a model would
learn such records as a kind of their own.
"""

from collections.abc import Iterator

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Mask
from imputation_pipeline.tables.rules.ratios import THOUSAND, log_ratios, median, surprise
from imputation_pipeline.tables.rules.records import Records
from imputation_pipeline.tables.rules.slips import neighbours
from imputation_pipeline.tables.rules.system import System

LEAST_BLOCK_RATIO = 200
LEAST_LOG_ODDS = 5.5
"""How much likelier a single cell must be after the division, under Student's t with 3 degrees of freedom."""
MOST_SUSPECTS = 0.2
"""If a larger share of a column is that far above the rest, the column just has two kinds of values."""
OVERWHELMING = 3


def wrong_signs(system: System, values: Floats) -> Mask:
    """The negative cells in columns that must not be negative, where the opposite sign breaks no other rule."""
    wrong, values = np.zeros(values.shape, dtype=bool), values.copy()
    for atom in system.certain:
        [(j, factor), *others] = atom.terms
        if not others and not system.discrete[j] and (atom.high <= 0 if factor < 0 else atom.low >= 0):
            rows = np.flatnonzero(values[:, j] < 0)
            trial = values[rows]
            trial[:, j] *= -1
            rows = rows[system.failures(trial) < system.failures(values[rows])]
            wrong[rows, j], values[rows, j] = True, -values[rows, j]
    return wrong


def exchanged(system: System, records: Records, values: Floats) -> Floats:
    """The values, where an amount that seems 1,000 times too large fits far better in its neighbour's field."""
    amounts = np.where(system.discrete[: len(system.fields)] | (values == 0), np.nan, values)
    ratios, (rows, pair) = log_ratios(amounts, records), np.hsplit(neighbours(~np.isnan(amounts)), [1])
    residuals, spreads, logs = (
        ratios.residuals[rows, pair],
        ratios.spreads[rows, pair],
        np.log(np.abs(values[rows, pair])),
    )
    gains = (surprise(residuals / spreads) - surprise((residuals + logs[:, ::-1] - logs) / spreads)).sum(axis=1)
    by_division = ratios.log_odds[rows, pair].max(axis=1)
    likely = np.flatnonzero(
        (by_division > LEAST_LOG_ODDS / 2) & (gains > np.maximum(by_division, 1.5 * LEAST_LOG_ODDS))
    )
    likely = likely[np.argsort(-gains[likely], kind="stable")]
    likely = likely[np.unique(rows[likely, 0], return_index=True)[1]]
    rows, pair, values = rows[likely, 0], pair[likely], values.copy()
    trial, each = values[rows], np.arange(len(rows))[:, None]
    trial[each, pair] = trial[each, pair[:, ::-1]]
    better = system.failures(trial) <= system.failures(values[rows])
    values[rows[better]] = trial[better]
    return values


def wrong_units(system: System, records: Records, values: Floats) -> Mask:
    """The cells that are 1,000 times too large: whole blocks of columns that sums link, and single cells."""
    amounts = np.where(system.discrete[: len(system.fields)], np.nan, values)
    ratios, wrong = log_ratios(amounts, records), np.zeros(values.shape, dtype=bool)
    log_odds, blocks = np.nan_to_num(ratios.log_odds), list(_suspect_blocks(system, ratios.residuals))
    suspect = _suspect_cells(log_odds, blocks, (np.abs(amounts) > 0) & np.isnan(records.previous))
    together = np.any([suspect, *blocks], axis=0)
    singles = (suspect & (np.arange(values.shape[1]) == j) for j in np.flatnonzero(suspect.any(axis=0)))
    # One error can hide another, as when staff and wages are both too large, so all suspects are first tried together.
    for cells in (together, *blocks, *singles):
        rows = np.flatnonzero((cells & ~wrong).any(axis=1))
        before = system.failures(np.where(wrong[rows], values[rows] / THOUSAND, values[rows]))
        after = system.failures(np.where(wrong[rows] | cells[rows], values[rows] / THOUSAND, values[rows]))
        wrong[rows[after <= before]] |= cells[rows[after <= before]]
    # Where many amounts agree, a rule that then fails points to a further error, and is no reason to keep them.
    is_plain = ((log_odds > LEAST_LOG_ODDS) & suspect).sum(axis=1, keepdims=True) >= OVERWHELMING
    return np.asarray(wrong | (together & (log_odds > 0) & is_plain))


def _suspect_cells(log_odds: Floats, blocks: list[Mask], without_past: Mask) -> Mask:
    """Half the evidence will do in a record that has other suspects."""
    suspect = log_odds > LEAST_LOG_ODDS
    suspect |= (log_odds > LEAST_LOG_ODDS / 2) & np.any([suspect, *blocks], axis=(0, 2))[:, None]
    is_usual = (suspect & without_past).sum(axis=0) > np.maximum(2, MOST_SUSPECTS * without_past.sum(axis=0))
    return np.asarray(suspect & ~(is_usual & without_past))


def _suspect_blocks(system: System, residuals: Floats) -> Iterator[Mask]:
    """For each block: its cells in the records in which most of them are far too large."""
    for block in np.flatnonzero(np.bincount(system.blocks) > 1):
        cells = np.where(system.blocks == block, residuals, np.nan)
        is_large = (cells > np.log(LEAST_BLOCK_RATIO)).sum(axis=1) > 1
        is_large[is_large] = median(cells[is_large], axis=1) > np.log(LEAST_BLOCK_RATIO)
        yield is_large[:, None] & ~np.isnan(cells)
