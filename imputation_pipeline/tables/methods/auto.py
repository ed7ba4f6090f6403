"""The default: a blend of seven models, weighted column by column by how well they predict held-out cells.

Every reported cell is predicted from the rest of its row by models that were fitted without that row. Those
predictions give the weights, the expected error and the intervals.
"""

import numpy as np
import pandas as pd

from imputation_pipeline import progress
from imputation_pipeline.results import Note
from imputation_pipeline.stats.normal import LeftOut
from imputation_pipeline.tables.methods import auto_judging as judging
from imputation_pipeline.tables.methods.auto_judging import PRIOR_WEIGHTS, Calibration, Forecast, HeldOut
from imputation_pipeline.tables.methods.auto_learners import Kernel, Trees
from imputation_pipeline.tables.methods.auto_normals import FOLDS, RECIPES, Expected, NormalMember
from imputation_pipeline.tables.methods.base import Coded, Filled, Floats, Imputer, Indices, Mask, commonest
from imputation_pipeline.tables.schemas import ERRORS, WEIGHTS
from imputation_pipeline.tables.settings import Settings

BASE = "power"
"""The member that fills the other gaps of a row for the learners, and says how uncertain a cell is."""
LEAST_ROWS = 12
"""For the learners, and for judging a column on the cells that no identity gives away."""
MOST_LEARNER_ROWS = 20_000


class Auto(Imputer):
    """Columns are numbered among those that vary; a constant one needs no model."""

    rounds_by_default = True

    def __init__(self, table: Coded, settings: Settings) -> None:
        super().__init__(table, settings)
        self.columns = np.flatnonzero(table.varying)
        self.varying = table.select(self.columns)
        self.learners: dict[int, tuple[Trees, Kernel]] = {}
        self.calibrations: dict[int, Calibration] = {}
        self.errors = np.ones(len(table.names))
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
        self.weights = judging.weigh(held, self.varying.incomplete)
        self._judge(held, expected[BASE])
        if len(terms) < 2 * terms.shape[1]:
            message = f"With {terms.shape[1]} terms for {len(terms)} rows, all covariances were shrunk strongly."
            self.notes.append(Note("info", "regularised", None, message))

    def estimate(self, values: Floats) -> Filled:
        filled = commonest(self.table, values)
        rows = np.flatnonzero(np.isnan(values[:, self.columns]).any(axis=1))
        if len(rows):
            cells = np.ix_(rows, self.columns)
            filled.put(cells, self._blend(values[cells]))
        return filled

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
        telling = ~self._deducible(j)[rows]
        telling |= telling.sum() < LEAST_ROWS
        predictions = self._predictions(j, rows, expected, learnt)
        return HeldOut(truth[telling], predictions[telling], self._forecast(j, rows[telling], expected[BASE]))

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
            residuals = (cells.truth - cells.predictions @ weights)[:, 0]
            self.errors[self.columns[j]] = np.sqrt(np.mean(residuals**2))
            self.calibrations[j] = Calibration.of(residuals, cells.forecast)
            squares = self.calibrations[j].squared_errors(at_gaps) * ~self._deducible(j)[rows]
            naive = float(np.nanstd(self.varying.values[:, j], ddof=1))
            errors.append((name, "rmse", np.sqrt(squares.mean()), naive, len(residuals)))
        self.tables["errors"] = pd.DataFrame(errors, columns=list(ERRORS.columns))
        self.tables["weights"] = pd.DataFrame(shares, columns=list(WEIGHTS.columns))

    def _blend(self, values: Floats) -> Filled:
        filled, terms = Filled.start(values, "auto"), self._terms(values)
        expected = {name: member.expected(terms) for name, member in self.members.items()}
        features = self.members[BASE].model.fill(self.members[BASE].scores(terms))
        for j in np.flatnonzero(np.isnan(values).any(axis=0)).tolist():
            rows = np.flatnonzero(np.isnan(values[:, j]))
            learnt = [learner.predict(features[rows]) for learner in self.learners.get(j, ())]
            blended = self._predictions(j, rows, expected, learnt) @ self.weights[j]
            filled.detail[rows, j] = _described(self.weights[j])
            if j in self.classes:
                probabilities = judging.probabilities(blended)
                filled.values[rows, j] = self.classes[j][probabilities.argmax(axis=1)]
                filled.probability[rows, j] = probabilities.max(axis=1)
                continue
            reported, forecast = self.varying.values[:, j], self._forecast(j, rows, expected[BASE])
            filled.values[rows, j] = _reined_in(blended[:, 0], reported, 2 * self.errors[self.columns[j]])
            ends = blended + self.calibrations[j].offsets(forecast)
            filled.low[rows, j], filled.high[rows, j] = _reined_in(ends, reported, 0).T
        return filled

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
