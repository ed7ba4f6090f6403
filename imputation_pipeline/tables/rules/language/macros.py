"""validate's two kinds of shorthand: `m := a + b` names an expression, and `G := var_group(a, b)` repeats a rule."""

import itertools
import math
from collections.abc import Iterator

from imputation_pipeline.tables.rules.language.formulas import Unusable
from imputation_pipeline.tables.rules.language.tokens import Token, refuse_strays

MOST_WORDS, MOST_COPIES = 20_000, 2000


class Macros:
    """The definitions met so far in a rule file and the files that it includes."""

    def __init__(self) -> None:
        self.expressions: dict[str, list[Token]] = {}
        self.groups: dict[str, list[Token]] = {}

    def expand(self, rule: list[Token]) -> Iterator[tuple[list[Token], str]]:
        """Each rule that these words stand for, with the group members that it is about. A definition gives none."""
        refuse_strays(rule)
        if len(rule) > 1 and rule[1].means(":="):
            self._define(rule[0], rule[2:])
            return
        words = self._substituted(self._without_inline_groups(rule))
        groups = list(dict.fromkeys(word.value for word in words if _is_name(word) and word.value in self.groups))
        copies = math.prod(len(self.groups[name]) for name in groups)
        if copies > MOST_COPIES or copies * len(words) > 10 * MOST_WORDS:
            raise Unusable("its groups make too many rules")
        for members in itertools.product(*(self.groups[name] for name in groups)):
            chosen = dict(zip(groups, members, strict=True))
            copy = [chosen.get(word.value, word) if _is_name(word) else word for word in words]
            yield copy, ", ".join(member.value for member in members)

    def _define(self, name: Token, body: list[Token]) -> None:
        if not _is_name(name) or not body:
            raise Unusable(":= needs a name on its left and an expression on its right")
        self.groups.pop(name.value, None)
        if body[0].means("var_group"):
            self.expressions.pop(name.value, None)
            self.groups[name.value] = _members(body)
        else:
            brackets = [name._replace(kind="sign", value=sign) for sign in "()"]
            self.expressions[name.value] = [brackets[0], *self._substituted(body), brackets[1]]

    def _without_inline_groups(self, rule: list[Token]) -> list[Token]:
        """`var_group(a, b) >= 0` is read as if the group had been given a name."""
        while (start := next((at for at, word in enumerate(rule) if word.means("var_group")), None)) is not None:
            end = next((at for at in range(start, len(rule)) if rule[at].means(")")), len(rule)) + 1
            name = f"\ngroup {len(self.groups)}"
            self.groups[name] = _members(rule[start:end])
            rule = [*rule[:start], rule[start]._replace(kind="quoted", value=name), *rule[end:]]
        return rule

    def _substituted(self, rule: list[Token]) -> list[Token]:
        words: list[Token] = []
        for word, following in itertools.zip_longest(rule, rule[1:]):
            is_value = _is_name(word) and not (following and following.means("(", "="))
            words += self.expressions.get(word.value, [word]) if is_value else [word]
            if len(words) > MOST_WORDS:
                raise Unusable(f"it has over {MOST_WORDS:,} words")
        return words


def _members(call: list[Token]) -> list[Token]:
    members, commas = call[2:-1:2], call[3:-1:2]
    closed = len(call) >= 4 and len(call) % 2 == 0 and call[1].means("(") and call[-1].means(")")
    if not closed or not all(map(_is_name, members)) or not all(comma.means(",") for comma in commas):
        raise Unusable("var_group() takes the names of columns, with commas between them")
    return members


def _is_name(token: Token) -> bool:
    return token.kind in ("name", "quoted")
