"""Rules such as `value == price * quantity`. They are not linear, so they are met one cell at a time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imputation_pipeline.tables.methods.base import Floats, Indices, Mask
from imputation_pipeline.tables.rules.fields import Field
from imputation_pipeline.tables.rules.language.formulas import Product, Rule


@dataclass(frozen=True)
class Equation:
    """state[result] = factor × Π state[others] ** powers, give or take `within`."""

    rule: int
    result: int
    factor: float
    others: Indices
    powers: Floats
    within: float

    @property
    def columns(self) -> Indices:
        return np.append(self.others, self.result)

    def open(self, state: Floats) -> Indices:
        """How many of its cells each record lacks."""
        return np.asarray(np.isnan(state[:, self.columns]).sum(axis=1))

    def expected(self, state: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.factor * (state[:, self.others] ** self.powers).prod(axis=1))

    def broken(self, state: Floats) -> Mask:
        """A ratio to zero has no value, so any result passes."""
        expected, given = self.expected(state), state[:, self.result]
        slack = self.within + (1e-6 * np.abs(given)).clip(1e-12, 1e-6) + 1e-11 * np.abs(given)
        return np.asarray(np.isfinite(expected) & (np.abs(expected - given) > slack))

    def solved(self, state: Floats) -> Floats:
        """The states, with a cell filled wherever the equation leaves it just one value."""
        state = state.copy()
        zero = (state[:, self.others[self.powers > 0]] == 0).any(axis=1) & np.isnan(state[:, self.result])
        state[zero, self.result] = 0
        one_open = self.open(state) == 1
        for j, power in zip(self.columns, [*self.powers, None], strict=True):
            rows = np.flatnonzero(one_open & np.isnan(state[:, j]))
            trial = state[rows]
            trial[:, j] = 1
            with np.errstate(all="ignore"):
                found = self.expected(trial)
                found = found if power is None else (trial[:, self.result] / found) ** (1 / power)
            state[rows, j] = np.where(np.isfinite(found), found, np.nan)
        return state

    def approached(self, known: Floats, centre: Floats, spread: Floats) -> Floats:
        """The centres, moved in logarithms until the equation holds. The less sure cells move further."""
        cells = np.where(np.isnan(known), centre, known)[:, self.columns]
        powers = np.append(self.powers, -1)
        with np.errstate(all="ignore"):
            excess = np.log(self.factor * (cells**powers).prod(axis=1))
            variances = np.isnan(known[:, self.columns]) * (spread[:, self.columns] / cells).clip(-1e3, 1e3) ** 2
            moved = cells * np.exp(-variances * powers * (excess / (variances @ powers**2))[:, None])
        centre = centre.copy()
        centre[:, self.columns] = np.where(np.isfinite(moved), moved, cells)
        return centre


@dataclass(frozen=True)
class Products:
    each: tuple[Equation, ...]
    lenient: bool = False
    """Whether an equation is passed over in a record that reports all its cells."""

    @classmethod
    def of(
        cls, products: Mapping[int, Product], fields: Sequence[Field], skippable: Sequence[str], rules: Sequence[Rule]
    ) -> "Products":
        names, equations = [field.name for field in fields], []
        for at, product in products.items():
            if skipped := [name for name in rules[at].columns if name in skippable]:
                raise rules[at].refusal(f"a product cannot use '{skipped[0]}', which another rule keeps empty")
            others = np.array([names.index(name) for name, _ in product.powers])
            powers = np.array([power for _, power in product.powers], dtype=float)
            equations.append(Equation(at, names.index(product.column), product.factor, others, powers, product.within))
        return cls(tuple(equations))

    def only(self, rules: Collection[int]) -> "Products":
        return replace(self, each=tuple(equation for equation in self.each if equation.rule in rules))
