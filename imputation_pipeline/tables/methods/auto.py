"""The default: a blend of seven models, weighted column by column by how well they predict held-out cells.

Every reported cell is predicted from the rest of its row by models that were fitted without that row. Those
predictions give the weights, the expected error and the intervals.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from imputation_pipeline import progress
from imputation_pipeline.results import Note
from imputation_pipeline.tables.methods import identities
from imputation_pipeline.tables.methods.auto_learners import Kernel, Trees
from imputation_pipeline.tables.methods.auto_normals import FOLDS, RECIPES, NormalMember
from imputation_pipeline.tables.methods.base import LEVEL, Coded, Filled, Floats, Imputer, Indices, commonest
from imputation_pipeline.tables.schemas import ERRORS, WEIGHTS
from imputation_pipeline.tables.settings import Settings

PRIOR_WEIGHTS = {"linear": 1, "factor": 4, "logarithmic": 0.6, "power": 2, "ranks": 3, "trees": 2.5, "kernel": 3}
"""The blend for a table too small to choose its own."""
BASE = "power"
"""The member that fills the other gaps of a row for the learners, and says how uncertain a cell is."""
LEAST_LEARNER_ROWS = 12
MOST_LEARNER_ROWS = 20_000


@dataclass
class _Target:
    """A column to be filled, and its held-out rows."""

    rows: Indices
    truth: Floats
    """(rows, terms)."""
    held_out: Floats
    """(rows, terms, members)."""
    learners: tuple[Trees, Kernel] | None

    @property
    def errors(self) -> Floats:
        """(cells, members), scaled so that guessing the mean has a mean square of 1."""
        spread = np.sqrt(self.truth.var(axis=0).mean()) or 1
        return ((self.held_out - self.truth[..., None]) / spread).reshape(-1, self.held_out.shape[-1])


@dataclass(frozen=True)
class _Blend:
    weights: Floats
    learners: tuple[Trees, Kernel] | None
    error: float
    margins: Floats
    """The interval's ends, in standard deviations of the base member; NaN for a category."""


class Auto(Imputer):
    rounds_by_default = True

    def __init__(self, table: Coded, settings: Settings) -> None:
        super().__init__(table, settings)
        self.columns = np.flatnonzero(table.varying)
        self.varying = table.select(self.columns)
        self.blends: dict[int, _Blend] = {}
        self.identities = identities.find(table)
        if not self.varying.targets.any():
            return
        self.classes = [
            _classes(cells) if k else None for cells, k in zip(self.varying.values.T, self.varying.levels, strict=True)
        ]
        widths = [1 if classes is None else len(classes) - 1 for classes in self.classes]
        self.blocks = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
        terms = self._terms(self.varying.values)
        folds = np.random.default_rng(settings.seed).permutation(len(terms)) % FOLDS

        self.members, moments = {}, {}
        for name, recipe in progress.track(RECIPES.items(), "Fitting models of the table"):
            self.members[name] = member = NormalMember(terms, self.blocks, recipe)
            moments[name] = member.moments(*member.held_out(terms, folds))
        targets = self._learn_columns(terms, np.stack([means for means, _ in moments.values()], axis=-1))
        self._weigh(targets, moments[BASE][1])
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

    def fill(self, values: Floats) -> Filled:
        filled = super().fill(values)
        errors = np.ones(values.shape[1])
        errors[self.columns[list(self.blends)]] = [blend.error for blend in self.blends.values()]
        identities.restore(self.identities, self, filled, np.isnan(values), errors)
        return filled

    def _terms(self, values: Floats) -> Floats:
        """A number as it is; a category as the indicators of all its values but the commonest."""
        parts = [
            cells[:, None]
            if classes is None
            else np.where(np.isnan(cells[:, None]), np.nan, cells[:, None] == classes[1:])
            for cells, classes in zip(values.T, self.classes, strict=True)
        ]
        return np.hstack(parts)

    def _learn_columns(self, terms: Floats, normal_means: Floats) -> dict[int, _Target]:
        base, targets = self.members[BASE].left_out(terms), {}
        for j in progress.track(np.flatnonzero(self.varying.targets), "Learning each column"):
            rng, block = np.random.default_rng([self.settings.seed, j]), self.blocks[j]
            rows = np.sort(rng.permutation(np.flatnonzero(~np.isnan(terms[:, block[0]])))[:MOST_LEARNER_ROWS])
            truth, held_out = terms[np.ix_(rows, block)], normal_means[np.ix_(rows, block)]
            learners = None
            if len(rows) >= LEAST_LEARNER_ROWS and len(self.blocks) > 1:
                features, (centre, scale) = base.table_without(j)[rows], self._unit(j)
                trees = Trees(features, (truth - centre) / scale, rng)
                relevance = np.sqrt(trees.importances + 1e-9)
                relevance[block] = np.minimum(relevance[block], np.delete(relevance, block).max())
                learners = trees, Kernel(features, (truth - centre) / scale, relevance, rng)
            learnt = [learner.held_out for learner in learners or ()]
            targets[j] = _Target(rows, truth, self._with_learners(j, held_out, learnt), learners)
        return targets

    def _unit(self, j: int) -> tuple[float, float]:
        cells = self.varying.values[:, j]
        return (0, 1) if self.varying.levels[j] else (np.nanmean(cells), np.nanstd(cells))

    def _with_learners(self, j: int, normal_means: Floats, learnt: list[Floats]) -> Floats:
        """(rows, terms, members). In a column too sparse for learners, the base member stands in for them."""
        centre, scale = self._unit(j)
        stand_in = normal_means[..., list(RECIPES).index(BASE)]
        return np.dstack([normal_means, *([centre + scale * means for means in learnt] or [stand_in] * 2)])

    def _weigh(self, targets: dict[int, _Target], spreads: Floats) -> None:
        """A column's weights are shrunk to the table's, and those to the prior ones, the more the fewer the rows."""
        incomplete = [target for j, target in targets.items() if self.varying.gaps[:, j].any()] or [*targets.values()]
        doubt = 10 * (100 / np.mean([len(target.rows) for target in incomplete])) ** 3
        prior = np.array(list(PRIOR_WEIGHTS.values())) / sum(PRIOR_WEIGHTS.values())
        common = stack(np.vstack([target.errors[:: target.truth.shape[1]] for target in incomplete]), prior, doubt)
        scores, shares = [], []
        for j, target in targets.items():
            weights = stack(target.errors, common, doubt + 3)
            if target.learners is None:
                weights[list(RECIPES).index(BASE)] += weights[len(RECIPES) :].sum()
                weights[len(RECIPES) :] = 0
            blended, name, margins = target.held_out @ weights, self.varying.names[j], np.full(2, np.nan)
            if self.varying.levels[j]:
                truth = _probabilities(target.truth).argmax(axis=1)
                error, naive = np.mean(_probabilities(blended).argmax(axis=1) != truth), np.mean(truth != 0)
            else:
                residuals = (target.truth - blended)[:, 0]
                error, naive = np.sqrt(np.mean(residuals**2)), target.truth.std(ddof=1)
                ratios = residuals / self._spread(spreads[target.rows, self.blocks[j][0]], error)
                margins = np.quantile(ratios, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="weibull")
            self.blends[j] = _Blend(weights, target.learners, error, margins)
            scores.append((name, "share wrong" if self.varying.levels[j] else "rmse", error, naive, len(blended)))
            shares += [(name, member, weight) for member, weight in zip(PRIOR_WEIGHTS, weights, strict=True)]
        self.tables["errors"] = pd.DataFrame(scores, columns=list(ERRORS.columns))
        self.tables["weights"] = pd.DataFrame(shares, columns=list(WEIGHTS.columns))

    @staticmethod
    def _spread(base: Floats, error: float) -> Floats:
        return base + 0.1 * error + 1e-300

    def _blend(self, values: Floats) -> Filled:
        filled, terms = Filled.start(values, "auto"), self._terms(values)
        expected = {name: member.left_out(terms) for name, member in self.members.items()}
        moments = {name: self.members[name].moments(cells.means, cells.variances) for name, cells in expected.items()}
        normal_means = np.stack([means for means, _ in moments.values()], axis=-1)
        features = np.where(np.isnan(terms), expected[BASE].means, self.members[BASE].scores(terms))
        for j in np.flatnonzero(np.isnan(values).any(axis=0)):
            rows, block, blend = np.flatnonzero(np.isnan(values[:, j])), self.blocks[j], self.blends[j]
            learnt = [learner.predict(features[rows]) for learner in blend.learners or ()]
            blended = self._with_learners(j, normal_means[np.ix_(rows, block)], learnt) @ blend.weights
            filled.detail[rows, j] = _described(blend.weights)
            if (classes := self.classes[j]) is not None:
                probabilities = _probabilities(blended)
                filled.values[rows, j] = classes[probabilities.argmax(axis=1)]
                filled.probability[rows, j] = probabilities.max(axis=1)
                continue
            ends = blended + blend.margins * self._spread(moments[BASE][1][np.ix_(rows, block)], blend.error)
            reported = self.varying.values[:, j]
            filled.values[rows, j] = _reined_in(blended[:, 0], reported, 2 * blend.error)
            filled.low[rows, j], filled.high[rows, j] = _reined_in(ends, reported, 0).T
        return filled


def stack(errors: Floats, prior: Floats, doubt: float) -> Floats:
    """Weights w ≥ 0 with sum 1 that minimise ‖errors·w‖²/σ² + doubt·‖w − prior‖², σ² being the best member's."""
    products, away = errors.T @ errors, np.eye(len(prior)) - prior[:, None]
    products = products / (products.diagonal().min() / len(errors) + 1e-12) + doubt * away.T @ away
    eigenvalues, basis = np.linalg.eigh(products / products.diagonal().min())
    root = (basis * np.sqrt(np.maximum(eigenvalues, 0))).T
    # On the simplex the loss is a pure quadratic form, so asking for a sum near 1 and rescaling is exact.
    weights = nnls(np.vstack([root, np.ones(len(prior))]), np.eye(len(prior) + 1)[-1], maxiter=1000)[0]
    return weights / weights.sum()


def _classes(cells: Floats) -> Floats:
    distinct, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")]


def _probabilities(indicators: Floats) -> Floats:
    shares = np.column_stack([1 - indicators.sum(axis=1), indicators]).clip(0, 1)
    return shares / shares.sum(axis=1, keepdims=True)


def _reined_in(numbers: Floats, reported: Floats, slack: float) -> Floats:
    """A number leaves the reported range only by what exceeds `slack`, and takes no sign that the column lacks."""
    lowest, highest = np.nanmin(reported), np.nanmax(reported)
    inside = numbers.clip(lowest, highest)
    beyond = np.sign(numbers - inside) * np.maximum(np.abs(numbers - inside) - slack, 0)
    return (inside + beyond).clip(0 if lowest >= 0 else -np.inf, 0 if highest <= 0 else np.inf)


def _described(weights: Floats) -> str:
    ranked = sorted(zip(weights, PRIOR_WEIGHTS, strict=True), reverse=True)
    return ", ".join(f"{weight:.0%} {member}" for weight, member in ranked if weight >= 0.005)
