"""Fit a method to a table and fill it, within what the table's rules have settled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.stats import formula
from imputation_pipeline.tables import methods
from imputation_pipeline.tables.coding import Codebook, canonical_order
from imputation_pipeline.tables.methods.base import Coded, EmptyRow, Filled, Floats, Imputer, Indices, Mask
from imputation_pipeline.tables.methods.chained import Chained
from imputation_pipeline.tables.methods.context import Context
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules import fields
from imputation_pipeline.tables.rules.plan import Plan
from imputation_pipeline.tables.settings import Settings

_ABOUT_A_CELL = ("low", "high", "probability", "source", "detail")


class Completion(NamedTuple):
    frame: pd.DataFrame
    cells: pd.DataFrame
    """A row for each cell that got a value, in the layout of `FILLED` but without `id`."""
    notes: list[Note]


class Filler:
    """A method, fitted to the records that may inform it. It prepares for the plan's gaps, or for `all_columns`."""

    def __init__(self, plan: Plan, settings: Settings, *, all_columns: bool = False) -> None:
        self.settings, self.is_chained = settings, settings.method == "chained"
        self.book = Codebook.of(_without(plan.table, self._followers(plan)), settings)
        self.imputer: Imputer | None = None
        unruled = [name for name in self.book.names if name not in plan.names]
        if not self._modelled(plan) or plan.table.frame[unruled].isna().any(axis=None):
            self.imputer = methods.fit(self._training(plan, all_columns), self.book.settled(settings))

    @property
    def notes(self) -> list[Note]:
        return self.imputer.notes if self.imputer else []

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self.imputer.tables if self.imputer else {}

    def fill(self, plan: Plan) -> Completion:
        """The plan's table, completed."""
        frame = self._settled(plan)
        if self.imputer:
            values, order = self._in_order(plan, frame)
            filled = _fill(self.imputer, values, self._context(plan)[order], frame.index[order])
            filled = _taken(filled, order.argsort())
            gaps, frame = np.isnan(values)[order.argsort()], self.book.decode(frame, filled.values)
        else:
            filled = Filled.start(np.empty((0, len(self.book.names))), self.settings.method)
            gaps = np.isnan(filled.values)
        categories = {name: found.index.tolist() for name, found in self.book.categories.items()}
        cells = _listed(filled, gaps & ~np.isin(self.book.names, plan.names), self.book.names, categories)
        if plan.names:
            ruled = self._modelled(plan) or plan.obeyed(self._proposed(plan, frame, filled))
            frame, cells = plan.with_values(ruled.values, frame), pd.concat([cells, self._ruled_cells(plan, ruled)])
        places = frame.columns.get_indexer(cells.column)
        return Completion(frame, cells.iloc[np.lexsort([places, cells.record])], filled.notes)

    def imputations(self, plan: Plan) -> pd.DataFrame:
        """The completed tables of chained equations, one below the other. Each obeys the rules."""
        chained, frame = self.imputer, self._settled(plan)
        assert isinstance(chained, Chained)
        values, order = self._in_order(plan, frame)
        if not hasattr(chained, "draws"):
            chained.run(values, self._context(plan)[order])
        count = len(chained.draws)
        repeated = pd.concat([frame] * count, ignore_index=True)
        drawn = self.book.decode(
            repeated, chained.draws[:, order.argsort()].reshape(len(repeated), len(self.book.names))
        )
        if not plan.names:
            return drawn
        proposed = fields.encode(plan.system.fields, drawn).reshape(count, len(frame), -1)
        return plan.with_values(plan.obeyed_draws(plan.in_reported_unit(proposed)).reshape(len(drawn), -1), drawn)

    def _modelled(self, plan: Plan) -> Filled | None:
        """The ruled columns as editing has filled them, if it has. Chains draw them all the same."""
        return None if self.is_chained else plan.modelled

    def _followers(self, plan: Plan) -> list[str]:
        """Chains cannot move while a total pins its parts, so one column of each equation is left out of them."""
        if not self.is_chained or not plan.names:
            return []
        parsed = formula.parse(self.settings.formula) if self.settings.formula else None
        return plan.followers(spared=[*parsed.response_columns, *parsed.columns] if parsed else [])

    def _settled(self, plan: Plan) -> pd.DataFrame:
        """The table with all that the rules have corrected and filled, and with the located errors empty."""
        modelled = self._modelled(plan)
        return plan.with_values(modelled.values if modelled else plan.system.values(plan.deduced))

    def _in_order(self, plan: Plan, frame: pd.DataFrame) -> tuple[Floats, Indices]:
        """The coded rows in their canonical order, and the position of each in the table."""
        values = self.book.encode(plan.in_usual_unit(frame))
        order = canonical_order(values, frame.drop(columns=list(self.book.names)))
        return values[order], order

    def _context(self, plan: Plan) -> Context:
        return self.book.surroundings.context(plan.table)

    def _training(self, plan: Plan, all_columns: bool) -> Coded:
        """`auto` judges its models on cells that no equation gives away, so it is shown the gaps before deduction."""
        is_judging = self.settings.method == "auto" and not self._modelled(plan)
        values, order = self._in_order(plan, plan.with_values(plan.known) if is_judging else self._settled(plan))
        context = self._context(plan)[order]
        coded = self.book.coded(values, context, all_columns=all_columns)
        kept, informing = values[plan.informing[order]], context[plan.informing[order]]
        if np.isnan(kept).all(axis=0).any():  # a column whose every value is suspect can be learnt from nothing else
            kept = np.where(np.isnan(values).all(axis=0), self.book.encode(plan.table.frame)[order], values)
            informing = context
        names = list(self.book.names)
        balances = tuple(np.array([*map(names.index, group)]) for group in plan.equations if set(group) <= set(names))
        return replace(coded, values=kept, context=informing, balances=balances)

    def _proposed(self, plan: Plan, frame: pd.DataFrame, filled: Filled) -> Filled:
        """What the method made of the plan's fields."""
        proposed = Filled.start(plan.in_reported_unit(fields.encode(plan.system.fields, frame)), self.settings.method)
        for j, name in enumerate(plan.names):
            for about in _ABOUT_A_CELL if name in self.book.names else ():
                getattr(proposed, about)[:, j] = getattr(filled, about)[:, self.book.names.index(name)]
        proposed.low, proposed.high = plan.in_reported_unit(proposed.low), plan.in_reported_unit(proposed.high)
        return proposed

    def _ruled_cells(self, plan: Plan, ruled: Filled) -> pd.DataFrame:
        is_new = fields.differing(plan.records.values, ruled.values) & ~np.isnan(ruled.values)
        categories = {one.name: one.labels or ("0", "1") for one in plan.system.fields if one.levels}
        return _listed(ruled, is_new, tuple(plan.names), categories)


def _without(table: Table, names: list[str]) -> Table:
    return replace(
        table, columns=table.columns.assign(kind=table.columns.kind.mask(table.columns.column.isin(names), "passed"))
    )


def _fill(imputer: Imputer, values: Floats, context: Context, rows: pd.Index) -> Filled:
    """The method's values for coded rows, which messages call `rows`."""
    try:
        return methods.fill(imputer, values, context)
    except EmptyRow as empty:
        raise InputError(
            f"`{imputer.settings.method}` cannot fill a row without any reported number",
            row=int(rows[empty.args[0]]),
            remedy="Delete the row, or choose another method, such as `auto`.",
        ) from None


def _taken(filled: Filled, rows: Indices) -> Filled:
    return replace(filled, **{name: getattr(filled, name)[rows] for name in ("values", *_ABOUT_A_CELL)})


def _listed(
    filled: Filled, wanted: Mask, names: tuple[str, ...], labels: dict[str, list[str]] | dict[str, tuple[str, ...]]
) -> pd.DataFrame:
    """A row for each wanted cell. `labels` gives the categories of the columns that hold codes."""
    records, columns = cells = np.nonzero(wanted)
    numbers, categories = filled.values[cells], np.full(len(records), None, dtype=object)
    for j, name in enumerate(names):
        if name in labels:
            categories[columns == j] = np.array(labels[name], dtype=object)[numbers[columns == j].astype(int)]
    return pd.DataFrame(
        {
            "record": records + 1,
            "column": np.array(names, dtype=object)[columns],
            "value": np.where(pd.isna(categories), numbers, np.nan),
            "category": categories,
            **{name: getattr(filled, name)[cells] for name in _ABOUT_A_CELL},
        }
    )
