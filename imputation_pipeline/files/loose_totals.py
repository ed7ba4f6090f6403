"""Totals among returns that belong to no unit's day: those of a hotel, a day, a month or the whole file."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.records import Records
from imputation_pipeline.files.sums import STALE, TOPIC, Rows, counts, group_numbers, is_close

_KEYS = (("unit", None), ("day", "month", "block", None), ("part", None))
"""What the rows of a sum may have in common. A block is the rows between two loose ones."""


def is_no_unit(records: Records, unit: Column) -> np.ndarray:
    """For each identifier and, last, for the empty one."""
    names = pd.Categorical(records.values[unit.name]).categories.tolist()
    return np.array([*(unit.known is not None and name not in unit.known for name in names), True])


def drop_loose_totals(records: Records, wanted: Wanted, labels: list[str], loose: Rows, sound: Rows) -> None:
    """Rows without a day or a known unit go if they sum other rows or are called a total. The rest stay as faults."""
    assert wanted.unit
    is_stranger = is_no_unit(records, wanted.unit)[loose.unit]
    part_is_total = np.array([wanted.words.mentions_total(text) for text in labels])[loose.part]
    is_called = _is_called_total(records, wanted, loose, is_stranger)
    is_called |= part_is_total & ((loose.day < 0) | (loose.unit < 0))

    stated = replace(loose, unit=np.where(is_stranger, -1, loose.unit), part=np.where(part_is_total, 0, loose.part))
    terms = _terms_of_sum(stated, sound, wanted.is_daily)
    adds_up = (terms > 1) | (is_called & ((terms > 0) | ~(loose.value > 0)))
    could_be_unit = (loose.unit >= 0) & is_stranger & (loose.day >= 0) & ~is_called
    for code in np.unique(loose.unit[could_be_unit & adds_up]):
        own = could_be_unit & (loose.unit == code)
        adds_up[own] = adds_up[own].all() and own.sum() > 1
    records.pass_over(loose.at[adds_up & ~could_be_unit], TOPIC, "a totals row")
    records.pass_over(loose.at[adds_up & could_be_unit], TOPIC, "a sum of other units", "warning")
    records.pass_over(loose.at[is_called & ~adds_up], TOPIC, f"a totals row, {STALE}", "warning")


def _is_called_total(records: Records, wanted: Wanted, loose: Rows, is_stranger: np.ndarray) -> np.ndarray:
    """Whether a word for a total stands in place of the unit or of the period."""
    assert wanted.unit and wanted.period
    mentions_total = wanted.words.mentions_total
    units = pd.Categorical(records.values[wanted.unit.name]).categories
    is_called = is_stranger & np.array([*map(mentions_total, units), False])[loose.unit]
    if not wanted.is_daily:
        return is_called | ((loose.day < 0) & (records.codes(wanted.period.name)[loose.at] >= 0))
    for fault in (fault for name, fault in records.faults if name == wanted.period.name):
        is_called |= np.isin(loose.at, fault.positions[[mentions_total(text) for text in fault.values]])
    return is_called


def _terms_of_sum(loose: Rows, sound: Rows, is_daily: bool) -> np.ndarray:
    """For each loose row, the number of rows that it sums, or 0.

    Those rows share all the keys that it states, and may share further ones with the row before or after it.
    """
    terms, value = np.zeros(len(loose.at), int), counts(sound.value)
    if not len(sound.at):
        return terms
    stated = {"unit": loose.unit, "day": loose.day, "part": np.where(loose.part > 0, loose.part, -1)}
    keys = {"unit": sound.unit, "day": sound.day, "part": sound.part, "block": np.searchsorted(loose.at, sound.at)}
    keys["month"] = sound.month() if is_daily else sound.day
    after = np.searchsorted(sound.at, loose.at)
    for beside in ((after - 1).clip(0), after.clip(max=len(value) - 1)):
        own = {name: codes[beside] for name, codes in keys.items()}
        own |= {name: np.where(codes >= 0, codes, own[name]) for name, codes in stated.items()}
        for names in (list(filter(None, chosen)) for chosen in product(*_KEYS)):
            fits = np.logical_and.reduce([(codes < 0) | (name in names) for name, codes in stated.items()])
            if fits.any():
                found = _terms([own[name] for name in names], [keys[name] for name in names], loose.value, value)
                terms = np.maximum(terms, found * fits)
    return terms


def _terms(own: list[np.ndarray], keys: list[np.ndarray], stated: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The number of figures above zero among the rows with the same keys, where they add up to what is stated."""
    group = group_numbers(np.zeros(len(stated) + len(value), int), *map(np.append, own, keys))
    mine, others = group[: len(stated)], group[len(stated) :]
    sums, terms = (np.bincount(others, weights, group.max() + 1)[mine] for weights in (value, value > 0))
    return np.where(is_close(stated, sums), terms, 0).astype(int)
