"""`exchange`: swap members of the sample for outsiders until no swap improves the criterion."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from imputation_pipeline.results import Note
from imputation_pipeline.second_phase import precision
from imputation_pipeline.second_phase.information import Criterion, Information
from imputation_pipeline.second_phase.problem import NOBODY, Problem, Sample
from imputation_pipeline.second_phase.settings import Settings
from imputation_pipeline.second_phase.squared_error import Contributions, ErrorCriterion, SquaredError

SHORTLIST = 8
STEPS_PER_POOL, FEWEST_IN_POOL = 25, 500
HEDGES, SHORTFALL, MOST_TRIALS = (0.25, 0.5, 0.75), 1.5, 200
MOST_ERROR_RATIO = 1.3
"""The most precise sample stands unless a coefficient's expected squared error is this many times a random one's."""

Parts = Information | Contributions
Judge = Criterion | ErrorCriterion


def choose(problem: Problem, settings: Settings, rng: np.random.Generator) -> Sample:
    """Optimise a certain part, knowing what the random part is expected to bring, then draw that."""
    information, size = problem.information, problem.waves.size
    # Ties between like units must not go by the order of identifiers, which may follow the response.
    order = rng.permutation(len(information))
    criterion = Criterion.named(settings.criterion, information)

    def most_precise(random_share: float) -> np.ndarray:
        return _certain_part(information, criterion, order, size - round(random_share * size), size)

    members = most_precise(settings.random_share or 0)
    notes: tuple[Note, ...] = ()
    if settings.random_share is None and problem.waves.expensive:
        members, notes = _hedged(problem, members, most_precise, rng)
    set_aside = None
    if (safer := _allowing_for_bias(problem, members, order, settings.criterion)) is not None:
        members, set_aside = safer, members
    if len(members) == size:
        return Sample(members, NOBODY, set_aside=set_aside)
    others = np.delete(np.arange(len(order)), members)
    probabilities = np.ones(len(order))
    probabilities[others] = (size - len(members)) / len(others)
    return Sample(members, rng.choice(others, size - len(members), replace=False), probabilities, notes, set_aside)


def _certain_part(information: Parts, criterion: Judge, order: np.ndarray, certain: int, size: int) -> np.ndarray:
    """The best `certain` units for a sample of `size`, whose other units are drawn at random."""
    chance = (size - certain) / max(len(order) - certain, 1)
    # Σ_certain M_i + chance Σ_others M_i = (1 − chance) Σ_certain M_i + chance Σ_all M_i.
    background = chance * len(order) / max(1 - chance, 1e-9) * information.average
    return optimise(information, criterion, order, certain, background) if certain else NOBODY


def _allowing_for_bias(problem: Problem, most_precise: np.ndarray, order: np.ndarray, letter: str) -> np.ndarray | None:
    """A certain part with the least squared error, if the most precise one would serve some coefficient badly."""
    contributions, size = problem.contributions, problem.waves.size
    if contributions is None:
        return None
    error = SquaredError.of(contributions, size)
    worst = error.ratios(contributions.expected_total(most_precise, size)).max()
    if worst <= MOST_ERROR_RATIO:
        return None
    safer = _certain_part(contributions, ErrorCriterion.named(letter, error), order, len(most_precise), size)
    return safer if error.ratios(contributions.expected_total(safer, size)).max() < worst else None


def _hedged(
    problem: Problem, optimal: np.ndarray, certain_part: Callable[[float], np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, tuple[Note, ...]]:
    """The optimal sample, or a smaller certain part if simulated measurements show that to be much more precise.

    Expected information counts a fifth of a rare case as a fifth of a case. A sample that relies on such fractions, as
    for an interaction with a rare feature, often gets none.
    """
    information, size = problem.information, len(optimal)
    slopes = information.basis[information.is_slope]
    under_random = (slopes**2).sum(axis=1) / size

    def simulated(certain: np.ndarray) -> float:
        others, found = np.delete(np.arange(len(information)), certain), []
        for _ in range(min(precision.repeats(size), MOST_TRIALS)):
            units = np.concatenate([certain, rng.choice(others, size - len(certain), replace=False)])
            found.append(precision.variances(problem.possible_design(units, rng), information.basis))
        return float((pd.DataFrame(found).loc[:, information.is_slope].mean() / under_random).mean())

    inverse = np.linalg.pinv(information.total(optimal), hermitian=True)
    promised, delivered = np.mean((slopes @ inverse * slopes).sum(axis=1) / under_random), simulated(optimal)
    if not delivered > SHORTFALL * promised:
        return optimal, ()
    parts = {share: certain_part(share) for share in HEDGES}
    outcomes = {share: simulated(part) for share, part in parts.items()}
    share = min(outcomes, key=outcomes.__getitem__)
    if not delivered > SHORTFALL * outcomes[share]:
        return optimal, ()
    message = (
        f"{share:.0%} of the sample was drawn at random. A wholly optimised sample would depend on a few rare cases, "
        f"and in a simulation its variances were {delivered / outcomes[share]:,.1f} times as large. To choose the "
        "share yourself, set `random_share`."
    )
    return parts[share], (Note("warning", "random share added", None, message),)


def optimise(information: Parts, criterion: Judge, order: np.ndarray, size: int, background: np.ndarray) -> np.ndarray:
    """`size` units whose information, added to `background`, no swap improves. The first in `order` are the start.

    Scoring every unit is the dear step, so swaps are sought in a pool of the members and the best outsiders, which is
    renewed until a fresh pool has nothing to offer.
    """
    members, outsiders = order[:size], order[size:].copy()
    while len(outsiders):
        scores = information.scores(criterion.gradient(background + information.total(members)))[outsiders]
        count = min(max(2 * size, FEWEST_IN_POOL), len(outsiders))
        best = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
        pool = np.concatenate([members, outsiders[best]])
        places, improved = _improve(information.of(pool), criterion, size, background)
        if not improved:
            break
        members, outsiders[best] = pool[places[:size]], pool[places[size:]]
    return members


def _improve(pool: Parts, criterion: Judge, size: int, background: np.ndarray) -> tuple[np.ndarray, bool]:
    """A better order of the pool, whose first `size` are the members, and whether any swap was made."""
    places = np.arange(len(pool))
    matrix = background + pool.total(places[:size])
    block = size
    for step in range(STEPS_PER_POOL):
        scores = pool.scores(criterion.gradient(matrix))[places]
        worst = np.argsort(scores[:size], kind="stable")
        best = size + np.argsort(-scores[size:], kind="stable")
        to_beat = criterion.loss(matrix) - criterion.least_gain
        promising = int((scores[best[:size]] > scores[worst[: len(best)]]).sum())
        block = _block(pool, criterion, matrix, places[worst], places[best], min(4 * block, promising), to_beat)
        if block:
            leaving, entering = worst[:block], best[:block]
        else:
            block = 1
            worst, best = _distinct(worst, scores), _distinct(best, scores)
            lost, won = (np.array([pool.total([unit]) for unit in places[side]]) for side in (worst, best))
            losses = criterion.loss(matrix - lost[:, None] + won)
            if losses.min() >= to_beat:
                return places, step > 0
            row, column = np.unravel_index(losses.argmin(), losses.shape)
            leaving, entering = worst[[row]], best[[column]]
        matrix = matrix - pool.total(places[leaving]) + pool.total(places[entering])
        places[leaving], places[entering] = places[entering], places[leaving]
    return places, True


def _block(
    pool: Parts,
    criterion: Judge,
    matrix: np.ndarray,
    worst: np.ndarray,
    best: np.ndarray,
    most: int,
    to_beat: float,
) -> int:
    """How many of the worst members to swap for the best outsiders at once, by halving; 0 if no block helps."""
    found, count = 0, most
    while count > 1:
        loss = criterion.loss(matrix - pool.total(worst[:count]) + pool.total(best[:count]))
        if loss < to_beat:
            found, to_beat = count, float(loss)
        elif found:
            break
        count //= 2
    return found


def _distinct(ranked: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The first few of `ranked`, without units that only repeat the one before."""
    return ranked[np.flatnonzero(np.diff(scores[ranked], prepend=np.inf))[:SHORTLIST]]
