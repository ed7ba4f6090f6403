"""The default: a blend of seven models, weighted column by column by how well they predict held-out cells.

Every reported cell is predicted from the rest of its row by models that were fitted without that row. Those
predictions give the weights, the expected error and the intervals.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.results import Note
from imputation_pipeline.stats.normal import LeftOut
from imputation_pipeline.tables.methods import auto_judging as judging
from imputation_pipeline.tables.methods import zeros
from imputation_pipeline.tables.methods.auto_judging import PRIOR_WEIGHTS, Calibration, Forecast, HeldOut
from imputation_pipeline.tables.methods.auto_learners import Kernel, Trees
from imputation_pipeline.tables.methods.auto_normals import FOLDS, RECIPES, Expected, NormalMember
from imputation_pipeline.tables.methods.base import Coded, Filled, Floats, Imputer, Indices, Mask, commonest
from imputation_pipeline.tables.methods.context import Context
from imputation_pipeline.tables.methods.effects import Effects
from imputation_pipeline.tables.methods.scales import Logarithm
from imputation_pipeline.tables.schemas import ERRORS, WEIGHTS
from imputation_pipeline.tables.settings import Settings

BASE = "power"
"""The member that fills the other gaps of a row for the learners, and says how uncertain a cell is."""
LEAST_ROWS = 12
"""For the learners, and for judging a column on the cells that no identity gives away."""
MOST_LEARNER_ROWS = 20_000


class Auto(Imputer):
    """Columns are numbered among those that vary; a constant one needs no model."""

    adapts = True

    def __init__(self, table: Coded, settings: Settings) -> None:
        super().__init__(table, settings)
        self.columns = np.flatnonzero(self.table.varying)
        self.varying = self.table.select(self.columns)
        self.learners: dict[int, tuple[Trees, Kernel]] = {}
        self.calibrations: dict[int, Calibration] = {}
        self.effects: dict[int, Effects] = {}
        self.zeros: dict[int, zeros.Neighbours] = {}
        self.smearing: dict[int, float] = {}
        """Of a column of logarithms: what turns the mean logarithm into the logarithm of the mean."""
        self.errors = np.ones(len(self.table.names))
        """By column of the whole table: the root mean square of the held-out residuals."""
        if not self.varying.targets.any():
            return
        self.classes = {j: _classes(self.varying.values[:, j]) for j in np.flatnonzero(self.varying.levels).tolist()}
        widths = [len(self.classes[j]) - 1 if j in self.classes else 1 for j in range(len(self.columns))]
        self.blocks = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
        terms = self._terms(self.varying.values)
        folds = np.random.default_rng(settings.seed).permutation(len(terms)) % FOLDS

        self.members, expected = {}, {}
        for name, recipe in progress.track(RECIPES.items(), "Fitting models of the table"):
            self.members[name] = NormalMember(terms, self.blocks, recipe)
            expected[name] = self.members[name].held_out(terms, folds)
        base, targets = self.members[BASE].left_out(terms), np.flatnonzero(self.varying.targets).tolist()
        held = {j: self._learn(j, terms, base, expected) for j in progress.track(targets, "Learning each column")}
        self.weights = judging.weigh({j: self._telling(j, held[j]) for j in held}, self.varying.incomplete)
        if table.context.has_neighbours:
            held = {j: self._with_neighbours(j, held[j], terms, base, expected) for j in held}
        self._judge({j: self._telling(j, held[j]) for j in held}, expected[BASE])
        if len(terms) < 2 * terms.shape[1]:
            message = (
                f"The table has only {len(terms)} rows for {terms.shape[1]} terms (numbers and categories), so the "
                "estimated covariances were shrunk strongly."
            )
            self.notes.append(Note("info", "regularised", None, message))

    def estimate(self, values: Floats, context: Context) -> Filled:
        values = self.view.forward(values, context)
        filled = commonest(self.table, values)
        rows = np.flatnonzero(np.isnan(values[:, self.columns]).any(axis=1))
        if len(rows) and self.varying.targets.any():
            cells = np.ix_(rows, self.columns)
            filled.put(cells, self._blend(values[cells], context[rows]))
        return self.view.back(filled)

    def _terms(self, values: Floats) -> Floats:
        """A number as it is; a category as the indicators of all its values but the commonest."""
        parts = list(values.T[..., None])
        for j, classes in self.classes.items():
            parts[j] = np.where(np.isnan(parts[j]), np.nan, parts[j] == classes[1:])
        return np.hstack(parts)

    def _learn(self, j: int, terms: Floats, base: LeftOut, expected: dict[str, Expected]) -> HeldOut:
        """Fit a column's learners, and gather all members' held-out predictions."""
        rng, block = np.random.default_rng([self.settings.seed, j]), self.blocks[j]
        rows = np.sort(rng.permutation(np.flatnonzero(~np.isnan(terms[:, block[0]])))[:MOST_LEARNER_ROWS])
        truth, learnt = terms[np.ix_(rows, block)], []
        if len(rows) >= LEAST_ROWS and len(self.blocks) > 1:
            features, (centre, scale) = base.table_without(j)[rows], self._unit(j)
            trees = Trees(features, (truth - centre) / scale, rng)
            relevance = np.sqrt(trees.importances + 1e-9)
            relevance[block] = np.minimum(relevance[block], np.delete(relevance, block).max())
            self.learners[j] = trees, Kernel(features, (truth - centre) / scale, relevance, rng)
            learnt = [learner.held_out for learner in self.learners[j]]
        predictions = self._predictions(j, rows, expected, learnt)
        return HeldOut(rows, truth, predictions, self._forecast(j, rows, expected[BASE]))

    def _telling(self, j: int, held: HeldOut) -> HeldOut:
        """The cells that no equation gives away, if there are enough of them."""
        is_telling = ~self._deducible(j)[held.rows]
        return held[is_telling] if is_telling.sum() >= LEAST_ROWS else held

    def _with_neighbours(
        self, j: int, held: HeldOut, terms: Floats, base: LeftOut, expected: dict[str, Expected]
    ) -> HeldOut:
        """Fit the effects of groups and of time to all of a column's reported cells, and correct the held-out ones."""
        block, features = self.blocks[j], base.table_without(j)
        blended = np.full((len(terms), len(block)), np.nan)
        blended[held.rows] = held.predictions @ self.weights[j]
        if len(rest := np.flatnonzero(~self.varying.gaps[:, j] & np.isnan(blended[:, 0]))):
            blended[rest] = self._blended(j, rest, expected, features)
        rows = np.flatnonzero(~self.varying.gaps[:, j])
        others = np.delete(features[rows], block, axis=1)
        effects = Effects(terms[np.ix_(rows, block)], blended[rows], others, self.table.context[rows])
        if not effects.stages:
            return held
        self.effects[j] = effects
        if self.varying.incomplete[j]:
            self.notes.append(effects.note(self.varying.names[j]))
        correction = (effects.held_out - blended[rows])[rows.searchsorted(held.rows)]
        return replace(held, predictions=held.predictions + correction[..., None])

    def _judge(self, held: dict[int, HeldOut], base: Expected) -> None:
        errors, shares = [], []
        for j, cells in held.items():
            weights, name, gaps = self.weights[j], self.varying.names[j], self.varying.gaps[:, j]
            if j not in self.learners:
                weights[list(RECIPES).index(BASE)] += weights[len(RECIPES) :].sum()
                weights[len(RECIPES) :] = 0
            shares += [(name, member, weight) for member, weight in zip(PRIOR_WEIGHTS, weights, strict=True)]
            rows = np.flatnonzero(gaps | ~gaps.any())
            at_gaps = self._forecast(j, rows, base)
            if j in self.classes:
                errors.append((name, "share wrong", *judging.shares_wrong(cells, weights, at_gaps), len(cells.truth)))
                continue
            truth, predicted = cells.truth[:, 0], (cells.predictions @ weights)[:, 0]
            residuals = truth - predicted
            self.errors[self.columns[j]] = np.sqrt(np.mean(residuals**2))
            self.calibrations[j] = Calibration.of(residuals, cells.forecast)
            squares = self.calibrations[j].squared_errors(at_gaps) * ~self._deducible(j)[rows]
            squares *= self._widening(j, self.table.context[rows]) ** 2 * self._fit_shape(j, truth, predicted)
            errors.append((name, "rmse", np.sqrt(squares.mean()), self._naive_error(j), len(residuals)))
        self.tables["errors"] = pd.DataFrame(errors, columns=list(ERRORS.columns))
        self.tables["weights"] = pd.DataFrame(shares, columns=list(WEIGHTS.columns))

    def _fit_shape(self, j: int, truth: Floats, predicted: Floats) -> float:
        """Learn how a column of logarithms, or of zeros and amounts, gets its values from the blend's.

        Returns the factor by which that changes the squared error.
        """
        column, squares = int(self.columns[j]), np.square(truth - predicted).sum() + 1e-100
        scale, reported = self.view.scales.get(column), self.reported.reported(column)
        if isinstance(scale, Logarithm):
            self.smearing[j] = float(np.log(np.mean(np.exp(truth - predicted))))
            truth, predicted = scale.back(truth), scale.back(predicted + self.smearing[j])
        elif scale is None and zeros.are_many(reported):
            self.zeros[j] = zeros.Neighbours.of(predicted, truth, reported[reported > 0].min())
            predicted = self.zeros[j].values(predicted)
            self.notes += [zeros.note(self.varying.names[j], reported)] * bool(self.varying.incomplete[j])
        return float(np.square(truth - predicted).sum() / squares)

    def _naive_error(self, j: int) -> float:
        cells = self.reported.reported(self.columns[j]) if j in self.smearing else self.varying.reported(j)
        return float(cells.std(ddof=1))

    def _blend(self, values: Floats, context: Context) -> Filled:
        filled, terms = Filled.start(values, "auto"), self._terms(values)
        expected = {name: member.expected(terms) for name, member in self.members.items()}
        features = self.members[BASE].model.fill(self.members[BASE].scores(terms))
        for j in np.flatnonzero(np.isnan(values).any(axis=0) & self.varying.targets).tolist():
            rows = np.flatnonzero(np.isnan(values[:, j]))
            blended, detail = self._blended(j, rows, expected, features), _described(self.weights[j])
            if effects := self.effects.get(j):
                others = np.delete(features[rows], self.blocks[j], axis=1)
                blended = effects.corrected(blended, others, context[rows])
                detail += f"; corrected by {effects.description}"
            filled.detail[rows, j] = detail
            if j in self.classes:
                probabilities = judging.probabilities(blended)
                filled.values[rows, j] = self.classes[j][probabilities.argmax(axis=1)]
                filled.probability[rows, j] = probabilities.max(axis=1)
                continue
            reported, forecast = self.varying.values[:, j], self._forecast(j, rows, expected[BASE])
            best = _reined_in(blended[:, 0] + self.smearing.get(j, 0), reported, 2 * self.errors[self.columns[j]])
            filled.values[rows, j] = self.zeros[j].values(best) if j in self.zeros else best
            ends = blended + self.calibrations[j].offsets(forecast) * self._widening(j, context[rows])[..., None]
            filled.low[rows, j], filled.high[rows, j] = _reined_in(ends, reported, 0).T
        return filled

    def _blended(self, j: int, rows: Indices, expected: dict[str, Expected], features: Floats) -> Floats:
        """(rows, terms), for rows that the learners have not seen."""
        learnt = [learner.predict(features[rows]) for learner in self.learners.get(j, ())]
        return self._predictions(j, rows, expected, learnt) @ self.weights[j]

    def _widening(self, j: int, context: Context) -> Floats:
        return self.effects[j].widening(context) if j in self.effects else np.ones(1)

    def _predictions(self, j: int, rows: Indices, expected: dict[str, Expected], learnt: list[Floats]) -> Floats:
        """(rows, terms, members). In a column too sparse for learners, the base member stands in for them."""
        (centre, scale), cells = self._unit(j), np.ix_(rows, self.blocks[j])
        further = [centre + scale * means for means in learnt] or [expected[BASE].means[cells]] * 2
        return np.dstack([*(member.means[cells] for member in expected.values()), *further])

    def _forecast(self, j: int, rows: Indices, base: Expected) -> Forecast:
        cells = np.ix_(rows, self.blocks[j])
        return Forecast(base.unexplained[cells].mean(axis=1), base.spreads[cells].mean(axis=1))

    def _unit(self, j: int) -> tuple[float, float]:
        cells = self.varying.values[:, j]
        return (0, 1) if j in self.classes else (float(np.nanmean(cells)), float(np.nanstd(cells)))

    def _deducible(self, j: int) -> Mask:
        return self.table.deducible(self.columns[j])


def _classes(cells: Floats) -> Floats:
    distinct, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")]


def _reined_in(numbers: Floats, reported: Floats, slack: float) -> Floats:
    """A number leaves the reported range only by what exceeds `slack`, and takes no sign that the column lacks."""
    lowest, highest = np.nanmin(reported), np.nanmax(reported)
    inside = numbers.clip(lowest, highest)
    beyond = np.sign(numbers - inside) * np.maximum(np.abs(numbers - inside) - slack, 0)
    return (inside + beyond).clip(0 if lowest >= 0 else -np.inf, 0 if highest <= 0 else np.inf)


def _described(weights: Floats) -> str:
    ranked = sorted(zip(weights, PRIOR_WEIGHTS, strict=True), reverse=True)
    return ", ".join(f"{weight:.0%} {member}" for weight, member in ranked if weight >= 0.005)
