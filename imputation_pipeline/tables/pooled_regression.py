"""A regression on each imputation, a logit if the response has two values, pooled by Rubin's rules."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline.errors import InputError
from imputation_pipeline.results import Note
from imputation_pipeline.stats import formula as formulas
from imputation_pipeline.stats import regression
from imputation_pipeline.stats.chained_compatible import Analysis
from imputation_pipeline.stats.formula_syntax import Factor
from imputation_pipeline.stats.pooling import POOLED
from imputation_pipeline.tables import kinds
from imputation_pipeline.tables.methods.base import Floats
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.schemas import MODELLED

_Function = Callable[[Floats], Floats]
_INVERSES: dict[str, _Function] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda scores: np.power(10, scores),
    "sqrt": lambda scores: np.abs(scores) * scores,
}


def check(table: Table, formula: str) -> None:
    """Refuse a formula that the imputations could not answer."""
    parsed = formulas.parse(formula)
    if parsed.response is None:
        raise InputError(f"the formula '{formula}' has no response", remedy='Write it as "y ~ a + b".')
    for name in (*parsed.response_columns, *parsed.columns):
        header = kinds.resolve(name, table.frame.columns, "formula")
        if header != name:
            raise InputError(f"`formula` names '{name}', which is not a column", remedy=f"Did you mean '{header}'?")
        if header not in table.of_kind(*MODELLED) and table.frame[header].isna().any():
            raise InputError("is in the formula, but has gaps that are not filled", column=header)


def regress(imputations: pd.DataFrame, formula: str) -> regression.Regression:
    """A `POOLED` table with a row per term, and what the reader should know about it."""
    parsed, numbered = formulas.parse(formula), imputations.set_axis(imputations.groupby("imputation").cumcount() + 1)
    pooled, notes = regression.pooled_regression(numbered, parsed)
    if pooled.model.iloc[0] == "logit":
        message = (
            f"The response has two values, so this is a logit: estimates are log odds of {pooled.outcome.iloc[0]}."
        )
        notes.append(Note("info", "logit", None, message))
    if len(parsed.response_columns) > 1:
        message = (
            "The response is made of several columns, so the imputations could not be made to agree with the formula, "
            "and estimates may lean towards zero. Give the response a column of its own."
        )
        notes.append(Note("warning", "not compatible", None, message))
    return regression.Regression(pooled[list(POOLED.columns)], notes)


def columns_of(formula: str | None) -> frozenset[str]:
    if formula is None:
        return frozenset()
    parsed = formulas.parse(formula)
    return frozenset([*parsed.response_columns, *parsed.columns])


def for_imputation(
    formula: str, frame: pd.DataFrame, names: Sequence[str], categories: Mapping[str, pd.Series]
) -> Analysis | None:
    """The formula in terms of the coded columns `names`. None if ordinary chained equations agree with it already."""
    parsed = formulas.parse(formula)
    if parsed.left is None or len(parsed.response_columns) != 1 or not columns_of(formula) <= set(names):
        return None
    [response] = parsed.response_columns
    is_linear = all(len(term) == 1 and _is_plain(term[0], categories) for term in (*parsed.terms, (parsed.left,)))
    if is_linear or len(categories.get(response, ())) > 2 or frame[response].nunique() < 2 or not parsed.terms:
        return None
    design = parsed.design(frame)
    design = replace(design, parts=tuple(filter(None, design.parts)))

    def terms(values: Floats) -> Floats:
        cells = {name: _decoded(values[:, names.index(name)], categories.get(name)) for name in parsed.columns}
        return design.matrix(pd.DataFrame(cells, copy=False), strict=False)

    outcome, inverse = (np.positive, None) if response in categories else _scale(parsed.left, frame[response])
    return Analysis(names.index(response), tuple(map(names.index, parsed.columns)), terms, outcome, inverse)


def _is_plain(factor: Factor, categories: Mapping[str, pd.Series]) -> bool:
    return factor.node.operation == "column" and (not factor.categorical or factor.node.value in categories)


def _decoded(codes: Floats, categories: pd.Series | None) -> Floats | pd.Categorical:
    if categories is None:
        return codes
    if pd.api.types.is_numeric_dtype(categories):
        return np.asarray(categories.to_numpy(float)[codes.astype(int)])
    return pd.Categorical.from_codes(codes.astype(int), categories.to_numpy(object))


def _scale(left: Factor, cells: pd.Series) -> tuple[_Function, _Function | None]:
    """The response as a function of its column, and the way back. For `I(y > 5)`, y itself is modelled."""
    design = formulas.Design((((left, None),),), {})

    def outcome(numbers: Floats) -> Floats:
        return design.matrix(pd.DataFrame({cells.name: numbers}), strict=False)[:, 0]

    reported = outcome(cells.dropna().to_numpy(float))
    if left.node.operation == "column" or np.isnan(reported).any() or len(np.unique(reported)) <= 2:
        return np.positive, np.positive
    is_direct = left.node.operands[0].operation == "column"
    return outcome, _INVERSES.get(left.node.operation) if is_direct else None
