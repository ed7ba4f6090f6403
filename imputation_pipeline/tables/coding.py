"""From a table's columns to the numbers that the methods take, and back."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.files.labels import label
from imputation_pipeline.stats.chained_compatible import Analysis
from imputation_pipeline.tables import angles, kinds, pooled_regression
from imputation_pipeline.tables.methods.base import Coded, Floats, Indices
from imputation_pipeline.tables.methods.context import Context
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.schemas import MODELLED
from imputation_pipeline.tables.settings import Settings
from imputation_pipeline.tables.surroundings import Surroundings

MOST_TERMS = 2000


@dataclass(frozen=True)
class Codebook:
    names: tuple[str, ...]
    """The columns that are modelled."""
    categories: dict[str, pd.Series]
    """By column, each category as it was given, indexed by its label and in the order of the codes."""
    surroundings: Surroundings
    angles: dict[str, float]
    spared: frozenset[str]
    analysis: Analysis | None
    """These three are as in `Coded`."""

    @classmethod
    def of(cls, table: Table, settings: Settings) -> "Codebook":
        """Binary columns are categories to the methods that model categories, and numbers to the paper's.

        Chained equations also model the columns of their formula that would otherwise pass through.
        """
        method, categories = settings.method, {}
        formula = settings.formula if method == "chained" else None
        analysed, modelled = pooled_regression.columns_of(formula), table.of_kind(*MODELLED)
        further = [name for name in table.of_kind("identifier", "passed") if name in analysed]
        texts = [name for name in further if not pd.api.types.is_numeric_dtype(table.frame[name])]
        for name in (*table.of_kind("category", *(["binary"] if method in ("auto", "chained") else [])), *texts):
            cells = table.frame[name]
            found = {label(cell): cell for cell in pd.factorize(cells)[1]}
            categories[name] = pd.Series(dict(sorted(found.items())), dtype=cells.dtype)
        names = [*modelled, *further]
        terms = len(names) + sum(max(len(found) - 2, 0) for found in categories.values())
        if terms > MOST_TERMS and method != "mean":
            raise InputError(
                f"has too many columns and categories: they make {terms:,} terms of a model, and the limit is "
                f"{MOST_TERMS:,}",
                remedy="Leave some columns out with `keep`.",
            )
        surroundings = Surroundings.of(table, names, settings.date_order)
        compatible = pooled_regression.for_imputation(formula, table.frame, names, categories) if formula else None
        spared = analysed | set(table.columns.column[table.columns.reason == kinds.NAMED_NUMERIC])
        return cls(tuple(names), categories, surroundings, angles.periods(table), spared, compatible)

    def encode(self, frame: pd.DataFrame) -> Floats:
        """(rows, modelled columns), NaN in the gaps and for a category that is not in the book."""
        values = np.empty((len(frame), len(self.names)))
        for j, name in enumerate(self.names):
            if name in self.categories:
                cells, distinct = pd.factorize(frame[name])
                codes = {text: code for code, text in enumerate(self.categories[name].index)}
                values[:, j] = np.array([*(codes.get(label(cell), np.nan) for cell in distinct), np.nan])[cells]
            else:
                values[:, j] = frame[name].to_numpy(float, na_value=np.nan)
        return values

    def coded(self, values: Floats, context: Context, *, all_columns: bool = False) -> Coded:
        """What a method is fitted to. It prepares for the columns with gaps, or for `all_columns`."""
        levels = np.array([len(self.categories.get(name, ())) for name in self.names], dtype=int)
        targets = np.logical_or(np.isnan(values).any(axis=0), all_columns)
        return Coded(values, levels, self.names, targets, (), context, self.angles, self.spared, self.analysis)

    def decode(self, frame: pd.DataFrame, values: Floats) -> pd.DataFrame:
        """`frame` with its gaps filled from `values`. Reported cells are not touched."""
        completed = dict(frame.items())
        for name, numbers in zip(self.names, values.T, strict=True):
            cells, gaps = frame[name], frame[name].isna().to_numpy()
            if not gaps.any():
                continue
            if name in self.categories:
                found = self.categories[name]
                new = found.to_numpy()[numbers[gaps].astype(int)]
                if isinstance(cells.dtype, pd.CategoricalDtype):
                    cells = cells.cat.add_categories(pd.Index(found.to_numpy()).difference(cells.cat.categories))
                elif gaps.all():
                    cells = pd.Series(new, cells.index, found.dtype)
            else:
                new = numbers[gaps]
                if not (cells.dtype.kind == "f" or (cells.dtype.kind in "iu" and _fit_in(new, cells))):
                    cells = cells.astype(float)
                new = new.astype(getattr(cells.dtype, "numpy_dtype", cells.dtype))
            mended = cells.array.copy()
            mended[gaps] = new
            completed[name] = pd.Series(mended, frame.index, cells.dtype, copy=False)
        return pd.DataFrame(completed, index=frame.index)

    def settled(self, settings: Settings) -> Settings:
        """The settings, with the groups' columns spelled as their headers."""
        groups = [[kinds.resolve(name, self.names, "groups") for name in group] for group in settings.group_names()]
        return settings.replace(groups=":".join(map(",".join, groups))) if groups else settings


def _fit_in(numbers: Floats, integers: pd.Series) -> bool:
    limits = np.iinfo(integers.dtype.numpy_dtype)
    return bool(((numbers % 1 == 0) & (numbers >= limits.min) & (numbers <= limits.max)).all())


def labels(cells: pd.Series) -> pd.Series:
    """Cells as text, a whole number without a decimal point."""
    codes, distinct = pd.factorize(cells)
    return pd.Series(np.array([*map(label, distinct), None], dtype=object)[codes], cells.index, dtype="str")


def canonical_order(values: Floats, others: pd.DataFrame) -> Indices:
    """An order of the rows that depends on their contents alone: the modelled `values`, then the other columns."""
    ranks = [pd.factorize(labels(cells), sort=True)[0] for _, cells in others.items()]
    return np.lexsort([*ranks[::-1], *values.T[::-1]])
