"""What a row's neighbours say about it: the other rows of its group, and the rows before and after it in time.

A neighbourhood gives a weighted mean S of other rows. With a first prediction m and the other columns X, a cell is

    k·m + S(y − k·m) + (X − SX)·β

so the neighbours give the level, and the row's own columns give its distance from them. A row is never its own
neighbour, so the errors on the reported cells are held-out errors. They choose the weights and k, and show whether the
neighbourhood helps at all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from imputation_pipeline.results import Note
from imputation_pipeline.tables.methods.context import Context

PRIOR_ROWS = (0.02, 0.1, 0.3, 1, 3, 10, 30)
"""A group of n rows has its mean shrunk by n / (n + one of these), which is the ratio of the two variances."""
WINDOWS = tuple((width, share) for width in (1, 2, 4, 10, 30) for share in (1, 0.7))
"""How many times on each side are averaged, and how much of that average is taken."""
KEPT_SHARES = (1, 0.5, 0)
LEAST_ROWS, MOST_STAGES, MOST_PREDICTORS = 12, 3, 20
LEAST_GAIN, LEAST_T = 0.04, 1.5
"""A neighbourhood is used if it cuts the squared error by this share, and by this many standard errors."""


def _sums(codes: NDArray, count: int) -> csr_array:
    """The matrix that sums rows by their code. Its last row is empty, and so serves the code −1."""
    rows = np.flatnonzero(codes >= 0)
    return csr_array((np.ones(len(rows)), (codes[rows], rows)), shape=(count + 1, len(codes)))


class Group:
    """The other rows with the same value in a column, of which `known` are the reported ones."""

    variants: tuple[Any, ...] = PRIOR_ROWS

    def __init__(self, name: str, known: Context) -> None:
        self.name, self.codes = name, known.groups[name]
        self.description = f"the other rows with the same {name}"
        self.sums = _sums(self.codes, self.codes.max() + 1)
        self.sizes = self.sums.sum(axis=1)

    def mean(self, values: NDArray, prior_rows: float, wanted: Context | None = None) -> NDArray:
        """Of `values`, (known rows, outputs), for each wanted row; or for each known row, without itself."""
        codes = self._codes(wanted)
        own = (codes >= 0)[:, None] * (wanted is None)
        sums = (self.sums @ values)[codes] - (own * values if wanted is None else 0)
        return np.asarray(sums / (self.sizes[codes, None] - own + prior_rows))

    def remoteness(self, wanted: Context) -> NDArray:
        """About how many times the usual squared error a wanted row has."""
        return np.where(self.sizes[self._codes(wanted)] > 0, 1, np.inf)

    def _codes(self, wanted: Context | None) -> NDArray:
        codes = self.codes if wanted is None else wanted.groups[self.name]
        return np.where(codes < len(self.sizes), codes, -1)


class _Place(NamedTuple):
    """Where rows stand among the moments of the known rows, which are sorted by unit and then by time."""

    first: NDArray
    before: NDArray
    after: NDArray
    last: NDArray
    """Moments `first:before` are the unit's earlier ones, and `after:last` its later ones."""
    times: NDArray


class Series:
    """The rows at earlier and later times, of the same unit if there is one. Between them runs a straight line."""

    variants: tuple[Any, ...] = WINDOWS

    def __init__(self, name: str, unit: str | None, known: Context) -> None:
        self.name, self.unit = name, unit
        self.description = f"the rows before and after in {name}" + (f" with the same {unit}" if unit else "")
        keys = self._keys(known)
        self.moments = np.unique(keys[~np.isnan(keys)])
        self.sums = _sums(np.where(np.isnan(keys), -1, self.moments.searchsorted(keys)), len(self.moments))
        self.known = self._place(known)
        self.totals = self._running(np.column_stack([np.ones(len(keys)), np.nan_to_num(self.known.times)]))

    def mean(self, values: NDArray, window: tuple[int, float], wanted: Context | None = None) -> NDArray:
        (width, share), place = window, self.known if wanted is None else self._place(wanted)
        running, (earlier, later) = self._running(values), self._sides(place, width)
        (count_before, since), (count_after, until) = (self._reach(place, *side) for side in (earlier, later))
        has_both = (count_before > 0) & (count_after > 0)
        lean = np.where(has_both, since / np.where(has_both, since + until, 1), count_after > 0)
        mean_before, mean_after = (
            (running[stop] - running[start]) / np.maximum(count, 1)[:, None]
            for (start, stop), count in ((earlier, count_before), (later, count_after))
        )
        return np.asarray(share * (mean_before + lean[:, None] * (mean_after - mean_before)))

    def remoteness(self, wanted: Context) -> NDArray:
        return np.asarray(self._distance(self._place(wanted)) / self._usual_distance)

    @cached_property
    def _usual_distance(self) -> float:
        distances = self._distance(self.known)
        return float(distances[np.isfinite(distances)].mean())

    def _distance(self, place: _Place) -> NDArray:
        """The variance of a random walk, given the nearest reported time on each side."""
        reaches = (self._reach(place, *side) for side in self._sides(place, 1))
        with np.errstate(divide="ignore"):
            return 1 / np.sum([np.where(count > 0, 1 / distance, 0) for count, distance in reaches], axis=0)

    def _keys(self, rows: Context) -> NDArray:
        """Complex numbers sort by their real part first, so one key orders by unit and then by time."""
        units = rows.units[self.unit] if self.unit else 0
        return np.asarray(np.where(np.less(units, 0), np.nan, units) + 1j * rows.times[self.name])

    def _place(self, rows: Context) -> _Place:
        keys = self._keys(rows)
        keys[np.isnan(keys)] = -1
        first, last = (self.moments.real.searchsorted(keys.real, side) for side in ("left", "right"))
        before, after = (self.moments.searchsorted(keys, side) for side in ("left", "right"))
        return _Place(first, before, after, last, keys.imag - self.moments.imag.min(initial=np.inf))

    def _running(self, values: NDArray) -> NDArray:
        return np.vstack([np.zeros(values.shape[1]), (self.sums @ values).cumsum(axis=0)])

    def _reach(self, place: _Place, start: NDArray, stop: NDArray) -> tuple[NDArray, NDArray]:
        """The number of rows at these moments, and their mean distance in time."""
        count, time = (self.totals[stop] - self.totals[start]).T
        return count, np.abs(time / np.maximum(count, 1) - place.times) + 1e-12

    @staticmethod
    def _sides(place: _Place, width: int) -> tuple[tuple[NDArray, NDArray], tuple[NDArray, NDArray]]:
        earlier = np.maximum(place.before - width, place.first), place.before
        return earlier, (place.after, np.minimum(place.after + width, place.last))


Neighbourhood = Group | Series


def neighbourhoods(known: Context) -> Iterator[Neighbourhood]:
    yield from (Group(name, known) for name, codes in known.groups.items() if (codes >= 0).any())
    for name, times in known.times.items():
        for unit in (None, *known.units):
            if (~np.isnan(times) & (known.units[unit] >= 0 if unit else True)).sum() >= LEAST_ROWS:
                yield Series(name, unit, known)


@dataclass(frozen=True)
class Stage:
    """One neighbourhood's correction of a prediction."""

    neighbourhood: Neighbourhood
    variant: Any
    kept: float
    """The k above."""
    slopes: NDArray
    levels: NDArray
    """(known rows, outputs): y − k·m − Xβ, of which S takes the mean."""
    centre: NDArray
    held_out: NDArray
    error_ratio: float
    """The squared error before, over that after."""

    def level(self, wanted: Context | None) -> NDArray:
        return self.neighbourhood.mean(self.levels, self.variant, wanted)

    def corrected(self, prediction: NDArray, predictors: NDArray, wanted: Context) -> NDArray:
        return np.asarray(self.centre + self.kept * prediction + predictors @ self.slopes + self.level(wanted))


def _stage(near: Neighbourhood, truth: NDArray, prediction: NDArray, predictors: NDArray, kept: float) -> Stage:
    """The weights and the slopes are chosen in turn, twice."""
    centre = (truth - kept * prediction).mean(axis=0)
    levels = target = truth - kept * prediction - centre
    for _ in range(2):
        variant = min(near.variants, key=lambda one: np.square(levels - near.mean(levels, one)).sum())
        apart, left = (cells - near.mean(cells, variant) for cells in (predictors, target))
        products = apart.T @ apart
        inverse = np.linalg.inv(products + np.diag(1e-3 * products.diagonal() + 1e-9))
        slopes = inverse @ (apart.T @ left)
        levels = target - predictors @ slopes
    leverage = ((apart @ inverse) * apart).sum(axis=1, keepdims=True)
    errors = (left - apart @ slopes) / (1 - leverage) / (1 - 1 / len(truth))  # the slopes and the centre saw the row
    ratio = np.square(truth - prediction).sum() / (np.square(errors).sum() + 1e-100)
    return Stage(near, variant, kept, slopes, levels, centre, truth - errors, float(ratio))


def _is_better(truth: NDArray, before: NDArray, stage: Stage) -> bool:
    """Judged by absolute errors as well, since a few large cells make the gain in squared errors unsure."""
    gains = np.linalg.norm(truth - before, axis=1) - np.linalg.norm(truth - stage.held_out, axis=1)
    return bool(stage.error_ratio > 1 + LEAST_GAIN and gains.mean() * np.sqrt(len(gains)) > LEAST_T * gains.std())


class Effects:
    """The neighbourhoods that help to predict one column, each correcting what the one before left.

    `truth` and its held-out `prediction` are (reported rows, outputs), and `predictors` the other columns, complete.
    """

    def __init__(self, truth: NDArray, prediction: NDArray, predictors: NDArray, known: Context) -> None:
        self.stages: list[Stage] = []
        self.held_out = prediction
        left = list(neighbourhoods(known)) if len(truth) >= LEAST_ROWS else []
        self.centre, self.scale = predictors.mean(axis=0), predictors.std(axis=0) + 1e-12
        strength = np.abs(((predictors - self.centre) / self.scale).T @ (truth - truth.mean(axis=0))).sum(axis=1)
        self.chosen = np.argsort(-strength, kind="stable")[: min(MOST_PREDICTORS, len(truth) // 10)]
        predictors = self._standard(predictors)
        while left and len(self.stages) < MOST_STAGES:
            shares = KEPT_SHARES[:1] if self.stages else KEPT_SHARES
            trials = (_stage(near, truth, self.held_out, predictors, kept) for near in left for kept in shares)
            best = max(trials, key=lambda stage: stage.error_ratio)
            if not _is_better(truth, self.held_out, best):
                break
            self.stages.append(best)
            self.held_out = best.held_out
            left.remove(best.neighbourhood)

    def corrected(self, prediction: NDArray, predictors: NDArray, wanted: Context) -> NDArray:
        for stage in self.stages:
            prediction = stage.corrected(prediction, self._standard(predictors), wanted)
        return prediction

    def levels(self, wanted: Context | None = None) -> NDArray:
        """The neighbours' part alone, for wanted rows or the known ones. It holds nothing of a row's own columns."""
        return np.sum([stage.level(wanted) for stage in self.stages], axis=0)

    def widening(self, wanted: Context) -> NDArray:
        """How many times the usual error each row has. One without near neighbours gains nothing from them."""
        ratios = [stage.neighbourhood.remoteness(wanted).clip(1, stage.error_ratio) for stage in self.stages]
        return np.asarray(np.sqrt(np.prod(ratios, axis=0)))

    @property
    def description(self) -> str:
        return ", and ".join(stage.neighbourhood.description for stage in self.stages)

    def note(self, name: str) -> Note:
        cut = 1 - np.prod([stage.error_ratio for stage in self.stages]) ** -0.5
        message = (
            f"The gaps of this column were also predicted from {self.description}. On held-out cells, that makes the "
            f"error {cut:.0%} smaller."
        )
        return Note("info", "neighbours", name, message)

    def _standard(self, predictors: NDArray) -> NDArray:
        return np.asarray(((predictors - self.centre) / self.scale)[:, self.chosen])
