"""Multiple imputation by chained equations, on plain arrays.

Each incomplete column is drawn in turn from a regression on the others as they then stand. After some rounds the
table is one imputation; each imputation has a chain of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from imputation_pipeline import progress
from imputation_pipeline.stats import chained_models as models
from imputation_pipeline.stats.chained_models import Floats, Indices
from imputation_pipeline.stats.logit import Logit, fit_logit
from imputation_pipeline.stats.logit_designs import DenseDesign
from imputation_pipeline.stats.threads import one_thread

MOST_PREDICTORS = 50
"""In a wider table, a column is predicted from this many others: those most correlated with it."""
MOST_LOGIT_COEFFICIENTS = 300


@dataclass(frozen=True)
class Chains:
    draws: Floats
    """(imputations, rows, columns): the completed tables."""
    means: Floats
    """(imputations, rounds, columns): the mean of a column's imputed cells after each round; NaN without gaps."""
    deviations: Floats
    """Their standard deviation, likewise."""
    models: tuple[str, ...]
    """By column: `pmm`, `normal`, `logistic`, `multinomial`, `discriminant` or `constant`; empty without gaps."""
    predictors: tuple[Indices, ...]
    """By column: the columns that predicted it."""
    regularised: NDArray[np.bool_]
    """By column: whether it had so few reported rows for its predictors that a ridge penalty was estimated."""


def chained_equations(
    values: Floats,
    levels: Sequence[int],
    rng: np.random.Generator,
    *,
    imputations: int = 5,
    rounds: int = 10,
    donors: int = 5,
    numeric: Literal["pmm", "normal"] = "pmm",
    training_rows: int | None = None,
) -> Chains:
    """Complete `values`, (rows, columns) with NaN in the gaps, several times. Every column needs a reported value.

    `levels[j]` is 0 for a number, or K for a category coded 0 to K − 1. A number is drawn by predictive mean matching
    among `donors` rows, or from the normal regression itself, where a donor replaces a draw of a sign that the column
    lacks. A category is drawn from a logistic regression fitted to a Bayesian bootstrap. Draws depend on the order of
    the rows, so put them in a canonical order first.

    With `training_rows`, only that many leading rows inform the models and give donors; the rest are merely filled.
    """
    values = np.asarray(values, dtype=float)
    training = len(values) if training_rows is None else training_rows
    _check(values[:training], levels)
    columns = [_Column.of(cells, count, training) for cells, count in zip(values.T, levels, strict=True)]
    terms = _terms_by_column(columns)
    draws = np.repeat(values[None], imputations, axis=0)
    means, deviations = np.full((2, imputations, rounds, len(columns)), np.nan)

    with one_thread():
        design = _design(values, columns, terms)
        predictors = _choose_predictors(design[:, :training], terms)
        equations = _equations(columns, terms, predictors, numeric, donors)
        for chain, stream in enumerate(
            progress.track(rng.spawn(imputations), "Drawing imputations by chained equations")
        ):
            state = _State(design, training, list(equations.values()), stream)
            for turn in range(rounds):
                for j, equation in equations.items():
                    drawn = state.redraw(equation)
                    means[chain, turn, j] = mean = drawn.sum() / len(drawn)
                    deviations[chain, turn, j] = np.linalg.norm(drawn - mean) / np.sqrt(len(drawn))
                    if turn == rounds - 1:
                        draws[chain, equation.column.gaps, j] = drawn

    return Chains(
        draws,
        means,
        deviations,
        tuple(equations[j].model if j in equations else "" for j in range(len(columns))),
        tuple(predictors),
        np.array([j in equations and equations[j].regularised for j in range(len(columns))]),
    )


def _terms_by_column(columns: Sequence["_Column"]) -> list[Indices]:
    """Each column's rows of the design. Row 0 is the intercept."""
    starts = np.cumsum([1, *(column.width for column in columns)])
    return [np.arange(start, start + column.width) for start, column in zip(starts, columns, strict=False)]


def _design(values: Floats, columns: Sequence["_Column"], terms: list[Indices]) -> Floats:
    """(terms, rows): the intercept, and then each column's terms."""
    design = np.zeros((1 + sum(map(len, terms)), len(values)))
    design[0] = 1
    for column, own, cells in zip(columns, terms, values.T, strict=True):
        design[own] = column.encode(cells)
    return design


def _equations(
    columns: Sequence["_Column"],
    terms: list[Indices],
    predictors: Sequence[Indices],
    numeric: Literal["pmm", "normal"],
    donors: int,
) -> dict[int, "_Equation"]:
    """A regression for each column that has gaps, by the column's position."""
    equations = {}
    for j, column in enumerate(columns):
        if len(column.gaps):
            explaining = np.concatenate([[0], *(terms[k] for k in predictors[j])])
            equations[j] = _Equation(column, terms[j], explaining, numeric, donors)
    return equations


def scale_reduction(trace: Floats) -> Floats:
    """Gelman and Rubin's R̂ by column, over the later half of a (chains, rounds, columns) trace. Near 1 is settled."""
    later = trace[:, trace.shape[1] // 2 :]
    chains, rounds, columns = later.shape
    if chains < 2 or rounds < 2:
        return np.full(columns, np.nan)
    within, between = later.var(axis=1, ddof=1).mean(axis=0), later.mean(axis=1).var(axis=0, ddof=1)
    return np.sqrt((rounds - 1) / rounds + between / np.where(within > 0, within, np.nan))


def _check(values: Floats, levels: Sequence[int]) -> None:
    if values.ndim != 2 or values.shape[1] != len(levels):
        raise ValueError(f"values of shape {values.shape} do not match {len(levels)} levels")
    for j, (cells, count) in enumerate(zip(values.T, levels, strict=True)):
        reported = cells[~np.isnan(cells)]
        if not len(reported) or np.isinf(reported).any():
            raise ValueError(f"column {j} has no reported value, or an infinite one")
        if count and not np.isin(reported, np.arange(count)).all():
            raise ValueError(f"column {j} has a code outside 0 to {count - 1}")


@dataclass(frozen=True)
class _Column:
    """A column's reported values, and the standardised terms by which each of them enters a regression."""

    reported: Indices
    """Among the training rows."""
    gaps: Indices
    distinct: Floats
    """The values that occur; for a category, the commonest first."""
    codes: Indices
    """Of the reported rows, as positions in `distinct`."""
    encoded: Floats
    """(terms, distinct values)."""
    categorical: bool
    centre: float
    scale: float

    @classmethod
    def of(cls, cells: Floats, levels: int, training: int) -> "_Column":
        reported, gaps = np.flatnonzero(~np.isnan(cells[:training])), np.flatnonzero(np.isnan(cells))
        distinct, codes, counts = np.unique(cells[reported], return_inverse=True, return_counts=True)
        centre, scale = cells[reported].mean(), cells[reported].std()
        if len(distinct) == 1:
            encoded = np.empty((0, 1))
        elif levels:
            order = np.argsort(-counts, kind="stable")
            distinct, codes, shares = distinct[order], order.argsort()[codes], counts[order] / counts.sum()
            # One scale for all indicators, so that a rare category is shrunk more than a common one.
            encoded = 2 * (np.eye(len(distinct)) - shares[:, None])[1:]
        else:
            encoded = (distinct[None] - centre) / scale
        return cls(reported, gaps, distinct, codes, encoded, bool(levels), centre, scale)

    @property
    def width(self) -> int:
        return len(self.encoded)

    def encode(self, cells: Floats) -> Floats:
        """(terms, rows). A gap, or a category that no training row has, stands at the mean."""
        if self.categorical or not self.width:
            return self.encoded @ (cells == self.distinct[:, None])
        return np.nan_to_num((cells[None] - self.centre) / self.scale)


def _choose_predictors(design: Floats, terms: list[Indices]) -> list[Indices]:
    varying = np.flatnonzero([len(own) for own in terms])
    others = [varying[varying != j] for j in range(len(terms))]
    if len(varying) <= MOST_PREDICTORS + 1:
        return others
    unit = design / np.linalg.norm(design, axis=1, keepdims=True)
    chosen = []
    for own, candidates in zip(terms, others, strict=True):
        by_term = np.abs(unit[own] @ unit.T).max(axis=0, initial=0)
        strength = np.array([by_term[terms[k]].max() for k in candidates])
        chosen.append(np.sort(candidates[np.argsort(-strength, kind="stable")[:MOST_PREDICTORS]]))
    return chosen


@dataclass(frozen=True, eq=False)
class _Equation:
    """An incomplete column, its own rows of the design, and those that predict it, the intercept first."""

    column: _Column
    own: Indices
    terms: Indices
    numeric: str
    donors: int

    @cached_property
    def model(self) -> str:
        if not self.column.width:
            return "constant"
        if not self.column.categorical:
            return self.numeric
        if self.column.width == 1:
            return "logistic"
        return "multinomial" if self.column.width * len(self.terms) <= MOST_LOGIT_COEFFICIENTS else "discriminant"

    @property
    def regularised(self) -> bool:
        return self.model == self.numeric and len(self.column.reported) < models.ROWS_PER_TERM * len(self.terms)


class _State:
    """One chain: the design, (terms, rows), with its gaps filled, and the training rows' cross-products.

    A step changes only one column's gaps, so the cross-products are updated from those rows, never summed anew.
    """

    def __init__(self, design: Floats, training: int, equations: list[_Equation], rng: np.random.Generator) -> None:
        self.design, self.training, self.rng = design.copy(), training, rng
        for equation in equations:
            column = equation.column
            start = rng.choice(column.codes, len(column.gaps))
            self.design[equation.own[:, None], column.gaps] = column.encoded[:, start]
        self.moments = self.design[:, :training] @ self.design[:, :training].T
        self.single = self.design.astype(np.float32)
        """The design again, in the single precision that suffices for the logistic fits."""
        self.logits: dict[_Equation, Logit] = {}
        """Each category's last fit, from which the next round starts."""

    def redraw(self, equation: _Equation) -> Floats:
        """Draw a column's gaps given all other columns, and return the new values."""
        column, own = equation.column, equation.own
        if equation.model == "constant":
            return np.full(len(column.gaps), column.distinct[0])
        before = self.design.take(column.gaps, axis=1)
        drawn, encoded = (self._draw_category if column.categorical else self._draw_number)(equation, before)
        for term, cells in zip(own, encoded, strict=True):
            self.design[term][column.gaps] = self.single[term][column.gaps] = cells
        before = before[:, : self.training - len(column.reported)]
        after = before.copy()
        after[own] = encoded[:, : before.shape[1]]
        self.moments[own] += after[own] @ after.T - before[own] @ before.T
        self.moments[:, own] = self.moments[own].T
        return drawn

    def _draw_number(self, equation: _Equation, at_gaps: Floats) -> tuple[Floats, Floats]:
        column, both = equation.column, np.concatenate([equation.terms, equation.own])
        left_out = at_gaps[both, : self.training - len(column.reported)]
        moments = self.moments[both[:, None], both] - left_out @ left_out.T
        fitted, drawn, sigma = models.draw_regression(moments, len(column.reported), self.rng)
        wanted = drawn @ at_gaps[equation.terms]
        if equation.model == "pmm":
            codes = self._match(equation, fitted, wanted)
            return column.distinct[codes], column.encoded[:, codes]
        numbers = column.centre + column.scale * (wanted + sigma * self.rng.standard_normal(len(wanted)))
        if (wrong := ~models.has_usual_sign(numbers, *column.distinct[[0, -1]])).any():
            numbers[wrong] = column.distinct[self._match(equation, fitted, wanted[wrong])]
        return numbers, column.encode(numbers)

    def _match(self, equation: _Equation, fitted: Floats, wanted: Floats) -> Indices:
        """The codes of donors for the `wanted` means."""
        column, coefficients = equation.column, np.zeros(len(self.design))
        coefficients[equation.terms] = fitted
        means = (coefficients @ self.design)[column.reported]
        return column.codes[models.match(means, wanted, equation.donors, self.rng)]

    def _draw_category(self, equation: _Equation, at_gaps: Floats) -> tuple[Floats, Floats]:
        column, wanted = equation.column, at_gaps[equation.terms]
        known = self.single[equation.terms].take(column.reported, axis=1)
        weights = self.rng.standard_exponential(len(column.reported), dtype=np.float32) + 1e-6
        if equation.model == "discriminant":
            logits = models.discriminant_logits(known[1:], column.codes, weights, wanted[1:])
        else:
            counts = (column.codes == np.arange(len(column.distinct))[:, None]) * weights
            earlier = self.logits.get(equation)
            fitted = fit_logit(DenseDesign(known), counts, models.LOGIT_PRECISION, start=earlier, rough=True)
            self.logits[equation], logits = fitted, fitted.log_odds(DenseDesign(wanted))
        codes = models.draw_classes(logits, self.rng)
        return column.distinct[codes], column.encoded[:, codes]
