"""Linear equations: totals and their parts, shares of 100, one answer in several 0/1 columns, changes of unit.

Candidates come from two searches. One tries pairs of columns and runs of neighbours, and needs no complete row. The
other regresses each column on those before it in the complete rows, and finds any factors in any order.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules.discovery.evidence import MOST_EXCEPTIONS, SPARE_ROWS, Linear, Numbers, convincing

SCREENED_ROWS, REGRESSED_ROWS = 60, 400
MOST_PAIRED_COLUMNS, LONGEST_RUN, MOST_CANDIDATES = 120, 30, 3000
NOISE = 1e-9
Candidate = tuple[Indices, Floats]


def find(numbers: Numbers) -> list[Linear]:
    """Equations of which none follows from the others. Those with fewest exceptions and terms are preferred."""
    if len(numbers.names) < 2:
        return []
    candidates = itertools.chain(_by_regression(numbers), itertools.islice(_by_trial(numbers), MOST_CANDIDATES))
    held = [found for columns, factors in candidates if (found := _verified(numbers, columns, factors))]
    kept, rows = list[Linear](), np.empty((0, len(numbers.names)))
    for one in sorted(held, key=lambda one: (len(one.columns), one.exceptions)):
        row = np.zeros(len(numbers.names))
        row[one.columns] = one.factors
        # A part that is nearly always 0 makes the sum without it look right too.
        is_partial = any(other.exceptions < one.exceptions and set(one.columns) < set(other.columns) for other in held)
        if not is_partial and np.linalg.matrix_rank(np.vstack([rows, row]), rtol=1e-4) > len(rows):
            kept, rows = [*kept, one], np.vstack([rows, row])
    return sorted(_shortened(numbers, kept), key=lambda one: one.columns.max())


def _shortened(numbers: Numbers, equations: list[Linear]) -> list[Linear]:
    """With a subtotal in place of its parts, wherever one equation holds most of another."""
    equations = list(equations)
    for _ in range(2):
        for at, other in itertools.permutations(range(len(equations)), 2):
            first, second = (
                np.bincount(one.columns, one.factors, len(numbers.names)) for one in (equations[at], equations[other])
            )
            for factors in (first + second, first - second):
                if (factors != 0).sum() < len(equations[at].columns):
                    equations[at] = _verified(numbers, np.flatnonzero(factors), factors[factors != 0]) or equations[at]
    return equations


def _verified(numbers: Numbers, columns: Indices, factors: Floats) -> Linear | None:
    cells = numbers.reporting(columns)
    if len(cells) < len(columns) + SPARE_ROWS:
        return None
    steps, is_plain = np.abs(factors) * numbers.steps[columns], bool((np.abs(factors) == 1).all())
    rounding = 0.0 if numbers.binary[columns].any() else _rounding_limit(steps, is_plain)
    limit = _roundest(
        float(np.median(cells @ factors)), max(rounding / 2, NOISE * np.median(np.abs(cells) @ np.abs(factors)))
    )

    def meets(rows: Floats, within: float) -> Mask:
        return np.asarray(
            np.abs(rows @ factors - limit)
            <= within + 1e-13 * (np.abs(rows) @ np.abs(factors)) + 1e-3 * min(steps.min(), 1e-3)
        )

    only_rounded = int((meets(cells, rounding) & ~meets(cells, 0)).sum())
    within = rounding if only_rounded > max(2, 0.01 * len(cells)) or (not is_plain and only_rounded) else 0
    exceptions = int((~meets(cells, within)).sum())
    distinct = len(np.unique(cells[meets(cells, within)], axis=0))
    if (not is_plain or within) and distinct < len(columns) + SPARE_ROWS:
        return None
    # Two columns may well agree in most rows, as this year's and last year's do, without a rule behind it.
    if len(columns) == 2 and exceptions > max(0.01 * len(cells), distinct >= 20):
        return None
    if not convincing(cells, lambda rows: meets(rows, within), exact=not within):
        return None
    return Linear(columns, factors, "==", limit, within, exceptions)


def _rounding_limit(steps: Floats, is_plain: bool) -> float:
    """By how much a true equation can miss once each of its terms is rounded."""
    if is_plain:
        return float(f"{np.floor(steps.sum() / 2 / steps.min() - 1e-6) * steps.min():.6g}")
    return float(f"{steps.sum() / 2 * 1.01:.3g}")


def _roundest(number: float, margin: float) -> float:
    """The number with fewest digits that is within the margin."""
    if abs(number) <= margin:
        return 0
    return next(
        (near for digits in range(1, 13) if abs((near := float(f"{number:.{digits}g}")) - number) <= margin), number
    )


def _by_trial(numbers: Numbers) -> Iterator[Candidate]:
    """Two columns, or a run of neighbours, that add up to another column or to a constant."""
    count, rows = len(numbers.names), numbers.fullest[:SCREENED_ROWS]
    if count > MOST_PAIRED_COLUMNS:
        return
    for first in range(count - 1):
        pairs = [[first, second] for second in range(first + 2, count)]
        runs = [list(range(first, last + 1)) for last in range(first + 1, min(count, first + LONGEST_RUN))]
        chosen = np.zeros((len(pairs) + len(runs), count))
        for row, parts in zip(chosen, pairs + runs, strict=True):
            row[parts] = 1
        totals = np.where(chosen @ np.isnan(rows).T > 0, np.nan, chosen @ np.nan_to_num(rows).T)
        slack = (chosen @ numbers.steps)[:, None] / 2
        for at in np.flatnonzero(_mostly_within(np.diff(np.sort(totals, axis=1), axis=1), 0 * slack + NOISE)):
            yield np.flatnonzero(chosen[at]), np.ones(int(chosen[at].sum()))
        is_coarse = np.nanmax(numbers.values, axis=0) - np.nanmin(numbers.values, axis=0) < 20 * numbers.steps
        near = _mostly_within(totals[:, None] - rows.T, ((slack + numbers.steps / 2) * ~is_coarse + NOISE)[..., None])
        for at, total in zip(*np.nonzero(near & (chosen == 0)), strict=True):
            yield np.append(total, np.flatnonzero(chosen[at])), np.append(1.0, -np.ones(int(chosen[at].sum())))


def _mostly_within(differences: Floats, slack: Floats) -> Mask:
    near, far = (np.abs(differences) <= slack).sum(axis=-1), (np.abs(differences) > slack).sum(axis=-1)
    return np.asarray((near >= 5) & (far <= 0.25 * (near + far)))


def _by_regression(numbers: Numbers) -> Iterator[Candidate]:
    columns, complete = _complete_rows(numbers)
    if len(columns) < 2:
        return
    # Each row is scaled to one length, so that a row which is far too large weighs no more than any other.
    scale = np.append(1, np.abs(complete).mean(axis=0))
    design = np.column_stack([np.ones(len(complete)), complete]) / scale
    design /= np.linalg.norm(design, axis=1, keepdims=True)
    unexplained = np.abs(np.linalg.qr(design).R.diagonal())
    spreads = np.linalg.norm(
        design - np.outer(design[:, 0], design[:, 0] @ design) / (design[:, 0] @ design[:, 0]), axis=0
    )
    independent = [0]
    for j in range(1, design.shape[1]):
        slopes = _trimmed_slopes(design[:, independent], design[:, j]) if unexplained[j] < 0.5 * spreads[j] else None
        if slopes is not None:
            used = np.array(independent)[slopes != 0]
            involved = columns[np.append(j, used[used > 0]) - 1]
            factors = np.append(1, -(slopes[slopes != 0] * scale[j] / scale[used])[used > 0])
            tidy = next((one for one in _tidied(factors) if _verified(numbers, involved, one)), None)
            if tidy is not None:
                yield involved, tidy
                continue
        independent.append(j)


def _complete_rows(numbers: Numbers) -> tuple[Indices, Floats]:
    """As many columns as leave enough rows that report them all, and some of those rows."""
    gaps = np.isnan(numbers.values)
    ranked = gaps.sum(axis=0).argsort(kind="stable")
    left = (~np.logical_or.accumulate(gaps[:, ranked], axis=1)).sum(axis=0)
    columns = np.sort(ranked[left >= 2 * np.arange(1, len(ranked) + 1) + SPARE_ROWS])
    complete = numbers.reporting(columns)[: max(REGRESSED_ROWS, 3 * len(columns))]
    varies = (complete != complete[:1]).any(axis=0)
    return columns[varies], complete[:, varies]


def _trimmed_slopes(design: Floats, response: Floats) -> Floats | None:
    """Least squares without the rows that fit worst, and with 0 for each term that is not needed."""
    kept, count = np.arange(len(design)), int(np.ceil((1 - 1.5 * MOST_EXCEPTIONS) * len(design)))
    for _ in range(4):
        inverse = np.linalg.pinv(design[kept].T @ design[kept], hermitian=True)
        slopes = inverse @ (design[kept].T @ response[kept])
        residuals = np.abs(response - design @ slopes)
        residuals[kept] /= np.maximum(1 - ((design[kept] @ inverse) * design[kept]).sum(axis=1), 1e-3)
        kept = residuals.argsort(kind="stable")[:count]
    noise = max(residuals[kept].max(), 1e-7 * np.abs(response).max())
    if noise > 0.05 * np.abs(response).mean():
        return None
    kept = np.flatnonzero(residuals <= 3 * noise)
    needed = np.abs(slopes) > 3 * noise * np.sqrt(np.abs(inverse.diagonal()))
    if not needed[1:].any():
        return None
    slopes = np.zeros(len(slopes))
    slopes[needed] = np.linalg.lstsq(design[np.ix_(kept, needed)], response[kept])[0]
    return slopes


def _tidied(factors: Floats) -> Iterator[Floats]:
    """Ever more digits of the factors, with each of the first few columns in turn as the one whose factor is 1."""
    for digits in (1, 2, 3, 4, 6, 12):
        for unit in dict.fromkeys([factors[0], factors[np.abs(factors).argmax()], factors[np.abs(factors).argmin()]]):
            tidy = np.array([float(f"{factor:.{digits}g}") for factor in factors / unit])
            yield np.where(np.abs(np.abs(factors / unit) - 1) < 0.2 * (digits == 1), np.sign(tidy), tidy)
