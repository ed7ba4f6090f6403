"""`exchange`: swap members of the sample for outsiders until no swap improves the criterion."""

import numpy as np

from imputation_pipeline.second_phase.information import Criterion, Information
from imputation_pipeline.second_phase.problem import NOBODY, Problem, Sample
from imputation_pipeline.second_phase.settings import Settings

SHORTLIST, LEAST_GAIN = 8, 1e-7
STEPS_PER_POOL, FEWEST_IN_POOL = 25, 500


def choose(problem: Problem, settings: Settings, rng: np.random.Generator) -> Sample:
    """Optimise a certain part, knowing what the random part is expected to bring, then draw that."""
    information, size = problem.information, problem.waves.size
    units, left_to_chance = len(information), round(settings.random_share * size)
    certain = size - left_to_chance
    chance = left_to_chance / max(units - certain, 1)
    # Σ_certain M_i + chance Σ_others M_i = (1 − chance) Σ_certain M_i + chance Σ_all M_i, and the last sum is n I.
    background = chance * units / max(1 - chance, 1e-9) * np.eye(len(information.basis))
    # Ties between like units must not go by the order of identifiers, which may follow the response.
    order = rng.permutation(units)
    criterion = Criterion.named(settings.criterion, information)
    members = optimise(information, criterion, order, certain, background) if certain else NOBODY
    if not left_to_chance:
        return Sample(members, NOBODY)
    probabilities = np.full(units, chance)
    probabilities[members] = 1
    drawn = rng.choice(np.delete(np.arange(units), members), left_to_chance, replace=False)
    return Sample(members, drawn, probabilities)


def optimise(
    information: Information, criterion: Criterion, order: np.ndarray, size: int, background: np.ndarray
) -> np.ndarray:
    """`size` units whose information, added to `background`, no swap improves. The first in `order` are the start.

    Scoring every unit is the dear step, so swaps are sought in a pool of the members and the best outsiders, which is
    renewed until a fresh pool has nothing to offer.
    """
    members, outsiders = order[:size], order[size:]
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


def _improve(pool: Information, criterion: Criterion, size: int, background: np.ndarray) -> tuple[np.ndarray, bool]:
    """A better order of the pool, whose first `size` are the members, and whether any swap was made."""
    places = np.arange(len(pool))
    matrix = background + pool.total(places[:size])
    block = size
    for step in range(STEPS_PER_POOL):
        scores = pool.scores(criterion.gradient(matrix))[places]
        worst = np.argsort(scores[:size], kind="stable")
        best = size + np.argsort(-scores[size:], kind="stable")
        to_beat = criterion.loss(matrix) - LEAST_GAIN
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
    pool: Information,
    criterion: Criterion,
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
