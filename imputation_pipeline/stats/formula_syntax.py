"""The grammar of a model formula. Text becomes a tree of columns, numbers and known operations; nothing is executed.

formula     = [factor "~"] sum
sum         = product {("+" | "-") product}        a lone 1 or 0 keeps or drops the intercept
product     = interaction {"*" interaction}        a*b is a + b + a:b
interaction = group {":" group}
group       = factor | "(" sum ")"
factor      = column | "C(" column ["," level] ")" | "I(" arithmetic ")" | function "(" arithmetic ")"
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from imputation_pipeline.errors import InputError, suggestion

MOST_CHARACTERS, MOST_TERMS, MOST_DEPTH, LARGEST_EXPONENT = 20_000, 1_000, 40, 10

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d][\w.]*)"""
    r"""|(?P<quoted>`[^`]+`)|(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|[<>=!]=|[-+*/^:~(),<>=])|(?P<stray>\S))"""
)


class Node(NamedTuple):
    """`operation` is "column" or "number" with a `value`, or a sign or function with `operands`."""

    operation: str
    value: Any = None
    operands: tuple["Node", ...] = ()

    def columns(self) -> Iterator[str]:
        if self.operation == "column":
            yield self.value
        for operand in self.operands:
            yield from operand.columns()


@dataclass(frozen=True)
class Factor:
    """A column or an expression, on its own or as one side of an interaction."""

    label: str = field(compare=False)
    node: Node
    categorical: bool = False
    reference: str | None = None


Term = tuple[Factor, ...]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class Parser:
    """Recursive descent over one formula."""

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"the formula has {len(text):,} characters; the limit is {MOST_CHARACTERS:,}")
        self.text, self.at, self.intercept = text, 0, True
        found = [(str(match.lastgroup), match) for match in _TOKEN.finditer(text.rstrip())]
        self.tokens = [_Token(kind, match[kind], match.start(kind)) for kind, match in found]
        self.tokens.append(_Token("end", "", len(text)))

    def formula(self) -> tuple[Factor | None, list[Term], bool]:
        """The response, the terms, and whether there is an intercept."""
        response = None
        if not self._take("~") and any(token.text == "~" for token in self.tokens):
            response = self._factor(0)
            self._expect("~")
        terms = self._sum(0)
        if self.next.kind != "end":
            power = self.next.text in ("**", "^", "/")
            remedy = "Arithmetic goes inside I(), as in I(x**2) or I(1/x)." if power else None
            raise self._error("'+'", remedy or "Join terms with '+', and put a name with spaces in `back quotes`.")
        return response, terms, self.intercept

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def _sum(self, depth: int) -> list[Term]:
        terms: list[Term] = []
        sign = self._take("+", "-") or "+"
        while sign:
            if depth == 0 and self.next.text in ("0", "1"):
                self.intercept = (self._advance().text == "1") == (sign == "+")
            elif sign == "+":
                terms = _distinct(terms + self._product(depth))
            else:
                dropped = {frozenset(term) for term in self._product(depth)}
                if not dropped & {frozenset(term) for term in terms}:
                    raise InputError(
                        "the formula takes away a term that it does not have",
                        remedy="Write a difference as I(a - b), and a name with a hyphen in `back quotes`.",
                    )
                terms = [term for term in terms if frozenset(term) not in dropped]
            sign = self._take("+", "-")
        return terms

    def _product(self, depth: int) -> list[Term]:
        terms = self._interaction(depth)
        while self._take("*"):
            other = self._interaction(depth)
            terms = _distinct(terms + other + _crossed(terms, other))
        return terms

    def _interaction(self, depth: int) -> list[Term]:
        terms = self._group(depth)
        while self._take(":"):
            terms = _crossed(terms, self._group(depth))
        return terms

    def _group(self, depth: int) -> list[Term]:
        if not self._take("("):
            return [(self._factor(depth),)]
        terms = self._sum(_deeper(depth))
        self._expect(")")
        return terms

    def _factor(self, depth: int) -> Factor:
        first = self.next
        if first.kind not in ("name", "quoted"):
            raise self._error("a column or a term", "Write terms as in: x + I(x**2) + log(z) + C(region) + x:z.")
        if first.text in ("C", "factor") and self.tokens[self.at + 1].text == "(":
            return self._categorical()
        node = self._atom(depth)
        written = " ".join(self.text[first.start : self.next.start].split())
        return Factor(node.value if node.operation == "column" else written, node)

    def _categorical(self) -> Factor:
        self.at += 2
        if self.next.kind not in ("name", "quoted"):
            raise self._error("a column")
        name, reference = self._advance().text.strip("`"), None
        if self._take(","):
            if self.next.kind not in ("text", "number"):
                raise self._error("the reference level", "Write it as in C(region, 'north').")
            level = self._advance()
            reference = level.text[1:-1] if level.kind == "text" else level.text
        self._expect(")")
        return Factor(name, Node("column", name), True, reference)

    def _arithmetic(self, depth: int, rank: int = 0) -> Node:
        ranks = (_COMPARISONS, ("+", "-"), ("*", "/"))
        if rank == len(ranks):
            return self._power(depth)
        node = self._arithmetic(depth, rank + 1)
        while sign := self._take(*ranks[rank]):
            depth = _deeper(depth)
            node = Node(sign, operands=(node, self._arithmetic(depth, rank + 1)))
            if rank == 0:
                break
        return node

    def _power(self, depth: int) -> Node:
        if self._take("-"):
            return Node("-", operands=(Node("number", 0.0), self._power(_deeper(depth))))
        base = self._atom(depth)
        if not self._take("**", "^"):
            return base
        bracket, sign = self._take("("), -1 if self._take("-") else 1
        if self.next.kind != "number" or float(self.next.text) > LARGEST_EXPONENT:
            raise self._error(f"an exponent from -{LARGEST_EXPONENT} to {LARGEST_EXPONENT}, as a plain number")
        exponent = Node("number", sign * float(self._advance().text))
        if bracket:
            self._expect(")")
        return Node("**", operands=(base, exponent))

    def _atom(self, depth: int) -> Node:
        if self._take("("):
            node = self._arithmetic(_deeper(depth))
            self._expect(")")
            return node
        if self.next.kind == "number" and math.isfinite(float(self.next.text)):
            return Node("number", float(self._advance().text))
        if self.next.kind not in ("name", "quoted"):
            raise self._error("a column or a number")
        token = self._advance()
        if token.kind == "quoted" or self.next.text != "(":
            return Node("column", token.text.strip("`"))
        function = token.text.removeprefix("np.")
        if function not in FUNCTIONS:
            known = f"The functions are {', '.join(FUNCTIONS)}, and C for a whole term."
            remedy = " ".join(filter(None, [suggestion(function, FUNCTIONS), known]))
            raise InputError(f"the formula has an unknown function '{token.text}'", remedy=remedy)
        return Node(function, operands=(self._atom(depth),))

    def _advance(self) -> _Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def _take(self, *signs: str) -> str:
        return self._advance().text if self.next.kind == "sign" and self.next.text in signs else ""

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            raise self._error(f"'{sign}'")

    def _error(self, wanted: str, remedy: str | None = None) -> InputError:
        token = self.next
        found = "ends" if token.kind == "end" else f"has '{token.text}' at character {token.start + 1}"
        return InputError(f"the formula {found} where it needs {wanted}", remedy=remedy)


def _deeper(depth: int) -> int:
    if depth >= MOST_DEPTH:
        raise InputError(f"a term of the formula has more than {MOST_DEPTH} nested brackets or chained operations")
    return depth + 1


def _check_count(count: int) -> None:
    if count > MOST_TERMS:
        raise InputError(f"the formula expands to more than {MOST_TERMS:,} terms", remedy="Use fewer interactions.")


def _distinct(terms: list[Term]) -> list[Term]:
    """Without repeats: a:b and b:a are one term."""
    first: dict[frozenset[Factor], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    _check_count(len(first))
    return list(first.values())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    _check_count(len(left) * len(right))
    return _distinct([tuple(dict.fromkeys(one + other)) for one in left for other in right])
