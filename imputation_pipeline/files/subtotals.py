"""Find the rows of a table of returns that sum other rows. Arithmetic decides, and a label only adds evidence."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.files.columns import Column
from imputation_pipeline.files.convert import Fault
from imputation_pipeline.files.naming import Wanted
from imputation_pipeline.files.records import DAYS_BEFORE_1970, Records
from imputation_pipeline.files.sums import Sums, group_numbers, is_close, sums_within
from imputation_pipeline.files.words import Words

_TOPIC = "totals row passed over"
_STALE = "although the other rows do not add up to it"
_SAMPLE_ROWS = 5_000
_LARGEST = 1e9


@dataclass(frozen=True)
class _Rows:
    """Some of the records. Units, days and parts are numbers, and the part 0 is the empty label."""

    at: np.ndarray
    unit: np.ndarray
    day: np.ndarray
    part: np.ndarray
    value: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "_Rows":
        return _Rows(*(getattr(self, item.name)[chosen] for item in fields(self)))

    def month(self) -> np.ndarray:
        months = (self.day - DAYS_BEFORE_1970).astype("datetime64[D]").astype("datetime64[M]").view(np.int64)
        return np.where(self.day < 0, -1, months + 12 * 1969)


class _Found(NamedTuple):
    """The rows of one label that are totals, and which of them add up."""

    part: int
    is_total: np.ndarray
    adds_up: np.ndarray
    is_sure: bool = True


def drop_subtotals(records: Records, wanted: Wanted) -> None:
    assert wanted.unit and wanted.period
    part = wanted.part if wanted.part and wanted.part.name in records.values else None
    labels = ["", *(pd.Categorical(records.values[part.name]).categories.tolist() if part else [])]
    unit, day = records.codes(wanted.unit.name), records.periods(wanted)
    parts = records.codes(part.name).astype(np.int32) + 1 if part else np.zeros(len(day), np.int32)
    rows = _Rows(
        np.arange(len(day), dtype=np.int32), unit, day, parts, np.asarray(records.values[wanted.figures[0].name], float)
    )
    is_stranger = _is_no_unit(records, wanted.unit)
    is_loose = (day < 0) | (is_stranger.take(unit) if is_stranger[:-1].any() else unit < 0)
    has_loose = is_loose.any()
    if part:
        _Parts(records, wanted, part, labels).drop_totals(rows[~is_loose] if has_loose else rows)
    if has_loose:
        _drop_loose_totals(records, wanted, labels, rows[is_loose], rows[~is_loose & ~records.passed])


def _counts(values: np.ndarray) -> np.ndarray:
    return np.where((values > 0) & (values < _LARGEST), values, 0)


class _Parts:
    """Totals that stand among the parts of a unit's day. A label is judged on all the days on which it is used."""

    def __init__(self, records: Records, wanted: Wanted, column: Column, labels: list[str]) -> None:
        self.records, self.wanted, self.column, self.labels = records, wanted, column, labels
        self.words: Words = wanted.words

    def drop_totals(self, rows: _Rows) -> None:
        if not len(rows.at) or not self._shows_signs(rows):
            return
        called = np.array([self.words.is_total(text) for text in self.labels])[rows.part]
        parts = rows[~called]
        while (found := self._next_total(parts)) and found.is_sure:
            self._drop(parts, found)
            parts = parts[~found.is_total]
        if found:
            message = f"{self._shown(found.part)} equals a sum of other rows, but too seldom to tell. It was counted "
            self.records.grid.account.note("possible totals kept", f"{message}as guests of its own.", "warning")
        if called.any():
            self._drop_called(rows[called], parts)

    def _shows_signs(self, rows: _Rows) -> bool:
        """A long table is searched in full only if a sample of its units, or its labels, suggest totals."""
        step = len(rows.at) // _SAMPLE_ROWS
        if step < 3 or not rows.part.all() or any(map(self.words.mentions_total, self.labels[1:])):
            return True
        is_sampled = np.arange(rows.unit.max() + 1) % step == rows.unit[0] % step
        some = rows[np.flatnonzero(is_sampled.take(rows.unit))]
        unseen = np.setdiff1d(np.arange(1, len(self.labels)), some.part)
        return self._next_total(some) is not None or not all(self.words.is_origin(self.labels[at]) for at in unseen)

    def _next_total(self, rows: _Rows) -> _Found | None:
        """The largest label that sums other rows of its day or, failing that, of its unit's month."""
        if not len(rows.at):
            return None
        doubtful, value = None, _counts(rows.value)
        largest = np.argsort(-np.bincount(rows.part, value), kind="stable")
        for group, is_day in self._groupings(rows):
            ways = sums_within(group, value, rows.part == largest[0]) if is_day else sums_within(group, value)[:1]
            shares = [
                np.bincount(rows.part, way.adds_up) / np.bincount(rows.part, way.is_tested).clip(1) for way in ways
            ]
            for part, (way, share) in product(largest[:100], zip(ways, shares, strict=True)):
                if share[part] > 0 and (part == 0 or share[part] >= 0.6):
                    found = self._judge(rows, group, int(part), way)
                    if found and found.is_sure:
                        return found
                    doubtful = doubtful or found
        return doubtful

    def _groupings(self, rows: _Rows) -> Iterator[tuple[np.ndarray, bool]]:
        yield group_numbers(rows.unit, rows.day), True
        if self.wanted.is_daily:
            yield group_numbers(rows.unit, rows.month()), False

    def _judge(self, rows: _Rows, group: np.ndarray, part: int, way: Sums) -> _Found | None:
        text, own = self.labels[part], rows.part == part
        if part == 0 and way.adds_up[own].sum() < 0.8 * way.is_tested[own].sum():
            own = own & _always_adds_up(rows, own, way)  # for some units a total, for others an unknown origin
        hits, tested = own & way.adds_up, own & way.is_tested
        share = hits.sum() / max(tested.sum(), 1)
        active = np.isin(rows.unit, rows.unit[own]) & (rows.value > 0)
        days = len(np.unique(group[active]))
        if share < (0.6 if way.is_whole else 0.9) or 2 * len(np.unique(group[own])) < days:
            return None
        telling = hits & (way.terms > 1)
        variety = len(np.unique(rows.value[telling]))
        found = _Found(part, own & way.has_company, way.adds_up | ~way.is_tested)
        if text and self.words.is_single_origin(text):
            return found if variety >= 8 and share >= 0.95 else None
        if share < 0.8:
            return found._replace(is_sure=False) if telling.sum() > 1 else None
        if variety >= 3 or len(np.unique(rows.value[hits])) >= 5:
            return found
        if not text or self.words.mentions_total(text):
            return found if telling.any() or text else found._replace(is_sure=False)
        if telling.sum() < min(2, days) or not telling.any():
            return None
        beside = [self.labels[at] for at in np.unique(rows.part[active & ~own])]
        stands_out = 2 * sum(map(self.words.is_origin, beside)) > len(beside)
        return found._replace(is_sure=stands_out or (way.is_whole and rows.value[telling].max() >= 5))

    def _shown(self, part: int) -> str:
        return f"{self.column.name} '{self.labels[part]}'" if part else f"the empty {self.column.name}"

    def _drop(self, rows: _Rows, found: _Found) -> None:
        text = self.labels[found.part]
        level = "warning" if text and not self.words.mentions_total(text) else "info"
        what = f"a total, since {self._shown(found.part)} sums other rows"
        self.records.pass_over(rows.at[found.is_total & found.adds_up], _TOPIC, what, level)
        stale = rows.at[found.is_total & ~found.adds_up]
        self.records.pass_over(stale, _TOPIC, f"a total ({self._shown(found.part)}), {_STALE}", "warning")
        self._keep_own_figures(rows[found.is_total], rows[~found.is_total])

    def _drop_called(self, totals: _Rows, parts: _Rows) -> None:
        """A row called 'total' is never a part. Alone on its day it holds the day's guests, of unknown origin."""
        day = group_numbers(np.append(totals.unit, parts.unit), np.append(totals.day, parts.day))
        own, others = day[: len(totals.at)], day[len(totals.at) :]
        sums = np.bincount(others, _counts(parts.value), day.max() + 1)
        has_parts = np.bincount(others, ~np.isnan(parts.value), day.max() + 1)[own] > 0
        agrees = np.isnan(totals.value) | is_close(totals.value, sums[own])
        stated = np.bincount(own, _counts(totals.value), day.max() + 1)
        agrees |= np.isin(own, own[agrees & ~np.isnan(totals.value)]) | is_close(stated, sums)[own]  # its subtotals
        text = self._shown(int(totals.part[0]))
        self.records.pass_over(totals.at[has_parts & agrees], _TOPIC, f"the day's total ({text})")
        wrong = totals[has_parts & ~agrees]
        if 2 * len(wrong.at) > len(np.unique(day)):
            reason = "a total that is not the sum of its day's other rows"
            remedy = "If guests are missing from those rows, add a row for them, with an empty origin."
            cells = [f"{value:g}" for value in wrong.value]
            self.records.faults.append((self.wanted.figures[0].name, Fault(wrong.at, cells, reason, remedy)))
        else:
            self.records.pass_over(wrong.at, _TOPIC, f"the day's total ({text}), {_STALE}", "warning")
        self._keep_own_figures(totals[has_parts], parts)
        if has_parts.any() and not has_parts.all():
            labels = pd.Categorical(self.records.values[self.column.name]).copy()
            labels[totals.at[~has_parts]] = None
            self.records.values[self.column.name] = labels

    def _keep_own_figures(self, totals: _Rows, parts: _Rows) -> None:
        """A figure that only the total gives goes to the day's first row, if it is one of the whole day."""
        day = group_numbers(np.append(totals.unit, parts.unit), np.append(totals.day, parts.day))
        own, others = day[: len(totals.at)], day[len(totals.at) :]
        first = np.full(day.max(initial=0) + 1, -1)
        first[others[::-1]] = parts.at[::-1]
        for figure in self.wanted.figures[1:]:
            if figure.name not in self.records.values:
                continue
            values = np.array(self.records.values[figure.name], float)
            in_parts = np.bincount(others, _counts(values[parts.at]), len(first))
            is_own = (values[totals.at] > 0) & (in_parts[own] == 0) & (first[own] >= 0)
            if is_own.any() and figure.role == "of_whole":
                values[first[own[is_own]]] = values[totals.at[is_own]]
                self.records.values[figure.name] = values
            elif is_own.any():
                message = (
                    f"Only the totals give {figure.name}. It is needed for each {self.column.name}, and was not read."
                )
                self.records.grid.account.note("numbers not read", message, "warning")


def _always_adds_up(rows: _Rows, own: np.ndarray, way: Sums) -> np.ndarray:
    """For each row, whether its unit's `own` rows are all sums, at least three of them of several terms."""
    failures = np.bincount(rows.unit, own & way.is_tested & ~way.adds_up)
    telling = np.bincount(rows.unit, own & way.adds_up & (way.terms > 1) & (rows.value >= 5))
    return ((failures == 0) & (telling >= 3))[rows.unit]


def _is_no_unit(records: Records, unit: Column) -> np.ndarray:
    """For each identifier and, last, for the empty one."""
    names = pd.Categorical(records.values[unit.name]).categories.tolist()
    return np.array([*(unit.known is not None and name not in unit.known for name in names), True])


def _drop_loose_totals(records: Records, wanted: Wanted, labels: list[str], loose: _Rows, sound: _Rows) -> None:
    """Rows without a day or a known unit go if they sum other rows or are called a total. The rest stay as faults."""
    assert wanted.unit and wanted.period
    words, units = wanted.words, [*pd.Categorical(records.values[wanted.unit.name]).categories.tolist(), ""]
    is_stranger = _is_no_unit(records, wanted.unit)[loose.unit]
    is_called = is_stranger & np.array([words.mentions_total(name) for name in units])[loose.unit]
    names_total = np.array([words.mentions_total(text) for text in labels])[loose.part]
    is_called |= names_total & ((loose.day < 0) | (loose.unit < 0))
    if not wanted.is_daily:
        is_called |= (loose.day < 0) & (records.codes(wanted.period.name)[loose.at] >= 0)
    for name, fault in records.faults:
        if name == wanted.period.name:
            is_called |= np.isin(loose.at, fault.positions[[words.mentions_total(text) for text in fault.values]])

    keys = _Rows(
        loose.at, np.where(is_stranger, -1, loose.unit), loose.day, np.where(names_total, 0, loose.part), loose.value
    )
    terms = _terms_of_sum(keys, sound, wanted.is_daily)
    adds_up = (terms > 1) | (is_called & ((terms > 0) | ~(loose.value > 0)))
    could_be_unit = (loose.unit >= 0) & is_stranger & (loose.day >= 0) & ~is_called
    for code in np.unique(loose.unit[could_be_unit & adds_up]):
        own = could_be_unit & (loose.unit == code)
        adds_up[own] = adds_up[own].all() and own.sum() > 1
    records.pass_over(loose.at[adds_up & ~could_be_unit], _TOPIC, "a totals row")
    records.pass_over(loose.at[adds_up & could_be_unit], _TOPIC, "a sum of other units", "warning")
    records.pass_over(loose.at[is_called & ~adds_up], _TOPIC, f"a totals row, {_STALE}", "warning")


def _terms_of_sum(loose: _Rows, sound: _Rows, is_daily: bool) -> np.ndarray:
    """For each loose row, the number of rows that it sums, or 0.

    It may sum the rows that share its own keys and any keys of the row before or after it, or the rows up to the next
    loose one.
    """
    terms, value = np.zeros(len(loose.at), int), _counts(sound.value)
    if not len(sound.at):
        return terms
    after = np.searchsorted(sound.at, loose.at)
    own = {"unit": loose.unit, "day": loose.day, "part": np.where(loose.part > 0, loose.part, -1)}
    theirs = {"unit": sound.unit, "day": sound.day, "part": sound.part, "block": np.searchsorted(loose.at, sound.at)}
    theirs["month"] = sound.month() if is_daily else sound.day
    for chosen in product(("unit", None), ("day", "month", "block", None), ("part", None)):
        names = list(filter(None, chosen))
        fits = np.logical_and.reduce([(codes < 0) | (name in names) for name, codes in own.items()])
        for beside in ((after - 1).clip(0), after.clip(max=len(value) - 1)) if fits.any() else ():
            stated = [
                np.where(own[name] >= 0, own[name], theirs[name][beside]) if name in own else theirs[name][beside]
                for name in names
            ]
            both = [np.append(codes, theirs[name]) for name, codes in zip(names, stated, strict=True)]
            group = group_numbers(np.zeros(len(terms) + len(value), int), *both)
            mine, others = group[: len(terms)], group[len(terms) :]
            sums, counts = (np.bincount(others, weights, group.max() + 1)[mine] for weights in (value, value > 0))
            terms = np.where(fits & is_close(loose.value, sums), np.maximum(terms, counts.astype(int)), terms)
    return terms
