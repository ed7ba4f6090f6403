"""The global maximum of Escoufier's RV coefficient over the gaps of one appended row.

Appending a row to the complete ones gives the covariance A + dd'. Split d into the gaps u, the reported rest v of
their group, and the other group w. Then RV = N / √(γ·D), where γ does not depend on u and

    N(u) = α + 2b'u + ω·u'u                         b = A_uw·w,  ω = w'w
    D(u) = β + 4c'u + 2u'A_uu·u + (u'u + v'v)²      c = A_uv·v

RV has local maxima, but no search from several starts is needed. Since N²/D = max over λ of 2λN − λ²D, and for a
given λ the best u is (A_uu + μI)⁻¹(b/λ − c) with μ the one root of an equation, only λ is searched, along a line.
"""

from dataclasses import dataclass, fields

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Indices

MULTIPLIERS = np.linspace(np.log(1e-16), np.log(1.5), 120)
"""The grid of log λ. With each group scaled to ‖A‖ = 1, a maximum has λ = N/D ≤ √γ, which the grid is relative to."""


@dataclass(frozen=True)
class Problems:
    """One problem per row, in the eigenbasis of its A_uu. Vectors are (problems, gaps), scalars (problems,)."""

    eigenvalues: Floats
    b: Floats
    c: Floats
    alpha: Floats
    beta: Floats
    gamma: Floats
    omega: Floats
    rest: Floats
    """v'v."""

    def take(self, which: Indices) -> "Problems":
        return Problems(*(getattr(self, item.name)[which] for item in fields(self)))

    def parts(self, u: Floats) -> tuple[Floats, Floats]:
        """N(u) and D(u)."""
        length = (u**2).sum(axis=1)
        numerator = self.alpha + 2 * (self.b * u).sum(axis=1) + self.omega * length
        return numerator, self.beta + (u * (4 * self.c + 2 * self.eigenvalues * u)).sum(axis=1) + (
            length + self.rest
        ) ** 2

    def best_for(self, log_multiplier: Floats, halvings: int) -> tuple[Floats, Floats]:
        """The u that maximises 2λN − λ²D, and δ = μ + the least eigenvalue, from u'u = μ − v'v + ω/λ by bisection."""
        multiplier = np.exp(log_multiplier) * np.sqrt(self.gamma)
        pull, least = self.b / multiplier[:, None] - self.c, self.eigenvalues[:, 0]
        offsets, constant = self.eigenvalues - least[:, None], self.omega / multiplier - least - self.rest
        log_delta, step = np.zeros(len(least)), 20.0
        for _ in range(halvings):
            delta = np.exp(log_delta)
            u = pull / (offsets + delta[:, None])
            log_delta += np.where(np.einsum("pg,pg->p", u, u) > delta + constant, step, -step)
            step /= 2
        if (hard := delta < 1e-12).any():  # nothing pulls along the flattest direction, so either sign would do
            u[hard, 0] = np.sqrt(np.maximum(constant[hard] - (u[hard, 1:] ** 2).sum(axis=1), 0))
        return u, delta

    def rising(self, log_multiplier: Floats, halvings: int) -> np.ndarray:
        """Whether a larger λ does better, which is when N/D exceeds λ."""
        numerator, denominator = self.parts(self.best_for(log_multiplier, halvings)[0])
        return numerator > denominator * np.exp(log_multiplier) * np.sqrt(self.gamma)


def pose(moments: Floats, rows: Floats, gaps: Indices, rest: Indices, other: Indices) -> tuple[Problems, Floats]:
    """The problems of `rows`, (rows, columns) of d, given A = `moments`; and the matrix from a solution to d[gaps]."""
    own = np.concatenate([gaps, rest])
    scale = np.ones(len(moments))
    for group in (own, other):
        scale[group] = np.sqrt(np.linalg.norm(moments[np.ix_(group, group)])) or 1
    scaled, v, w = moments / np.outer(scale, scale), rows[:, rest] / scale[rest], rows[:, other] / scale[other]

    def block(first: Indices, second: Indices) -> Floats:
        return scaled[np.ix_(first, second)]

    def form(left: Floats, matrix: Floats, right: Floats) -> Floats:
        return ((left @ matrix) * right).sum(axis=1)

    eigenvalues, basis = np.linalg.eigh(block(gaps, gaps))
    omega, length = (w**2).sum(axis=1), (v**2).sum(axis=1)
    problems = Problems(
        eigenvalues=np.tile(eigenvalues, (len(rows), 1)),
        b=w @ block(other, gaps) @ basis,
        c=v @ block(rest, gaps) @ basis,
        alpha=(block(own, other) ** 2).sum() + 2 * form(v, block(rest, other), w) + length * omega,
        beta=1 + 2 * form(v, block(rest, rest), v),
        gamma=1 + 2 * form(w, block(other, other), w) + omega**2,
        omega=omega,
        rest=length,
    )
    return problems, basis.T * scale[gaps]


def join(parts: list[Problems]) -> Problems:
    """Problems with equally many gaps, to be solved in one go."""
    return Problems(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(Problems)))


def maximise(problems: Problems) -> tuple[Floats, Floats]:
    """Each problem's maximiser and its RV. Both are NaN where there is no maximiser, or no single one."""
    count = len(problems.alpha)
    grid = problems.take(np.repeat(np.arange(count), len(MULTIPLIERS)))
    rising = grid.rising(np.tile(MULTIPLIERS, count), 30).reshape(count, -1)
    owner, before = np.nonzero(rising[:, :-1] & ~rising[:, 1:])

    peaks, low, high = problems.take(owner), MULTIPLIERS[before], MULTIPLIERS[before + 1]
    for _ in range(36):
        middle = (low + high) / 2
        up = peaks.rising(middle, 46)
        low, high = np.where(up, middle, low), np.where(up, high, middle)
    u, delta = peaks.best_for(low, 46)
    numerator, denominator = peaks.parts(u)
    height = numerator / np.sqrt(denominator * peaks.gamma)

    ranked = np.lexsort((-height, owner))
    best = ranked[np.unique(owner[ranked], return_index=True)[1]]
    at_infinity = peaks.omega / np.sqrt(peaks.gamma)
    best = best[(delta[best] > 1e-12) & (height[best] > at_infinity[best] + 1e-13)]
    solutions, heights = np.full(problems.b.shape, np.nan), np.full(count, np.nan)
    solutions[owner[best]], heights[owner[best]] = u[best], height[best]
    return solutions, heights
