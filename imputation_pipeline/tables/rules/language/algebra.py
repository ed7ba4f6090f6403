"""The arithmetic inside a rule. Expressions are multiplied out, and a comparison of two must come out linear."""

import math
from dataclasses import dataclass, field

from imputation_pipeline.tables.rules.language.formulas import AllOf, AnyOf, Comparison, Formula, Product, Unusable

Polynomial = dict[tuple[str, ...], float]
"""The factor of each product of columns. The constant is the product of no columns."""

MOST_TERMS, HIGHEST_DEGREE, LARGEST_NUMBER = 2000, 8, 1e30
_MIRRORED = {"<=": ">=", "<": ">", ">=": "<=", ">": "<", "==": "==", "!=": "!="}
_LINEAR = "A rule may add columns, multiply them by numbers and limit a ratio, or state a product, as in `a == b * c`."


@dataclass(frozen=True)
class Amount:
    """numerator / denominator, or the absolute value of that. A denominator is taken to be positive."""

    numerator: Polynomial
    denominator: Polynomial = field(default_factory=lambda: {(): 1.0})
    absolute: bool = False

    @classmethod
    def of_number(cls, number: float) -> "Amount":
        return cls(_tidy({(): number}))

    @classmethod
    def of_column(cls, name: str) -> "Amount":
        return cls({(name,): 1.0})

    @property
    def number(self) -> float | None:
        """Its value, if it holds no column."""
        if any(self.numerator) or any(self.denominator):
            return None
        return abs(self.numerator.get((), 0)) if self.absolute else self.numerator.get((), 0)

    @property
    def column(self) -> str | None:
        """The column's name, if it is one column and nothing else."""
        names = next(iter(self.numerator), ())
        return names[0] if len(names) == 1 and self == Amount.of_column(names[0]) else None


def add(left: Amount, right: Amount, sign: float = 1) -> Amount:
    if left.absolute or right.absolute:
        raise Unusable("abs() must stand alone on its side of the comparison", "Write it as `abs(a - b) <= 2`.")
    if left.denominator == right.denominator:
        return Amount(_sum(left.numerator, right.numerator, sign), left.denominator)
    numerator = _sum(_times(left.numerator, right.denominator), _times(right.numerator, left.denominator), sign)
    return Amount(numerator, _times(left.denominator, right.denominator))


def multiply(left: Amount, right: Amount) -> Amount:
    for absolute, other in ((left, right), (right, left)):
        if absolute.absolute and not other.absolute and (any(other.numerator) or other.numerator.get((), 0) < 0):
            raise Unusable("abs() may be multiplied only by a positive number")
    numerator, denominator = _times(left.numerator, right.numerator), _times(left.denominator, right.denominator)
    return Amount(numerator, denominator, left.absolute or right.absolute)


def divide(left: Amount, right: Amount) -> Amount:
    if not right.numerator:
        raise Unusable("it divides by zero")
    if right.number is not None:
        return multiply(left, Amount.of_number(1 / right.number))
    if right.absolute:
        raise Unusable("it divides by abs(), which is not linear", _LINEAR)
    sign: Polynomial = {(): -1.0 if max(right.numerator.values()) < 0 else 1.0}
    return multiply(left, Amount(_times(right.denominator, sign), _times(right.numerator, sign)))


def power(base: Amount, exponent: Amount) -> Amount:
    times = exponent.number
    if times is None or times % 1 or abs(times) > (HIGHEST_DEGREE if base.number is None else 30):
        raise Unusable("a power must be a small whole number")
    result = Amount.of_number(1)
    for _ in range(int(abs(times))):
        result = multiply(result, base) if times > 0 else divide(result, base)
    return result


def compare(left: Amount, operator: str, right: Amount, within: float = 0) -> Formula:
    if right.absolute and not left.absolute:
        return compare(right, _MIRRORED[operator], left, within)
    if left.absolute:
        return _compare_absolute(Amount(left.numerator, left.denominator), operator, right, within)
    if operator in (">=", ">"):
        return compare(right, _MIRRORED[operator], left, within)
    difference = add(left, right, -1)
    if any(len(names) > 1 for names in difference.numerator):
        return _product(left, operator, right, within)
    if within and any(difference.denominator):
        margin = Amount.of_number(within)
        return AllOf((compare(left, "<=", add(right, margin)), compare(left, ">=", add(right, margin, -1))))
    terms = tuple((names[0], factor) for names, factor in difference.numerator.items() if names)
    if not terms:
        raise Unusable("the comparison does not depend on any column")
    return Comparison(terms, operator, -difference.numerator.get((), 0) + 0.0, within)  # type: ignore[arg-type]


def _compare_absolute(inner: Amount, operator: str, limit: Amount, within: float) -> Formula:
    if operator in ("==", "!=") or limit.absolute or within:
        raise Unusable("abs() can only be given an upper or a lower limit", "Write it as `abs(a - b) <= 2`.")
    if operator == "<=" and limit.number is not None and limit.number >= 0 and not any(inner.denominator):
        return _near_zero(inner, limit.number)
    both = compare(inner, operator, limit), compare(multiply(inner, Amount.of_number(-1)), operator, limit)
    return AllOf(both) if operator in ("<=", "<") else AnyOf(both)


def _near_zero(inner: Amount, within: float) -> Formula:
    """A difference of several columns is a balance with a tolerance. One column merely has a range."""
    if sum(map(bool, inner.numerator)) > 1:
        return compare(inner, "==", Amount.of_number(0), within)
    return AllOf((compare(inner, "<=", Amount.of_number(within)), compare(inner, ">=", Amount.of_number(-within))))


def _product(left: Amount, operator: str, right: Amount, within: float) -> Product:
    for result, others in ((left, right), (right, left)):
        if operator == "==" and result.column and len(others.numerator) == len(others.denominator) == 1:
            [(above, factor)], [(below, divisor)] = others.numerator.items(), others.denominator.items()
            powers = {name: above.count(name) - below.count(name) for name in (*above, *below)}
            if result.column not in powers and all(powers.values()):
                return Product(result.column, factor / divisor, tuple(powers.items()), within)
    raise Unusable("the comparison is not linear", _LINEAR)


def _sum(left: Polynomial, right: Polynomial, sign: float) -> Polynomial:
    return _tidy(left | {names: left.get(names, 0) + sign * factor for names, factor in right.items()})


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > MOST_TERMS:
        raise Unusable(f"it has over {MOST_TERMS:,} terms")
    result: Polynomial = {}
    for first, factor in left.items():
        for second, other in right.items():
            names = tuple(sorted(first + second))
            if len(names) > HIGHEST_DEGREE:
                raise Unusable("the comparison is not linear", _LINEAR)
            result[names] = result.get(names, 0) + factor * other
    return _tidy(result)


def _tidy(polynomial: Polynomial) -> Polynomial:
    kept = {names: factor for names, factor in polynomial.items() if factor}
    if len(kept) > MOST_TERMS:
        raise Unusable(f"it has over {MOST_TERMS:,} terms")
    if not all(
        math.isfinite(factor) and 1 / LARGEST_NUMBER <= abs(factor) <= LARGEST_NUMBER for factor in kept.values()
    ):
        raise Unusable("a number is too large or too small to compute with")
    return kept
