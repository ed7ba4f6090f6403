"""Find the rows of a table of returns that sum other rows. Arithmetic decides, and a label only adds evidence."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.convert import Fault
from imputation_pipeline.files.loose_totals import drop_loose_totals, is_no_unit
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.records import Records
from imputation_pipeline.files.sums import (
    STALE,
    TOPIC,
    Rows,
    Sums,
    counts,
    group_numbers,
    is_close,
    shared_days,
    sums_within,
)
from imputation_pipeline.files.words import Words

_SAMPLE_ROWS = 5_000
_MOST_LABELS = 100
_SUSPECT, _USUALLY, _NEARLY_ALWAYS, _ALWAYS = 0.6, 0.8, 0.9, 0.95
"""Shares of a label's days on which it adds up."""
_VALUES_OF_COUNTRY, _VALUES_OF_COPY, _VALUES_OF_SUM = 8, 5, 3
"""The different values that rule out chance: for a country, for a row that equals one other, and for any other sum."""


class _Found(NamedTuple):
    """The rows of one label that are totals, and which of them add up."""

    part: int
    is_total: np.ndarray
    adds_up: np.ndarray
    is_sure: bool = True


class _Evidence(NamedTuple):
    share: float
    """Of the label's rows that could be tested, those that add up."""
    days: int
    """The days of the units that use the label."""
    values: np.ndarray
    """The figures that add up."""
    sums: np.ndarray
    """Those of them that sum more than one figure."""
    is_whole: bool
    beside: list[str]
    """The other labels of those units."""


def drop_subtotals(records: Records, wanted: Wanted) -> None:
    assert wanted.unit and wanted.period
    part = wanted.part if wanted.part and wanted.part.name in records.values else None
    labels = ["", *(pd.Categorical(records.values[part.name]).categories.tolist() if part else [])]
    unit, day = records.codes(wanted.unit.name), records.periods(wanted)
    parts = records.codes(part.name).astype(np.int32) + 1 if part else np.zeros(len(day), np.int32)
    rows = Rows(
        np.arange(len(day), dtype=np.int32), unit, day, parts, np.asarray(records.values[wanted.figures[0].name], float)
    )
    is_stranger = is_no_unit(records, wanted.unit)
    is_loose = (day < 0) | (is_stranger.take(unit) if is_stranger[:-1].any() else unit < 0)
    has_loose = is_loose.any()
    if part:
        _Parts(records, wanted, part, labels).drop_totals(rows[~is_loose] if has_loose else rows)
    if has_loose:
        drop_loose_totals(records, wanted, labels, rows[is_loose], rows[~is_loose & ~records.passed])


class _Parts:
    """Totals that stand among the parts of a unit's day. A label is judged on all the days on which it is used."""

    def __init__(self, records: Records, wanted: Wanted, column: Column, labels: list[str]) -> None:
        self.records, self.wanted, self.column, self.labels = records, wanted, column, labels
        self.words: Words = wanted.words

    def drop_totals(self, rows: Rows) -> None:
        if not len(rows.at) or not self._shows_signs(rows):
            return
        called = np.array([self.words.is_total(text) for text in self.labels])[rows.part]
        parts = rows[~called]
        while (found := self._next_total(parts)) and found.is_sure:
            self._drop(parts, found)
            parts = parts[~found.is_total]
        if found:
            message = (
                f"{self._shown(found.part)} equals a sum of other rows, but on too few days to be sure that it is a "
                "total. It was read as an origin of its own."
            )
            self.records.grid.account.note("possible totals kept", message, "warning")
        if called.any():
            self._drop_called(rows[called], parts)

    def _shows_signs(self, rows: Rows) -> bool:
        """A long table is searched in full only if a sample of its units, or its labels, suggest totals."""
        step = len(rows.at) // _SAMPLE_ROWS
        if step < 3 or not rows.part.all() or any(map(self.words.mentions_total, self.labels[1:])):
            return True
        is_sampled = np.arange(rows.unit.max() + 1) % step == rows.unit[0] % step
        some = rows[np.flatnonzero(is_sampled.take(rows.unit))]
        unseen = np.setdiff1d(np.arange(1, len(self.labels)), some.part)
        return self._next_total(some) is not None or not all(self.words.is_origin(self.labels[at]) for at in unseen)

    def _next_total(self, rows: Rows) -> _Found | None:
        """The largest label that sums other rows of its day or, failing that, of its unit's month."""
        if not len(rows.at):
            return None
        doubtful, value = None, counts(rows.value)
        largest = np.argsort(-np.bincount(rows.part, value), kind="stable")
        for group, is_day in self._groupings(rows):
            ways = sums_within(group, value, rows.part == largest[0]) if is_day else sums_within(group, value)[:1]
            shares = [
                np.bincount(rows.part, way.adds_up) / np.bincount(rows.part, way.is_tested).clip(1) for way in ways
            ]
            for part, (way, share) in product(largest[:_MOST_LABELS], zip(ways, shares, strict=True)):
                if share[part] > 0 and (part == 0 or share[part] >= _SUSPECT):
                    found = self._judge(rows, group, int(part), way)
                    if found and found.is_sure:
                        return found
                    doubtful = doubtful or found
        return doubtful

    def _groupings(self, rows: Rows) -> Iterator[tuple[np.ndarray, bool]]:
        yield group_numbers(rows.unit, rows.day), True
        if self.wanted.is_daily:
            yield group_numbers(rows.unit, rows.month()), False

    def _judge(self, rows: Rows, group: np.ndarray, part: int, way: Sums) -> _Found | None:
        own = rows.part == part
        if part == 0 and way.adds_up[own].sum() < _USUALLY * way.is_tested[own].sum():
            own = own & _always_adds_up(rows, own, way)  # for some units a total, for others an unknown origin
        active = np.isin(rows.unit, rows.unit[own]) & (rows.value > 0)
        days = len(np.unique(group[active]))
        share = (own & way.adds_up).sum() / max((own & way.is_tested).sum(), 1)
        if share < (_SUSPECT if way.is_whole else _NEARLY_ALWAYS) or 2 * len(np.unique(group[own])) < days:
            return None
        beside = [self.labels[at] for at in np.unique(rows.part[active & ~own])]
        hits = own & way.adds_up
        evidence = _Evidence(share, days, rows.value[hits], rows.value[hits & (way.terms > 1)], way.is_whole, beside)
        is_sure = self._is_total(self.labels[part], evidence)
        return None if is_sure is None else _Found(part, own & way.has_company, way.adds_up | ~way.is_tested, is_sure)

    def _is_total(self, text: str, evidence: _Evidence) -> bool | None:
        """True if so, False if possibly, and None if not. A label that is like an origin takes more evidence."""
        sums = evidence.sums
        if text and self.words.is_single_origin(text):
            return (len(set(sums)) >= _VALUES_OF_COUNTRY and evidence.share >= _ALWAYS) or None
        if evidence.share < _USUALLY:
            return False if len(sums) > 1 else None
        if len(set(sums)) >= _VALUES_OF_SUM or len(set(evidence.values)) >= _VALUES_OF_COPY:
            return True
        if text and self.words.mentions_total(text):
            return True
        if len(sums) < min(2, max(evidence.days, 1)):
            return None if text else False
        stands_out = 2 * sum(map(self.words.is_origin, evidence.beside)) > len(evidence.beside)
        is_large = sums.max() >= 5
        return bool(is_large or len(sums) > 2) if stands_out else bool(evidence.is_whole and is_large)

    def _shown(self, part: int) -> str:
        return f"{self.column.name} '{self.labels[part]}'" if part else f"the empty {self.column.name}"

    def _drop(self, rows: Rows, found: _Found) -> None:
        text = self.labels[found.part]
        level = "warning" if text and not self.words.mentions_total(text) else "info"
        what = f"a total, since {self._shown(found.part)} sums other rows"
        self.records.pass_over(rows.at[found.is_total & found.adds_up], TOPIC, what, level)
        stale = rows.at[found.is_total & ~found.adds_up]
        self.records.pass_over(stale, TOPIC, f"a total ({self._shown(found.part)}), {STALE}", "warning")
        self._keep_own_figures(rows[found.is_total], rows[~found.is_total])

    def _drop_called(self, totals: Rows, parts: Rows) -> None:
        """A row called 'total' is never a part. Alone on its day it holds the day's guests, of unknown origin."""
        own, others, days = shared_days(totals, parts)
        sums = np.bincount(others, counts(parts.value), days)
        has_figures = np.bincount(others, ~np.isnan(parts.value), days)[own] > 0
        has_parts = has_figures & ((sums[own] > 0) | ~(totals.value > 0))
        agrees = np.isnan(totals.value) | is_close(totals.value, sums[own])
        stated = np.bincount(own, counts(totals.value), days)
        agrees |= np.isin(own, own[agrees & ~np.isnan(totals.value)]) | is_close(stated, sums)[own]  # its subtotals
        text = self._shown(int(totals.part[0]))
        self.records.pass_over(totals.at[has_parts & agrees], TOPIC, f"the day's total ({text})")
        wrong = totals[has_parts & ~agrees]
        if 2 * len(wrong.at) > days:
            reason = "a total that is not the sum of its day's other rows"
            remedy = "If guests are missing from those rows, add a row for them, with an empty origin."
            cells = [f"{value:g}" for value in wrong.value]
            self.records.faults.append((self.wanted.figures[0].name, Fault(wrong.at, cells, reason, remedy)))
        else:
            self.records.pass_over(wrong.at, TOPIC, f"the day's total ({text}), {STALE}", "warning")
        self._keep_own_figures(totals[has_parts], parts)
        if has_parts.any() and not has_parts.all():
            labels = pd.Categorical(self.records.values[self.column.name]).copy()
            labels[totals.at[~has_parts]] = None
            self.records.values[self.column.name] = labels

    def _keep_own_figures(self, totals: Rows, parts: Rows) -> None:
        """A figure that only the total gives goes to the day's first row, if it is one of the whole day."""
        own, others, days = shared_days(totals, parts)
        first = np.full(days, -1)
        first[others[::-1]] = parts.at[::-1]
        for figure in self.wanted.figures[1:]:
            if figure.name not in self.records.values:
                continue
            values = np.array(self.records.values[figure.name], float)
            in_parts = np.bincount(others, counts(values[parts.at]), len(first))
            is_own = (values[totals.at] > 0) & (in_parts[own] == 0) & (first[own] >= 0)
            if is_own.any() and figure.role == "of_whole":
                values[first[own[is_own]]] = values[totals.at[is_own]]
                self.records.values[figure.name] = values
            elif is_own.any():
                message = (
                    f"Only the totals give {figure.name}. It is needed for each {self.column.name}, and was not read."
                )
                self.records.grid.account.note("numbers not read", message, "warning")


def _always_adds_up(rows: Rows, own: np.ndarray, way: Sums) -> np.ndarray:
    """For each row, whether its unit's `own` rows are all sums, at least three of them of several terms."""
    failures = np.bincount(rows.unit, own & way.is_tested & ~way.adds_up)
    telling = np.bincount(rows.unit, own & way.adds_up & (way.terms > 1) & (rows.value >= 5))
    return ((failures == 0) & (telling >= 3))[rows.unit]
